"""Moving the outlines by damped Gauss–Newton steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array
from ..solvers.solver import SolveError
from .errors import Errors, solve
from .scene import Quadratic, Scene

_SETTLED = 0.3  # a gain in the logarithm of the posterior
_LONGEST_MOVE, _LONGEST_LOG_STEP = 0.6, 1.0  # the first in an object's radii
_REDRAW = 0.5  # the move, in cells, after which a level set is made a distance again
_TRIES = 5


@dataclass(frozen=True, eq=False)
class Fit:
    """A scene with its errors and its evidence.

    Attributes:
        settled: Whether no step would improve it much.
        steps: How many it took.
    """

    scene: Scene
    errors: Errors
    quadratic: Quadratic
    evidence: float
    settled: bool = False
    steps: int = 0


def judged(scene: Scene, errors: Errors, settled: bool = False, steps: int = 0) -> Fit:
    quadratic = Quadratic.of(scene, errors)
    errors = quadratic.likeliest(errors, stepping=False)
    return Fit(scene, errors, quadratic, quadratic.evidence(errors, stepping=False), settled, steps)


def fit(
    scene: Scene, errors: Errors, most_steps: int, check: Callable[[], None], aim: float = -np.inf
) -> Fit:
    """The best scene on the way from this one.

    Args:
        check: Is called before each step, and may raise.
        aim: Give up once the evidence is too far below this to get there.
    """
    best = now = judged(scene, errors)
    damping, travelled, idle, highest = 1.0, 0.0, 0, now.evidence
    for count in range(1, most_steps + 1):
        check()
        moved, damping, gain, cells = _step(now, damping)
        if moved is None:
            break
        if (travelled := travelled + cells) > _REDRAW:
            moved, travelled = moved.redrawn(), 0.0
        now = judged(moved, now.errors)
        rise, highest = now.evidence - highest, max(highest, now.evidence)
        # The evidence also counts what the outlines have learnt, which the steps do not see.
        best, idle = now if rise > -1 else best, idle + 1 if rise < _SETTLED else 0
        if gain < _SETTLED or idle > 2:
            break
        if count > 1 and best.evidence + 6 * max(rise, gain) < aim:
            break
    else:
        return Fit(best.scene, best.errors, best.quadratic, best.evidence, False, most_steps)
    return Fit(best.scene, best.errors, best.quadratic, best.evidence, True, count)


def _step(now: Fit, damping: float) -> tuple[Scene | None, float, float, float]:
    """A better scene if there is one, the next damping, the gain, and the move in cells."""
    scene, errors, bumps = now.scene, now.errors, now.quadratic.bumps
    hessian, gradient = now.quadratic.system(errors)
    logarithms = np.append(np.zeros(bumps), scene.stage.mixture.logarithms)
    metric = now.quadratic.curvature + np.diag(logarithms + 1e-9 * np.diag(hessian))
    cost, longest = errors.cost(scene.residual) + scene.penalty(scene), _longest(scene)
    for _ in range(_TRIES):
        while (abs(step := -solve(hessian + damping * metric, gradient)) > longest).any():
            damping = 2 * damping + 0.1
        promised = -step @ (gradient + hessian @ step / 2)
        if promised < _SETTLED / 3:
            break
        try:
            moved = scene.moved(step)
            gain = cost - errors.cost(moved.residual) - scene.penalty(moved)
        except SolveError:
            gain = -np.inf
        if gain > 0:
            damping *= 1 / 4 if gain > 0.6 * promised else 2 if gain < 0.25 * promised else 1
            sizes = np.concatenate([s.outline.pieces.cell_sizes for s in scene.shapes])
            cells = np.sqrt(np.mean(step[:bumps] ** 2)) / np.median(sizes) if bumps else 0.0
            return moved, damping, gain, 2 * cells
        damping = 6 * damping + 1
    return None, damping, 0.0, 0.0


def _longest(scene: Scene) -> Array:
    """How far each unknown may go in one step."""
    radii = np.concatenate([shapes.radii for shapes in scene.shapes])[scene.bump_owners]
    logarithms = scene.stage.mixture.logarithms
    return np.append(
        np.minimum(_LONGEST_MOVE * radii, scene.stage.vertices.reach / 2),
        np.where(logarithms, _LONGEST_LOG_STEP, np.inf),
    )
