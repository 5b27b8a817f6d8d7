"""Dirichlet conditions."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from ..assembly.calling import call
from ..geometry.domain import Where, domain_of, find_facets, tag_numbers
from ..geometry.spaces import Regions
from ..geometry.transfer import Value, assign, compile_expression
from ..model.parameter import Parameter
from .equation import Equation


@dataclass(frozen=True)
class Dirichlet:
    """The condition u = value on a part of the boundary. Where two overlap, the later one holds.

    Attributes:
        value: Anything that `interpolate` takes. It may hold the source, but no parameter.
        where: Facet tags, or a function that marks positions. None is the whole boundary. For a
            block of `Regions`, the tags of those to hold.
        component: Which component of a vector state, or which part of a mixed one. None is all.
        block: Which of the state's spaces, if it has several.
    """

    value: Value
    where: Where = None
    _: KW_ONLY
    component: int | None = None
    block: int = 0


type Conditions = Sequence[Dirichlet | fem.DirichletBC]


class FixedValues:
    """The degrees of freedom that Dirichlet conditions fix, and their values for each source.

    Attributes:
        mask: Which local degrees of freedom are fixed.
        inputs: The functions and constants that the values depend on.
    """

    def __init__(
        self, conditions: Conditions | Callable[[Any], Conditions], equation: Equation
    ) -> None:
        if callable(conditions):
            conditions = call(conditions, equation.sources.arguments, "dirichlet", "(source)")
        if not isinstance(conditions, Sequence):
            conditions = [conditions]
        self._equation = equation
        self._parts = [_bind(condition, equation) for condition in conditions]
        self.mask = np.zeros(equation.stack.size, dtype=bool)
        for rows, _ in self._parts:
            self.mask[rows] = True
        values = [c.value for c in conditions if isinstance(c, Dirichlet)]
        self.inputs = equation.inputs(v for v in values if isinstance(v, ufl.core.expr.Expr))
        self.inputs += [c.g for c in conditions if isinstance(c, fem.DirichletBC)]
        for term in self.inputs:
            if isinstance(term, Parameter):
                raise ValueError(
                    f"A Dirichlet value depends on the parameter {term.name!r}, which is not "
                    "supported. Impose it in the residual, as a Robin or Nitsche term."
                )

    def values(self) -> Array:
        """Shape (local, sources), and zero away from the fixed degrees of freedom."""
        sources = self._equation.sources
        values = np.zeros((len(self.mask), sources.size))
        for source in range(sources.size if self._parts else 0):
            sources.select(source)
            for rows, evaluate in self._parts:
                values[rows, source] = evaluate()
        return values


def _bind(condition: Any, equation: Equation) -> tuple[Array, Callable[[], Array]]:
    """The local rows that a condition fixes, and a function that gives their present values."""
    if isinstance(condition, fem.DirichletBC):
        return _bind_dolfinx(condition, equation)
    if not isinstance(condition, Dirichlet):
        raise TypeError(f"Expected a Dirichlet condition, but got {type(condition).__name__}.")
    if not 0 <= condition.block < len(equation.spaces):
        raise ValueError(f"The state has no block {condition.block}.")
    space = equation.stack.spaces[condition.block]
    domain, whole = domain_of(space.mesh), space
    if condition.component is not None:
        if not 0 <= condition.component < space.num_sub_spaces:
            raise ValueError(f"The state has no component {condition.component}.")
        whole = space.sub(condition.component)
        space = whole.collapse()[0]
    elif space.ufl_element().is_mixed:
        raise ValueError("A condition on a mixed state needs `component`, to say which part.")
    if isinstance(equation.spaces[condition.block], Regions):
        dim, entities = domain.dim, _region_cells(domain, condition.where)
    else:
        dim, entities = domain.dim - 1, find_facets(domain, condition.where)
    rows, places = fem.locate_dofs_topological((whole, space), dim, entities)
    if domain.comm.allreduce(len(rows)) == 0:
        raise ValueError("A Dirichlet condition fixes nothing: its space has no unknowns there.")
    function, value = fem.Function(space), condition.value
    if isinstance(value, ufl.core.expr.Expr):
        expression = compile_expression(value, space)
    else:
        expression = None
        assign(function, value)

    def evaluate() -> Array:
        if expression is not None:
            function.interpolate(expression)
            function.x.scatter_forward()
        return function.x.array[places]

    return rows + equation.stack.starts[condition.block], evaluate


def _region_cells(part: Any, where: Any) -> Array:
    tags = part.cell_tags
    return tags.indices[np.isin(tags.values, tag_numbers(part, where, cells=True))]


def _bind_dolfinx(
    condition: fem.DirichletBC, equation: Equation
) -> tuple[Array, Callable[[], Array]]:
    for block, space in enumerate(equation.stack.spaces):
        # Versions of DOLFINx differ in the type of a condition's space, so compare two conditions.
        whole = fem.dirichletbc(fem.Function(space), np.zeros(0, dtype=np.int32))
        if whole.function_space.contains(condition.function_space):
            rows, values = condition.dof_indices()[0], fem.Function(space).x.array.copy()

            def evaluate(rows: Array = rows, values: Array = values) -> Array:
                condition.set(values)
                return values[rows]

            return rows + equation.stack.starts[block], evaluate
    raise ValueError("A DirichletBC belongs to another function space than the state's.")
