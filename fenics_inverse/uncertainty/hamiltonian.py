"""One move of a Markov chain, in coordinates where the posterior is nearly a standard Gaussian.

The Gaussian part of the motion is a rotation, which is done exactly (Beskos, Pinski, Sanz-Serna and
Stuart 2011). So the step does not shrink as the mesh is refined. One rotation with no forces is the
preconditioned Crank–Nicolson proposal.
"""

import math
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array, global_dot, global_sum
from ..methods.maximum_posterior import Mode
from ..solvers.solver import SolveError

_DIVERGED = 200.0  # in energy


@dataclass(frozen=True, eq=False)
class Position:
    """z, the negative logarithm of the posterior there, and its gradient."""

    z: Array
    cost: float
    gradient: Array


class Target:
    """The posterior in the prior's coordinates.

    Attributes:
        solves: How many forward and adjoint runs of the model it has asked for.
    """

    def __init__(self, mode: Mode, *, with_gradient: bool) -> None:
        self.comm, self.with_gradient, self.solves = mode.problem.comm, with_gradient, 0
        self._model, self._prior = mode.problem.model, mode.prior
        self._measurements = mode.state.measurements
        self._transposed = self._measurements.whitening()[1]

    def __call__(self, z: Array) -> Position:
        """A failed solve has an infinite cost."""
        x = self._prior.centre + self._prior.apply(z)
        self.solves += 1 + self.with_gradient
        try:
            residual, gradient = self._measurements.residual(self._model.evaluate(x)), z
            if self.with_gradient:
                of_misfit = self._model.gradient(x, self._transposed(residual))
                gradient = z + self._prior.transposed(of_misfit)
        except SolveError:
            return Position(z, math.inf, z)
        return Position(z, float(global_sum(self.comm, residual @ residual + z @ z)) / 2, gradient)


@dataclass(frozen=True, eq=False)
class Metric:
    """z = centre + Tq, where T is a symmetric `root` on the columns of V, and one beside them."""

    comm: MPI.Comm
    centre: Array
    vectors: Array
    root: Array

    def coordinates(self, z: Array) -> Array:
        return global_sum(self.comm, z @ self.vectors)

    def apply(self, q: Array) -> Array:
        inside = self.coordinates(q)
        return q + self.vectors @ (self.root @ inside - inside)

    def solve(self, z: Array) -> Array:
        inside = self.coordinates(z)
        return z + self.vectors @ (np.linalg.solve(self.root, inside) - inside)


def propose(
    target: Target, metric: Metric, start: Position, momentum: Array, angle: float, steps: int
) -> tuple[Position, float]:
    """The end of a path, and its rise in energy: infinite if it diverged, and NaN if a solve failed."""
    q, p, end = metric.solve(start.z - metric.centre), momentum, start
    energy = start.cost + global_dot(target.comm, p, p) / 2
    cos, sin = math.cos(angle), math.sin(angle)
    kick = angle / 2 * target.with_gradient
    force = q - metric.apply(start.gradient)
    for _ in range(steps):
        p = p + kick * force
        q, p = cos * q + sin * p, cos * p - sin * q
        end = target(metric.centre + metric.apply(q))
        force = q - metric.apply(end.gradient)
        p = p + kick * force
        rise = end.cost + global_dot(target.comm, p, p) / 2 - energy
        if not rise < _DIVERGED:
            return start, math.nan if math.isinf(end.cost) else math.inf
    return end, rise
