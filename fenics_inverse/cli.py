"""The `fenics-inverse` command: its arguments, and nothing else."""

import argparse
import math
import sys
from collections.abc import Sequence
from pathlib import Path

from . import __version__
from .io.numerals import parse_numbers
from .startup import check_dolfinx

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = vars(_parser().parse_args(arguments))
    try:
        check_dolfinx()
    except ImportError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    from .commands.running import run  # only now, so that --help need not wait for DOLFINx

    return run(options.pop("command"), options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fenics-inverse", description="Sharp images from tomographic measurements."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    example = commands.add_parser("example", help="write a simulated data.csv and its tank.toml")
    example.add_argument("folder", type=Path, metavar="DIR")

    reading = argparse.ArgumentParser(add_help=False)
    reading.add_argument(
        "--pyeit",
        metavar="PROTOCOL",
        help="flat vectors in pyEIT's order: dist_exc,step_meas,parser_meas, as in 1,1,std",
    )
    reading.add_argument(
        "--current", type=number, metavar="AMPERES", help="with --pyeit (default: 1)"
    )
    reading.add_argument(
        "--variable", metavar="NAME", help="the matrix of frames in a .mat or .npz file"
    )
    kinds = "a table, a .npz, .npy, .mat or .eit file, or a .get or .RAW recording"

    inspect = commands.add_parser("inspect", parents=[reading], help="say what a file holds")
    inspect.add_argument(
        "data", type=Path, metavar="DATA", help=f"{kinds}; or a survey, tank, mesh or result"
    )
    inspect.add_argument("--figure", type=Path, metavar="FILE", help="draw a survey's ground")

    eit = commands.add_parser(
        "eit", parents=[reading], help="reconstruct a tank's conductivity", allow_abbrev=False
    )
    eit.add_argument(
        "data",
        type=Path,
        nargs="+",
        metavar="DATA",
        help=f"{kinds}; each of several gets a subfolder",
    )
    eit.add_argument(
        "--tank",
        required=True,
        help="kit4, ktc2023, chest, a TOML file, or a mesh with groups electrode_1, ...",
    )
    eit.add_argument(
        "--reference",
        metavar="DATA",
        help="a file or FILE:VARIABLE, as with water alone; or another variable of the data, "
        "a frame's number from 0, or mean, which is the default for a recording",
    )
    eit.add_argument(
        "--frames", type=_range, metavar="FROM:TO:STEP", help="some frames of a recording"
    )
    eit.add_argument(
        "--no-animation", action="store_true", help="leave out a recording's animation.gif"
    )
    eit.add_argument(
        "--misplacement",
        type=number,
        metavar="METRES",
        help="find the electrodes, within about this much (default: 0, or 0.003 for chest)",
    )
    eit.add_argument(
        "--linear", action="store_true", help="fast, linear imaging against the reference"
    )
    eit.add_argument(
        "--materials",
        metavar="LIST",
        help="find objects of these: insulator, conductor, NAME=S/m, NAME=LOW:HIGH or NAME=?",
    )
    eit.add_argument(
        "--uncertainty", action="store_true", help="add the image's deviation, with its edges held"
    )
    eit.add_argument(
        "--exclude", type=_numbers, default=[], metavar="N,N", help="electrodes to leave out"
    )
    eit.add_argument(
        "--unit", choices=["m", "cm", "mm"], help="that of a mesh's lengths (default: m)"
    )
    eit.add_argument(
        "--height", type=number, metavar="METRES", help="the water's depth, for a 2D mesh"
    )
    eit.add_argument(
        "--checkpoint", action="store_true", help="save after each iteration, and resume if saved"
    )
    eit.add_argument(
        "--noise",
        type=number,
        metavar="FRACTION",
        help="the noise's root mean square over the voltages' (default: estimated from the data)",
    )

    ert = commands.add_parser("ert", help="image a resistivity survey", allow_abbrev=False)
    ert.add_argument("data", type=Path, metavar="FILE", help="unified, Res2DInv or Syscal text")
    ert.add_argument(
        "--error", type=number, metavar="FRACTION", help="default: a fitted error model"
    )
    ert.add_argument("--depth", type=number, metavar="METRES", help="that of the section")

    for command in (inspect, ert):
        command.add_argument(
            "--surface",
            type=_surface,
            metavar="WHERE",
            help="a survey's ground: sensors, topography, closed, or the elevation of a level",
        )
    for command in (eit, ert):
        command.add_argument(
            "--out", required=True, type=Path, metavar="DIR", help="the output folder"
        )
        command.add_argument(
            "--prior", choices=["tv", "huber", "perona-malik", "tikhonov"], help="default: tv"
        )
        command.add_argument(
            "--size", type=number, metavar="METRES", help="the size of the mesh's cells"
        )
        command.add_argument(
            "--correct", action="store_true", help="correct for the error of the mesh"
        )
        command.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    return parser


def number(text: str) -> float:
    """An option's value. If it is refused, argparse's message has this function's name."""
    if math.isnan(value := parse_numbers("an option", {1: [text]})[1][0]):
        raise ValueError("the value is missing.")
    return value


def _range(text: str) -> slice:
    try:
        ends = [int(word) if word else None for word in text.split(":")]
        if len(ends) == 1 and ends[0] is not None:
            return slice(ends[0], ends[0] + 1 or None)
        range(1)[chosen := slice(*ends)]
    except (ValueError, TypeError):
        raise argparse.ArgumentTypeError(
            f"expected such as 100:200 or ::10, not {text!r}"
        ) from None
    return chosen


def _surface(text: str) -> str | float:
    try:
        return text if text in ("sensors", "topography", "closed") else number(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected sensors, topography, closed or a number, not {text!r}"
        ) from None


def _numbers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 3,7, not {text!r}") from None
