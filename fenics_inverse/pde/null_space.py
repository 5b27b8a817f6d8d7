"""States that the equation fixes only up to a constant, or up to other modes."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem
from scipy import sparse

from ..algebra.arrays import Array, global_any, global_max, global_sum, largest_by_label
from ..algebra.numbering import Numbering
from ..assembly import symbolic
from ..assembly.calling import call, checked_form, require_form
from ..assembly.local import LocalMatrix, LocalVector, Stack
from ..assembly.symbols import without_views
from ..geometry.transfer import Value
from ..model.base import TOLERATED_IMBALANCE
from ..model.parameter import Parameter
from ..solvers.solver import SolveError
from .equation import Equation


class NullSpace:
    """States that the operator and its adjoint send to zero, and the ground that removes them.

    Each load must sum to zero over the modes. An inversion seeks an unknown one among those that do.

    Args:
        modes: Each is anything that `interpolate` takes, or a tuple with one such value per
            block. The default is one mode that is constant in every field or component that no
            Dirichlet condition holds, such as the pressure of an enclosed flow.
        ground: A function of the state that returns a linear functional, or a list with one per
            mode. The solution makes them zero. The default is ∫ u·mode dx in the first block that
            has the mode.

    Example:
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [10]).space("P", 1)
        >>> model = fi.ForwardModel(
        ...     lambda u, v: (u.dx(0) - 1) * v.dx(0) * dx, V, null_space=fi.NullSpace(),
        ...     observe=fi.PointValues([0.0, 1.0]),
        ... )
        >>> model.predict()  # x, less its mean
        array([[-0.5,  0.5]])
    """

    def __init__(
        self, *modes: Value | tuple[Value, ...], ground: Callable[[Any], Any] | None = None
    ) -> None:
        self.modes, self.ground = modes, ground


class Gauge:
    """Solves Au + Cλ = b with Cᵀu = 0, through the matrix A with one unknown per mode removed.

    With the modes N, the loads lose their part C(NᵀC)⁻¹Nᵀb before the solve, and the solution
    loses N(CᵀN)⁻¹Cᵀu after it. The two steps are transposes, so the adjoint needs nothing more.

    Args:
        fixed: A local mask of what Dirichlet conditions fix.
        numbering: That of the other unknowns.

    Attributes:
        modes: The local values of N, as columns.
    """

    def __init__(
        self, null_space: NullSpace, equation: Equation, fixed: Array, numbering: Numbering
    ) -> None:
        self._equation, self._comm, self._numbering = equation, equation.comm, numbering
        self._labels, self._fields = equation.labels()
        modes = [equation.interpolate(mode) for mode in null_space.modes]
        modes = modes or [_free_constant(equation, fixed)]
        if equation.is_complex:
            modes += map(_times_i, modes.copy())
        self.modes = np.column_stack([np.concatenate([f.x.array for f in m]) for m in modes])
        self.modes /= [max(global_max(self._comm, abs(mode)), 1e-300) for mode in self.modes.T]
        if global_any(self._comm, abs(self.modes[fixed]) > 1e-12):
            raise ValueError(
                "A mode of the null space moves what a Dirichlet condition fixes, so it is not "
                "free. Remove it, or give it zeros there."
            )
        self.modes[fixed] = 0
        columns = _ground_columns(null_space, equation, modes)
        overlap = global_sum(self._comm, columns.T @ self.modes)
        size = global_sum(self._comm, abs(columns).T @ abs(self.modes))
        if np.linalg.svd(overlap / size.max(axis=1, initial=1e-300)[:, None])[1][-1] < 1e-10:
            raise ValueError("The ground does not fix the null space, or its modes are dependent.")
        self._grounds = columns @ np.linalg.inv(overlap).T

    def pins(self) -> Array:
        """A local mask of one unknown per mode, without which the matrix is regular."""
        count, numbering = self.modes.shape[1], self._numbering
        free = np.flatnonzero(numbering.index >= 0)
        mine = free[_pivots(self.modes[free], count)]
        candidates = self._comm.allgather((numbering.index[mine], self.modes[mine]))
        indices, rows = (np.concatenate(part) for part in zip(*candidates, strict=True))
        return np.isin(numbering.index, indices[_pivots(rows, count)])

    def balance(self, loads: Array) -> Array:
        return loads - self._grounds @ global_sum(self._comm, self.modes.T @ loads)

    def ground(self, states: Array) -> Array:
        return states - self.modes @ global_sum(self._comm, self._grounds.T @ states)

    def check_loads(self, loads: Array, terms: Array, sources: Sequence[int]) -> None:
        """Discretisation unbalances a source a little. More than that is a mistake.

        Args:
            loads: Local contributions, with a column for each of the `sources`.
            terms: The size of the terms that cancelled in them, if any.
        """
        net = abs(global_sum(self._comm, self.modes.T @ loads))
        gross = global_sum(self._comm, abs(self.modes).T @ (abs(loads) + 1e-9 * terms))
        for source, excess in zip(sources, (net - TOLERATED_IMBALANCE * gross).T, strict=True):
            if excess.max() > 0 and (excess > 1e-10 * self._parameters_terms(source)).any():
                raise ValueError(
                    f"Source {source} does not sum to zero over the null space, so there "
                    "is no steady state: what flows in must flow out."
                )

    def _parameters_terms(self, source: int) -> Array:
        """Their size over each mode. An unknown source may cancel a sink, and leave only round-off."""
        self._equation.sources.select(source)
        terms = np.zeros(len(self.modes))
        for parameter, slope in self.slopes.items():
            terms += abs(slope.assemble()) @ abs(parameter.x.array)
        return global_sum(self._comm, terms @ abs(self.modes))

    @functools.cached_property
    def slopes(self) -> dict[Parameter, LocalMatrix]:
        """∂F/∂m for each parameter that may be in a load."""
        equation, forms = self._equation, self._equation.residual
        loads = (
            [symbolic.at_zero(f, equation.states) for f in forms] if equation.is_linear else forms
        )
        return {
            p: LocalMatrix(
                [[symbolic.derivative(form, p, 1)] for form in loads],
                equation.stack,
                Stack([p.function_space]),
            )
            for p in symbolic.inputs(loads)
            if isinstance(p, Parameter)
        }

    def check_operator(self, matrix: sparse.csr_array) -> None:
        """Each row is judged by its own terms, or if those are round-off by its field's usual."""
        numbering, magnitudes = self._numbering, abs(matrix)
        labels = np.rint(numbering.average(self._labels)).astype(int)
        for side, sizes in ((matrix, magnitudes), (matrix.T, magnitudes.T)):
            errors = abs(numbering.collect(side @ self.modes))
            terms = numbering.collect(sizes @ abs(self.modes))
            for error, size in zip(errors.T, terms.T, strict=True):
                seen = size > 0
                logs = np.bincount(labels[seen], np.log(size[seen]), self._fields)
                counts = np.bincount(labels[seen], minlength=self._fields)
                logs, counts = global_sum(self._comm, np.array([logs, counts]))
                usual = np.exp(logs / np.maximum(counts, 1))[labels]
                if global_any(self._comm, error > 1e-9 * np.maximum(size, usual)):
                    raise NotNullError(
                        "The operator or its adjoint does not send the null space to zero. Remove "
                        "`null_space` if the problem has absorption or a Robin condition."
                    )


