"""The library against pyEIT, dolfinx-adjoint, redbirdpy and pyGIMLi, on one thread each.

    python benchmarks/peers.py [the names of some races]

Each race first checks that both sides compute the same thing.
"""

import sys
import warnings

from threadpoolctl import threadpool_limits

from against_adjoint import dolfinx_adjoint, dolfinx_adjoint_in_time, dolfinx_adjoint_nonlinear
from against_gimli import pygimli
from against_pyeit import pyeit
from against_redbird import redbirdpy

RACES = (
    pyeit,
    dolfinx_adjoint,
    dolfinx_adjoint_nonlinear,
    dolfinx_adjoint_in_time,
    redbirdpy,
    pygimli,
)

warnings.simplefilter("ignore")
for comparison in RACES:
    if comparison.__name__ in sys.argv or len(sys.argv) == 1:
        with threadpool_limits(1):
            comparison()
