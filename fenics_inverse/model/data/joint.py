"""The data of several experiments, one after the other."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ...algebra.arrays import Array
from .layout import Data, DataLayout


class JointData(DataLayout):
    """Users hold them as a mapping by name.

    Attributes:
        parts: Each experiment's layout.
        slices: Where its owned entries are in the vector.
    """

    def __init__(self, parts: Mapping[str, DataLayout]) -> None:
        self.parts, self.comm = dict(parts), next(iter(parts.values())).comm
        ends = np.cumsum([0, *(part.owned for part in parts.values())])
        self.slices = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(parts)}
        self.owned, self.is_short = int(ends[-1]), all(part.is_short for part in parts.values())
        self.shape = (self.comm.allreduce(self.owned),)
        self.streams = sum(part.streams for part in parts.values())
        self.periods = np.concatenate([np.resize(p.periods, p.owned) for p in parts.values()])

    def each(self, given: Any, what: str, *, broadcast: bool = False) -> dict[str, Any]:
        """What is given for each experiment. With `broadcast`, one thing may serve all."""
        if broadcast and not isinstance(given, Mapping):
            return dict.fromkeys(self.parts, given)
        if not isinstance(given, Mapping) or set(given) != set(self.parts):
            has = list(given) if isinstance(given, Mapping) else f"a {type(given).__name__}"
            raise ValueError(
                f"Give the {what} as a mapping by the names {list(self.parts)}, not {has}."
            )
        return {name: given[name] for name in self.parts}

    def flatten(self, data: Data, what: str = "data", *, broadcast: bool = False) -> Array:
        flat = [
            self.parts[name].flatten(own, f"{what} of {name!r}", broadcast=broadcast)
            for name, own in self.each(data, what, broadcast=broadcast).items()
        ]
        return np.concatenate(flat)

    def restore(self, owned: Array) -> Data:
        return {name: part.restore(owned[self.slices[name]]) for name, part in self.parts.items()}

    def places(self, marked: Array) -> list[Any]:
        """The experiment's name comes first."""
        return [
            [name, *place]
            for name, part in self.parts.items()
            for place in part.places(marked[self.slices[name]])
        ]

    def drawn_from(self, seeds: Iterator[int]) -> Array:
        return np.concatenate([part.drawn_from(seeds) for part in self.parts.values()])

    def spread(self, given: Any, value: Callable[[Any], Any]) -> Array:
        each = self.each(given, "noise", broadcast=True)
        return np.concatenate([self.parts[name].spread(own, value) for name, own in each.items()])

    def magnitudes(self, owned: Array) -> Array:
        return np.concatenate([p.magnitudes(owned[self.slices[n]]) for n, p in self.parts.items()])

    @property
    def shares(self) -> Array:
        return np.concatenate([part.shares for part in self.parts.values()])
