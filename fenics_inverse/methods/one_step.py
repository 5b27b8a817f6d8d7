"""Linear difference imaging: one linearisation, prepared once for many frames."""

import time

import numpy as np
from scipy import optimize

from ..algebra.arrays import Array
from ..algebra.operators import multiply
from ..algebra.parallel import collective_work
from ..inversion.noise.level import SLACK
from ..inversion.result import Iteration, Result
from ..inversion.run import Run
from ..inversion.step_problem import StepProblem
from ..model.base import Model
from ..model.data import Data, ShortData
from ..model.noise import Noise
from ..model.unknowns import Values
from ..priors.joint import Priors
from ..priors.prior import Tikhonov

_MOST_DATA = 20_000


class OneStep:
    """Images small changes from a known state, at the cost of two matrix products each.

    With A the Jacobian there and M the prior's matrix for a flat field, a frame's image is
    M⁻¹Aᵀ(AM⁻¹Aᵀ + λ)⁻¹b, with λ from the discrepancy. It is smooth, and misjudges large contrasts.

    Args:
        model: A model with short data.
        data: Data of the known state. Their NaNs mark what every frame lacks.
        noise: The noise, which is taken from these data for all frames.
        start: The known state.
        prior: The default for a field is `Tikhonov()`.
        linearisation_error: The fraction of a frame's change that is not expected to be fitted.
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        *,
        noise: Noise,
        start: Values | None = None,
        prior: Priors = None,
        linearisation_error: float = 0.05,
    ) -> None:
        self._run = run = Run(
            "one_step", model, data, {"noise": noise, "start": start, "prior": prior}
        )
        if not isinstance(run.layout, ShortData) or run.misfit.count > _MOST_DATA:
            raise ValueError(f"One-step imaging needs an array of at most {_MOST_DATA} data.")
        self._error = linearisation_error
        with collective_work(run.comm):
            run.point = run.at(run.start)
            joint = run.bind_prior(default=Tikhonov())
            run.note(linearisation_error=linearisation_error)
            joint.update(joint.reference)
            self._problem, self._fields = (
                StepProblem(run, joint, exact=True),
                joint.split(run.start)[0],
            )
            matrix, rows = self._problem.matrix, np.arange(run.layout.owned)
            images = np.array(
                [
                    joint.solve(multiply(matrix, rows == i, transpose=True))
                    for i in range(matrix.size[0])
                ]
            )
            square = np.array([run.layout.expand(multiply(matrix, x), len(images)) for x in images])
            values, vectors = run.comm.bcast(np.linalg.eigh(square))
        kept = values > 1e-12 * values[-1]
        self._values, self._vectors = values[kept], vectors[:, kept]
        self._images = self._vectors.T @ images
        self._prediction, self._deviations = model.evaluate(run.start), run.measurements.deviations

    def __call__(self, data: Data) -> Result:
        """The image of one frame. Its misfit is that of the linearised model."""
        began, run, problem = time.perf_counter(), self._run, self._problem
        values, used = run.layout.flatten(data), np.isfinite(self._deviations)
        if run.comm.bcast(not np.isfinite(values[used]).all()):
            raise ValueError(
                "This frame lacks data that the known state has. Leave them out of both."
            )
        residual = np.where(used, (self._prediction - values) / self._deviations, 0.0)
        problem.retarget(residual)
        change = run.layout.expand(problem.left_by(self._fields), len(self._vectors))
        coordinates = change @ self._vectors
        damping = self._damping(coordinates, float(change @ change))
        x = problem.unknowns(self._fields + coordinates / (self._values + damping) @ self._images)
        left_over = residual + multiply(problem.jacobian, x - run.start)
        misfit, seconds = run.measurements.level(left_over), time.perf_counter() - began
        return Result(
            values=run.model.unpack(x),
            units={name: parameter.unit for name, parameter in run.model.parameters.items()},
            converged=misfit <= SLACK,
            stop_reason="one_step",
            misfit=misfit,
            history=[
                Iteration(
                    number=1,
                    misfit=misfit,
                    penalty=0.0,
                    inner_iterations=0,
                    seconds=seconds,
                    details={"lambda": damping},
                )
            ],
            data=run.layout.restore(np.where(used, values, np.nan)),
            predicted=run.layout.restore(values + left_over * self._deviations),
            deviations=run.layout.restore(self._deviations),
            settings=run.settings,
            seconds=seconds,
        )

    def _damping(self, coordinates: Array, total: float) -> float:
        beyond = max(total - coordinates @ coordinates, 0.0)
        allowed = max(self._run.misfit.count, 1.1 * beyond) + self._error**2 * total - beyond

        def excess(log_damping: float) -> float:
            return np.sum((coordinates / (1 + self._values / np.exp(log_damping))) ** 2) - allowed

        low, high = np.log(self._values[[0, -1]]) + np.array([-20, 20])
        return float(np.exp(high if excess(high) <= 0 else optimize.brentq(excess, low, high)))
