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

    eit = commands.add_parser("eit", help="reconstruct a tank's conductivity", allow_abbrev=False)
    eit.add_argument("data", type=Path, metavar="DATA", help="a .csv, .npz or .mat file")
    eit.add_argument("--tank", required=True, help="kit4, ktc2023, or a TOML file")
    eit.add_argument("--out", required=True, type=Path, metavar="DIR", help="the output folder")
    eit.add_argument(
        "--reference", type=Path, metavar="DATA", help="the same tank with water alone"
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
        default="tv",
        help="default: tv",
    )
    eit.add_argument("--size", type=float, metavar="METRES", help="the size of the mesh's cells")
    eit.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    return parser
