"""Data as users hold them, and as the owned part of one vector."""

import itertools
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array, global_any
from ...geometry.domain import domain_of
from ...geometry.spaces import new_function
from ...geometry.transfer import interpolate
from ...geometry.values import as_numbers
from .draws import field_draws

log = logging.getLogger("fenics_inverse")

type Data = Any  # an array, a list of DOLFINx functions, or a mapping of such


class DataLayout(ABC):
    """How data of some shape become one vector, of which this rank has `owned` entries."""

    comm: MPI.Comm
    shape: tuple[int, ...]
    owned: int
    is_short = False  # whether rank 0 owns all
    axes: Mapping[int, tuple[str, Array | None]] = {}  # the names of some, with any positions
    streams = 1  # how many real arrays or lists of fields there are, each with a seed of its own
    periods: Array = np.zeros(0)  # of the owned entries, as a `Transform` has them

    @abstractmethod
    def flatten(self, data: Data, what: str = "data", *, broadcast: bool = False) -> Array:
        """The owned part of the vector. With `broadcast`, smaller arrays are repeated."""

    @abstractmethod
    def restore(self, owned: Array) -> Data:
        """The data as users hold them."""

    @abstractmethod
    def places(self, marked: Array) -> list[Any]:
        """What users know some owned data by. Every rank gets those of all."""

    @abstractmethod
    def drawn_from(self, seeds: Iterator[int]) -> Array:
        """The `draws`, with the next seed for each stream."""

    def draws(self, seed: int) -> Array:
        """A standard normal value for each owned entry, the same on any number of ranks."""
        return self.drawn_from(itertools.count(self.streams * seed))

    def nearest(self, differences: Array) -> Array:
        """Differences of owned data, with those of phases taken the short way round the circle."""
        if not self.periods.any():
            return differences
        turns = np.divide(differences, self.periods, out=0 * self.periods, where=self.periods > 0)
        return differences - np.round(turns) * self.periods

    def collect(self, share: Array) -> Array:
        """The owned part of the sum of the ranks' shares."""
        if not self.is_short:
            return share.ravel()
        total = np.empty(self.owned)
        self.comm.Reduce(np.ascontiguousarray(share), total if self.comm.rank == 0 else None)
        return total

    def expand(self, owned: Array, size: int) -> Array:
        """The transpose of `collect`, for shares of a given size."""
        if not self.is_short:
            return owned
        whole = owned.copy() if self.comm.rank == 0 else np.empty(size)
        self.comm.Bcast(whole)
        return whole

    def labels(self, numbers: Array) -> Array:
        """The group of each owned entry, from the numbers that users give."""
        return self.flatten(numbers, "groups", broadcast=True).astype(int)

    def spread(self, given: Any, value: Callable[[Any], Any]) -> Array:
        """For each owned entry, the value of what is given for its experiment."""
        return np.full(self.owned, value(given))

    def magnitudes(self, owned: Array) -> Array:
        """The size that each entry's relative noise refers to."""
        return abs(owned)

    def deviations(self, absolute: Data) -> Array:
        """The standard deviation of each owned entry, from those that users give."""
        return self.flatten(absolute, "absolute noise levels", broadcast=True)

    @property
    def shares(self) -> Array:
        """How much of a datum each owned entry is."""
        return np.ones(self.owned)


class ShortData(DataLayout):
    """An array that every rank knows. In the vector, rank 0 owns all of it."""

    is_short = True

    def __init__(self, comm: MPI.Comm, shape: tuple[int, ...]) -> None:
        self.comm, self.shape = comm, shape
        self.owned = int(np.prod(shape)) if comm.rank == 0 else 0

    def flatten(self, data: Data, what: str = "data", *, broadcast: bool = False) -> Array:
        array = as_numbers(data, what)
        if np.ma.is_masked(masked := np.ma.asarray(data)):
            array = np.where(masked.mask, np.nan, array)
        flat = array.ndim == 1 and array.size == np.prod(self.shape)
        if not flat and np.squeeze(array).shape != tuple(n for n in self.shape if n != 1):
            if not broadcast or not _broadcasts(array.shape, self.shape):
                raise ValueError(
                    f"The {what} have shape {array.shape}, but the model predicts shape "
                    f"{self.shape}, with the sources along the first axis."
                )
            array = np.broadcast_to(array, self.shape)
        return array.ravel()[: self.owned].copy()

    def restore(self, owned: Array) -> Data:
        return self.expand(owned, int(np.prod(self.shape))).reshape(self.shape)

    def places(self, marked: Array) -> list[Any]:
        return np.argwhere(self.restore(marked.astype(float))).tolist()

    def drawn_from(self, seeds: Iterator[int]) -> Array:
        return np.random.default_rng(next(seeds)).standard_normal(self.owned)


