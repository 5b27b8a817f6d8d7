"""The richer twin of a model that is made from a residual, and what it will cost."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...algebra.arrays import global_any
from ...geometry.domain import Domain
from ...geometry.nesting import refine, refine_cells
from ...geometry.spaces import numbering_of
from ...geometry.transfer import interpolate
from ...model.base import Enrichment, Model
from ..equation import Equation
from .arguments import Arguments
from .carried import Carried, OnFinerMesh
from .richer import InOtherSpaces, Raised, can_raise
from .wall import OntoWall, wall_displacement

SUBSTEPS = 4  # which leave a sixteenth of a second-order scheme's error


def twin_of(
    model: Model, build: Callable[..., Any], equation: Equation, given: Arguments, how: Enrichment
) -> Model:
    """From the class of the model, and the arguments that it was made with."""
    if how.steps and "times" in given:
        count = len(times := given["times"]) - 1
        shorter = np.interp(np.arange(SUBSTEPS * count + 1) / SUBSTEPS, range(count + 1), times)
        scheme = given["scheme"].replace("backward_euler", "sdirk2")
        given = given | {"times": shorter, "scheme": scheme}
        how.changed.add("time steps")
    given = given if "times" in given else given | {"route": how.route}
    is_whole = equation.residual[0].ufl_domain() == equation.domain.mesh.ufl_domain()
    wall = wall_displacement(equation.domain) if how.wall and is_whole else None
    if wall is not None:
        how.changed.add("wall")
    moved = OntoWall(wall, equation.domain) if wall is not None else dict
    if (fine := _finer_mesh(equation, how)) is None:
        restating = (Raised if how.cells else InOtherSpaces)(equation)
        how.made.append((model, twin := build(**moved(restating(given)))))
        return twin
    carried = Carried(equation, fine)(moved(given))
    how.made.append((model, twin := build(**carried)))
    fields = (getattr(own["observe"], "space", None) for own in (carried, given))
    return OnFinerMesh(model, twin, tuple(fields))  # type: ignore[arg-type]


def _finer_mesh(equation: Equation, how: Enrichment) -> Domain | None:
    domain = equation.domain
    if how.marked is not None:
        marks = interpolate(how.marked, space := domain.space("DG", 0), outside=0.0)
        cells = np.flatnonzero(marks.x.array[space.dofmap.list[:, 0]] > 0)
        return refine_cells(domain, cells) if global_any(domain.comm, len(cells) > 0) else None
    if not how.cells or can_raise(equation):
        return None
    return refine(domain) if domain.dim == 3 else refine(refine(domain))


def cost_of(equation: Equation, stages: int, *, enriched: bool) -> float:
    """About how many seconds a solve takes on one core, and the making of a twin. No clock is read."""
    dim, degree, sources = equation.domain.dim, equation.degree, equation.sources.size
    size, setup = float(sum(numbering_of(space).size for space in equation.spaces)), 0.0
    if enriched:
        is_raised = can_raise(equation)
        size *= (1 + 1 / degree if is_raised else 2 if dim == 3 else 4) ** dim
        degree, stages = degree + is_raised, stages * (SUBSTEPS if stages > 1 else 1)
        setup = 0.15 + 0.01 * sources * (1 if is_raised else 5)
    factorisation = 1e-3 + 2e-6 * size * degree * (1 + size / 1e4 if dim == 3 else 1) * dim
    substitution = 5e-5 + 2e-8 * size * dim**2
    operators = len(set(equation.operator_labels))
    if not equation.is_linear:
        return setup + sources * (3 + stages) * (factorisation + 4 * substitution)
    return setup + operators * factorisation + stages * sources * substitution


def with_listed_detectors(observe: Any, equation: Equation, space: Any) -> Any:
    """An observation that can be used again, with the same space for any fields."""
    if space is not None:
        return replace(observe, space=space)
    detectors = equation.selectors[-1].listed if hasattr(observe, "detectors") else None
    return replace(observe, detectors=detectors.originals) if detectors else observe
