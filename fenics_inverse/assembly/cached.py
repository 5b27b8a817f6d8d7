"""Results that follow the values they were computed from."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array, global_any


class Cached[T]:
    """A result that is computed again only when a function or constant behind it has changed.

    So an operator without parameters is factorised once, and no result is ever out of date.
    """

    def __init__(self, comm: MPI.Comm, inputs: Sequence[Any], compute: Callable[[], T]) -> None:
        self._comm, self._inputs, self._compute = comm, inputs, compute
        self._seen: list[Array] | None = None
        self._result: T

    def __call__(self) -> T:
        now = [array_of(term) for term in self._inputs]
        same = self._seen is not None and all(map(np.array_equal, now, self._seen))
        if global_any(self._comm, not same):
            self._seen = None  # in case the computation fails half way
            self.__dict__.pop("_result", None)  # before the next takes as much memory
            self._result = self._compute()
            self._seen = [values.copy() for values in now]
        return self._result


class Snapshot:
    """The values that some functions and constants have now."""

    def __init__(self, inputs: Sequence[Any]) -> None:
        self._kept = [(term, array_of(term).copy()) for term in inputs]

    @contextlib.contextmanager
    def restored(self) -> Iterator[None]:
        """Let them have those values again for a while."""
        present = [(term, array_of(term).copy()) for term, _ in self._kept]
        try:
            for term, values in self._kept:
                array_of(term)[...] = values
            yield
        finally:
            for term, values in present:
                array_of(term)[...] = values


def array_of(term: Any) -> Array:
    """A view of the values of a function or a constant. The time hides its own from users."""
    if hasattr(term, "x"):
        return term.x.array
    return fem.Constant.value.fget(term) if isinstance(term, fem.Constant) else term.value