class FieldData(DataLayout):
    """One function per source. Each rank owns its degrees of freedom of each.

    Args:
        depth: How many of the shape's axes are lists. With two, a source has a function per time.
    """

    def __init__(self, space: fem.FunctionSpace, shape: tuple[int, ...], depth: int = 1) -> None:
        self.comm, self.space, self.shape = domain_of(space.mesh).comm, space, shape
        self.owned, self._counts = int(np.prod(shape)), shape[:depth]
        self._count = int(np.prod(self._counts))

    def flatten(self, data: Data, what: str = "data", *, broadcast: bool = False) -> Array:
        sources, size = self._count, self.owned // self._count
        is_nested = isinstance(data, Sequence) and all(isinstance(s, Sequence) for s in data)
        if is_nested and len(self._counts) > 1:
            data = [field for series in data for field in series]
        if callable(data):
            data = [data] * (sources if broadcast else 1)
        if isinstance(data, Sequence) and all(callable(entry) for entry in data):
            if len(data) != sources:
                raise ValueError(
                    f"The {what} hold {len(data)} fields, where the model has {sources}."
                )
            return np.concatenate([self._moved(f, what).x.array[:size] for f in data])
        array = as_numbers(data, what)
        fits = array.shape == self.shape or (broadcast and array.ndim == 0)
        if global_any(self.comm, not fits):
            raise ValueError(
                f"The {what} must be a list of {sources} DOLFINx functions, which `from_image` makes "
                f"of images, but they have shape {array.shape}. An array must hold each function's "
                f"owned values in DOLFINx's order, with shape {self.shape}."
            )
        return np.broadcast_to(array, self.shape).flatten()

    def restore(self, owned: Array) -> Data:
        functions = []
        for row in np.split(owned, self._count):
            functions.append(function := new_function(self.space, "data"))
            function.x.array[: len(row)] = row
            function.x.scatter_forward()
        if len(self._counts) == 1:
            return functions
        return [functions[i : i + self._counts[1]] for i in range(0, self._count, self._counts[1])]

    def drawn_from(self, seeds: Iterator[int]) -> Array:
        return field_draws(self.space, next(seeds), self._count)

    def labels(self, numbers: Array) -> Array:
        if numbers.size != self.shape[0]:
            raise ValueError(f"Field data need a group for each of their {self.shape[0]} sources.")
        return np.repeat(numbers.ravel(), self.owned // self.shape[0])

    def places(self, marked: Array) -> list[Any]:
        """The source, any time's number, and then the coordinates."""
        found = np.argwhere(marked.reshape(*self._counts, self.owned // self._count))
        sources, dofs = found[:, :-1].tolist(), found[:, -1]
        points = self.space.tabulate_dof_coordinates()[dofs // self.space.dofmap.bs]
        points = points[:, : self.space.mesh.geometry.dim]
        mine = [[*source, *point] for source, point in zip(sources, points.tolist(), strict=True)]
        return sorted(self.comm.allreduce(mine))

    def _moved(self, field: Any, what: str) -> fem.Function:
        """Nothing was measured outside a field's own mesh."""
        if not isinstance(field, fem.Function) or field.function_space.mesh is self.space.mesh:
            return interpolate(field, self.space)
        moved = interpolate(field, self.space, outside=np.inf)
        beyond = np.isinf(moved.x.array)
        if global_any(self.comm, np.isinf(field.x.array)):
            raise ValueError(f"Some {what} are infinite. Mark missing data with NaN.")
        moved.x.array[beyond] = np.nan
        share = self.comm.allreduce(beyond.sum()) / self.comm.allreduce(len(beyond))
        if share > 0.99:
            raise ValueError(
                f"The {what} live on a mesh that does not cover the model's. Do both describe the "
                "same domain, in the same unit?"
            )
        if share and self.comm.rank == 0:
            text = "The %s are missing on %.2g %% of the mesh, beyond their own."
            log.warning(text, what, 100 * share)
        return moved


def _broadcasts(shape: tuple[int, ...], onto: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(onto), strict=False)
    return len(shape) <= len(onto) and all(given in (1, full) for given, full in pairs)
