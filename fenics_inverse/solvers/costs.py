"""What a factorisation and multigrid cost, which decides between them.

Times are in nanoseconds on one core, and only their ratios matter. No clock is read, so the ranks
agree and a run repeats.
"""

import math
from dataclasses import dataclass

from ..algebra.kernels import WIDEST
from .solver import is_large

_ROW = 15  # entries in a row of P1 on tetrahedra, for which the constants were measured
_GIGABYTE = 1e9


@dataclass(frozen=True)
class Costs:
    """Those of a matrix on a mesh that is about as wide as it is long."""

    unknowns: int
    entries: int
    dim: int

    @property
    def is_large(self) -> bool:
        """Whether the factors would take gigabytes, so that they are only a last resort."""
        return is_large(int(self.unknowns * math.sqrt(self._density)), self.dim)

    @property
    def may_pay(self) -> bool:
        """Whether multigrid wins at least for one solve. In 2D a factorisation is too cheap."""
        return self.dim == 3 and self.factorisation > self.hierarchy + self.cycles(40, 1)

    @property
    def patience(self) -> float:
        """What multigrid may spend on one matrix beyond substitutions. Memory has its price too."""
        if self.is_large:
            return math.inf
        return self.factorisation * (1 if 10 * self._factor_entries < _GIGABYTE else 3)

    @property
    def factorisation(self) -> float:
        return self._density * self.unknowns * (2500 + self.unknowns / 4.4)

    @property
    def hierarchy(self) -> float:
        """New coarse matrices, with the interpolations that are there."""
        return 40.0 * self.entries

    def substitution(self, columns: int) -> float:
        return self._factor_entries * (1.8 + 0.22 * columns)

    def cycles(self, count: int, columns: int) -> float:
        """Steps of a Krylov method, each on one strip."""
        return count * self.entries * (5.0 + 0.25 * min(columns, WIDEST))

    @property
    def _factor_entries(self) -> float:
        return 7.7 * self.unknowns ** (4 / 3) * self._density ** (2 / 3)

    @property
    def _density(self) -> float:
        return max(self.entries / max(self.unknowns, 1) / _ROW, 1.0)
