"""Objects are born, dropped and given another material, wherever that raises the evidence."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array, global_sum
from ..model.measurements import Measurements
from ..solvers.solver import SolveError
from .errors import Errors
from .fitting import Fit, fit, judged
from .patches import Birth, Tiling
from .scene import Quadratic, Scene

_FIRST_FIT, _FULL_FIT, _TRIAL_FIT = 4, 25, 12  # the most steps
_BIRTHS, _LEAST_PROMISE = 3, 3.0
_BEYOND_DOUBT = 40.0  # a linearised support that needs no check by a fit
_WORTH_IT = 1.0
_FAR_OFF = 5.0  # a misfit that no error of the model explains
# The most that a patch of background may differ, in contrasts. With more it would stand in for objects.
_UNEVEN = 0.08


class Search:
    """Holds the best fit so far.

    Args:
        check: Is called often, and may raise.
    """

    def __init__(self, starts: list[Scene], errors: Errors, check: Callable[[], None]) -> None:
        self._tiling, self._check = Tiling(starts[0].stage), check
        errors = self._renewed(starts[0], errors)
        fits = [fit(starts[0], errors, _FIRST_FIT, check), *(judged(s, errors) for s in starts[1:])]
        self.best = max(fits, key=lambda found: found.evidence)
        self._supports: tuple[Fit, list[float]] | None = None
        self._born: list[Birth] = []  # what is born and dropped twice is not tried again

    def rounds(self, reweigh: Callable[[Array, bool], Measurements | None]) -> Iterator[int]:
        """Each round fits the outlines and then changes one object. Yields each fit's steps.

        Args:
            reweigh: Gives the data with new weights, if a residual calls for them. It is
                also told whether every change of the objects has been tried.
        """
        while True:
            before = self.best.evidence
            self.best = fit(self.best.scene, self.best.errors, _FULL_FIT, self._check)
            steps, settled = self.best.steps, self.best.settled or self.best.evidence < before + 3
            self._renew(reweighed := reweigh(self.best.scene.residual, False))
            yield steps
            if reweighed:
                continue
            trials = itertools.chain(self._drops(), self._births(), self._swaps(), self._regrown())
            if better := next((t for t in trials if t.evidence > self.best.evidence), None):
                self.best = better
            elif settled:
                if not (reweighed := reweigh(self.best.scene.residual, True)):
                    return
                self._renew(reweighed)
                self._born.clear()

    def supports(self) -> list[float]:
        """For each object, by how much the evidence's logarithm falls without it."""
        if self._supports is None or self._supports[0] is not self.best:
            self._supports = self.best, self._linear_supports(self.best)
        return self._supports[1]

    def _renew(self, reweighed: Measurements | None) -> None:
        scene = self.best.scene
        if reweighed:
            scene = Scene(replace(scene.stage, measurements=reweighed), scene.level_sets, scene.x)
        self.best = judged(scene, self._renewed(scene, self.best.errors))

    def _renewed(self, scene: Scene, errors: Errors) -> Errors:
        """The patches act differently once the objects have moved."""
        self._patches = self._tiling.effects(scene)
        contrast = abs(scene.stage.mixture.effects(scene.x)[0, 1:]).max()
        most = _UNEVEN * contrast * math.sqrt(np.median(self._patches.volumes))
        errors = replace(errors.with_specks(self._patches.specks), most=most)
        quadratic = Quadratic.of(scene, errors)
        return errors.discounted(
            quadratic.products, quadratic.curvature, scene.stage.measurements.count
        )

    def _drops(self) -> Iterator[Fit]:
        best, supports = self.best, self.supports()
        if len(idle := np.flatnonzero(np.less(supports, 0))) > 1:
            yield from filter(None, [self._trial(best.scene.without(idle), best.evidence)])
        for place in np.argsort(supports):
            if supports[place] < _BEYOND_DOUBT:
                trial = self._trial(best.scene.without([place]), best.evidence - _BEYOND_DOUBT)
                if trial is not None:
                    supports[place] = best.evidence - trial.evidence
                    yield trial

    def _births(self) -> Iterator[Fit]:
        best = self.best
        promising = itertools.takewhile(
            lambda b: b.gain > _LEAST_PROMISE, self._patches.births(best)
        )
        new = (b for b in promising if sum(map(b.is_like, self._born)) < 2)
        for birth in itertools.islice(new, _BIRTHS):
            trial = self._trial(_with_ball(best.scene, birth, best.scene.level_sets), best.evidence)
            if trial is not None and trial.evidence > best.evidence + _WORTH_IT:
                self._born.append(birth)
                yield trial

    def _swaps(self) -> Iterator[Fit]:
        """Materials on one side of the background can pass for each other, at another size."""
        best, scene = self.best, self.best.scene
        values = scene.stage.mixture.values(scene.x)
        sides = np.sign(values[1:] - values[0])
        for place, (own, number) in enumerate(scene.objects):
            for other in np.flatnonzero((sides == sides[own]) & (np.arange(len(sides)) != own)):
                shapes = scene.shapes[own]
                alone = np.where(
                    shapes.owners == number, shapes.level_set, -scene.stage.vertices.reach
                )
                trial = self._trial(
                    _painted(scene.without([place]), int(other) + 1, alone), best.evidence
                )
                if trial is not None and trial.evidence > best.evidence + _WORTH_IT:
                    yield trial

    def _regrown(self) -> Iterator[Fit]:
        """An object that has reached a wall has no outline there to pull back. Its core has."""
        best, scene = self.best, self.best.scene
        if scene.stage.measurements.level(scene.residual) < _FAR_OFF:
            return
        for place, (own, number) in enumerate(scene.objects):
            shapes, points = scene.shapes[own], scene.stage.vertices.points
            masses = (
                scene.stage.integrals.masses * (shapes.owners == number) * (shapes.level_set > 0)
            )
            mass, *moments = global_sum(
                scene.stage.vertices.comm, np.append(masses.sum(), masses @ points)
            )
            core = Birth(0.0, own + 1, np.divide(moments, mass), shapes.radii[number] / 3, 0.0)
            trial = self._trial(_with_ball(scene, core, scene.without([place])), -np.inf, _FULL_FIT)
            if trial is not None and trial.evidence > best.evidence + _BEYOND_DOUBT:
                yield trial

    def _trial(self, level_sets: list[Array], aim: float, steps: int = _TRIAL_FIT) -> Fit | None:
        try:
            scene = self.best.scene.redrawn(level_sets)
            return fit(scene, self.best.errors, steps, self._check, aim)
        except SolveError:
            return None

    def _linear_supports(self, now: Fit) -> list[float]:
        """One solve for each: without it, the other unknowns make up for it as far as J says."""
        scene, quadratic, supports = now.scene, now.quadratic, []
        with_all = quadratic.likeliest(now.errors, stepping=True)
        evidence = quadratic.evidence(with_all, stepping=True)
        for place in range(len(scene.objects)):
            try:
                without = Scene(scene.stage, scene.without([place]), scene.x)
            except SolveError:
                supports.append(np.inf)
                continue
            kept = np.delete(
                np.arange(len(quadratic.gradient)), np.flatnonzero(scene.bump_owners == place)
            )
            rest = Quadratic(
                now.errors.products(np.column_stack([scene.columns[:, kept], without.residual])),
                quadratic.gradient[kept],
                quadratic.curvature[np.ix_(kept, kept)],
                int(np.sum(scene.bump_owners != place)),
                without.penalty(without) + without.rarity,
            )
            errors = rest.likeliest(with_all, stepping=True, rounds=30)
            supports.append(evidence - rest.evidence(errors, stepping=True))
        return supports


def _with_ball(scene: Scene, birth: Birth, level_sets: list[Array]) -> list[Array]:
    """It is at least large enough to hold a few vertices."""
    vertices = scene.stage.vertices
    distances = np.linalg.norm(vertices.points - birth.centre, axis=1)
    count = vertices.domain.dim + 1
    nearest = np.concatenate(
        vertices.comm.allgather(np.sort(distances[: vertices.numbering.owned])[:count])
    )
    radius = max(birth.radius, 1.05 * np.sort(nearest)[:count][-1])
    return _painted(level_sets, birth.material, radius - distances)


def _painted(level_sets: list[Array], material: int, shape: Array) -> list[Array]:
    """With a shape filled by a material, and cut out of those that would lie on top of it."""
    return [
        phi
        if k < material
        else np.maximum(phi, shape)
        if k == material
        else np.minimum(phi, -shape)
        for k, phi in enumerate(level_sets, 1)
    ]
