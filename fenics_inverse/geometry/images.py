"""Between fields and NumPy images. Row 0 of an image is the top, and column 0 the left."""

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import ndimage

from ..algebra.arrays import Array
from .domain import Domain, domain_of
from .shapes import box
from .transfer import interpolate, values_at


def image_domain(shape: tuple[int, ...], *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Domain:
    """A grid with a node for each pixel, whose longer side runs from 0 to 1.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.image_domain((3, 5)).bounds[1]
        array([1. , 0.5, 0. ])
    """
    if len(shape) != 2 or min(shape) < 2:
        raise ValueError(f"An image needs two axes of at least two pixels, not shape {shape}.")
    cells = (shape[1] - 1, shape[0] - 1)
    return box((0, 0), [n / max(cells) for n in cells], cells, comm=comm)


def from_image(
    image: ArrayLike, space: fem.FunctionSpace, *, name: str | None = None
) -> fem.Function:
    """Interpolate an image whose corner pixels lie on the corners of the mesh's bounding box.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> field = fi.from_image(
        ...     np.array([[0.0, 1.0], [2.0, 3.0]]), fi.image_domain((2, 2)).space("P", 1)
        ... )
        >>> fi.values_at(field, [(0, 1), (1, 0)]).round(6) + 0  # the top left, and the bottom right
        array([0., 3.])
    """
    pixels, domain = np.asarray(image, dtype=float), domain_of(space.mesh)
    if pixels.ndim != 2 or domain.dim != 2:
        raise ValueError(
            f"Expected a grey image and a 2D mesh, but the image has shape {pixels.shape}."
        )

    def value(x: Array) -> Array:
        places = pixel_coordinates(domain, x.T, pixels.shape)
        return ndimage.map_coordinates(pixels, places, order=1, mode="nearest")

    return interpolate(value, space, name=name)


def to_image(
    field: fem.Function,
    shape: tuple[int, int] | None = None,
    *,
    bounds: ArrayLike | None = None,
    outside: float = np.nan,
) -> Array:
    """Sample a 2D field, on every rank.

    Args:
        field: A scalar function.
        shape: Rows and columns. For a field on a grid, the default is one pixel per node.
        bounds: The centres of the lower left and the upper right pixel. The default is the
            mesh's bounding box.
        outside: The value of pixels that the mesh does not cover.

    Example:
        >>> import fenics_inverse as fi
        >>> field = fi.interpolate(
        ...     lambda x: x[0] + 2 * x[1], fi.box((0, 0), (1, 1), (2, 1)).space("P", 1)
        ... )
        >>> fi.to_image(field).round(6) + 0
        array([[2. , 2.5, 3. ],
               [0. , 0.5, 1. ]])
    """
    domain = domain_of(field.function_space.mesh)
    if domain.dim != 2 or field.ufl_shape:
        raise ValueError("Only a scalar field in 2D makes an image.")
    (left, bottom), (right, top) = np.asarray(domain.bounds if bounds is None else bounds)[:, :2]
    rows, columns = shape or grid_shape(domain)
    x, y = np.meshgrid(np.linspace(left, right, columns), np.linspace(top, bottom, rows))
    points = np.column_stack([x.ravel(), y.ravel()])
    return values_at(field, points, outside=outside).reshape(x.shape)


def grid_shape(domain: Domain) -> tuple[int, int]:
    """The rows and columns of a mesh whose nodes form a grid.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.toolkit.grid_shape(fi.box((0, 0), (1, 1), (4, 2)))
        (3, 5)
    """
    axes = np.round(domain.mesh.geometry.x[:, :2] / domain.extent, 9).T
    columns, rows = (
        len(np.unique(np.concatenate(domain.comm.allgather(np.unique(a))))) for a in axes
    )
    if rows * columns != domain.mesh.topology.index_map(0).size_global:
        raise ValueError("The mesh's nodes do not form a grid, so say what shape the image has.")
    return rows, columns


def pixel_coordinates(domain: Domain, points: Array, shape: tuple[int, ...]) -> Array:
    """The row and the column of each point, shape (2, n).

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> fi.toolkit.pixel_coordinates(fi.image_domain((5, 5)), np.array([[0.25, 1.0]]), (5, 5))
        array([[0.],
               [1.]])
    """
    lower, upper = domain.bounds[:, :2]
    x, y = ((points[:, :2] - lower) / (upper - lower)).T
    return np.array([(1 - y) * (shape[0] - 1), x * (shape[1] - 1)])
