"""Split Bregman, and the Bregman iteration around it (Gao, Zhao and Osher)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array, global_max, global_sum
from ..algebra.operators import multiply
from ..geometry.domain import domain_of
from ..geometry.spaces import owned_size
from ..geometry.transfer import interpolate
from ..model.sensitivity import dof_volumes
from ..priors.differences import Differences, shrink
from ..priors.joint import JointPrior
from ..priors.lagged import LaggedFields
from ..priors.prior import Prior, Sparsity, Tikhonov, TotalVariation
from .problem import Problem
from .state import State

# Shrinkage removes jumps below this fraction of the field's size. It affects only the speed.
_SHRINKAGE = 0.1

type Minimiser = Callable[[Array, Array], Array]


@dataclass
class _Split:
    """One field's d ≈ Gf and its multiplier b, in α/2 ‖Gf - d + b‖² with α = λ/threshold."""

    differences: Differences
    threshold: float
    alpha: float
    d: Array
    b: Array


class Splitting:
    """Turns min H(x) + λR(x) - p·x into problems min H(x) + ½gᵀKg - load·x with one matrix K.

    Here g = x - reference. For the L2 penalty one such problem is all. For total variation they
    alternate with shrinkage. Pinned values stay at the reference.

    Args:
        problem: Its priors must be `TotalVariation()`, whose threshold is not used, or
            `Sparsity(2)` for L2.
        weight: λ.
        scales: The size of the misfit's gradient that noise causes in each entry of x. If they
            are given, each place's penalty is in proportion, so λ has no unit.

    Attributes:
        quadratic: Priors whose matrix, with the short parameters' `Spread`, is K.
        lagged: That matrix.
    """

    def __init__(self, problem: Problem, state: State, weight: float, scales: Array | None) -> None:
        if not weight > 0:
            raise ValueError(f"weight must be positive, but it is {weight}.")
        self._problem, self._start, self._slices = problem, state, problem.model.unknowns.slices
        self._splits: dict[str, _Split] = {}
        choices = dict(problem.prior.choices)
        for name, prior in choices.items():
            if isinstance(prior, Prior):
                own = None if scales is None else scales[self._slices[name]]
                choices[name] = self._quadratic(name, prior, weight * prior.weight, own)
        self.quadratic = JointPrior(choices, problem.model.unknowns, state.x)
        self.lagged = LaggedFields.flat(self.quadratic)
        self.free = self.quadratic.free + self.quadratic.levels @ [
            name not in self.quadratic.fields for name in self.quadratic.owners
        ]

    def stiffness(self, deviation: Array) -> Array:
        """K times a vector."""
        prior = self.quadratic
        scatter = prior.spread @ global_sum(prior.comm, deviation @ prior.levels)
        return self.lagged.apply(deviation) + prior.levels @ (scatter @ prior.spread)

    def value(self, x: Array) -> float:
        """λR(x)."""
        total = 0.0
        for name in self.quadratic.fields:
            deviation = (x - self.quadratic.reference)[self._slices[name]]
            if split := self._splits.get(name):
                total += split.alpha * split.threshold * split.differences.value(deviation)
            else:
                total += self.lagged.fields[name].value(deviation)
        return total

    def subgradient(self, x: Array) -> Array:
        """The next p: the subgradient of λR at the latest solution.

        At an exact minimiser this is the last p minus the misfit's gradient, which adds the
        residual back. That sum would also pile up the errors of inexact minimisers.
        """
        pull = self.lagged.apply(x - self.quadratic.reference)
        for name, split in self._splits.items():
            pull[self._slices[name]] = split.alpha * split.differences.adjoint(split.b)
        return pull

    def restart(self) -> None:
        for split in self._splits.values():
            split.d[:] = split.b[:] = 0

    def solve(
        self, minimise: Minimiser, x: Array, pull: Array, steps: int, tolerance: float
    ) -> tuple[Array, int]:
        """The minimiser for p = `pull`, and how many smooth problems it took.

        `minimise` takes a start and a load.
        """
        for step in range(1, steps + 1):
            load = pull.copy()
            for name, split in self._splits.items():
                pulled = split.differences.adjoint(split.d - split.b)
                load[self._slices[name]] += split.alpha * pulled
            previous, x = x, minimise(x, load)
            for name, split in self._splits.items():
                deviation = (x - self.quadratic.reference)[self._slices[name]]
                target = split.differences(deviation) + split.b
                split.d = shrink(target, split.threshold)
                split.b = target - split.d
            if self.quadratic.change(previous, x) <= tolerance and (step > 1 or not self._splits):
                break
        return x, step

    def _quadratic(self, name: str, prior: Prior, weight: float, scales: Array | None) -> Prior:
        is_l2 = isinstance(prior, Sparsity) and prior.p == 2
        has_more = prior.shift or prior.sparsity or prior.regions
        if has_more or not (is_l2 or isinstance(prior, TotalVariation)):
            raise ValueError(
                "The Bregman methods take TotalVariation() or, for L2, Sparsity(2), with no shift, "
                f"sparsity or regions. The prior of {name!r} is {prior}."
            )
        parameter = self._problem.model.unknowns.parameters[name]
        space, density = parameter.function_space, prior.density
        domain = domain_of(space.mesh)
        if scales is not None:
            volumes, factor = dof_volumes(space), fem.Function(space)
            scales = np.maximum(scales, 1e-6 * global_max(domain.comm, scales))
            if is_l2:
                per_volume = (scales * domain.extent) ** 2 / volumes
            else:
                per_volume = self._start.noise.level * scales * volumes ** (1 / domain.dim - 1)
            factor.x.array[: owned_size(space)] = per_volume
            factor.x.scatter_forward()
            density = interpolate(factor, domain.space("DG", 0))
            if prior.density is not None:
                density.x.array[:] *= interpolate(prior.density, density.function_space).x.array
        options: dict[str, Any] = {"pinned": prior.pinned, "reference": prior.reference}
        if is_l2:
            return Sparsity(2, density=density, weight=weight, **options)
        differences, rows = Differences(space, density), self._slices[name]
        size = 1.0 if parameter.positive else self._size(rows)
        threshold = _SHRINKAGE * size / differences.spacing
        zero = 0 * differences(self._start.x[rows])
        self._splits[name] = _Split(differences, threshold, weight / threshold, zero, zero.copy())
        return Tikhonov(density=density, weight=weight / threshold, **options)

    def _size(self, rows: slice) -> float:
        """A field's size: that of its start, or else of one steepest-descent step."""
        state, comm = self._start, self._problem.comm
        jacobian, gradient = self._problem.jacobian(state), np.zeros(len(state.x))
        gradient[rows] = multiply(jacobian, state.residual, transpose=True)[rows]
        image = multiply(jacobian, gradient)
        slope, curvature = global_sum(comm, np.array([gradient @ gradient, image @ image]))
        step = abs(gradient) * (slope / curvature if curvature else 0.0)
        return max(global_max(comm, abs(state.x[rows])), global_max(comm, step)) or 1.0
