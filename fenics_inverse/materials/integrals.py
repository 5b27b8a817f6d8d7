"""What is integrated over a level set's objects and outlines, and its derivatives."""

import math
from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from .. import forms
from ..algebra.arrays import Array, global_sum
from ..assembly import symbolic
from ..assembly.local import LocalMatrix, LocalVector, Stack
from ..geometry.domain import Domain
from ..geometry.spaces import new_function, numbering_of
from .outlines import Vertices

# Half the width of the step, over a cell's size. The perimeter needs the smoother one.
_STEP, _WIDE_STEP = 0.48, 0.85


class Integrals:
    """Forms in a level set φ, compiled once. Local vectors and matrices are this rank's share.

    Attributes:
        masses: Each vertex's share of the volume, as local contributions.
        volume: The domain's.
    """

    def __init__(self, vertices: Vertices, cover_space: fem.FunctionSpace) -> None:
        domain, space = vertices.domain, vertices.space
        phi, tension, pressure = (new_function(space) for _ in range(3))
        self._phi, self._tension, self._pressure = phi, tension, pressure
        self._numbering = numbering_of(cover_space)
        size = _cell_sizes(domain)
        dx, ds = domain.dx(degree=4 if domain.dim < 3 else 3), domain.ds(degree=4)
        v, w, q = ufl.TestFunction(space), ufl.TrialFunction(space), ufl.TestFunction(cover_space)
        inside, delta = forms.inside(phi, _STEP * size), forms.on_outline(phi, _WIDE_STEP * size)
        slope = ufl.sqrt(ufl.inner(ufl.grad(phi), ufl.grad(phi)) + 1e-4)

        def perimeter(weight: ufl.core.expr.Expr) -> ufl.Form:
            return weight * delta * slope * dx + weight * inside * ds

        nodes, covers = Stack([space]), Stack([cover_space])
        pull = ufl.derivative(perimeter(tension) - pressure * inside * dx, phi, v)
        stiffness = delta * (tension * ufl.inner(ufl.grad(w), ufl.grad(v)) + pressure * w * v) * dx
        self._sizes = LocalVector([inside * v * dx, perimeter(v)], Stack([space, space]))
        self._pull = LocalVector([pull], nodes)
        self._stiffness = LocalMatrix([[stiffness]], nodes, nodes)
        self._cover = LocalVector([inside * q * dx], covers)
        self._slope = LocalMatrix([[symbolic.derivative(inside * q * dx, phi, 1)]], covers, nodes)
        whole = np.full(len(vertices.points), vertices.reach)
        self.masses = self.sizes(whole)[0]
        self.volume = float(global_sum(domain.comm, self.masses.sum()))
        self._cover_masses = self._numbering.collect(self._cover.assemble())

    def cover(self, level_set: Array) -> Array:
        """The owned part of the share of each cell, or of each vertex's cells, that is inside."""
        self._phi.x.array[:] = level_set
        return (self._numbering.collect(self._cover.assemble()) / self._cover_masses).clip(0, 1)

    def cover_slope(self, level_set: Array) -> Callable[[sparse.sparray], Array]:
        """Its derivative, for a change of the level set in each column."""
        self._phi.x.array[:] = level_set
        slope = self._slope.assemble()
        slope.data = slope.data.copy()
        return lambda moves: (
            self._numbering.collect((slope @ moves).toarray()) / self._cover_masses[:, None]
        )

    def sizes(self, level_set: Array) -> Array:
        """Each vertex's share of the objects' volume and of their perimeter, as two rows."""
        self._phi.x.array[:] = level_set
        return self._sizes.assemble().reshape(2, -1)

    def pull(self, level_set: Array, tension: Array, pressure: Array) -> Array:
        """The gradient of tension · perimeter - pressure · volume."""
        self._hold(level_set, tension, pressure)
        return self._pull.assemble()

    def stiffness(self, level_set: Array, tension: Array, mass: Array) -> sparse.csr_array:
        """The matrix of ∫ tension |∇v|² + mass v² over the outline."""
        self._hold(level_set, tension, mass)
        return self._stiffness.assemble()

    def _hold(self, level_set: Array, tension: Array, pressure: Array) -> None:
        self._phi.x.array[:] = level_set
        self._tension.x.array[:] = tension
        self._pressure.x.array[:] = pressure


def _cell_sizes(domain: Domain) -> fem.Function:
    """The spacing of a grid with such cells, unless they are long and thin."""
    size, dim = new_function(space := domain.space("DG", 0)), domain.dim
    volumes = LocalVector([ufl.TestFunction(space) * domain.dx()], Stack([space])).assemble()
    volumes *= math.factorial(dim) if domain.mesh.ufl_cell().is_simplex else 1
    cells = space.dofmap.list[:, 0]
    diameters = domain.mesh.h(dim, np.arange(len(cells), dtype=np.int32))
    size.x.array[cells] = np.maximum(volumes[cells] ** (1 / dim), diameters / 1.8)
    size.x.scatter_forward()
    return size


def ball_radius(volume: Array | float, dim: int) -> Array:
    unit_ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1)
    return (np.asarray(volume) / unit_ball) ** (1 / dim)
