"""Moving the outlines by Gauss–Newton steps, and the evidence for where they end."""

from dataclasses import dataclass, replace

import numpy as np

from ..algebra.arrays import Array
from ..inversion.problem import step_lengths
from ..solvers.solver import SolveError
from .constants import (
    IDLE_STEPS,
    LONGEST_LOG_STEP,
    LONGEST_MOVE,
    MOST_STEPS,
    PATIENCE,
    REDRAW,
    TOLERANCE,
    WORTH_IT,
)
from .errors import Errors, solve
from .scene import Quadratic, Scene


@dataclass(frozen=True, eq=False)
class Fit:
    """A scene with its likeliest errors, and Laplace's approximation of its evidence.

    Attributes:
        steps: How many Gauss–Newton steps led to it.
    """

    scene: Scene
    errors: Errors
    quadratic: Quadratic
    evidence: float
    steps: int = 0

    @staticmethod
    def at(scene: Scene, errors: Errors, steps: int = 0) -> "Fit":
        quadratic = Quadratic.of(scene, errors)
        errors = errors.likeliest(quadratic.products, quadratic.curvature)
        return Fit(scene, errors, quadratic, quadratic.evidence(errors, stepping=False), steps)


def fitted(scene: Scene, errors: Errors, aim: float = -np.inf) -> Fit:
    """With the outlines and values moved to the posterior's mode.

    The steps do not see what the evidence charges for new pieces, so it may fall. The best is kept.

    Args:
        aim: Give up once the evidence is too far below this to get there.
    """
    best = fit = Fit.at(scene, errors)
    idle = 0
    for count in range(1, MOST_STEPS + 1):
        if (found := _line_search(fit, _gauss_newton_step(fit))) is None:
            break
        scene, gain = found
        fit = Fit.at(scene, fit.errors)
        rise = fit.evidence - best.evidence
        best, idle = fit if rise > -WORTH_IT else best, idle + 1 if rise < TOLERANCE else 0
        is_hopeless = count > 1 and best.evidence + PATIENCE * max(gain, rise) < aim
        if gain < TOLERANCE or idle == IDLE_STEPS or is_hopeless:
            break
    return replace(best, steps=count)


def _gauss_newton_step(fit: Fit) -> Array:
    """Damped by the prior's curvature, and cut back to where the linearisation may hold."""
    scene, (hessian, gradient) = fit.scene, fit.quadratic.system(fit.errors)
    logarithms = scene.problem.mixture.logarithms
    damping = np.append(np.zeros(fit.quadratic.bumps), logarithms)
    held = scene.problem.mixture.blocked(scene.x, -gradient[fit.quadratic.bumps :])
    free, step = np.append(np.ones(fit.quadratic.bumps, bool), ~held), np.zeros(len(gradient))
    hessian = hessian + fit.quadratic.curvature + np.diag(damping)
    step[free] = -solve(hessian[np.ix_(free, free)], gradient[free])
    radii = np.concatenate([shapes.radii for shapes in scene.shapes])[scene.bump_owners]
    longest = np.append(
        np.minimum(LONGEST_MOVE * radii, scene.problem.vertices.reach / 2),
        np.where(logarithms, LONGEST_LOG_STEP, np.inf),
    )
    return step / np.max(abs(step) / longest, initial=1)


def _line_search(fit: Fit, step: Array) -> tuple[Scene, float] | None:
    """The first scene along a step that has a lower cost, and by how much."""
    scene, errors = fit.scene, fit.errors
    cost = errors.cost(scene.residual) + scene.penalty(scene)
    slope = -step @ fit.quadratic.system(errors)[1]
    for length in step_lengths():
        if length * slope < TOLERANCE:
            break
        try:
            moved = scene.moved(length * step)
            if (gain := cost - errors.cost(moved.residual) - scene.penalty(moved)) > 0:
                is_far = scene.cells_moved(length * step) > REDRAW
                return moved.redrawn() if is_far else moved, gain
        except SolveError:
            continue
    return None
