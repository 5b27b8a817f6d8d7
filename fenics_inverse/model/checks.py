"""Tests of a model's derivatives."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape

import numpy as np

from ..algebra.arrays import Array, global_dot, global_max
from ..algebra.operators import multiply
from ..algebra.parallel import collective_work
from .balance import balanced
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
        hessian_rate: If it was asked for, the lowest rate with the second-order term too, over
            each parameter and all together. A right Hessian gives 3.
    """

    taylor_rates: dict[str, float]
    adjoint_error: float
    hessian_rate: float | None = None

    @property
    def taylor_rate(self) -> float:
        """The lowest of the rates."""
        return min(self.taylor_rates.values())

    def __str__(self) -> str:
        rates = [
            f"{name} {rate:.2f}" if np.isfinite(rate) else f"{name} exact (linear)"
            for name, rate in self.taylor_rates.items()
        ]
        second = "" if self.hessian_rate is None else f" With the Hessian: {self.hessian_rate:.2f}."
        return f"Taylor rates: {', '.join(rates)}.{second} Adjoint test: {self.adjoint_error:.1e}."

    def _repr_html_(self) -> str:
        return f"<p>{escape(str(self))}</p>"


def check_derivatives(
    model: Model,
    values: Values | None = None,
    *,
    tolerance: float = 1e-8,
    seed: int = 0,
    hessian: bool = False,
) -> DerivativeCheck:
    """Test J against differences of the model, and Jᵀ against J, one parameter at a time.

    Args:
        model: The model.
        values: Where to test. The default is the parameters' own values.
        tolerance: The largest adjoint error that passes. Raise it for an iterative solver. The
            round-off of an ill-conditioned model is measured and allowed for.
        seed: Chooses the random directions.
        hessian: Whether to test the second derivative too, and that it is symmetric.

    Raises:
        DerivativeError: If a Taylor rate is below 1.8, the Hessian's is below 2.7, or the
            adjoint error is too large.

    Example:
        >>> import fenics_inverse as fi
        >>> model, _ = fi.toy_problem(linear=False)
        >>> print(f"{fi.check_derivatives(model).taylor_rate:.1f}")
        2.0
    """
    check_model(model)
    unknowns, layout = model.unknowns, model.layout
    comm, x = unknowns.comm, model.pack(values)
    random = np.random.default_rng([seed, comm.rank])
    dot = functools.partial(global_dot, comm)
    rates, adjoint_error = {}, 0.0
    with collective_work(comm):
        model = balanced(model, x)
        centre, jacobian = model.evaluate(x), model.jacobian(x)
        data = random.standard_normal(layout.owned)
        # A gradient may take another way than the Jacobian's transpose does.
        backs = multiply(jacobian, data, transpose=True), model.gradient(x, data)
        directions = {}
        for name, rows in unknowns.slices.items():
            size = 1.0 if unknowns.parameters[name].positive else global_max(comm, abs(x[rows]))
            direction = np.zeros(len(x))
            direction[rows] = (size or 1.0) * random.uniform(-0.5, 1.0, len(x[rows]))
            ahead, behind = (unknowns.clip(x + way) - x for way in (direction, -direction))
            direction = np.where(abs(behind) > 2 * abs(ahead), behind, ahead)  # away from a bound
            slope = multiply(jacobian, direction)
            directions[name] = direction, slope
            scale = np.sqrt(dot(slope, slope) * dot(data, data) / comm.allreduce(len(data)))
            gap = max(abs(dot(slope, data) - dot(direction, back)) for back in backs)
            if dot(slope, slope) < 1e-22 * dot(centre, centre) and gap < 1e3 * scale:
                continue  # the data cannot see it, and both sides are round-off
            adjoint_error = max(adjoint_error, gap / scale if scale else float(gap > 0))
        for name, (direction, slope) in directions.items():
            rates[name], round_off = _taylor_rate(model, x, centre, direction, slope)
            tolerance = max(tolerance, 20 * round_off)
        second = None
        if hessian:
            along = [direction for direction, _ in directions.values()]
            second, asymmetry = _check_hessian(model, x, along, random)
            adjoint_error = max(adjoint_error, asymmetry)
    check = DerivativeCheck(rates, adjoint_error, second)
    if not check.taylor_rate >= 1.8:
        raise DerivativeError(
            f"The Jacobian is not the derivative of the model. {check} A rate of 1 means that "
            "UFL cannot see some dependence on the parameter, or that the form has a kink here. "
            "After a warning of lost digits, round-off may hide the rate."
        )
    if second is not None and not second >= 2.7:
        raise DerivativeError(f"The Hessian is not the second derivative of the model. {check}")
    if not adjoint_error <= tolerance:
        raise DerivativeError(f"The adjoint is not the transpose of the Jacobian. {check}")
    return check


