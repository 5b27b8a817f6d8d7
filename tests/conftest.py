from mpi4py import MPI  # noqa: F401  (DOLFINx needs MPI loaded first)

from dolfinx import jit

# These meshes are so small that optimising a form takes longer than it saves.
jit.DOLFINX_DEFAULT_JIT_OPTIONS["cffi_extra_compile_args"] = (["-O0", "-g0"], "")
