"""The states of a run, forwards and backwards, within a budget of memory."""

from collections.abc import Callable, Iterator
from math import comb

# From a step's number, its first levels and perhaps its last, to its z and its last levels.
type Advance[T] = Callable[[int, T, T | None], tuple[T, T]]
type Visit[T] = tuple[int, T, T]


class Trajectory[T]:
    """Keeps every step if the budget allows. Otherwise it keeps checkpoints, and steps again.

    Those are placed by Griewank's binomial rule, which needs the fewest steps. The first pass
    forwards lays them, and a pass backwards uses them up.

    Args:
        first: The levels at the start.
        budget: How many such levels may be stored.
        cost: How many of those a whole step counts for.
    """

    def __init__(self, first: T, advance: Advance[T], steps: int, budget: int, cost: float) -> None:
        self.first, self._advance, self._steps, self._budget = first, advance, steps, budget
        self.keeps_all = steps * cost <= budget
        self._visits: list[Visit[T]] = []
        self._checkpoints: list[tuple[int, T]] = []
        self._last: T

    def step(self, number: int, levels: T) -> tuple[T, T]:
        """One step's z and last levels: from the store, or else from its first levels."""
        return self._visits[number][1:] if self._visits else self._advance(number, levels, None)

    def forwards(self) -> Iterator[Visit[T]]:
        """Each step's number, z and last levels."""
        if len(self._visits) == self._steps:
            yield from self._visits
            return
        levels, visits, checkpoints = self.first, [], [(0, self.first)]
        wanted = next_checkpoint(self._steps, self._budget)
        for number in range(self._steps):
            blocks, levels = self._advance(number, levels, None)
            if self.keeps_all:
                visits.append((number, blocks, levels))
            elif number + 1 == wanted < self._steps and len(checkpoints) < self._budget:
                checkpoints.append((wanted, levels))
                wanted += next_checkpoint(self._steps - wanted, self._budget - len(checkpoints) + 1)
            yield number, blocks, levels
        self._visits, self._checkpoints, self._last = visits, checkpoints, levels

    def backwards(self) -> Iterator[Visit[T]]:
        """The same in reverse. It needs one pass forwards before it."""
        if self.keeps_all:
            yield from reversed(self._visits)
            return
        stack, self._checkpoints, end = self._checkpoints or [(0, self.first)], [], self._last
        for number in reversed(range(self._steps)):
            place, levels = stack[-1]
            while place < number:
                distance = next_checkpoint(number + 1 - place, self._budget - len(stack) + 1)
                for step in range(place, place := place + distance):
                    levels = self._advance(step, levels, None)[1]
                if place < number:
                    stack.append((place, levels))
            if stack[-1][0] == number:
                stack.pop()
            yield number, self._advance(number, levels, end)[0], end
            end = levels


class KnownTrajectory[T](Trajectory[T]):
    """One whose steps were all taken elsewhere."""

    def __init__(self, first: T, visits: list[Visit[T]]) -> None:
        super().__init__(first, lambda number, *_: visits[number][1:], len(visits), 1, cost=0)
        self._visits = visits


def next_checkpoint(count: int, slots: int) -> int:
    """How far to step, to give `count` levels in reverse. The first already holds one of the slots."""
    if slots <= 1 or count <= 2:
        return max(count - 1, 1)
    repeats = 1
    while comb(slots + repeats, slots) < count:
        repeats += 1
    least = comb(slots + repeats - 2, slots) if repeats > 1 else 1
    return max(least, count - comb(slots - 1 + repeats, slots - 1))