def _taylor_rate(
    model: Model, x: Array, centre: Array, direction: Array, slope: Array
) -> tuple[float, float]:
    """The rate, and the model's relative round-off if that is more than usual.

    An ill-conditioned model gets longer steps, whose remainders stand clear of its round-off.
    """

    def norms(data: Iterable[Array]) -> Array:
        return np.sqrt([global_dot(model.unknowns.comm, each, each) for each in data])

    def remainders(steps: Iterable[float]) -> list[Array]:
        return [model.evaluate(x + h * direction) - centre - h * slope for h in steps]

    size, near = np.hypot(*norms([centre, slope])), remainders([1e-13, 2e-13, 3e-13])
    # A jump at x is no round-off, and beyond a thousandth there is nothing left to test.
    is_rough = norms([near[0] - near[1]])[0] > 1e-11 * size and norms(near).max() < 1e-3 * size
    round_off = norms(near).max() / size if is_rough else 0.0
    if (rate := _rate(norms(remainders(_STEPS)), 1e-11 * size)) < 1.8 and is_rough:
        steps = _STEPS * 30 / max(norms([slope])[0] / size, 0.3)
        rate = _rate(norms(remainders(steps)), 20 * round_off * size)
    return rate, round_off


def _rate(norms: Array, round_off: float) -> float:
    """The order at which errors fall as the step is halved, at the last one above round-off."""
    clear = norms[1:] > round_off
    return float(np.log2(norms[:-1][clear] / norms[1:][clear])[-1]) if clear.any() else np.inf


def _check_hessian(
    model: Model, x: Array, directions: list[Array], random: np.random.Generator
) -> tuple[float, float]:
    """The lowest Taylor rate of w · F to second order, and the Hessian's asymmetry."""
    dot, centre = functools.partial(global_dot, model.unknowns.comm), model.evaluate(x)
    rates, asymmetry = [], 0.0
    for direction in [*directions, *[np.sum(directions, axis=0)] * (len(directions) > 1)]:
        steps, slope = 4 * _STEPS, multiply(model.jacobian(x), direction)
        errors = [model.evaluate(x + h * direction) - centre - h * slope for h in steps]
        # Weights along the third-order term, which random ones could all but cancel.
        weights = errors[0] - 4 * errors[1]
        ratio = np.sqrt(dot(weights, weights) / max(dot(errors[0], errors[0]), 1e-300))
        weights += ratio * errors[0] / 2
        hessian = model.hessian(x, weights)
        bent = multiply(hessian, direction)
        second = dot(direction, bent)
        left = [dot(weights, e) - h**2 / 2 * second for h, e in zip(steps, errors, strict=True)]
        size = np.sqrt(dot(weights, weights) * (dot(centre, centre) + dot(slope, slope)))
        rates.append(_rate(np.abs(left), 1e-11 * size))
        other = np.sum(directions, axis=0) * random.standard_normal(len(x))
        gap = abs(dot(other, bent) - dot(direction, multiply(hessian, other)))
        asymmetry = max(asymmetry, gap / (dot(abs(other), abs(bent)) + 1e-3 * size or 1.0))
    return min(rates), asymmetry
