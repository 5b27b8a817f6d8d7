"""The leading singular values of G = WJS, which takes white noise to the whitened data."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ...algebra.arrays import Array, global_sum
from ...priors.whitening import Whitening
from ..problem import Problem
from ..state import State

_BLOCK = 16
_MOST_BYTES = 2**31
_RESOLVED = 1e-14  # the least singular value that round-off leaves, as a share of the greatest


@dataclass(frozen=True, eq=False)
class Spectrum:
    """G ≈ UUᵀG = U diag(σ) Vᵀ, which never claims more knowledge than the data give.

    Under a vague prior σ² is beyond the precision of 1 + σ², so nothing here forms GᵀG.

    Attributes:
        left: U, orthonormal columns in the space of the data.
        values: σ, falling.
        right: V, orthonormal columns in the space of z.
        pulled: JᵀWᵀU, which serves any other prior too.
        complete: Whether all that is left out is below the tolerance.
    """

    comm: MPI.Comm
    left: Array
    values: Array
    right: Array
    pulled: Array
    complete: bool

    def flaw(self) -> str | None:
        """Why the covariance cannot be trusted, if it cannot."""
        if not self.complete:
            return "The spectrum was cut short to save memory, so the deviations are too large."
        least = self.values[-1] if self.comm.allreduce(len(self.right)) <= len(self.values) else 0
        is_lost = _RESOLVED * self.values.max(initial=0) > max(least, 1)
        return "The prior is too wide for double precision. Narrow it." if is_lost else None

    def root(self, block: Array) -> Array:
        """(I + GᵀG)^-½ times a block."""
        inside = global_sum(self.comm, self.right.T @ block)
        narrowed = inside / np.hypot(1, self.values)[:, None]
        return _beside(self.comm, block - self.right @ inside, self.right) + self.right @ narrowed

    def step(self, residual: Array, z: Array) -> Array:
        """The change c that minimises ‖residual + Gc‖² + ‖z + c‖²."""
        pull = self.values / (1 + self.values**2) * global_sum(self.comm, residual @ self.left)
        return -self.right @ pull - self.root(self.root(z[:, None]))[:, 0]


def leading_spectrum(
    problem: Problem, state: State, prior: Whitening, tolerance: float
) -> Spectrum:
    """By block Lanczos on GGᵀ, at a state, until a block finds nothing above the tolerance."""
    comm, used = problem.comm, state.measurements.used
    forward, backward = problem.model.jacobian_of_blocks(state.x)
    whiten, transposed = state.measurements.whitening()
    most, size = comm.allreduce(int(used.sum())), comm.allreduce(prior.size)
    # One block spans a few unknowns. With more, round-off may add to the basis, and take their place.
    most = min(most, size) if size <= _BLOCK else most
    room = _MOST_BYTES // (8 * max(comm.allgather(len(used) + len(prior.centre) + 2 * prior.size)))
    basis, pulled = np.zeros((len(used), 0)), [np.zeros((len(prior.centre), 0))]
    block, is_random = prior.noise(min(_BLOCK, most), 0), True
    while basis.shape[1] < min(most, room):
        images = np.column_stack([whiten(column) for column in forward(prior.apply(block)).T])
        new = _orthonormal(comm, images, basis)[:, : most - basis.shape[1]]
        values = np.zeros(0)
        if new.shape[1]:
            basis = np.hstack([basis, new])
            pulled.append(backward(np.column_stack([transposed(column) for column in new.T])))
            block, values, _ = _decomposed(comm, prior.transposed(pulled[-1]))
        if values.max(initial=0) ** 2 > tolerance / 4:
            is_random = False
        elif is_random:
            break
        else:  # A Krylov space misses the repeats of an eigenvalue beyond its block's width.
            block, is_random = prior.noise(_BLOCK // 2, basis.shape[1]), True
    is_complete, adjoints = basis.shape[1] < room or room >= most, np.hstack(pulled)
    right, values, turn = _decomposed(comm, prior.transposed(adjoints))
    return Spectrum(comm, basis @ turn.T, values, right, adjoints @ turn.T, is_complete)


def _decomposed(comm: MPI.Comm, block: Array) -> tuple[Array, Array, Array]:
    """The singular value decomposition of a tall block, from each rank's QR."""
    columns, triangle = np.linalg.qr(block)
    triangles = comm.allgather(triangle)
    left, values, right = comm.bcast(np.linalg.svd(np.vstack(triangles), full_matrices=False))
    first = sum(map(len, triangles[: comm.rank]))
    return columns @ left[first : first + len(triangle)], values, right


def _beside(comm: MPI.Comm, block: Array, basis: Array) -> Array:
    return block - basis @ global_sum(comm, basis.T @ block)


def _orthonormal(comm: MPI.Comm, block: Array, basis: Array) -> Array:
    """What a block adds to an orthonormal basis."""
    block = block / np.sqrt(global_sum(comm, np.sum(block**2, axis=0)) + 1e-300)
    for least in (_RESOLVED, 0.5):
        block = _beside(comm, _beside(comm, block, basis), basis)
        vectors, values, _ = _decomposed(comm, block)
        block = vectors[:, values > least]
    return block
