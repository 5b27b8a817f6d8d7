"""Denoising, deblurring and SPECT."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal, sparse
from scipy.sparse.linalg import LinearOperator

from . import (
    LinearModel,
    Model,
    Noise,
    Parameter,
    from_image,
    image_domain,
    lagged_diffusivity,
    to_image,
)
from .toolkit import Array, grid_shape, pixel_coordinates


def denoising(field: Parameter) -> Model:
    """The data are the field itself: a list of one function, which stays distributed.

    Any mesh and space will do. `from_image` makes the function from a NumPy image.

    Example:
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [200]).space("P", 1)
        >>> noise = fi.Noise(absolute=0.1)
        >>> data = noise.add_to([fi.interpolate(lambda x: 1.0 + (abs(x[0] - 0.45) < 0.15), V)])
        >>> result = fi.lagged_diffusivity(fi.denoising(fi.Parameter("f", V)), data, noise=noise)
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    if not isinstance(field, Parameter) or not field.is_field:
        raise TypeError("Denoising needs a Parameter that is a field.")
    return _Identity([field], like=[field])


class _Identity(Model):
    is_affine = True

    def forward(self, m: Array) -> Array:
        return m

    def linearise(self, m: Array) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        return np.array, np.array


def denoise(
    image: ArrayLike, *, deviation: float, tolerance: float = 0.01, **options: Any
) -> Array:
    """Denoise a grey NumPy image by `lagged_diffusivity`, which also takes the options.

    Args:
        image: Shape (rows, columns).
        deviation: The standard deviation of its noise.
        tolerance: How far the image may be from the minimiser, as a fraction of its variation.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> clean = np.kron(np.eye(2), np.ones((12, 12)))
        >>> noisy = fi.Noise(absolute=0.2).add_to(clean)
        >>> print(np.std(fi.denoise(noisy, deviation=0.2) - clean) < 0.1)
        True
    """
    pixels = np.asarray(image, dtype=float)
    space = image_domain(pixels.shape).space("P", 1)
    field = Parameter("image", space, from_image(pixels, space))
    # A node on the edge stands for half a pixel in the prior, so it must in the misfit too.
    shares = np.outer(*(np.pad(np.ones(size - 2), 1, constant_values=0.5) for size in pixels.shape))
    noise = Noise(absolute=from_image(deviation / np.sqrt(shares), space))
    result = lagged_diffusivity(
        denoising(field), [field], noise=noise, tolerance=tolerance, **options
    )
    return to_image(result["image"])


