"""What the races against other programs share."""

import itertools
from collections.abc import Iterator

import numpy as np

from measure import ratio, spread, timed


def changes(points: np.ndarray) -> Iterator[np.ndarray]:
    """Smooth factors of 0.75 to 1.33 on a coefficient, as between early steps of an inversion.

    Each side draws the same ones, and none is near enough to the last for its factors to serve.
    """
    random, unit = np.random.default_rng(0), points / np.ptp(points, axis=0).max()
    for _ in itertools.count():
        yield 1.33 ** np.sin(unit @ random.normal(0, 4, 3) + random.uniform(0, 2 * np.pi))


def agree(ours: np.ndarray, theirs: np.ndarray, what: str) -> None:
    gap = np.linalg.norm(np.ravel(ours) - np.ravel(theirs)) / np.linalg.norm(theirs)
    print(f"  {what} differ by {gap:.1e}")
    if not gap < 1e-6:
        raise SystemExit("The two sides do not compute the same thing.")


def race(ours, peers: dict, target: float, repeats: int = 3) -> None:
    mine = timed(ours, 9)
    print(f"  {'fenics_inverse':38}{spread(mine)}")
    times = {name: timed(task, repeats) for name, task in peers.items()}
    for name, seconds in times.items():
        print(f"  {name:38}{spread(seconds)}")
    lead = min(ratio(seconds, mine) for seconds in times.values())
    print(f"  {lead:.1f} times as fast as the best (target {target})")


def cells_of(space) -> tuple[np.ndarray, np.ndarray]:
    """A P1 space's nodes and cells. DG0 values are in the cells' order."""
    return space.tabulate_dof_coordinates(), space.dofmap.list.copy()
