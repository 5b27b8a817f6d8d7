"""Each small patch's effect on the data, which says where an object may be missing."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..algebra.arrays import Array, global_sum
from ..geometry.evaluation import Evaluation
from ..geometry.spaces import numbering_of
from .errors import solve
from .fitting import Fit
from .integrals import ball_radius, ball_volume
from .outlines import spread_out
from .scene import BLOCK, Scene, Stage

_PATCHES = {1: 60, 2: 280, 3: 400}
_MOST_ENTRIES = 5e7  # in this rank's rows of the patches' effects
_BINS = 12  # per patch, among which the centres are chosen
_RADII = (0.1, 1.5, 2.6, 4.5)  # of the balls that are tried, in a patch's


class Tiling:
    """The mesh cut into patches of about one size, in the same way on any number of ranks."""

    def __init__(self, stage: Stage) -> None:
        vertices, domain = stage.vertices, stage.vertices.domain
        most_rows = max(domain.comm.allgather(len(stage.measurements.values)))
        count = int(np.clip(_MOST_ENTRIES / most_rows, 40, _PATCHES[domain.dim]))
        side = (stage.integrals.volume / (_BINS * count)) ** (1 / domain.dim)
        corner = domain.bounds[0, : vertices.points.shape[1]]
        bins = np.unique(np.floor((vertices.points - corner) / side + 0.4321), axis=0)
        bins = np.unique(np.vstack(domain.comm.allgather(bins)), axis=0)
        count = min(count, max(len(bins) // 3, 2))
        self.centres = spread_out(corner + side * bins, 0.0, count, count)[0]
        self.radius = float(ball_radius(stage.integrals.volume / count, domain.dim))
        field = stage.mixture.field
        points = field.function_space.tabulate_dof_coordinates()[: numbering_of(field.space).owned]
        tree = KDTree(self.centres)
        self._at_field = Evaluation(vertices.space, points, field.name)
        self._of_field = tree.query(points[:, : len(corner)])[1]
        self._of_vertices = tree.query(vertices.points)[1]

    def effects(self, scene: Scene) -> "Patches":
        """Each patch is split among the materials that it holds."""
        stage, comm, kinds = scene.stage, scene.stage.vertices.comm, len(scene.level_sets) + 1
        owned, model = stage.vertices.numbering.owned, stage.mixture.model.model
        labels = np.max(
            [
                k * (self._at_field.apply(phi[:owned]) > 0)
                for k, phi in enumerate(scene.level_sets, 1)
            ],
            axis=0,
        )
        of_field, of_vertices = (
            kinds * self._of_field + labels,
            kinds * self._of_vertices + scene.labels,
        )
        size, masses = kinds * len(self.centres), stage.integrals.masses
        weights = [masses, *(masses * stage.vertices.points.T)]
        volumes, *moments = global_sum(
            comm, np.array([np.bincount(of_vertices, w, size) for w in weights])
        )
        filled = global_sum(comm, np.bincount(of_field, minlength=size)) > 0
        kept = np.flatnonzero(filled & (volumes > 0))
        apply, blocks = model.linearise_blocks(stage.mixture.inner(scene.x))[0], []
        for first in range(0, len(kept), BLOCK):
            chosen = kept[first : first + BLOCK]
            block = np.zeros((model.unknowns.owned, len(chosen)))
            block[model.unknowns.slices[stage.mixture.field.name]] = of_field[:, None] == chosen
            blocks.append(stage.whitened(apply(block)))
        centres = np.transpose(moments)[kept] / volumes[kept, None]
        return Patches(np.hstack(blocks), kept % kinds, volumes[kept], centres, self.radius)


@dataclass(frozen=True)
class Birth:
    """A ball of a material, with 0 for the background, and the gain that it promises."""

    gain: float
    material: int
    centre: Array
    radius: float
    reach: float

    def is_like(self, other: "Birth") -> bool:
        near = np.linalg.norm(self.centre - other.centre) < self.reach + other.radius
        return bool(near) and self.material == other.material


@dataclass(frozen=True, eq=False)
class Patches:
    """Each patch's effect on the residual per unit of the field, and its material, size and place."""

    columns: Array
    labels: Array
    volumes: Array
    centres: Array
    radius: float

    @property
    def specks(self) -> Array:
        """The effects of white noise in the background."""
        return (self.columns / np.sqrt(self.volumes))[:, self.labels == 0]

    def births(self, now: Fit) -> Iterator[Birth]:
        """The balls that explain most of what the present unknowns cannot, from the best down."""
        scene, errors = now.scene, now.errors
        weighted = errors.weigh(
            errors.products(np.column_stack([self.columns, scene.columns, scene.residual]))
        )
        hessian, gradient = now.quadratic.system(errors)
        patches = slice(len(self.labels))
        cross = weighted[patches, len(self.labels) : -1]
        pull = cross @ solve(hessian, gradient) - weighted[patches, -1]
        stiffness = weighted[patches, patches] - cross @ solve(hessian, cross.T)
        dim, distances = scene.stage.vertices.domain.dim, cdist(self.centres, self.centres)
        found = []
        for material, effects in enumerate(scene.stage.mixture.effects(scene.x).T):
            for radius in self.radius * np.array(_RADII):
                balls = (distances <= radius) * (self.labels == self.labels[:, None])
                changes = balls * effects[self.labels]
                slopes, squares = changes @ pull, np.sum((changes @ stiffness) * changes, axis=1)
                shares = np.clip(slopes / np.where(squares > 0, squares, np.inf), 0, 1.5)
                gains, volumes = (
                    shares * (slopes - shares * squares / 2),
                    shares * (balls @ self.volumes),
                )
                # A speck on a sensor fits as well as an object farther off, in far fewer ways.
                gains -= (
                    2
                    * np.maximum(np.log(2 * self.radius / ball_radius(volumes + 1e-300, dim)), 0)
                    ** 2
                )
                found += [
                    Birth(
                        gains[i],
                        material,
                        self.centres[i],
                        float(ball_radius(volumes[i], dim)),
                        4 * self.radius,
                    )
                    for i in np.flatnonzero(volumes > ball_volume(0.25 * self.radius, dim))
                ]
        taken: list[Birth] = []
        for birth in sorted(found, key=lambda birth: -birth.gain):
            if not any(map(birth.is_like, taken)):
                taken.append(birth)
                yield birth
