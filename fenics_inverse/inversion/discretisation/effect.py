"""What an error in the data does to the answer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...algebra.arrays import TINY, Array, global_dot, global_sum
from ...algebra.operators import multiply
from ...priors.prior import Spread
from ..constants import MATERIAL
from ..problem import Problem
from ..state import State

type Shifts = Callable[[Array], dict[str, float]]  # from e, to each parameter's largest shift


@dataclass(frozen=True)
class Effect:
    """That of an error e. Parameters under a `Spread`, such as contacts, are there to absorb errors.

    Attributes:
        misfit: The root mean square of We, without what those take up.
        shifts: The largest shift among each parameter's entries, in posterior standard deviations.
            It is empty if none can be material.
        shift: The largest among the other parameters.
    """

    misfit: float
    shifts: dict[str, float]
    shift: float

    @property
    def size(self) -> float:
        return max(self.misfit, self.shift)

    @property
    def matters(self) -> bool:
        return max(self.misfit**2, self.shift) > MATERIAL


def effect_of(problem: Problem, state: State, error: Array, shifts: Shifts | None = None) -> Effect:
    """By default only the short parameters' shifts are found, with the fields' shapes held.

    The state's deviations must be those of the noise itself.
    """
    measurements, prior, comm = state.measurements, problem.prior, problem.comm
    white, found = measurements.whitening()[0](error), dict[str, float]()
    rest = np.nan_to_num(error / measurements.deviations)  # outliers count, as e may be their cause
    if global_dot(comm, white, white) < (MATERIAL / 2) ** 2:  # no shift exceeds ‖We‖
        return Effect(measurements.level(rest), found, 0.0)
    absorbing = [name for name, choice in prior.choices.items() if isinstance(choice, Spread)]
    if short := {name for name in prior.owners if not problem.model.parameters[name].is_field}:
        jacobian, owners = problem.jacobian(state), np.array(prior.owners)
        columns = np.column_stack([multiply(jacobian, level) for level in prior.levels.T])
        precision = global_sum(comm, columns.T @ columns) + prior.spread.T @ prior.spread
        scales = np.outer(*[1 / np.sqrt(np.diag(precision) + TINY)] * 2)
        covariance = linalg.pinvh(precision * scales) * scales
        moves = covariance @ global_sum(comm, white @ columns)
        rest -= columns @ (moves * np.isin(owners, absorbing))
        ratios = abs(moves) / np.sqrt(np.diag(covariance) + TINY)
        found = {name: float(ratios[owners == name].max()) for name in sorted(short)}
    found = shifts(error) if shifts else found
    largest = max((size for name, size in found.items() if name not in absorbing), default=0.0)
    return Effect(measurements.level(rest), found, largest)
