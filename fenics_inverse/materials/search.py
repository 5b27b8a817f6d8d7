"""Changes of the objects that may raise the evidence: deaths, births, swaps and regrowth."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array, global_sum
from ..solvers.solver import SolveError
from .constants import BEYOND_DOUBT, BIRTHS, FAR_OFF, WORTH_IT
from .fitting import Fit, fitted
from .patches import Ball, Patches
from .scene import Quadratic, Scene


def improved(fit: Fit, patches: Patches) -> Fit | None:
    """The first change of the objects that raises the evidence, once the outlines have followed."""
    changes = _deaths(fit), _births(fit, patches), _swaps(fit.scene), _regrowths(fit.scene)
    for level_sets in itertools.chain(*changes):
        trial = _trial(fit, level_sets, fit.evidence)
        margin = WORTH_IT if trial and len(trial.scene.objects) >= len(fit.scene.objects) else 0
        if trial and trial.evidence > fit.evidence + margin:
            return trial
    return _evened(fit)


def _evened(fit: Fit) -> Fit | None:
    """An uneven background can hide a misplaced outline, so fit once without it."""
    scene, errors = fit.scene, fit.errors
    trial = Fit.at(fitted(scene, replace(errors, most=0.0, unevenness=0.0)).scene, errors)
    return trial if trial.evidence > fit.evidence + WORTH_IT else None


def supports(fit: Fit) -> Array:
    """For each object, by how much the evidence's logarithm falls without it."""
    found = linearised_supports(fit)
    for place in np.flatnonzero(found < BEYOND_DOUBT).tolist():
        if trial := _trial(fit, fit.scene.without([place]), fit.evidence - BEYOND_DOUBT):
            found[place] = fit.evidence - trial.evidence
    return found


def _trial(fit: Fit, level_sets: list[Array], aim: float) -> Fit | None:
    try:
        return fitted(fit.scene.redrawn(level_sets), fit.errors, aim)
    except SolveError:
        return None


def _deaths(fit: Fit) -> Iterator[list[Array]]:
    """Without all the objects that have no support, and then without each one that is in doubt."""
    found = linearised_supports(fit)
    if np.sum(found < 0) > 1:
        yield fit.scene.without(np.flatnonzero(found < 0))
    for place in np.argsort(found)[: np.sum(found < BEYOND_DOUBT)]:
        yield fit.scene.without([place])


def _births(fit: Fit, patches: Patches) -> Iterator[list[Array]]:
    for ball in itertools.islice(patches.promising_balls(fit), BIRTHS):
        yield _with_ball(fit.scene, fit.scene.level_sets, ball)


def _swaps(scene: Scene) -> Iterator[list[Array]]:
    """Materials on one side of the background can pass for each other, at another size."""
    values = scene.problem.mixture.values(scene.x)
    sides = np.sign(values[1:] - values[0])
    for place, (own, number) in enumerate(scene.objects):
        shapes = scene.shapes[own]
        alone = np.where(shapes.owners == number, shapes.level_set, -scene.problem.vertices.reach)
        for other, side in enumerate(sides):
            if other != own and side == sides[own]:
                yield _painted(scene.without([place]), other + 1, alone)


def _regrowths(scene: Scene) -> Iterator[list[Array]]:
    """An object that has reached a wall has no outline there to pull back. Its core has."""
    problem, vertices = scene.problem, scene.problem.vertices
    if problem.measurements.level(scene.residual) < FAR_OFF:
        return
    for place, (own, number) in enumerate(scene.objects):
        shapes = scene.shapes[own]
        masses = problem.integrals.masses * (shapes.outline.inside == number)
        sums = global_sum(vertices.comm, np.append(masses.sum(), masses @ vertices.points))
        core = Ball(own + 1, sums[1:] / sums[0], shapes.radii[number] / 3)
        yield _with_ball(scene, scene.without([place]), core)


def linearised_supports(fit: Fit) -> Array:
    """One solve for each object: without it, the other unknowns make up for it as far as J says."""
    scene, quadratic = fit.scene, fit.quadratic
    evidences = np.full(len(scene.objects), -np.inf)
    for place in range(len(scene.objects)):
        try:
            without = Scene(scene.problem, scene.without([place]), scene.x)
        except SolveError:
            continue
        own = np.flatnonzero(scene.bump_owners == place)
        kept = np.delete(np.arange(len(quadratic.gradient)), own)
        rest = Quadratic(
            fit.errors.products(np.column_stack([scene.columns[:, kept], without.residual])),
            quadratic.gradient[kept],
            quadratic.curvature[np.ix_(kept, kept)],
            quadratic.bumps - len(own),
            without.penalty(without) + without.occam_cost,
        )
        evidences[place] = rest.evidence(fit.errors, stepping=True)
    return quadratic.evidence(fit.errors, stepping=True) - evidences


def _with_ball(scene: Scene, level_sets: list[Array], ball: Ball) -> list[Array]:
    """It is at least large enough to hold a few vertices."""
    vertices, count = scene.problem.vertices, scene.problem.vertices.domain.dim + 1
    distances = np.linalg.norm(vertices.points - ball.centre, axis=1)
    nearest = vertices.comm.allgather(np.sort(distances[: vertices.numbering.owned])[:count])
    radius = max(ball.radius, 1.05 * np.sort(np.concatenate(nearest))[:count][-1])
    return _painted(level_sets, ball.material, radius - distances)


def _painted(level_sets: list[Array], material: int, shape: Array) -> list[Array]:
    """With a shape filled by a material, and cut out of those that would lie on top of it."""
    below = level_sets[:material]
    if material:
        below[-1] = np.maximum(below[-1], shape)
    return below + [np.minimum(phi, -shape) for phi in level_sets[material:]]
