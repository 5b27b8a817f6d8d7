"""Penalties r(t) for the regulariser R(f) = ∫ r(|∇f|) dx.

The threshold T has the units of t, a gradient. Slopes well below T are smoothed as noise, and
slopes well above it are kept as edges.
"""

import ufl
from ufl.core.expr import Expr


def total_variation(t: Expr, threshold: Expr | float) -> Expr:
    """Smoothed total variation: r = √(T² + t²) - T."""
    return ufl.sqrt(threshold**2 + t**2) - threshold


def perona_malik(t: Expr, threshold: Expr | float) -> Expr:
    """Perona and Malik's logarithmic penalty: r = ½T² log(1 + t²/T²)."""
    return threshold**2 / 2 * ufl.ln(1 + (t / threshold) ** 2)


def perona_malik_exponential(t: Expr, threshold: Expr | float) -> Expr:
    """Perona and Malik's bounded penalty: r = ½T² (1 - exp(-t²/T²))."""
    return threshold**2 / 2 * (1 - ufl.exp(-((t / threshold) ** 2)))


def huber(t: Expr, threshold: Expr | float) -> Expr:
    """Huber's penalty: r = t²/(2T) + T/2 below T, and t above it."""
    return ufl.conditional(ufl.lt(t, threshold), t**2 / (2 * threshold) + threshold / 2, t)


def quadratic(t: Expr) -> Expr:
    """Tikhonov's penalty, which smooths edges too: r = ½t²."""
    return t**2 / 2


def power(t: Expr, threshold: Expr | float, p: float) -> Expr:
    """A smoothed power: r = ((T² + t²)^(p/2) - Tᵖ)/p."""
    return ((threshold**2 + t**2) ** (p / 2) - threshold**p) / p


def jump_total_variation(f: Expr, *, dS: ufl.Measure = ufl.dS) -> ufl.Form:
    """The exact total variation of a DG0 function: Σ |facet| · |jump of f|."""
    return abs(ufl.jump(f)) * dS


def squared_l2_norm(f: Expr, *, dx: ufl.Measure = ufl.dx) -> ufl.Form:
    """∫ f² dx, which weights each cell by its volume."""
    return ufl.inner(f, f) * dx
