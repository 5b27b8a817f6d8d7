"""Surveys whose rows give the electrodes' places, and not their numbers."""

import logging

import numpy as np
from scipy.spatial import KDTree

from ...toolkit import Array, PathLike, Table, file_error
from ..tank.shape import MOST_ELECTRODES

log = logging.getLogger("fenics_inverse")

_REMOTE = 4  # times as far from the line's middle as its ends are
_ENDLESS = 100  # times as far: a mark such as 9999999, and no place


def numbered(
    path: PathLike, places: Array, data: Table, remote: Array | None = None
) -> tuple[Table, Table]:
    """The sensors, and the data with their numbers in the columns a, b, m and n.

    Args:
        path: The file, for messages.
        places: x, y and z of A, B, M and N, shape (rows, 4, 3). NaN is a pole at infinity.
        data: The values. Each keeps its apparent resistivity if an electrode becomes a pole.
        remote: Which electrodes are to be poles, shape (rows, 4). By default, those far away.
    """
    if remote is None:
        remote, places = _far_away(places)
    poles = np.where(remote[..., None], np.nan, places)
    with np.errstate(all="ignore"):
        change = np.where(remote.any(axis=1), on_a_half_space(poles) / on_a_half_space(places), 1)
    if (most := np.nanmax(abs(change - 1), initial=0)) > 0.01:
        text = (
            "%s: the electrode at (%g, %g) is taken as a pole at infinity. The values keep their "
        )
        text += "apparent resistivities, for which resistances change by up to %.0f %%."
        log.warning(text, path, *places[remote & np.isfinite(places[..., 0])][0, :2], 100 * most)
    columns = {name: v * change if name in ("r", "u") else v for name, v in data.columns.items()}

    # Places are rounded, so those much closer than any two of one measurement are one sensor.
    known = np.isfinite(poles[..., 0])
    written, which = np.unique(poles[known], axis=0, return_inverse=True)
    apart = np.linalg.norm(poles[:, :, None] - poles[:, None], axis=3)
    if len(written) > 10 * MOST_ELECTRODES or not (apart > 0).any():
        raise file_error(path, f"a survey has 2 to {MOST_ELECTRODES} sensors, not {len(written)}.")
    close = KDTree(written).query_ball_point(written, 0.1 * apart[apart > 0].min())
    sensor = np.array([min(near) for near in close])[which]
    _, first, sensor = np.unique(sensor, return_index=True, return_inverse=True)
    numbers = np.zeros(known.shape)
    numbers[known] = sensor + 1
    middles = [np.median(poles[known][sensor == k], axis=0) for k in range(len(first))]
    lines = data.lines[np.nonzero(known)[0][first]]
    return (
        Table(dict(zip("xyz", np.transpose(middles), strict=True)), lines),
        Table(columns | dict(zip("abmn", numbers.T, strict=True)), data.lines),
    )


def on_a_half_space(places: Array) -> Array:
    """The resistances for 1 Ω m, (1/AM - 1/AN - 1/BM + 1/BN)/2π, of places as in `numbered`."""
    distances = np.linalg.norm(places[:, :2, None] - places[:, None, 2:], axis=3)
    inverses = 1 / np.where(distances > 0, distances, np.inf)
    return np.sum(inverses * [[1, -1], [-1, 1]], axis=(1, 2)) / (2 * np.pi)


def _far_away(places: Array) -> tuple[Array, Array]:
    """Which electrodes are at the few places far beyond all others, and NaN for mere marks."""
    written = np.unique(places[np.isfinite(places[..., 0])], axis=0)
    middle = np.median(written, axis=0)
    reaches = np.sort(np.linalg.norm(written - middle, axis=1))[max(len(written) - 5, 2) :]
    ends = reaches[:-1][reaches[1:] > _REMOTE * reaches[:-1]]
    reach = np.linalg.norm(places - middle, axis=2) / (ends[0] if len(ends) else np.inf)
    remote = reach > _REMOTE
    if (remote[:, ::2] & remote[:, 1::2]).any():  # a wide dipole, as in a gradient array
        return np.zeros_like(remote), places
    return remote, np.where(reach[..., None] > _ENDLESS, np.nan, places)
