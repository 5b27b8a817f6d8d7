"""The state at the first time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ...algebra.arrays import Array
from ...algebra.numbering import Numbering
from ...assembly import symbolic
from ...assembly.sources.in_place import as_listed
from ...assembly.sources.resolution import check_resolved
from ...geometry.domain import domain_of
from ...geometry.spaces import Regions, Space, local_size, parts_of
from ...geometry.transfer import Value, components_of, interpolate
from ...geometry.values import as_expression, holds_ufl
from ..prescribed import Part, Place, Prescribed, bind, holds_parameters
from .equation import StageEquation


def initial_values(given: Any, equation: StageEquation, numbering: Numbering) -> Prescribed:
    """From one value for all sources, or from a list with one each."""

    def parts(value: Any) -> list[Part]:
        blocks = zip(
            equation.spaces, equation.real_blocks(value), equation.stack.starts, strict=False
        )
        return [part for space, own, start in blocks for part in _parts(space, own, start)]

    count = equation.sources.size
    if not _is_per_source(given, equation):
        return Prescribed([parts(given)] * count, numbering, "The initial state")
    if len(given) != count:
        raise ValueError(f"There are {len(given)} initial states for {count} source(s).")
    given = as_listed(equation.comm, given, "initial state")
    return Prescribed([parts(value) for value in given], numbering, "The initial state")


def _is_per_source(given: Any, equation: StageEquation) -> bool:
    """A list of scalars is one vector, where the state is one."""
    if not isinstance(given, list):
        return False
    is_vector = len(equation.symbols) == 1 and equation.states[0].ufl_shape
    scalars = (
        not e.ufl_shape if isinstance(e, ufl.core.expr.Expr) else np.isscalar(e) for e in given
    )
    if not (is_vector and all(scalars)):
        return True
    if len(given) == equation.sources.size > 1 and any(entry != given[0] for entry in given):
        raise ValueError(
            "This list could be one initial vector, or one value per source. Write a vector as a "
            "tuple, and a list of those for the sources."
        )
    return False


def _parts(space: Space, value: Value, start: int) -> Iterator[Part]:
    whole = space.space if isinstance(space, Regions) else space
    inputs = symbolic.inputs([as_expression(value)]) if holds_ufl(value) else []
    places = np.arange(local_size(whole))
    if holds_parameters(value):
        yield from _symbolic_parts(space, as_expression(value), start + places)
    else:
        given = value if inputs else interpolate(value, space)
        check_resolved(value, given, "initial state")
        yield bind(Place(whole, start + places, places), given)


def _symbolic_parts(space: Space, value: Any, rows: Array) -> Iterator[Part]:
    places = np.arange(len(rows))
    if isinstance(space, Regions):
        yield bind(Place(space.space, rows, places, lambda: space.measure), value)
    elif not space.ufl_element().is_mixed:
        yield bind(Place(space, rows, places, domain_of(space.mesh).dx), value)
    elif value.ufl_shape != fem.Function(space).ufl_shape:
        raise ValueError(
            f"An initial state of shape {value.ufl_shape} cannot fill this mixed space."
        )
    else:
        for part, dofs, entries in parts_of(space):
            own = components_of(value, entries, part.ufl_shape)
            yield from _symbolic_parts(part.function_space, own, rows[dofs])