class NotNullError(SolveError, ValueError):
    """A mistake in the model at the start, and a step too far later on."""


def _times_i(mode: list[fem.Function]) -> list[fem.Function]:
    half = len(mode) // 2
    turned = [part.copy() for part in mode[half:] + mode[:half]]
    for part in turned[:half]:
        part.x.array[:] *= -1
    return turned


def _free_constant(equation: Equation, fixed: Array) -> list[fem.Function]:
    if not global_any(equation.comm, fixed):
        return equation.interpolate(1.0)
    labels, count = equation.labels(components=True)
    held = largest_by_label(equation.comm, fixed.astype(float), labels, count) > 0
    if held.all():
        raise ValueError(
            "The Dirichlet conditions leave no constant free. Remove `null_space`, or give its modes."
        )
    mode = equation.interpolate(1.0)
    for block, function in enumerate(mode):
        function.x.array[held[labels[equation.stack.rows(block)]]] = 0
    return mode


def _ground_columns(
    null_space: NullSpace, equation: Equation, modes: list[list[fem.Function]]
) -> Array:
    """The local contributions of each ground's derivative, shape (local, modes)."""
    if null_space.ground is None:
        grounds = []
        for mode in modes:
            block = int(np.argmax([global_any(equation.comm, part.x.array) for part in mode]))
            measure = ufl.dx(equation.stack.spaces[block].mesh)
            grounds.append(ufl.inner(equation.states[block], mode[block]) * measure)
    else:
        grounds = call(null_space.ground, (equation.state,), "ground", "(u)")
        grounds = grounds if isinstance(grounds, list | tuple) else [grounds]
        grounds = [p for g in grounds for p in equation.parts(require_form(g, "ground")) if p]
    grounds = [without_views(require_form(g, "ground"), equation.states) for g in grounds]
    grounds = [checked_form(ground, "ground") for ground in grounds]
    if len(grounds) != len(modes) or not symbolic.is_linear(grounds, equation.states):
        raise ValueError(f"The ground must give {len(modes)} functional(s), linear in the state.")
    for term in symbolic.inputs(grounds):
        if isinstance(term, Parameter):
            raise ValueError(f"The ground may not depend on the parameter {term.name!r}.")
    slopes = [[symbolic.derivative(g, u, 0) for u in equation.states] for g in grounds]
    return np.column_stack([LocalVector(s, equation.stack).assemble() for s in slopes])


def _pivots(rows: Array, count: int) -> Array:
    if not len(rows):
        return np.zeros(0, dtype=int)
    return scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][:count]
