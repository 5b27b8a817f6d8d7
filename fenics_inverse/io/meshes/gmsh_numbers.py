"""The numbers in a section of a Gmsh file, as text or in binary."""

import numpy as np

from ...algebra.arrays import Array
from .encodings import numbers_in, whole_numbers


class Numbers:
    """Hands out numbers in turn, of the kinds "int", "size" and "real", whose `types` binary has."""

    def __init__(self, data: bytes, types: dict[str, str] | None) -> None:
        self._at, self.binary, self._types = 0, types is not None, types or {}
        self._bytes, self._words = data, np.zeros(0) if self.binary else numbers_in(data)

    @property
    def exhausted(self) -> bool:
        return not self._bytes[self._at :].strip() if self.binary else self._at == len(self._words)

    def room(self, kind: str) -> int:
        """How many more of a type there could be."""
        if self.binary:
            return (len(self._bytes) - self._at) // np.dtype(self._types[kind]).itemsize
        return len(self._words) - self._at

    def take(self, kind: str, count: int, *, peek: bool = False) -> Array:
        if not 0 <= count <= self.room(kind):
            raise ValueError(f"it claims {count} numbers, more than it can hold. Is it cut short?")
        if self.binary:
            values = np.frombuffer(self._bytes, self._types[kind], count, self._at)
        else:
            values = self._words[self._at : self._at + count]
        self._at += 0 if peek else values.nbytes if self.binary else count
        return values.astype(float) if kind == "real" else whole_numbers(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self, kind: str) -> Array:
        """A list that begins with its length."""
        return self.take(kind, self.one("size"))

    def nodes(self, count: int) -> tuple[Array, Array]:
        """Rows of a label and three coordinates."""
        if not self.binary:
            rows = self.take("real", 4 * count).reshape(-1, 4)
            return whole_numbers(rows[:, 0]), rows[:, 1:]
        self.take("int", 7 * count)
        layout = np.dtype([("label", self._types["int"]), ("x", self._types["real"], 3)])
        table = np.frombuffer(self._bytes, layout, count, self._at - count * layout.itemsize)
        return table["label"].astype(np.int64), table["x"].astype(float)

    def run(self, width: int, columns: slice, most: int) -> Array:
        """Rows of integers, for as long as they agree with the first in some columns."""
        most, count = max(min(most, self.room("int") // width), 1), 1
        while count < most:
            count = min(4 * count, most)
            rows = self.take("int", count * width, peek=True).reshape(count, width)[:, columns]
            if len(other := np.flatnonzero((rows != rows[0]).any(axis=1))):
                most = count = int(other[0])
        return self.take("int", count * width).reshape(count, width)
