"""How long objects live, and freeing those of PETSc in parallel.

Python drops an object at its own time on each rank, so PETSc only lists it as garbage, and frees it
at a clean-up in which all ranks take part.
"""

import contextlib
import ctypes
import gc
import itertools
from typing import Any

from mpi4py import MPI

from petsc4py import PETSc

_lasting: list[MPI.Intracomm] = [MPI.COMM_WORLD, MPI.COMM_SELF]
_anchors: dict[int, PETSc.Vec] = {}
_models = itertools.count(1)
_held: list[list[object]] = []  # one list while a clean-up runs


def lasting(comm: MPI.Intracomm) -> MPI.Intracomm:
    """A communicator of the same ranks that outlives `comm`, to create PETSc objects on.

    Garbage is listed by communicator. A mesh has its own, which no clean-up visits once it is gone.
    """
    for kept in _lasting:
        if kept.Compare(comm) in (MPI.IDENT, MPI.CONGRUENT):
            return kept
    _lasting.append(comm.Dup())
    return _lasting[-1]


def free_dropped(comm: MPI.Comm) -> None:
    """Free what all ranks have dropped, and then what that alone kept alive."""
    # PETSc frees its copy of a communicator with the last object on it. If only one rank does so, the
    # next clean-up hangs. So one object stays.
    if comm.size > 1 and comm in _lasting and comm.py2f() not in _anchors:
        _anchors[comm.py2f()] = PETSc.Vec().create(comm)
    while comm.size > 1 and comm.allreduce(_clean_up(comm), MPI.LOR):
        pass


def make_room(comm: MPI.Comm) -> None:
    """Before a new model: now and then, free the old ones that only a cycle of references holds.

    Each holds dozens of MPI's 2048 communicators, which Python's collector does not know to be scarce.
    """
    if comm.size > 1 and next(_models) % 4 == 0:
        gc.collect()
    free_dropped(comm)


def trim_heap() -> None:
    """glibc keeps the many small blocks that meshing and sparsity patterns free, unless it is asked."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def hold_through_clean_up(owner: object) -> None:
    """For the Python side of a PETSc object that is being freed, which may own further ones."""
    if _held:
        _held[-1].append(owner)


def _clean_up(comm: MPI.Comm) -> bool:
    # PETSc loses track of an object that is dropped during its clean-up, so none may be.
    collecting = gc.isenabled()
    gc.disable()
    _held.append([])
    try:
        PETSc.garbage_cleanup(comm)
    finally:
        released = _held.pop()
        if collecting:
            gc.enable()
    return bool(released)


def kept_with(owner: object) -> dict[Any, Any]:
    """A store that lives as long as an object, even if what it holds refers back to that object."""
    return vars(owner).setdefault("fenics_inverse", {})
