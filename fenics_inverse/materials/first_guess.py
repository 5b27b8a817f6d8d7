"""From a blurred image to the materials' values and first outlines."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array, global_max, global_sum
from ..geometry.transfer import interpolate
from ..inversion.problem import Problem
from ..inversion.state import State
from .constants import FOOT, LEAST_BACKGROUND, MOST_HILLS
from .integrals import Integrals
from .material import BACKGROUND
from .mixture import Mixture
from .outlines import Outline, Vertices
from .scene import Scene, ShapeProblem
from .shapes import Contact


def first_scenes(problem: Problem, state: State, mixture: Mixture, perimeter: float) -> list[Scene]:
    """The starts that the image of a state suggests. The first is that of its hills."""
    vertices = Vertices(mixture.field.domain)
    integrals = Integrals(vertices, mixture.cover_space)
    image = problem.model.unpack(state.x)[mixture.field.name]
    guess = FirstGuess(mixture, vertices, integrals.masses, image)
    contact = Contact(vertices, integrals.masses, guess.values)
    shared = ShapeProblem(mixture, vertices, integrals, contact, state.measurements, perimeter)
    x = mixture.start(state.x, problem.prior, guess.values)
    return [
        Scene(shared, [Outline(vertices, phi).distances() for phi in level_sets], x)
        for level_sets in guess.level_sets()
    ]


class FirstGuess:
    """Each hill of the image is an object, cut at half its height.

    Attributes:
        values: Each material's, from the background on.
    """

    def __init__(
        self, mixture: Mixture, vertices: Vertices, masses: Array, image: fem.Function
    ) -> None:
        self._vertices, bounds = vertices, mixture.field.bounds
        self._is_logarithm = bool(bounds and bounds.low >= 0)
        scaled = self._scaled(_at_vertices(vertices, image))
        background = self._background(mixture, scaled, masses)
        if mixture.materials[BACKGROUND].is_known:
            background = mixture.limits(BACKGROUND)[0]
        self.values = [_within(background, *mixture.limits(BACKGROUND))]
        self._contrast = scaled - self._scaled(self.values[0])
        top = global_max(vertices.comm, abs(self._contrast))
        if top < 1e-8 * global_max(vertices.comm, abs(scaled)):
            self._contrast[:] = 0  # round-off
        self._hills = _hills(vertices, self._contrast, masses)
        for name in list(mixture.materials)[1:]:
            self.values.append(self._value(mixture, name))

    def level_sets(self) -> list[list[Array]]:
        """A start with the hills, and one for materials within each other."""
        heights = self._scaled(np.array(self.values[1:])) - self._scaled(self.values[0])
        top = global_max(self._vertices.comm, abs(self._contrast)) or 1.0
        starts = [hills := [np.full(len(self._contrast), -top) for _ in heights]]
        for peak, shape in self._hills:
            if (alike := heights * peak > 0).any():
                best = int(np.argmin(np.where(alike, abs(heights - peak), np.inf)))
                hills[best] = np.maximum(hills[best], shape)
        if len(set(np.sign(heights))) < len(heights):
            misses = abs(self._contrast - np.append(0, heights)[:, None])
            # Each material reaches under the later ones.
            starts.append([misses[:k].min(axis=0) - misses[k] for k in range(1, len(misses))])
        return starts

    def _background(self, mixture: Mixture, image: Array, masses: Array) -> float:
        """The median, unless that is a material's value and no other material explains the rest."""
        comm = self._vertices.comm
        gaps = abs(image - (median := _weighted_median(comm, image, masses)))
        far = masses * (gaps > global_max(comm, gaps) / 2)
        if global_sum(comm, far.sum() - LEAST_BACKGROUND * masses.sum()) <= 0:
            return self._plain(median)
        rest = _weighted_median(comm, image, far)
        known = _known_values(mixture, self._plain(median))
        ways = {n: np.sign(rest - median) * (self._scaled(v) - median) for n, v in known.items()}
        near = FOOT * abs(rest - median)
        fills = any(abs(ways[n]) < near and not mixture.materials[n].relative for n in ways)
        return self._plain(rest if fills and max(ways.values()) < near else median)

    def _value(self, mixture: Mixture, name: str) -> float:
        """For one that is not known: that of the hill which the materials so far suit least."""
        unit = self.values[0] if mixture.materials[name].relative else 1.0
        low, high = sorted(unit * limit if limit else 0.0 for limit in mixture.limits(name))
        if low == high:
            return low
        origin = self._scaled(self.values[0])
        known = _known_values(mixture, self.values[0]).values()
        taken = self._scaled(np.array([*self.values, *known]))
        usual = 1.0 if self._is_logarithm else abs(float(origin)) or 1.0
        peaks = [peak for peak, _ in self._hills] or [usual]
        peaks += [-peaks[0] / 4, peaks[0] / 2]
        wanted = [_within(self._plain(origin + peak), low, high) for peak in peaks]

        def merit(peak: float, value: float) -> float:
            served = abs(taken - origin - peak).min()
            return (served - abs(self._scaled(value) - origin - peak)) + 1e-3 * served

        return max(zip(peaks, wanted, strict=True), key=lambda pair: merit(*pair))[1]

    def _scaled(self, values: Array | float) -> Array:
        return np.log(np.maximum(values, 1e-300)) if self._is_logarithm else np.asarray(values)

    def _plain(self, scaled: Array | float) -> float:
        return float(np.exp(scaled) if self._is_logarithm else scaled)


