"""Starting MPI, which DOLFINx needs to have loaded first."""

import importlib
import os

_SET_BY_LAUNCHERS = ("PMI_RANK", "PMI_ID", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")
_REGISTRATION_CACHE = "UCX_RCACHE_ENABLE"


def start_mpi() -> None:
    """A lone process does without UCX's cache of registered memory.

    That cache queues a record of each `munmap` until the next large message, which never comes.
    """
    spare_it = not any(name in os.environ for name in (*_SET_BY_LAUNCHERS, _REGISTRATION_CACHE))
    if spare_it:
        os.environ[_REGISTRATION_CACHE] = "no"
    try:
        importlib.import_module("mpi4py.MPI")
    finally:
        if spare_it:  # the jobs that this process launches keep theirs
            del os.environ[_REGISTRATION_CACHE]
