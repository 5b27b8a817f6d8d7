"""Telling the user how much of a state round-off has taken."""

import math
import os
import warnings
from pathlib import Path

from mpi4py import MPI

_PACKAGE = (f"{Path(__file__).parents[1]}{os.sep}",)  # a warning names the user's own line


class LostDigits:
    """Warns when fewer than six digits are left, and again only if two more are lost."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._speaks, self._limit = comm.rank == 0, 1e-6

    def report(self, error: float) -> None:
        if self._speaks and error > self._limit:
            self._limit = 100 * error
            warnings.warn(
                f"The operator is ill-conditioned: round-off leaves about {-math.log10(error):.0f} of "
                f"16 digits in its solutions, a relative error of {error:.0e}. Slender bodies, high "
                "derivatives on fine meshes, extreme contrasts and resonance cause this.",
                RuntimeWarning,
                skip_file_prefixes=_PACKAGE,
            )
