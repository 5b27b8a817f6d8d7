"""What a result says of the objects that were found."""

from typing import Any

import numpy as np
from dolfinx import fem
from scipy import special

from ..algebra.arrays import Array, global_sum
from ..geometry.spaces import new_function
from ..geometry.transfer import interpolate
from .errors import solve
from .fitting import Fit
from .outlines import Outline, Vertices
from .scene import Scene

_ROWS_AT_ONCE = 20_000
_LEAST_VERTICES = 2.0  # the volume of so many is the least that a mesh resolves


def describe(found: Fit, support: Array, smallest: float | None) -> tuple[dict, dict]:
    """The result's findings, and its segmentation."""
    scene, problem = found.scene, found.scene.problem
    names, values = list(problem.mixture.materials), problem.mixture.values(scene.x).tolist()
    objects: list[dict[str, Any]] = []
    specks = []
    for place, (material, _) in enumerate(scene.objects):
        size, centre, resolved = _measured(scene, place)
        if size > (resolved if smallest is None else smallest):
            kind = {"material": names[material + 1], "value": values[material + 1]}
            extent = {"size": size, "centre": centre}
            objects.append(kind | extent | {"support": float(support[place])})
        else:
            specks.append(place)
    present = {names[0], *(entry["material"] for entry in objects)}
    findings = {
        "objects": sorted(objects, key=lambda entry: -entry["size"]),
        "specks": len(specks),
        "on_bounds": [name for name in problem.mixture.on_bounds(scene.x) if name in present],
        "materials": dict(zip(names, values, strict=True)),
    }
    exists = special.expit(support)
    exists[specks] = 0
    level_sets = [Outline(problem.vertices, phi).distances() for phi in scene.without(specks)]
    return findings, _fields(problem.vertices, names, level_sets, _chances(found, exists))


def _measured(scene: Scene, place: int) -> tuple[float, list[float], float]:
    """The size and centre of what no later material hides, and the least size that the mesh shows."""
    (material, number), problem = scene.objects[place], scene.problem
    on_top = [-phi for phi in scene.level_sets[material + 1 :]]
    masses = problem.integrals.sizes(np.min([scene.level_sets[material], *on_top], axis=0))[0]
    masses *= scene.shapes[material].owners == number
    room = problem.vertices.numbering.total(problem.integrals.masses)
    sums = np.concatenate([[masses.sum(), masses @ room], masses @ problem.vertices.points])
    size, *means = global_sum(problem.vertices.comm, sums).tolist()
    room, *centre = (mean / (size or 1) for mean in means)
    return size, centre, _LEAST_VERTICES * room


def _fields(
    vertices: Vertices, names: list[str], level_sets: list[Array], chances: list[Array]
) -> dict[str, Any]:
    def function(values: Array, name: str) -> fem.Function:
        field = new_function(vertices.space, name)
        field.x.array[:] = values
        field.x.scatter_forward()
        return field

    cells = vertices.domain.space("DG", 0)
    distances = {name: function(phi, name) for name, phi in zip(names[1:], level_sets, strict=True)}
    labels = new_function(cells, "material")
    for label, distance in enumerate(distances.values(), 1):
        labels.x.array[interpolate(distance, cells).x.array > 0] = label
    rest, probabilities = np.ones(len(vertices.points)), {}
    for name, chance in zip(names[:0:-1], chances[::-1], strict=True):
        probabilities[name], rest = rest * chance, rest * (1 - chance)
    probabilities[names[0]] = rest
    return {
        "labels": labels,
        "level_sets": distances,
        "probabilities": {n: function(probabilities[n], f"probability of {n}") for n in names},
    }


def _chances(found: Fit, exists: Array) -> list[Array]:
    """That each level set is positive: its object exists, and its outline lies beyond the vertex."""
    hessian = found.quadratic.system(found.errors)[0]
    covariance, chances = solve(hessian, np.eye(len(hessian))), []
    bumps = objects = 0
    for shapes in found.scene.shapes:
        moves = shapes.moves[0].tocsr()
        own, variances = slice(bumps, bumps + moves.shape[1]), np.zeros(moves.shape[0])
        for first in range(0, len(variances), _ROWS_AT_ONCE):
            block = moves[rows := slice(first, first + _ROWS_AT_ONCE)]
            variances[rows] = block.multiply(block @ covariance[own, own]).sum(axis=1)
        within = special.ndtr(shapes.outline.distances() / np.sqrt(np.maximum(variances, 1e-200)))
        owner_exists = np.append(exists[objects : objects + shapes.count], 0)[shapes.owners]
        chances.append(within * owner_exists)
        bumps, objects = own.stop, objects + shapes.count
    return chances
