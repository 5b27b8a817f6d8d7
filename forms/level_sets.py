"""An object as the places where a function φ is positive. Near its outline, φ is the distance to it."""

import ufl
from ufl.core.expr import Expr


def inside(distance: Expr, width: Expr | float) -> Expr:
    """A step H(φ) with two derivatives: 0 below φ = -width, and 1 above φ = width.

    Its integral is the object's volume. A width of about a cell lets a mesh see the outline move.
    """
    t = _clipped(distance / width)
    return 0.5 + t * (15 - 10 * t**2 + 3 * t**4) / 16


def on_outline(distance: Expr, width: Expr | float) -> Expr:
    """δ(φ) = H'(φ). By the coarea formula, ∫ δ(φ)|∇φ| f dx is the integral of f over the outline."""
    return 15 / 16 * (1 - _clipped(distance / width) ** 2) ** 2 / width


def _clipped(t: Expr) -> Expr:
    return ufl.max_value(-1, ufl.min_value(t, 1))
