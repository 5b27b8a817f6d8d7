"""Which solvers a matrix gets, from the first choice to the last resort."""

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from mpi4py import MPI

from petsc4py import PETSc

from .costs import Costs
from .cycle import Field
from .gmres import Gmres
from .refined import Iteration
from .solver import CHOLESKY, CHOLMOD, LU, Options, is_direct, with_defaults
from .strip_solver import StripSolver

_CAUTIOUS_LU: Options = {**LU, "mat_mumps_icntl_14": 400, "mat_mumps_cntl_1": 0.1}
_MOST_STEPS, _MOST_STEPS_WHEN_LARGE = 80, 600
_FLOW_DOMINATES = 0.05  # the asymmetry above which Gauss–Seidel smooths poorly


@dataclass(frozen=True)
class Structure:
    """What the choice depends on, apart from the matrix's values.

    Attributes:
        fields: Gives the state's fields. It is called only if an iterative solver is wanted.
        is_scalar: Whether there is one scalar field. One check then vouches for a factorisation.
        is_reused: Whether each matrix serves so many solves that a factorisation pays if it fits.
        has_cholmod: Whether CHOLMOD can take the matrix.
    """

    costs: Costs = field(default_factory=lambda: Costs(0, 0, 1))
    fields: Callable[[], Sequence[Field]] = tuple
    is_scalar: bool = False
    is_reused: bool = False
    has_cholmod: bool = False


@dataclass(frozen=True)
class Strategy:
    """A solver, by its PETSc options or else by a function that creates it for a matrix."""

    name: str
    options: Options = field(default_factory=dict)
    create: Callable[[PETSc.Mat], Iteration] | None = field(default=None, compare=False)

    @property
    def is_direct(self) -> bool:
        return self.create is None and is_direct(self.options)

    @property
    def is_mumps(self) -> bool:
        return self.options.get("pc_factor_mat_solver_type") == "mumps"


def strategies(structure: Structure, options: Options, asymmetry: float) -> list[Strategy]:
    """The user's options come first, as amendments to a default. An asymmetry of 0 is symmetry."""
    symmetric, large = not asymmetry, structure.costs.is_large
    direct = [CHOLESKY if symmetric else LU, _CAUTIOUS_LU]
    if large:  # MUMPS then gives up, where the system would kill the run
        direct = [{**choice, "mat_mumps_icntl_23": _megabytes_per_rank()} for choice in direct]
    if options:
        own = with_defaults(options, symmetric=symmetric, large=large and structure.is_scalar)
        first = [Strategy("The solver of your petsc_options", own)]
        direct = [choice for choice in direct if not own.items() <= choice.items()]
    else:
        first = _iterative(structure, asymmetry)
        if symmetric and structure.has_cholmod and not large:
            first.append(Strategy("CHOLMOD", CHOLMOD))
    return [*first, *(Strategy("A direct solver", choice) for choice in direct)]


def _iterative(structure: Structure, asymmetry: float) -> list[Strategy]:
    large = structure.costs.is_large
    if not (large or (structure.costs.may_pay and not structure.is_reused)):
        return []
    fields = structure.fields()
    if len(fields) != 1:
        split = Strategy("GMRES with a field split", create=functools.partial(Gmres, fields=fields))
        return [split] * (large and len(fields) > 1)
    multigrid = Strategy(
        f"{'BiCGStab' if asymmetry else 'CG'} with multigrid",
        create=functools.partial(
            StripSolver,
            field=fields[0],
            symmetric=not asymmetry,
            most_steps=_MOST_STEPS_WHEN_LARGE if large else _MOST_STEPS,
        ),
    )
    if not large:
        return [multigrid] * (fields[0].modes is not None and asymmetry < _FLOW_DOMINATES)
    transport = Strategy("GMRES with ILU", create=Gmres)
    if not asymmetry:
        return [multigrid]
    return [multigrid, transport] if asymmetry < _FLOW_DOMINATES else [transport, multigrid]


def _megabytes_per_rank() -> int:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(0.7 * memory / 1e6 / MPI.COMM_WORLD.size)
