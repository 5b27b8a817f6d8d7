"""Comparing a reconstruction with a known truth."""

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, global_median, global_sum
from ..geometry.domain import domain_of
from ..geometry.spaces import holds_point_values, owned_size
from ..geometry.transfer import Value, interpolate


def relative_error(field: fem.Function, truth: Value) -> float:
    """‖field - truth‖ / ‖truth‖ over the values at the field's nodes, unweighted.

    Example:
        >>> import fenics_inverse as fi
        >>> field = fi.interpolate(2.2, fi.box([0], [1], [4]).space("P", 1))
        >>> print(f"{fi.relative_error(field, 2.0):.2f}")
        0.10
    """
    return _relative(_owned(field), interpolate(truth, field.function_space))


def flat_error(truth: fem.Function) -> float:
    """The relative error of an image that is the truth's median everywhere."""
    return _relative(global_median(truth.function_space.mesh.comm, _owned(truth)), truth)


def _owned(field: fem.Function) -> Array:
    """Unknowns such as fluxes or moments are no values, so those at a DG space's nodes stand in."""
    if not holds_point_values(space := field.function_space):
        degree = space.ufl_element().embedded_superdegree
        field = interpolate(field, domain_of(space.mesh).space("DG", degree, field.ufl_shape))
    return field.x.array[: owned_size(field.function_space)]


def _relative(values: Array | float, truth: fem.Function) -> float:
    exact = _owned(truth)
    squares = np.array([np.sum((values - exact) ** 2), np.sum(exact**2)])
    error, size = global_sum(truth.function_space.mesh.comm, squares)
    return float(np.sqrt(error / size)) if size else np.nan


def structural_similarity(
    image: ArrayLike,
    truth: ArrayLike,
    *,
    value_range: float = 1.0,
    width: float = 1.5,
    reach: float = 3.5,
) -> Array:
    """The SSIM of Wang and others (2004) at each pixel. Its mean is the usual index.

    Args:
        image: A grey image.
        truth: Another of the same shape.
        value_range: L in the constants c₁ = (0.01 L)² and c₂ = (0.03 L)².
        width: The Gaussian window's standard deviation, in pixels. The window is renormalised
            at the image's edge.
        reach: Where it is cut off, in standard deviations.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> image = np.tri(16)
        >>> print(f"{fi.structural_similarity(0.9 * image, image).mean():.2f}")
        0.99
    """
    a, b = np.asarray(image, dtype=float), np.asarray(truth, dtype=float)
    if a.shape != b.shape or a.ndim != 2:
        raise ValueError(f"Expected two grey images of one shape, but got {a.shape} and {b.shape}.")

    def window(size: int) -> Array:
        offsets = np.subtract.outer(np.arange(size), np.arange(size))
        weights = np.exp(-((offsets / width) ** 2) / 2) * (abs(offsets) <= round(reach * width))
        return weights / weights.sum(axis=1, keepdims=True)

    down, across = map(window, a.shape)
    mean_a, mean_b, aa, bb, ab = down @ np.array([a, b, a * a, b * b, a * b]) @ across.T
    squares, product = mean_a**2 + mean_b**2, mean_a * mean_b
    c1, c2 = (0.01 * value_range) ** 2, (0.03 * value_range) ** 2
    numerator = (2 * product + c1) * (2 * (ab - product) + c2)
    return numerator / ((squares + c1) * (aa + bb - squares + c2))
