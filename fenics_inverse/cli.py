"""The `fenics-inverse` command: its arguments, and nothing else."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from . import __version__

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = vars(_parser().parse_args(arguments))
    from . import commands  # only now, so that --help need not wait for DOLFINx

    return commands.run(options.pop("command"), options)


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
        "--current", type=float, metavar="AMPERES", help="with --pyeit (default: 1)"
    )
    kinds = "a .csv, .npz, .mat or .eit file"

    inspect = commands.add_parser("inspect", parents=[reading], help="say what a data file holds")
    inspect.add_argument("data", type=Path, metavar="DATA", help=kinds)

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
        help="kit4, ktc2023, a TOML file, or a mesh with groups electrode_1, ...",
    )
    eit.add_argument("--out", required=True, type=Path, metavar="DIR", help="the output folder")
    eit.add_argument(
        "--reference", type=Path, metavar="DATA", help="the same tank with water alone"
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
        "--height", type=float, metavar="METRES", help="the water's depth, for a 2D mesh"
    )
    eit.add_argument(
        "--checkpoint", action="store_true", help="save after each iteration, and resume if saved"
    )
    eit.add_argument(
        "--noise",
        type=float,
        metavar="FRACTION",
        help="the noise's root mean square over the voltages' (default: estimated from the data)",
    )
    eit.add_argument(
        "--prior",
        choices=["tv", "huber", "perona-malik", "tikhonov"],
        help="default: tv",
    )
    eit.add_argument("--size", type=float, metavar="METRES", help="the size of the mesh's cells")
    eit.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    return parser


def _numbers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers such as 3,7, not {text!r}") from None
