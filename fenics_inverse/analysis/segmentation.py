"""From an image to a few known materials."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..algebra.arrays import Array


def segment(
    contrast: ArrayLike,
    *,
    least: float,
    filling: Callable[[Array], Array] | None = None,
    least_share: float = 0.1,
) -> Array:
    """Label an image's objects: 0 is the background, 1 lies below it and 2 above it.

    A reconstruction blurs an object over more than its size, and the more so the less the data
    see of it. If the materials are known, each object is therefore cut down to the size that
    would have the same effect. Otherwise it is cut at half its own extreme.

    Args:
        contrast: The signed difference from the background, in any dimension. NaN is background.
        least: An object's extreme must exceed this.
        filling: Given |contrast|, the fraction of a pixel that the true material would have to
            fill to act the same. For objects of a zero or infinite diffusion coefficient, and
            its logarithm as the contrast, that is tanh(contrast/2).
        least_share: Objects with less than this share of all objects' effect are dropped.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> fi.segment(np.array([0, -0.2, -1, -1, 0, 0, 0.9, 1, 0.1]), least=0.3).tolist()
        [0, 0, 1, 1, 0, 0, 2, 2, 0]
    """
    values = np.nan_to_num(np.asarray(contrast, dtype=float))
    objects = []
    for label, signed in ((1, -values), (2, values)):
        for basin in _basins(signed, least):
            inside = np.where(basin, signed, 0.0)
            effect = (filling or np.asarray)(signed[basin]).sum()
            level = inside.max() / 2
            if filling is not None:
                level = np.sort(signed[basin])[::-1][int(np.clip(effect, 1, basin.sum())) - 1]
            objects.append((effect, label, inside >= level))
    labels, total = np.zeros(values.shape, dtype=np.uint8), sum(effect for effect, _, _ in objects)
    for effect, label, region in objects:
        if effect >= least_share * total:
            labels[region] = label
    return labels


def _basins(values: Array, least: float) -> list[Array]:
    """Each object's surroundings: the pixels of its hill that are nearer to it than to another.

    A peak is an object if the region above 60 % of it holds no higher peak.
    """
    cores = np.zeros(values.shape, dtype=int)
    peaks = np.flatnonzero((values == ndimage.maximum_filter(values, 5)) & (values > least))
    covered = np.zeros(values.shape, dtype=bool)
    for peak in peaks[np.argsort(-values.flat[peaks], kind="stable")]:
        if not covered.flat[peak]:
            regions = ndimage.label(values > 0.6 * values.flat[peak])[0]
            covered |= (core := regions == regions.flat[peak])
            if not cores[core].any():
                cores[core] = cores.max() + 1
    if not cores.any():
        return []
    places = ndimage.distance_transform_edt(cores == 0, return_distances=False, return_indices=True)
    nearest, basins = cores[tuple(places)], []
    for number in range(1, cores.max() + 1):
        core = cores == number
        hills = ndimage.label((values > 0.15 * values[core].max()) & (nearest == number))[0]
        basins.append(hills == hills[core][0])
    return basins
