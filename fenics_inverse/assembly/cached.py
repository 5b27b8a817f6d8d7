"""Results that follow the values they were computed from."""

from collections.abc import Callable, Sequence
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
        now = [t.x.array if hasattr(t, "x") else _value(t) for t in self._inputs]
        same = self._seen is not None and all(map(np.array_equal, now, self._seen))
        if global_any(self._comm, not same):
            self._seen = None  # in case the computation fails half way
            self.__dict__.pop("_result", None)  # before the next takes as much memory
            self._result = self._compute()
            self._seen = [values.copy() for values in now]
        return self._result


def _value(constant: Any) -> Array:
    """Also of the time, which hides it from users."""
    return (
        fem.Constant.value.fget(constant) if isinstance(constant, fem.Constant) else constant.value
    )
