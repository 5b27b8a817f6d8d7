"""Tests of a model's derivatives."""

import functools
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import global_dot, global_max
from ..algebra.operators import multiply
from ..algebra.parallel import collective_work
from .base import Model, check_model
from .unknowns import Values

_STEPS = 1e-2 / 2.0 ** np.arange(4)


class DerivativeError(AssertionError):
    """A Jacobian or its adjoint is wrong."""


@dataclass(frozen=True)
class DerivativeCheck:
    """The outcome of `check_derivatives`.

    Attributes:
        taylor_rates: For each parameter, how fast ‖F(x + hδ) - F(x) - hJδ‖ falls with h. A right
            J gives 2, and a wrong one 1. It is infinite where the remainder is only round-off,
            as for a linear model.
        adjoint_error: The relative gap between ⟨Jδ, y⟩ and ⟨δ, Jᵀy⟩, for the worst parameter.
    """

    taylor_rates: dict[str, float]
    adjoint_error: float

    @property
    def taylor_rate(self) -> float:
        """The lowest of the rates."""
        return min(self.taylor_rates.values())

    def __str__(self) -> str:
        rates = [
            f"{name} {rate:.2f}" if np.isfinite(rate) else f"{name} exact (linear)"
            for name, rate in self.taylor_rates.items()
        ]
        return f"Taylor rates: {', '.join(rates)}. Adjoint test: {self.adjoint_error:.1e}."


def check_derivatives(
    model: Model, values: Values | None = None, *, tolerance: float = 1e-8, seed: int = 0
) -> DerivativeCheck:
    """Test J against differences of the model, and Jᵀ against J, one parameter at a time.

    Args:
        model: The model.
        values: Where to test. The default is the parameters' own values.
        tolerance: The largest adjoint error that passes. Raise it for an iterative solver.
        seed: Chooses the random directions.

    Raises:
        DerivativeError: If a Taylor rate is below 1.8, or the adjoint error is too large.
    """
    check_model(model)
    unknowns, layout = model.unknowns, model.layout
    comm, x = unknowns.comm, model.pack(values)
    random = np.random.default_rng([seed, comm.rank])
    dot = functools.partial(global_dot, comm)
    rates, adjoint_error = {}, 0.0
    with collective_work(comm):
        centre, jacobian = model.evaluate(x), model.jacobian(x)
        data = random.standard_normal(layout.owned)
        back = multiply(jacobian, data, transpose=True)
        directions = {}
        for name, rows in unknowns.slices.items():
            size = 1.0 if unknowns.parameters[name].positive else global_max(comm, abs(x[rows]))
            direction = np.zeros(len(x))
            direction[rows] = (size or 1.0) * random.uniform(-0.5, 1.0, len(x[rows]))
            slope = multiply(jacobian, direction)
            directions[name] = direction, slope
            scale = np.sqrt(dot(slope, slope) * dot(data, data) / comm.allreduce(len(data)))
            gap = abs(dot(slope, data) - dot(direction, back))
            if dot(slope, slope) < 1e-22 * dot(centre, centre) and gap < 1e3 * scale:
                continue  # the data cannot see it, and both sides are round-off
            adjoint_error = max(adjoint_error, gap / scale if scale else float(gap > 0))
        for name, (direction, slope) in directions.items():
            errors = [model.evaluate(x + h * direction) - centre - h * slope for h in _STEPS]
            norms = np.sqrt([dot(error, error) for error in errors])
            round_off = 1e-11 * np.sqrt(dot(centre, centre) + dot(slope, slope))
            clear = norms[1:] > round_off
            observed = np.log2(norms[:-1][clear] / norms[1:][clear])
            rates[name] = float(observed[-1]) if clear.any() else np.inf
    check = DerivativeCheck(rates, adjoint_error)
    if not check.taylor_rate >= 1.8:
        raise DerivativeError(
            f"The Jacobian is not the derivative of the model. {check} A rate of 1 means that "
            "UFL cannot see some dependence on the parameter, or that the form has a kink here."
        )
    if not adjoint_error <= tolerance:
        raise DerivativeError(f"The adjoint is not the transpose of the Jacobian. {check}")
    return check
