"""Independent Gaussian noise."""

from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from scipy import special

from ..algebra.arrays import Array, global_any, global_max, global_sum
from ..geometry.domain import domain_of
from .data import Data, DataLayout, FieldData, layout_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """The standard deviation of each datum d: the root of the sum of these parts' squares.

    Attributes:
        absolute: In the units of the data: a number, or one value per datum.
        relative: A fraction of |d|.
        floor: A fraction of the largest |d|, which keeps small data from counting as exact.
        of_rms: A fraction of the data's root mean square. The noise's norm is then that
            fraction of the data's.
    """

    absolute: Any = 0.0
    relative: float = 0.0
    floor: float = 0.0
    of_rms: float = 0.0

    def __post_init__(self) -> None:
        for name in ("relative", "floor", "of_rms"):
            if not 0 <= getattr(self, name) < np.inf:
                raise ValueError(
                    f"{name} must be a fraction, such as 0.01, not {getattr(self, name)}."
                )

    def add_to(self, data: Data, *, seed: int = 0) -> Data:
        """A noisy copy of clean data. A seed gives the same noise on any number of ranks."""
        layout = layout_of(data, MPI.COMM_SELF)
        clean = layout.flatten(data)
        return layout.restore(
            clean + deviations(self, clean, layout) * standard_draws(layout, seed)
        )


def deviations(noise: Noise, data: Array, layout: DataLayout) -> Array:
    """The standard deviation of each owned datum. NaN marks a missing one."""
    absolute = layout.flatten(noise.absolute, "absolute noise levels", broadcast=True)
    if global_any(layout.comm, absolute < 0):
        raise ValueError("The absolute noise level must not be negative.")
    present = data[~np.isnan(data)]
    largest = max(global_max(layout.comm, abs(present)), 0.0)
    squares, count = global_sum(layout.comm, np.array([present @ present, len(present)]))
    uniform = np.hypot(noise.floor * largest, noise.of_rms * np.sqrt(squares / max(count, 1)))
    return np.hypot(np.hypot(absolute, noise.relative * data), uniform)


def standard_draws(layout: DataLayout, seed: int) -> Array:
    """A standard normal value for each owned datum, the same on any number of ranks."""
    if not isinstance(layout, FieldData):
        return np.random.default_rng(seed).standard_normal(layout.owned)
    return np.concatenate([_field_draws(layout.space, seed, i) for i in range(layout.shape[0])])


def _field_draws(space: fem.FunctionSpace, seed: int, source: int) -> Array:
    """Standard normal values, each a hash of where its degree of freedom lies."""
    domain = domain_of(space.mesh)
    nodes, owned = space.dofmap.list, space.dofmap.index_map.size_local
    keys = np.rint(space.tabulate_dof_coordinates() / domain.extent * 1234567.0).astype(np.int64)
    cells = np.zeros(len(keys), dtype=np.int64)
    if space.ufl_element().discontinuous:
        cells[nodes] = space.mesh.topology.original_cell_index[:, None]
    state = np.zeros((owned, space.dofmap.bs), dtype=np.uint64)
    for key in (
        seed,
        source,
        np.arange(space.dofmap.bs),
        *keys[:owned].T[..., None],
        cells[:owned, None],
    ):
        state = _mix(state + np.asarray(key).astype(np.uint64))
    return special.ndtri(((state >> 11) + 0.5) / 2.0**53).ravel()


def _mix(state: Array) -> Array:
    """One round of SplitMix64."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> 27)) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> 31)