def deblurring(field: Parameter, kernel: ArrayLike) -> LinearModel:
    """The data are the field's image, convolved with a kernel and mirrored at its edges.

    Args:
        field: A P1 parameter on a grid, such as `image_domain` makes.
        kernel: The point spread function as an image, with an odd number of rows and columns.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> image = fi.Parameter("image", fi.image_domain((8, 8)).space("P", 1))
        >>> model = fi.deblurring(image, np.ones((3, 3)) / 9)
        >>> model.predict({"image": lambda x: 9.0 * (x[0] > 0.5)})[0].round(6) + 0
        array([0., 0., 0., 3., 6., 9., 9., 9.])
    """
    weights = np.asarray(kernel, dtype=float)
    if weights.ndim != 2 or not all(size % 2 for size in weights.shape):
        raise ValueError(
            f"The kernel needs an odd number of rows and columns, not {weights.shape}."
        )
    shape, pixels = _pixels(field)
    margins = [(size // 2,) * 2 for size in weights.shape]
    # Which node stands behind each pixel of the mirrored image.
    nodes = np.pad(np.argsort(pixels).reshape(shape), margins, mode="symmetric")

    def blur(values: Array) -> Array:
        return signal.fftconvolve(values.ravel()[nodes], weights, "valid").ravel()

    def adjoint(image: Array) -> Array:
        spread = signal.fftconvolve(image.reshape(shape), weights[::-1, ::-1], "full")
        return np.bincount(nodes.ravel(), spread.ravel(), len(pixels))

    matrix = LinearOperator((len(pixels),) * 2, blur, adjoint, dtype=float)
    return LinearModel(matrix, field, data_shape=shape)


def spect(
    activity: Parameter, angles: ArrayLike, offsets: ArrayLike, *, attenuation: ArrayLike = 0.0
) -> LinearModel:
    """The attenuated Radon transform: ∫ f(x) exp(-∫ₓ μ towards the camera) along each line.

    The data have shape (angles, offsets).

    Args:
        activity: f, a P1 parameter on a grid.
        angles: The direction in which the camera lies, in degrees counter-clockwise from +x.
        offsets: The lines' distances from the grid's centre. Seen from there, a positive one
            passes to the left of the camera.
        attenuation: μ, per unit of length: a number, or an image that spans the grid.

    Example:
        >>> import fenics_inverse as fi
        >>> activity = fi.Parameter("activity", fi.image_domain((21, 21)).space("P", 1))
        >>> model = fi.spect(activity, angles=[0, 90], offsets=[0.0], attenuation=1.0)
        >>> model.predict({"activity": 1.0}).round(2)  # 1 - 1/e
        array([[0.63],
               [0.63]])
    """
    shape, pixels = _pixels(activity)
    domain, mu = activity.domain, np.atleast_2d(attenuation).astype(float)
    if not (mu >= 0).all():
        raise ValueError("The attenuation must not be negative.")
    turns, offsets = np.exp(1j * np.radians(np.ravel(angles))), np.ravel(offsets)
    (lower, upper), step = domain.bounds[:, :2] @ [1, 1j], domain.extent / max(shape) / 2
    count = np.ceil(abs(upper - lower) / 2 / step)
    along = step * (np.arange(count, -count, -1) - 0.5)  # from the camera backwards
    views, last = [], np.array(shape)[:, None] - 1
    for turn in turns:
        z = ((lower + upper) / 2 + turn * (along + 1j * offsets[:, None])).ravel()
        points = np.column_stack([z.real, z.imag])
        places = pixel_coordinates(domain, points, shape)
        inside = ((places >= 0) & (places <= last)).all(axis=0)
        local = ndimage.map_coordinates(
            mu, pixel_coordinates(domain, points, mu.shape), order=1, mode="nearest"
        )
        local = step * (local * inside).reshape(len(offsets), -1)
        weights = (step * np.exp(local / 2 - np.cumsum(local, axis=1))).ravel()[inside]
        lines = np.flatnonzero(inside) // len(along)
        views.append(_bilinear(lines, places[:, inside], weights, shape, len(offsets)))
    matrix = sparse.vstack(views, format="csc")[:, pixels]
    return LinearModel(matrix, activity, data_shape=(len(turns), len(offsets)))


def _bilinear(
    rows: Array, places: Array, weights: Array, shape: tuple[int, int], count: int
) -> sparse.csr_array:
    """The matrix that adds up weighted samples of an image in each of `count` rows."""
    corner = np.minimum(places.astype(int), np.array(shape)[:, None] - 2)
    total = sparse.csr_array((count, shape[0] * shape[1]))
    for shift in np.ndindex(2, 2):
        pixel = corner + np.array(shift)[:, None]
        shares = weights * (1 - abs(places - pixel)).prod(axis=0)
        columns = pixel[0] * shape[1] + pixel[1]
        total += sparse.csr_array((shares, (rows, columns)), shape=total.shape)
    return total


def _pixels(field: Parameter) -> tuple[tuple[int, int], Array]:
    """The image's shape, and the flat index of the pixel at each of the mesh's nodes."""
    domain = field.domain
    if domain.dim != 2 or field.ufl_element() != domain.space("P", 1).ufl_element():
        raise ValueError("An image operator needs a scalar P1 parameter on a 2D grid.")
    shape, geometry = grid_shape(domain), domain.mesh.geometry
    rows, columns = np.rint(pixel_coordinates(domain, geometry.x, shape)).astype(int)
    mine = geometry.input_global_indices, rows * shape[1] + columns
    nodes, pixels = (np.concatenate(domain.comm.allgather(part)) for part in mine)
    return shape, pixels[np.unique(nodes, return_index=True)[1]]
