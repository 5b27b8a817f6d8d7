from mpi4py import MPI  # noqa: F401  (DOLFINx needs MPI loaded first)
