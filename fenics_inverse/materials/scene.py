"""A set of objects with the other unknowns, and the Gauss–Newton problem for moving them."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..algebra.arrays import Array
from ..model.measurements import Measurements
from .errors import Errors, Products, log_determinant, solve
from .integrals import Integrals
from .mixture import Mixture
from .outlines import Outline, Vertices
from .shapes import Contact, Shapes

BLOCK = 32  # columns of the Jacobian at a time


@dataclass(frozen=True, eq=False)
class ShapeProblem:
    """What all the scenes of one search share.

    Attributes:
        perimeter: The weight of the objects' perimeter.
    """

    mixture: Mixture
    vertices: Vertices
    integrals: Integrals
    contact: Contact
    measurements: Measurements
    perimeter: float

    def whitened(self, block: Array) -> Array:
        whiten = self.measurements.whitening()[0]
        return np.column_stack([whiten(column) for column in block.T])


class Scene:
    """A level set for each material, and the mixture's vector x with their covers.

    Making one solves the model, which may raise `SolveError`.
    """

    def __init__(self, problem: ShapeProblem, level_sets: Sequence[Array], x: Array) -> None:
        self.problem, self.level_sets = problem, list(level_sets)
        self.x = problem.mixture.covered(x, [problem.integrals.cover(phi) for phi in level_sets])
        self.predicted = problem.mixture.model.evaluate(self.x)
        self.residual = problem.measurements.residual(self.predicted)

    def redrawn(self, level_sets: Sequence[Array] | None = None) -> "Scene":
        """With these level sets or its own, made distances again."""
        vertices = self.problem.vertices
        distances = [Outline(vertices, phi).distances() for phi in level_sets or self.level_sets]
        return Scene(self.problem, distances, self.x)

    def weighted(self, measurements: Measurements) -> "Scene":
        """The same objects, with other weights on the data."""
        return Scene(replace(self.problem, measurements=measurements), self.level_sets, self.x)

    @functools.cached_property
    def shapes(self) -> list[Shapes]:
        problem = self.problem
        return [
            Shapes(problem.vertices, problem.integrals, phi, problem.perimeter)
            for phi in self.level_sets
        ]

    @property
    def objects(self) -> list[tuple[int, int]]:
        """Each one's material, counted without the background, and its number there."""
        return [(k, n) for k, shapes in enumerate(self.shapes) for n in range(shapes.count)]

    @property
    def labels(self) -> Array:
        """The material at each vertex, with 0 for the background."""
        return np.max([k * (phi > 0) for k, phi in enumerate(self.level_sets, 1)], axis=0)

    def without(self, places: Iterable[int]) -> list[Array]:
        """The level sets without some of the `objects`."""
        level_sets = list(self.level_sets)
        for material, number in (self.objects[place] for place in places):
            own = self.shapes[material].owners == number
            level_sets[material] = np.where(own, -self.problem.vertices.reach, level_sets[material])
        return level_sets

    def penalty(self, moved: "Scene") -> float:
        """The prior's cost for this scene, or for one that a step has led to."""
        pairs = zip(self.shapes, moved.level_sets, strict=True)
        outlines = sum(shapes.cost(phi) for shapes, phi in pairs)
        contact = self.problem.contact.cost(moved.level_sets)
        return outlines + contact + self.problem.mixture.prior(moved.x)[0]

    @property
    def occam_cost(self) -> float:
        """The cost of each object's being there at all, and of its material."""
        return sum(s.occam_cost + s.count * math.log(len(self.shapes)) for s in self.shapes)

    def moved(self, step: Array) -> "Scene":
        *bumps, levels = np.split(step, np.cumsum([len(s.moves[1]) for s in self.shapes]))
        pairs = zip(self.shapes, bumps, strict=True)
        level_sets = [shapes.level_set + shapes.moves[0] @ own for shapes, own in pairs]
        x = self.x + self.problem.mixture.levels @ levels
        return Scene(self.problem, level_sets, self.problem.mixture.model.unknowns.clip(x))

    def cells_moved(self, step: Array) -> float:
        """The root mean square of the outlines' move in a step, over the size of their cells."""
        moves = step[: len(self.bump_owners)]
        sizes = np.concatenate([shapes.outline.pieces.cell_sizes for shapes in self.shapes])
        return float(np.sqrt(np.mean(moves**2)) / np.median(sizes)) if len(moves) else 0.0

    @functools.cached_property
    def columns(self) -> Array:
        """The derivative of the residual: along each material's moves, and then along z."""
        problem, mixture = self.problem, self.problem.mixture
        apply, blocks = mixture.model.jacobian_of_blocks(self.x)[0], []
        for material, shapes in enumerate(self.shapes):
            if not (moves := shapes.moves[0]).shape[1]:
                continue
            slope = problem.integrals.cover_slope(shapes.level_set)
            for first in range(0, moves.shape[1], BLOCK):
                covers = slope(moves[:, first : first + BLOCK])
                block = np.zeros((len(self.x), covers.shape[1]))
                block[mixture.cover_rows(material)] = covers
                blocks.append(problem.whitened(apply(block)))
        for first in range(0, mixture.levels.shape[1], BLOCK):
            blocks.append(problem.whitened(apply(mixture.levels[:, first : first + BLOCK])))
        return np.hstack([np.zeros((len(self.residual), 0)), *blocks])

    @functools.cached_property
    def expansion(self) -> tuple[Array, Array]:
        """The gradient and the Hessian of `penalty`."""
        parts = [shapes.expansion() for shapes in self.shapes]
        parts.append(self.problem.mixture.prior(self.x)[1:])
        gradients, hessians = zip(*parts, strict=True)
        gradient, hessian = np.concatenate(gradients), linalg.block_diag(*hessians)
        moves = [shapes.moves[0] for shapes in self.shapes]
        pull, stiffness = self.problem.contact.expansion(self.level_sets, moves)
        gradient[: len(pull)] += pull
        hessian[: len(pull), : len(pull)] += stiffness
        return gradient, hessian

    @property
    def bump_owners(self) -> Array:
        """For each move of an outline, the place of its object in `objects`."""
        starts = np.cumsum([0, *(shapes.count for shapes in self.shapes)])
        pairs = zip(self.shapes, starts, strict=False)
        return np.concatenate([shapes.moves[1] + start for shapes, start in pairs])


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The posterior's cost for a step u: ½|r + Ju|² under the errors, plus the prior's expansion.

    Attributes:
        products: Those of [J, r].
        bumps: How many of the unknowns move outlines. They come first.
        constant: The prior's cost at u = 0.
    """

    products: Products
    gradient: Array
    curvature: Array
    bumps: int
    constant: float

    @staticmethod
    def of(scene: Scene, errors: Errors) -> "Quadratic":
        products = errors.products(np.column_stack([scene.columns, scene.residual]))
        constant = scene.penalty(scene) + scene.occam_cost
        return Quadratic(products, *scene.expansion, len(scene.bump_owners), constant)

    def system(self, errors: Errors) -> tuple[Array, Array]:
        """The Hessian and the gradient."""
        weighted = errors.weigh(self.products)
        return weighted[:-1, :-1] + self.curvature, weighted[:-1, -1] + self.gradient

    def evidence(self, errors: Errors, *, stepping: bool) -> float:
        """The logarithm of the probability of the data and these objects, by Laplace's method.

        Args:
            stepping: Whether it is that after the best step, with the errors that are likeliest then.
        """
        if stepping:
            errors = errors.likeliest(self.products, self.curvature, self.gradient)
        hessian, gradient = self.system(errors)
        cost = errors.weigh(self.products)[-1, -1] / 2 + self.constant
        cost -= gradient @ solve(hessian, gradient) / 2 if stepping else 0.0
        outlines, rest = slice(self.bumps), slice(self.bumps, None)
        learnt = log_determinant(hessian) - log_determinant(hessian[rest, rest])
        learnt -= log_determinant(self.curvature[outlines, outlines])
        return -cost - (errors.log_determinant + learnt) / 2
