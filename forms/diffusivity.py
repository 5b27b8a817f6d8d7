"""From a penalty to the diffusion operator that is its gradient."""

from collections.abc import Callable

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr
from ufl.utils.stacks import StackDict


def diffusivity(penalty: Callable[[Expr], Expr], t: Expr, *, scale: Expr | float = 1.0) -> Expr:
    """The diffusivity c = r'(t)/t of a penalty r, derived symbolically.

    The derivative of R(f) = ∫ r(|∇f|) dx in the direction v is ∫ c(|∇f|) ∇f·∇v dx.

    Args:
        penalty: r, from a UFL scalar to a UFL scalar. It needs r'(0) = 0.
        t: Where to evaluate c, usually |∇f|.
        scale: A typical size of t. Below 10⁻⁸ of it c is constant, which keeps c(0) finite.

    Raises:
        ValueError: If r has a corner at t = 0, where c would be infinite.

    Example:
        >>> import ufl
        >>> import fenics_inverse as fi
        >>> domain = fi.box([0], [1], [4])
        >>> c = fi.forms.diffusivity(lambda t: t**4, ufl.SpatialCoordinate(domain.mesh)[0])
        >>> fi.values_at(fi.interpolate(c, domain.space("P", 1)), [0.5])
        array([1.])
    """
    require_smooth(penalty)
    t = ufl.variable(ufl.max_value(t, 1e-8 * scale))
    return ufl.diff(penalty(t), t) / t


def require_smooth(penalty: Callable[[Expr], Expr]) -> None:
    """Refuse a penalty whose r'(t) does not vanish with t."""
    near, far = (abs(present_slope(penalty, ufl.as_ufl(t))()) for t in (1e-60, 1e-30))
    if near > 0.9 * far:
        raise ValueError(
            "The penalty has r'(0) ≠ 0, so its diffusivity r'(t)/t is infinite where the field is "
            "flat. Smooth it: for example, write sqrt(t**2 + T**2) for t, with a small T. All its "
            "terms must be least at one known f0. For (a - b)**2, make that difference a parameter."
        )


def present_slope(penalty: Callable[[Expr], Expr], at: Expr) -> Callable[[], float]:
    """r'(at), which follows the values of `at` and of other constants. Functions count as one."""
    t = ufl.variable(at)
    derivative = expand_derivatives(ufl.diff(penalty(t), t))
    terms = extract_type(derivative, (ufl.Coefficient, ufl.Constant))
    known = [term for term in terms if hasattr(term, "value") and not term.ufl_shape]
    derivative = expand_derivatives(
        ufl.replace(derivative, {c: _ones(c.ufl_shape) for c in terms - set(known)})
    )
    return lambda: float(
        derivative.evaluate((1.0, 1.0, 1.0), {c: float(c.value) for c in known}, (), StackDict())
    )


def _ones(shape: tuple[int, ...]) -> Expr:
    return ufl.as_tensor([_ones(shape[1:])] * shape[0]) if shape else ufl.as_ufl(1.0)
