"""Taking simulated fields off their mesh by averaging, as an instrument would."""

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
import ufl
from scipy.interpolate import RegularGridInterpolator

import fenics_inverse as fi

# isort: split
import basix.ufl
from dolfinx import fem


def projected(fields: Collection[Any], space: Any) -> list[Any]:
    """`fi.project` for several scalar fields of one space."""
    vector = fi.project(_stacked(fields), _blocked(space, len(fields)))
    return [fi.interpolate(component, space) for component in vector]


def through_voxels(fields: Collection[Any], space: Any, box: Any, spacing: float) -> list[Any]:
    """Average scalar fields over the voxels of a box, and read those images at a space's nodes.

    A voxel that sticks out of the body is NaN, and so are the nodes beside it.
    """
    vector = _stacked(fields)
    axes = [np.arange(low + spacing / 2, high, spacing) for low, high in zip(*box, strict=True)]
    centres = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    gauss = spacing / np.sqrt(12) * np.array(list(itertools.product((-1, 1), repeat=len(axes))))
    samples = [
        fi.values_at(vector, (centres + offset).reshape(-1, len(axes)), outside=np.nan)
        for offset in gauss
    ]
    means = np.mean(samples, axis=0).reshape(*centres.shape[:-1], -1)
    images = RegularGridInterpolator(axes, means, bounds_error=False)
    results = [fi.interpolate(0.0, space) for _ in fields]
    nodes = space.tabulate_dof_coordinates()[:, : len(axes)]
    for result, values in zip(results, images(nodes).T, strict=True):
        result.x.array[:] = values
    return results


def _stacked(fields: Collection[Any]) -> Any:
    """As one vector, they share the search for cells."""
    space = _blocked(next(iter(fields)).function_space, len(fields))
    return fi.interpolate(ufl.as_vector(list(fields)), space)


def _blocked(space: Any, count: int) -> Any:
    return fem.functionspace(space.mesh, basix.ufl.blocked_element(space.ufl_element(), (count,)))
