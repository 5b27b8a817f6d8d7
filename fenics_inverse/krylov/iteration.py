"""What the LSQR-like methods share: the iterate, the stopping tests and the result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..algebra.operators import as_operator
from .basis import KrylovBasis
from .bidiagonalisation import Bidiagonalisation
from .stopping import Stop, stop_reason


@dataclass(frozen=True)
class KrylovResult:
    """The outcome of a Krylov solve.

    Attributes:
        solution: x, as an array if the data were an array and otherwise as a PETSc vector.
        stop_reason: The rule of `Stop` that held, or "exhausted" if x is the exact minimiser.
        damping: The τ that x was computed with.
        residuals: ‖b - Ax‖ at the start and after each step.
        optimality: The quantity of rule S2 at the start and after each step.
        basis: The Krylov basis, if it was kept.
    """

    solution: Any = field(repr=False)
    stop_reason: str
    damping: float
    residuals: list[float] = field(repr=False)
    optimality: list[float] = field(repr=False)
    basis: KrylovBasis | None = field(repr=False)

    @property
    def iterations(self) -> int:
        """How many steps were taken."""
        return len(self.residuals) - 1


class Direction:
    """A search direction w beside Aw, so that the true residual costs no product with A."""

    def __init__(self, process: Bidiagonalisation) -> None:
        self.vector, self.image = process.v.duplicate(), process.product.duplicate()
        self.vector.zeroEntries()
        self.image.zeroEntries()

    def renew(self, vector: PETSc.Vec, image: PETSc.Vec, memory: float) -> None:
        """w ← vector + memory·w."""
        self.vector.aypx(memory, vector)
        self.image.aypx(memory, image)


@dataclass(frozen=True)
class Update:
    """x ← x + length·direction. Afterwards ‖Āᵀr̄‖ is `gradient` and ‖r̄‖ is `damped_residual`."""

    direction: Direction
    length: float
    gradient: float
    damped_residual: float


type Recurrence = Callable[[Bidiagonalisation, float], Iterator[Update]]
type Start = Callable[[PETSc.Mat, PETSc.Vec], Bidiagonalisation]
type Callback = Callable[[int, Any], object]


def priorconditioned(prior_inverse: Any, reorthogonalise: bool, keep_basis: bool) -> Start:
    def start(matrix: PETSc.Mat, data: PETSc.Vec) -> Bidiagonalisation:
        inverse = None
        if prior_inverse is not None:
            inverse = square_operator(prior_inverse, matrix, "inverse of the prior")
        return Bidiagonalisation(
            matrix, data, inverse, reorthogonalise=reorthogonalise, keep_basis=keep_basis
        )

    return start


def square_operator(given: Any, matrix: PETSc.Mat, role: str) -> PETSc.Mat:
    """An operator on the unknowns of `matrix`."""
    square = as_operator(given)
    if square.size != (matrix.size[1],) * 2:
        raise ValueError(
            f"The operator has {matrix.size[1]} columns, but the {role} has shape {square.size}."
        )
    return square


def iterate(
    start: Start,
    recurrence: Recurrence,
    matrix: Any,
    data: Any,
    damping: float,
    stop: Stop | None,
    keep_basis: bool,
    callback: Callback | None,
) -> KrylovResult:
    """Follow a recurrence from x = 0 until a stopping rule holds."""
    if not damping >= 0:
        raise ValueError(f"damping must not be negative, but it is {damping}.")
    stop = stop or Stop()
    as_arrays = not isinstance(data, PETSc.Vec)
    matrix, residual = least_squares_problem(matrix, data)
    process = start(matrix, residual)
    diagonal = 0.0 if process.holds_damping else damping
    x = matrix.createVecRight()
    x.zeroEntries()
    residuals, optimality = [process.betas[0]], [1.0]
    updates = recurrence(process, math.sqrt(diagonal))
    while not (reason := stop_reason(stop, residuals, optimality[-1])) and not process.exhausted:
        update = next(updates)
        x.axpy(update.length, update.direction.vector)
        residual.axpy(-update.length, update.direction.image)
        residuals.append(residual.norm())
        size = math.hypot(process.norm, math.sqrt(diagonal * (len(residuals) - 1)))
        optimality.append(update.gradient / (size * update.damped_residual or 1.0))
        if stop.interpolate and stop.discrepancy and residuals[-1] < stop.discrepancy:
            _step_back(x, residual, update, stop.discrepancy)
            residuals[-1] = stop.discrepancy
        if callback is not None:
            callback(len(residuals) - 1, x.array_r.copy() if as_arrays else x)
    basis = None
    if keep_basis:
        vectors = process.basis[: len(process.betas) - 1]
        basis = KrylovBasis(vectors, process.matrix, process.betas[0], x, matrix.size[0], as_arrays)
    solution = x.array_r.copy() if as_arrays else x
    return KrylovResult(solution, reason or "exhausted", damping, residuals, optimality, basis)


def least_squares_problem(matrix: Any, data: Any) -> tuple[PETSc.Mat, PETSc.Vec]:
    """A as a PETSc matrix, and a copy of b as a PETSc vector."""
    matrix = as_operator(matrix)
    values = data.array_r if isinstance(data, PETSc.Vec) else np.ravel(data)
    rows = matrix.local_size[0]
    for expected, given in matrix.comm.tompi4py().allgather((rows, len(values))):
        if expected != given:
            raise ValueError(f"The operator has {expected} rows, but there are {given} data.")
    if np.iscomplexobj(values):
        raise TypeError("The data are complex. Stack their real and imaginary parts.")
    copy = matrix.createVecLeft()
    copy.array_w[:] = values
    return matrix, copy


def _step_back(x: PETSc.Vec, residual: PETSc.Vec, update: Update, level: float) -> None:
    """Undo as much of an update as brings the residual's norm back up to `level`."""
    image = update.direction.image
    square, slope = image.dot(image), residual.dot(image)
    root = math.sqrt(slope**2 + square * (level**2 - residual.dot(residual)))
    back = (math.copysign(root, update.length) - slope) / square
    x.axpy(-back, update.direction.vector)
