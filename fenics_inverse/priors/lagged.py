"""Priors with their diffusivity r'(t)/t held at an image. Each is a value that never changes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..algebra.arrays import ROUND_OFF, Array, global_max
from ..algebra.operators import multiply, operator
from ..geometry.spaces import owned_size
from .field import FieldPrior
from .joint import JointPrior
from .regulariser import Scale


@dataclass(frozen=True, eq=False)
class LaggedField:
    """M(f) for one field f. Vectors are the owned entries of a deviation from the reference.

    Under a joint penalty, a `deviation` holds those of all its fields, one after the other.
    """

    bound: FieldPrior
    deviation: Array
    scale: Scale
    _token: object = field(default_factory=object, init=False, repr=False)

    @classmethod
    def flat(cls, bound: FieldPrior, unit: float = 1.0, weight: float = 1.0) -> "LaggedField":
        """At the reference, for a field that is expected to vary by about a unit."""
        given = bound.prior.threshold
        fixed = float(given) if isinstance(given, int | float | np.number) else None
        scale = Scale(fixed or unit * bound.slope, unit, bound.density(), bool(fixed), weight)
        return cls(bound, np.zeros(sum(map(owned_size, bound.spaces))), scale)

    def at(self, deviation: Array, *, restoring: bool = False) -> "LaggedField":
        """Lagged at another field, with the threshold that this field calls for."""
        self.bound.load(deviation, self.scale)
        rule = self.bound.thresholds
        scale = rule.adapted(self.scale)
        return LaggedField(self.bound, deviation, rule.relieved(scale) if restoring else scale)

    def value(self, deviation: Array) -> float:
        """R of any field, with this threshold. The fields of a joint penalty share it equally."""
        return self.bound.value(deviation, self.scale) / len(self.bound.spaces)

    @property
    def matrix(self) -> PETSc.Mat:
        """M = ∫ r'(t)/t ∇u·∇v, with t = |∇f|, and a multiple of the identity where f is pinned.

        Use it at once: the next lagged prior takes the same memory.
        """
        bound = self.bound
        if bound.holder is not self._token:
            bound.assemble(self.deviation, self.scale)
            bound.holder = self._token
        return bound.matrix

    def apply(self, vector: Array) -> Array:
        """M times a vector."""
        return self.bound.free * multiply(self.matrix, self.bound.free * vector)

    def solve(self, loads: Array) -> Array:
        """M⁻¹ times a vector or a block, or one multigrid cycle on it."""
        free, _ = self.bound.free[:, None], self.matrix
        block = loads if loads.ndim == 2 else loads[:, None]
        return (free * self.bound.solve(free * block)).reshape(loads.shape)


@dataclass(frozen=True, eq=False)
class LaggedFields:
    """The block-diagonal M of all of a model's fields. Vectors are like its x."""

    prior: JointPrior
    fields: Mapping[str, LaggedField]

    @classmethod
    def flat(cls, prior: JointPrior) -> "LaggedFields":
        return cls(prior, {name: LaggedField.flat(bound) for name, bound in prior.fields.items()})

    def lagged_at(self, x: Array, *, adapt: bool = True, restoring: bool = False) -> "LaggedFields":
        """M(x).

        Args:
            adapt: Whether the thresholds follow x too.
            restoring: Whether total variation charges less for the steep edges of x.
        """
        prior, g = self.prior, self.prior.deviations(x)
        for rows in (prior.unknowns.slices[name] for name in self.fields):
            size = global_max(prior.comm, abs(x[rows]))
            g[rows] *= global_max(prior.comm, abs(g[rows])) > ROUND_OFF * size
        return self.lagged_at_fields(g, adapt=adapt, restoring=restoring)

    def lagged_at_fields(self, g: Array, *, adapt: bool, restoring: bool = False) -> "LaggedFields":
        """M(g)."""
        held = {n: replace(f, deviation=self.prior.arguments(g, n)) for n, f in self.fields.items()}
        adapted = {n: f.at(f.deviation, restoring=restoring) for n, f in held.items() if adapt}
        return LaggedFields(self.prior, held | adapted)

    def expecting(self, change: Array) -> "LaggedFields":
        """With thresholds at the mean slopes of a change of x, which then looks smooth."""
        fields = dict(self.fields)
        for name, last in self.fields.items():
            last.bound.load(self.prior.arguments(change, name), last.scale)
            if not last.scale.is_final and (slope := last.bound.regulariser.mean_slope()):
                fields[name] = replace(last, scale=replace(last.scale, threshold=slope))
        return LaggedFields(self.prior, fields)

    @property
    def thresholds(self) -> dict[str, float]:
        """By name, for an iteration's details."""
        scales = {name: lagged.scale for name, lagged in self.fields.items()}
        factors = {f"{k}_{n}": getattr(s, k) for n, s in scales.items() for k in ("unit", "weight")}
        thresholds = {f"threshold_{name}": scale.threshold for name, scale in scales.items()}
        return thresholds | {key: factor for key, factor in factors.items() if factor != 1}

    def with_thresholds(self, details: Mapping[str, float]) -> "LaggedFields":
        """The reverse of `thresholds`. What is not given is as for a flat field."""
        fields = {}
        for name, bound in self.prior.fields.items():
            unit, weight = (details.get(f"{key}_{name}", 1.0) for key in ("unit", "weight"))
            flat = LaggedField.flat(bound, unit, weight)
            threshold = details.get(f"threshold_{name}", flat.scale.threshold)
            fields[name] = replace(flat, scale=bound.thresholds.found(flat.scale, threshold))
        return LaggedFields(self.prior, fields)

    def value(self, x: Array) -> float:
        """The sum of the fields' R(x), with these thresholds."""
        g = self.prior.deviations(x)
        return sum(f.value(self.prior.arguments(g, name)) for name, f in self.fields.items())

    def apply(self, vector: Array) -> Array:
        """M times a vector."""
        return self._blockwise(LaggedField.apply, vector)

    def solve(self, load: Array) -> Array:
        """M⁻¹ times a vector. It is zero where a field is pinned and on the short parameters."""
        return self._blockwise(LaggedField.solve, load)

    def diagonal(self) -> Array:
        """That of M, and one on the short parameters."""
        ones = np.ones(self.prior.unknowns.owned)
        return self._blockwise(lambda field, _: field.matrix.getDiagonal().array_r, ones, 1.0)

    def matrix(self) -> PETSc.Mat:
        return operator(self.prior.comm, (self.prior.unknowns.owned,) * 2, self.apply, self.apply)

    def inverse(self) -> PETSc.Mat:
        return operator(self.prior.comm, (self.prior.unknowns.owned,) * 2, self.solve, self.solve)

    def whole_matrix(self) -> sparse.csr_array:
        """M plus the short parameters' RᵀR on every rank, in the order of all ranks' entries."""
        prior, comm, unknowns = self.prior, self.prior.comm, self.prior.unknowns
        sizes = comm.allgather(unknowns.owned)
        numbers = sum(sizes[: comm.rank]) + np.arange(unknowns.owned)
        levels = sparse.vstack(comm.allgather(sparse.csr_array(prior.levels)))
        whole = levels @ sparse.csr_array(prior.spread.T @ prior.spread) @ levels.T
        for name, lagged in self.fields.items():
            places = np.concatenate(comm.allgather(numbers[unknowns.slices[name]]))
            owned = lagged.matrix.getValuesCSR()[::-1]
            rows = sparse.csr_array(owned, shape=(len(lagged.bound.free), len(places)))
            spread = sparse.eye_array(sum(sizes), format="csc")[:, places]
            whole = whole + spread @ sparse.vstack(comm.allgather(rows)) @ spread.T
        return sparse.csr_array(whole)

    def _blockwise(self, action: Callable[..., Array], vector: Array, rest: float = 0.0) -> Array:
        result = np.full(len(vector), rest)
        for name, lagged in self.fields.items():
            rows = self.prior.unknowns.slices[name]
            result[rows] = action(lagged, vector[rows])
        return result
