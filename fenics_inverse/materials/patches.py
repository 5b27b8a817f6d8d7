"""Each small patch's effect on the data, which says where an object may be missing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..algebra.arrays import Array, global_sum
from ..geometry.evaluation import Evaluation
from ..geometry.spaces import numbering_of
from .constants import BALLS, LEAST_PROMISE, UNEVENNESS
from .errors import Errors, solve
from .fitting import Fit
from .integrals import ball_radius
from .outlines import spread_out
from .scene import BLOCK, Quadratic, Scene, ShapeProblem
from .shapes import size_score

_PATCHES = {1: 60, 2: 280, 3: 400}
_MOST_ENTRIES = 5e7  # in this rank's rows of the patches' effects
_BINS = 12  # per patch, among which the centres are chosen


class Tiling:
    """The mesh cut into patches of about one size, in the same way on any number of ranks."""

    def __init__(self, problem: ShapeProblem) -> None:
        vertices, domain = problem.vertices, problem.vertices.domain
        most_rows = max(domain.comm.allgather(len(problem.measurements.values)))
        count = int(np.clip(_MOST_ENTRIES / most_rows, 40, _PATCHES[domain.dim]))
        side = (problem.integrals.volume / (_BINS * count)) ** (1 / domain.dim)
        corner = domain.bounds[0, : vertices.points.shape[1]]
        bins = np.unique(np.floor((vertices.points - corner) / side + 0.4321), axis=0)
        bins = np.unique(np.vstack(domain.comm.allgather(bins)), axis=0)
        count = min(count, max(len(bins) // 3, 2))
        self.centres = spread_out(corner + side * bins, 0.0, count, count)[0]
        self.radius = float(ball_radius(problem.integrals.volume / count, domain.dim))
        field = problem.mixture.field
        points = field.function_space.tabulate_dof_coordinates()[: numbering_of(field.space).owned]
        tree = KDTree(self.centres)
        self._at_field = Evaluation(vertices.space, points, field.name)
        self._of_field = tree.query(points[:, : len(corner)])[1]
        self._of_vertices = tree.query(vertices.points)[1]

    def patches(self, scene: Scene) -> "Patches":
        """Each patch is split among the materials that it holds."""
        problem, comm, kinds = scene.problem, scene.problem.vertices.comm, len(scene.level_sets) + 1
        owned, model = problem.vertices.numbering.owned, problem.mixture.model.model
        inside = [self._at_field.apply(phi[:owned]) > 0 for phi in scene.level_sets]
        labels = np.max([k * is_inside for k, is_inside in enumerate(inside, 1)], axis=0)
        of_field = kinds * self._of_field + labels
        of_vertices = kinds * self._of_vertices + scene.labels
        size, masses = kinds * len(self.centres), problem.integrals.masses
        weights = [masses, *(masses * problem.vertices.points.T)]
        sums = np.array([np.bincount(of_vertices, w, size) for w in weights])
        volumes, *moments = global_sum(comm, sums)
        filled = global_sum(comm, np.bincount(of_field, minlength=size)) > 0
        kept = np.flatnonzero(filled & (volumes > 0))
        apply, blocks = model.linearise_blocks(problem.mixture.inner(scene.x))[0], []
        for first in range(0, len(kept), BLOCK):
            chosen = kept[first : first + BLOCK]
            block = np.zeros((model.unknowns.owned, len(chosen)))
            block[model.unknowns.slices[problem.mixture.field.name]] = of_field[:, None] == chosen
            blocks.append(problem.whitened(apply(block)))
        centres = np.transpose(moments)[kept] / volumes[kept, None]
        return Patches(np.hstack(blocks), kept % kinds, volumes[kept], centres, self.radius)


@dataclass(frozen=True, eq=False)
class Ball:
    """A ball of a material, with 0 for the background."""

    material: int
    centre: Array
    radius: float


@dataclass(frozen=True, eq=False)
class Patches:
    """Each patch's effect on the residual per unit of the field, and its material, size and place."""

    columns: Array
    labels: Array
    volumes: Array
    centres: Array
    radius: float

    def errors(self, scene: Scene, errors: Errors) -> Errors:
        """A scene's errors, with white noise on these patches as the uneven background."""
        contrast = abs(scene.problem.mixture.contrasts(scene.x)[0, 1:]).max()
        most = UNEVENNESS * contrast * np.sqrt(np.median(self.volumes))
        specks = (self.columns / np.sqrt(self.volumes))[:, self.labels == 0]
        errors = replace(errors.with_specks(specks), most=most)
        quadratic, count = Quadratic.of(scene, errors), scene.problem.measurements.count
        return errors.discounted(quadratic.products, quadratic.curvature, count)

    def promising_balls(self, now: Fit) -> Iterator[Ball]:
        """Those that explain most of what the present unknowns cannot, from the best down."""
        scene, errors = now.scene, now.errors
        products = errors.products(np.column_stack([self.columns, scene.columns, scene.residual]))
        weighted = errors.weigh(products)
        hessian, gradient = now.quadratic.system(errors)
        patches = slice(len(self.labels))
        cross = weighted[patches, len(self.labels) : -1]
        pull = cross @ solve(hessian, gradient) - weighted[patches, -1]
        stiffness = weighted[patches, patches] - cross @ solve(hessian, cross.T)
        domain, distances = scene.problem.vertices.domain, cdist(self.centres, self.centres)
        found = []
        for material, contrasts in enumerate(scene.problem.mixture.contrasts(scene.x).T):
            for radius in self.radius * np.array(BALLS):
                balls = (distances <= radius) * (self.labels == self.labels[:, None])
                changes = balls * contrasts[self.labels]
                slopes, squares = changes @ pull, np.sum((changes @ stiffness) * changes, axis=1)
                shares = np.clip(slopes / np.where(squares > 0, squares, np.inf), 0, 1.5)
                radii = ball_radius(shares * (balls @ self.volumes) + 1e-300, domain.dim)
                gains = shares * (slopes - shares * squares / 2)
                gains -= size_score(radii, domain.extent) ** 2 / 2
                found += [
                    (gains[i], Ball(material, self.centres[i], radii[i]))
                    for i in np.flatnonzero((gains > LEAST_PROMISE) & (radii > self.radius / 4))
                ]
        taken: list[Ball] = []
        for _, ball in sorted(found, key=lambda pair: -pair[0]):
            if not any(self._are_alike(ball, other) for other in taken):
                taken.append(ball)
                yield ball

    def _are_alike(self, ball: Ball, other: Ball) -> bool:
        """Whether a fit from either would end at the same object."""
        gap = np.linalg.norm(ball.centre - other.centre) - other.radius
        return ball.material == other.material and bool(gap < max(BALLS) * self.radius)