def _known_values(mixture: Mixture, background: float) -> dict[str, float]:
    return {
        name: material.limits[0] * (background if material.relative else 1)
        for name, material in mixture.materials.items()
        if material.is_known and name != BACKGROUND
    }


def _within(value: float, low: float, high: float) -> float:
    """The nearest value that is clear of the limits."""
    if low < value < high or low == high:
        return low if low == high else value
    limit, inwards = (low, 1) if value <= low else (high, -1)
    return limit + inwards * 0.1 * min(high - low, abs(limit) or abs(value) or 1.0)


def _at_vertices(vertices: Vertices, image: fem.Function) -> Array:
    """The mean over each vertex's cells."""
    flat = interpolate(image, vertices.domain.space("DG", 0))
    values = flat.x.array[flat.function_space.dofmap.list[: len(vertices.cells), 0]]
    corners, size = vertices.cells.ravel(), len(vertices.points)
    weights = np.repeat(values, vertices.cells.shape[1])
    total = vertices.numbering.total(np.bincount(corners, weights, size))
    return total / vertices.numbering.total(np.bincount(corners, minlength=size))


def _weighted_median(comm: MPI.Comm, values: Array, weights: Array) -> float:
    low, high = -global_max(comm, -values), global_max(comm, values)
    half = global_sum(comm, weights.sum()) / 2
    for _ in range(40):
        middle = (low + high) / 2
        is_low = global_sum(comm, weights @ (values < middle)) < half
        low, high = (middle, high) if is_low else (low, middle)
    return high


def _hills(vertices: Vertices, contrast: Array, masses: Array) -> list[tuple[float, Array]]:
    """The signed height and a level set of each, from the weightiest down."""
    comm, hills = vertices.comm, []
    top = global_max(comm, abs(contrast))
    for sign in (1, -1):
        numbers, count = vertices.components(sign * contrast > FOOT * top)
        weights = global_sum(comm, np.bincount(numbers + 1, masses * abs(contrast), count + 1)[1:])
        for number in np.argsort(-weights)[:MOST_HILLS]:
            own = numbers == number
            peak = global_max(comm, sign * contrast[own])
            shape = sign * contrast - max(peak / 2, FOOT * top)
            hills.append((weights[number], sign * peak, np.where(own, shape, -abs(shape))))
    hills.sort(key=lambda hill: -hill[0])
    weightiest = hills[:MOST_HILLS]
    return [(peak, shape) for weight, peak, shape in weightiest if weight > 0.01 * hills[0][0]]
