"""The mesh of a slab or a half-space under a probe."""

from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import pdist

from .. import Domain
from ..toolkit import check_lengths, check_size, mesh_with_gmsh, set_gmsh_size

# As shares of the longest way between optodes: how deep the light sees, and beyond that where it has
# died.
_SEEN, _MARGIN = 0.4, 0.6
_GROWTH = 0.35  # of the cells, with the distance from what is seen


def slab(
    optodes: ArrayLike,
    *,
    thickness: float | None = None,
    size: float | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """The body z > 0 under a flat probe. Its cells are fine where the light goes, and grow beyond that.

    Args:
        optodes: The sources and the detectors, shape (n, 2) or (n, 3). They lie on z = 0, or on the
            far face.
        thickness: That of a slab. By default the body is a half-space.
        size: That of the cells between the optodes. The default is an eighteenth of the longest way
            there.
        comm: The ranks that will share the mesh.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.slab([(-10, 0), (10, 0)], thickness=15, size=4).bounds[1]
        array([22., 12., 15.])
    """
    points = np.asarray(optodes, dtype=float)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not pdist(points).any():
        raise ValueError(
            "Give at least two optodes at different places, as rows of x, y and any z."
        )
    span = float(pdist(points := np.pad(points, ((0, 0), (0, 3 - points.shape[1])))).max())
    depth, size = span * (_SEEN + _MARGIN) if thickness is None else thickness, size or span / 18
    check_lengths(thickness=depth, size=size)
    if (np.minimum(abs(points[:, 2]), abs(points[:, 2] - (thickness or 0))) > size / 2).any():
        raise ValueError("The optodes must lie on the face z = 0, or on z = thickness.")
    low, high = points.min(axis=0) / span, points.max(axis=0) / span
    low[2], high[2] = 0, max(high[2], _SEEN)
    check_size(size, volume=float(np.prod(high - low + 0.2)) * span**3, dim=3)

    def describe(gmsh: Any) -> None:
        gmsh.model.occ.addBox(
            *(low[:2] - _MARGIN), 0, *(high - low + 2 * _MARGIN)[:2], depth / span
        )
        gmsh.model.occ.synchronize()
        middles, halves = (high + low) / 2, (high - low) / 2
        gaps = (
            f"max(abs({x} - ({m:.9f})) - {h:.9f}, 0)^2"
            for x, m, h in zip("xyz", middles, halves, strict=True)
        )
        set_gmsh_size(gmsh, f"{size / span:.9f} + {_GROWTH} * sqrt({' + '.join(gaps)})")

    return mesh_with_gmsh(comm, 3, describe, scale=span)
