"""Resistivity surveys in any of their formats, which are told apart by their contents."""

import re
from collections.abc import Callable
from pathlib import Path

from ...toolkit import PathLike, existing_file, file_error, read_lines
from ..tank.shape import MOST_ELECTRODES
from .res2dinv import head_of, read_res2dinv
from .syscal import is_syscal, read_syscal
from .unified import Blocks, is_unified, read_unified

_SIGNATURES = {
    "an AGI Sting": r"Advanced Geosciences",
    "an ABEM Terrameter": r"\bMeasID\b|first station coordinate|\bTerrameter\b|\bSAS ?[14]000\b",
    "a GF Instruments ARES": r"\bARES\b|Electrode distance:",
    "a Lippmann 4point light": r"\* Electrode positions \*|4point light",
    "an MPT DAS-1": r"#elec_start|\bDAS-1\b",
    "a GeoServe RESECS": r"\bC1\(xm?\)",
}
_ADVICE = "Export it in Res2DInv's format, or in the unified one."


def read_blocks(path: PathLike) -> Blocks:
    """The sensors, the data, and any points of the topography."""
    lines = _lines(path)
    if (reader := _reader(lines)) is None:
        refuse_other_surveys(path)
    sensors, data, ground = (reader or read_unified)(path, lines)
    if not 2 <= len(sensors.lines) <= MOST_ELECTRODES:
        raise file_error(
            path, f"a survey has 2 to {MOST_ELECTRODES} sensors, not {len(sensors.lines)}."
        )
    return sensors, data, ground


def is_survey(path: PathLike) -> bool:
    """Whether a text file is a survey in a format that can be read."""
    return _reader(_lines(path)) is not None


def refuse_other_surveys(path: PathLike) -> None:
    """Name the maker of a file that no reader takes, if it is a known one."""
    lines = _lines(path)
    if _is_res3dinv(lines):
        raise file_error(path, "this is Res3DInv's format, and 3D surveys are not supported.")
    for maker, signature in _SIGNATURES.items():
        if re.search(signature, "\n".join(lines[:300])):
            raise file_error(path, f"this survey of {maker} is not read. {_ADVICE}") from None


def _lines(path: PathLike) -> list[str]:
    with existing_file(path).open("rb") as file:
        is_binary = b"\0\0" in file.read(1000)
    if is_binary and Path(path).suffix.lower() in (".bin", ".binx"):
        raise file_error(path, "Syscal's binary files are not read. Export text from Prosys.")
    return read_lines(path)


def _reader(lines: list[str]) -> Callable[[PathLike, list[str]], Blocks] | None:
    if is_unified(lines):
        return read_unified
    if is_syscal(lines):
        return read_syscal
    head = head_of(lines)  # the least spacing, and the array's code
    is_coded = len(head) > 1 and re.fullmatch(r"\d\d?(\.0*)?", head[1])
    return read_res2dinv if is_coded and not _is_res3dinv(lines) else None


def _is_res3dinv(lines: list[str]) -> bool:
    """It starts with a grid's two sizes and two spacings, the array's code, and another number."""
    head = " ".join(head_of(lines)[:6])
    is_uneven = "nonuniform grid" in " ".join(lines[:5]).lower()
    return is_uneven or bool(re.fullmatch(r"\d+ \d+ \S+ \S+ ([1-7]|11) \d+", head))
