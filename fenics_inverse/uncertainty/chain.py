"""One Markov chain, which tunes itself in its warm-up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..algebra.arrays import Array
from .hamiltonian import Metric, Position, Target, propose

# The shares of the warm-up at which the metric is renewed. Draws before the first are not used.
_WINDOWS = (0.05, 0.15, 0.3, 0.55, 0.85)
_PATH, _MOST_STEPS = 2.5, 128  # a path turns by about this angle, in at most so many steps
MOST_LEARNT = 128  # directions of the metric
_MOST_NUMBERS = 20_000_000  # that a chain keeps on one rank


@dataclass(frozen=True)
class Plan:
    """How long a chain runs: for a number of moves, or else of solves. The warm-up comes first."""

    length: int
    warm_up: int
    in_solves: bool


class Chain:
    """Each move's random numbers follow from its number, so a chain resumes exactly.

    Attributes:
        draws: The kept values of z after the warm-up.
        costs: The cost after every move.
        warm_moves: How many of those moves were in the warm-up.
        acceptances: The probability of each move after it, or -1 where its path diverged.
    """

    def __init__(self, target: Target, metric: Metric, plan: Plan, seed: tuple[int, ...]) -> None:
        self.target, self._metric, self._plan, self._seed = target, metric, plan, seed
        self.draws, self.costs, self.acceptances = list[Array](), list[float](), list[float]()
        self._learnt = min(metric.vectors.shape[1], MOST_LEARNT)
        self._seen: list[Array] = []
        self._log_angle, self._window, self._since, self.warm_moves, self._stride = -1.0, 0, 0, 0, 1
        self._longest = max(_MOST_NUMBERS // max(target.comm.allgather(len(metric.centre))), 200)
        # Chains start apart, so that R-hat can tell whether they have met.
        spread = metric.apply(self._normals(0))
        centre = target(metric.centre)
        starts = (target(metric.centre + share * spread) for share in 0.5 ** np.arange(20))
        reach = centre.cost + 2 * target.comm.allreduce(len(spread)) + 10
        self._position = next((start for start in starts if start.cost < reach), centre)

    @property
    def progress(self) -> int:
        """In the plan's own unit."""
        return self.target.solves if self._plan.in_solves else len(self.costs)

    @property
    def is_done(self) -> bool:
        return self.progress >= self._plan.length

    def move(self) -> None:
        target, number = self.target, len(self.costs) + 1
        is_warming = self.progress < self._plan.warm_up
        momentum = self._normals(number)
        shrink, stretch, chance = self._dice(number, 0).uniform(size=3)
        # Some short steps let the chain through where the posterior is much steeper than elsewhere.
        angle = math.exp(self._log_angle) * (1.2 - 0.7 * shrink**2)
        steps = round(_PATH * (0.5 + stretch) / angle) if target.with_gradient else 1
        steps = min(max(steps, 1), _MOST_STEPS)
        end, rise = propose(target, self._metric, self._position, momentum, angle, steps)
        acceptance = math.exp(-max(rise, 0.0)) if math.isfinite(rise) else 0.0
        self._position = end if chance < acceptance else self._position
        self.costs.append(self._position.cost)
        if is_warming:
            self.warm_moves = number
            self._adapt(None if math.isnan(rise) else acceptance)
        else:
            self.acceptances.append(acceptance if math.isfinite(rise) else -1.0)
            self._keep()

    def state(self) -> dict[str, Array]:
        """All that `restore` needs."""
        position, size = self._position, len(self._metric.centre)
        counts = self._window, self._since, self.warm_moves, self._stride, self.target.solves
        return {
            "position": np.array([position.z, position.gradient, self._metric.centre]),
            "root": self._metric.root,
            "vectors": self._metric.vectors,
            "numbers": np.array([position.cost, self._log_angle]),
            "counts": np.array(counts),
            "draws": np.reshape(self.draws, (len(self.draws), size)),
            **{name: np.array(getattr(self, name)) for name in ("costs", "acceptances")},
            "seen": np.array(self._seen),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        (z, gradient, centre), (cost, self._log_angle) = state["position"], state["numbers"]
        self._position = Position(z, cost, gradient)
        self._metric = Metric(self._metric.comm, centre, state["vectors"], state["root"])
        counts = state["counts"].tolist()
        self._window, self._since, self.warm_moves, self._stride, self.target.solves = counts
        self.draws, self.costs = list(state["draws"]), list(state["costs"])
        self.acceptances, self._seen = list(state["acceptances"]), list(state["seen"])

    def _dice(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, *keys])

    def _normals(self, move: int) -> Array:
        return self._dice(move, self.target.comm.rank + 1).standard_normal(len(self._metric.centre))

    def _keep(self) -> None:
        if len(self.acceptances) % self._stride == 0:
            self.draws.append(self._position.z)
        if len(self.draws) == 2 * (self._longest // 2):
            self.draws, self._stride = self.draws[1::2], 2 * self._stride

    def _adapt(self, acceptance: float | None) -> None:
        """The angle follows Robbins and Monro's rule, with a gain that is renewed with the metric."""
        metric, position = self._metric, self._position
        aim = 0.8 if self.target.with_gradient else 0.25
        # A failed solve may mark the posterior's edge, which no shorter step would avoid.
        self._since, acceptance = self._since + 1, aim - 0.1 if acceptance is None else acceptance
        change = 2 * (acceptance - aim) / (self._since + 5) ** 0.75
        self._log_angle = min(self._log_angle + change, 0.25)
        if self._window:
            parts = position.z - metric.centre, position.gradient, metric.centre
            z, gradient, centre = (metric.coordinates(part)[: self._learnt] for part in parts)
            self._seen.append(np.array([z + centre, gradient]))
        window = self._window
        if window < len(_WINDOWS) and self.progress >= _WINDOWS[window] * self._plan.warm_up:
            self._window, self._since = window + 1, 0
            if len(self._seen) >= 10 and self._learnt:
                self._metric = self._renewed()

    def _renewed(self) -> Metric:
        """The draws' mean and spread, as far as they differ from the present ones by more than chance.

        The gradients tell how narrow the posterior is at its narrowest, which limits the step. So the
        draws' covariance is drawn a quarter of the way towards the inverse of theirs.
        """
        metric, size = self._metric, self._learnt
        seen, old = np.array(self._seen), metric.root[:size, :size]
        draws = np.linalg.solve(old, (seen[:, 0] - metric.coordinates(metric.centre)[:size]).T)
        mean = draws.mean(axis=1)
        jumps = np.mean(np.diff(draws) ** 2) / (draws.var(axis=1).mean() + 1e-300)
        effective = max(len(seen) * min(jumps / (4 - min(jumps, 2)), 1.0), 1.0)
        covariance = _shrunk(draws, effective)
        if self.target.with_gradient:
            half, steepness = _power(covariance, 0.5), _shrunk(old @ seen[:, 1].T, effective)
            covariance = half @ _power(half @ steepness @ half, -0.25) @ half
        # The root of old·covariance·old, whose own eigenvalues may span more than round-off allows.
        root, (axes, widths, _) = metric.root.copy(), np.linalg.svd(old @ _power(covariance, 0.5))
        root[:size, :size] = metric.comm.bcast(axes * widths @ axes.T)
        shift = old @ mean * max(1 - size / (effective * mean @ mean + 1e-300), 0.0)
        return replace(metric, centre=metric.centre + metric.vectors[:, :size] @ shift, root=root)


def _shrunk(columns: Array, effective: float) -> Array:
    """The covariance of some draws, drawn towards the identity by as much as chance explains."""
    size = len(columns)
    excess = np.atleast_2d(np.cov(columns)) - np.eye(size)
    chance = size * (size + 1) / effective / (np.sum(excess**2) + 1e-300)
    return np.eye(size) + np.clip(1 - chance, 0, effective / (effective + size / 2 + 10)) * excess


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T
