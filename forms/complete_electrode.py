"""The complete electrode model of electrical impedance tomography."""

import ufl
from ufl.core.expr import Expr

from .diffusion import diffusion
from .robin import robin


def complete_electrode(
    state: tuple[Expr, Expr],
    test: tuple[Expr, Expr],
    conductivity: Expr | float,
    contact: Expr | float,
    current_density: Expr | float,
    *,
    electrodes: ufl.Measure,
    dx: ufl.Measure = ufl.dx,
) -> ufl.Form:
    """The residual of ∇·(σ∇u) = 0 with u + zσ ∂u/∂n = Uₗ and ∫ σ ∂u/∂n = Iₗ on electrode l:

        ∫ σ∇u·∇v dx + Σₗ ∫ (u - Uₗ)(v - Vₗ)/zₗ - Vₗ Iₗ/|eₗ| ds.

    No current leaves between the electrodes. The potentials are fixed up to one constant.

    Args:
        state: The potential u inside, and the potential U that is constant on each electrode, in V.
        test: Their test functions v and V.
        conductivity: σ, in S/m.
        contact: The contact impedance z, in Ω m².
        current_density: The current that enters each electrode over its area, Iₗ/|eₗ|, in A/m².
        electrodes: The measure of all the electrodes together.
        dx: The cells to integrate over.
    """
    (u, U), (v, V) = state, test
    return (
        diffusion(u, v, conductivity, dx=dx)
        + robin(u, v - V, 1 / contact, U, ds=electrodes)
        - current_density * V * electrodes
    )
