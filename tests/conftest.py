from mpi4py import MPI  # noqa: F401  (DOLFINx needs MPI loaded first)

import pytest
from dolfinx import jit

# These meshes are so small that optimising a form takes longer than it saves.
jit.DOLFINX_DEFAULT_JIT_OPTIONS["cffi_extra_compile_args"] = (["-O0", "-g0"], "")


@pytest.fixture(autouse=True)
def unchecked(monkeypatch):
    """A model that costs nothing is not checked unasked, which spares compiling each one's twin."""
    monkeypatch.setattr(
        "fenics_inverse.pde.base.ResidualModel.seconds_per_solve", lambda *_, **__: 0.0
    )
