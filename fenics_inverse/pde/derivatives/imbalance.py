"""The net loads on the modes of a null space, and their derivatives."""

import functools

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array, global_dot, global_sum
from ...assembly.local import LocalVector
from ...geometry.transfer import Value
from ...model.base import Imbalance
from ...model.unknowns import Unknowns
from ..stages.sequence import Stages
from ..system import Constraints


class NetLoads:
    """NᵀF(u, m) for the modes N of a steady model. Of u, only the Dirichlet values matter.

    Args:
        initial: A state at which F has a value.
    """

    def __init__(
        self, stages: Stages, constraints: Constraints, initial: Value | tuple[Value, ...]
    ) -> None:
        self._stages, self._equation, self._constraints = stages, stages.equation, constraints
        self._point_loads, self._initial = stages.equation.point_loads, initial

    def imbalances(self, unknowns: Unknowns) -> list[Imbalance]:
        """One for each source and mode, at the parameters' present values."""
        gauge, found = self._constraints.systems[0].gauge, []
        if gauge is None or self._stages.boundary_moves:
            return []
        slopes = {n: gauge.slopes[p] for n, p in unknowns.parameters.items() if p in gauge.slopes}
        for source, system in enumerate(self._constraints.systems if slopes else ()):
            assert system.gauge is not None
            fixed = self._constraints.values()[:, source]
            self._equation.select(source, np.where(system.fixed, fixed, self._start))
            loads = self._residual.assemble()
            loads -= 0.0 if self._point_loads is None else self._point_loads[:, source]
            matrices = {name: slope.assemble() for name, slope in slopes.items()}
            found += [_imbalance(unknowns, loads, matrices, mode) for mode in system.gauge.modes.T]
        return found

    @functools.cached_property
    def _start(self) -> Array:
        parts = self._equation.interpolate(0.0 if self._equation.is_linear else self._initial)
        return np.concatenate([part.x.array for part in parts])

    @functools.cached_property
    def _residual(self) -> LocalVector:
        return LocalVector(self._equation.residual, self._equation.stack)


def _imbalance(
    unknowns: Unknowns, loads: Array, slopes: dict[str, sparse.csr_array], mode: Array
) -> Imbalance:
    comm = unknowns.comm
    gradient = unknowns.collect((name, mode @ slope) for name, slope in slopes.items())
    terms = {name: abs(mode) @ abs(slope) for name, slope in slopes.items()}
    weights = unknowns.collect(terms.items())
    size = abs(mode) @ abs(loads)
    size += sum(own @ abs(unknowns.parameters[name].x.array) for name, own in terms.items())
    net, size = global_sum(comm, np.array([mode @ loads, size]))
    return Imbalance(net, size, gradient, lambda change: global_dot(comm, weights, abs(change)))
