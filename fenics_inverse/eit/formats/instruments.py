"""The binary recordings of Goe-MF, Dräger and Sheffield instruments. All are little-endian."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...toolkit import Array, file_error, parse_numbers, read_lines
from ..recording import Recording
from ..ring import strangeness
from .rings import ROTATING, in_half_order, in_order, places_apart

log = logging.getLogger("fenics_inverse")

_GOEMF_AMPERES = 0.00512
_DRAEGER_FORMAT, _DRAEGER_FRAME = 51, 5495
_DRAEGER_GET = b"---Draeger EIT-Software---"
_UNREAD = {  # how other makers' .eit files start
    "Carefusion": re.escape(b"\xff\xfe") + b"(?s:.*)" + "<EIT_File>".encode("utf-16-le"),
    "Swisstom (Sentec)": b"\0\0\0[\2-\5]|[\4\5]\0\0\0",
}
_DRAEGER_VOLTS = 0.00098242, -0.00019607  # EIDORS's estimates, for its two sets of values
# The instrument divides each value by these, for a channel 2 to 14 places from the drive.
_SHEFFIELD = np.array([849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849])


def read_goemf(path: Path) -> Recording:
    """A frame is 256 floats: 208 voltages in rotating order, 16 currents, and 32 other values.

    Dräger's early instruments put a header before such frames, which ends with two empty lines.
    """
    content = path.read_bytes()
    if has_header := content.startswith(_DRAEGER_GET):
        content = content.partition(b"\r\n" * 3)[2]
    rows = _frames(path, content, 4 * 256).view("<f4").astype(float)
    current = _GOEMF_AMPERES * np.median(np.nan_to_num(rows[:, 208:224]))
    protocol = replace(ROTATING, current=float(current) if 1e-6 < current < 1 else 1e-3)
    recording = in_order(path, rows[:, :208], protocol, _times(path, len(rows)))
    if not np.nan_to_num(np.triu(voltages := recording.voltages)).any():
        log.info("%s: 104 values were measured, and reciprocity gives the others.", path.name)
        voltages += np.triu(np.nan_to_num(voltages).mT)
    return _plausible(path, recording, "Dräger" if has_header else "Goe-MF")


def is_draeger(path: Path) -> bool:
    """Whether an .eit file is Dräger's. One of a maker that is not read is refused."""
    with path.open("rb") as file:
        start = file.read(200)
    for maker, signature in _UNREAD.items():
        if re.match(signature, start):
            cause = f"{maker}'s .eit files are not read. Save the frames as a .mat matrix, "
            raise file_error(path, cause + "for instance from EIDORS's eidors_readdata.")
    return b"Draeger" in start or start[:4] == _DRAEGER_FORMAT.to_bytes(4, "little")


def read_draeger(path: Path) -> Recording:
    """After a text header, a frame is its time in days, 600 doubles, and more that is not needed."""
    content = path.read_bytes()
    version, length = (int.from_bytes(content[i : i + 4], "little") for i in (0, 4))
    if version != _DRAEGER_FORMAT:
        raise file_error(path, f"it has Dräger's format {version}, and only 51 can be read.")
    rows = _frames(path, content[length + 8 :], _DRAEGER_FRAME)[:, : 8 * 601].copy().view("<f8")
    with np.errstate(all="ignore"):
        voltages = _DRAEGER_VOLTS[0] * rows[:, 1:209] + _DRAEGER_VOLTS[1] * rows[:, 323:531]
        times = 86400 * (rows[:, 0] - rows[0, 0])
        rising = np.isfinite(times).all() and (np.diff(times) > 0).all()
    amplitude = re.search(rb"Amplitude \[uA\]:\s*(\d{1,6})\b", content[: length + 8])
    protocol = replace(ROTATING, current=1e-6 * int(amplitude[1] if amplitude else 0) or 1e-3)
    return _plausible(path, in_order(path, voltages, protocol, times if rising else None), "Dräger")


def read_sheffield(path: Path) -> Recording:
    """A frame is 104 floats, in a unit of the instrument's own."""
    rows = _frames(path, path.read_bytes(), 4 * 104).view("<f4").astype(float)
    return _plausible(path, in_half_order(path, rows * _SHEFFIELD[places_apart() - 2]), "Sheffield")


def _frames(path: Path, content: bytes, size: int) -> Array:
    count, rest = divmod(len(content), size)
    if not count:
        raise file_error(path, f"it is cut short: a frame takes {size} bytes.")
    if rest:
        text = "%s is cut short after frame %d. Its last %d bytes are left out."
        log.warning(text, path, count - 1, rest)
    return np.frombuffer(content, np.uint8, count * size).reshape(count, size)


def _plausible(path: Path, recording: Recording, maker: str) -> Recording:
    """These files have no signature, so only their values can tell."""
    some = np.unique(np.linspace(0, len(recording) - 1, 5).astype(int))
    with np.errstate(all="ignore"):
        if not np.median([strangeness(recording[i]) for i in some]) < 0.75:
            raise file_error(path, f"its values do not look like those of a {maker} recording.")
    return recording


def _times(path: Path, count: int) -> Array | None:
    """From the frame rate in a .prl file beside the recording."""
    for beside in (path.with_suffix(suffix) for suffix in (".prl", ".PRL")):
        lines = read_lines(beside) if beside.is_file() and beside.stat().st_size else []
        for number, line in enumerate(lines, 1):
            found = re.search(r"Framerate\s*=\s*([\d.,]*\d)", line)
            if found and (rate := parse_numbers(beside, {number: [found[1]]})[number][0]):
                return np.arange(count) / rate
    return None
