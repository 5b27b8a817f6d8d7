"""Dirichlet conditions."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NoReturn

import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array, global_any
from ..algebra.numbering import Numbering
from ..assembly import symbolic
from ..assembly.calling import call, check_signature
from ..assembly.merging import with_constants
from ..geometry.domain import Where, domain_of, find_facets, tag_numbers
from ..geometry.spaces import Regions, local_size, subspace
from ..geometry.transfer import Value, assign, bind_expression
from ..geometry.values import as_expression, holds_ufl
from ..model.parameter import parameter_behind
from .equation import Equation


@dataclass(frozen=True)
class Dirichlet:
    """The condition u = value on a part of the boundary. Where two overlap, the later one holds.

    Attributes:
        value: Anything that `interpolate` takes. It may not hold a parameter.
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


@dataclass(frozen=True, eq=False)
class _Bound:
    """The local rows that a condition fixes, their present values, and what those depend on."""

    rows: Array
    values: Callable[[], Array]
    inputs: list[Any]


class FixedValues:
    """The degrees of freedom that Dirichlet conditions fix for each source, and their values.

    Attributes:
        masks: Which local degrees of freedom are fixed, for each source. Equal ones are one object.
        inputs: The functions and constants that the values depend on.
    """

    def __init__(
        self,
        conditions: Conditions | Callable[..., Conditions],
        equation: Equation,
        numbering: Numbering,
    ) -> None:
        self._equation, self._numbering = equation, numbering
        self._places: dict[Any, tuple[fem.FunctionSpace, Array, Array]] = {}
        sources, members = equation.sources, equation.sources.members
        if not callable(conditions):
            self._lists = [self._bind_all(conditions)] * sources.size
        elif members is None:
            listed = call(conditions, (), "dirichlet", "()", "(source)")
            self._lists = [self._bind_all(listed)] * sources.size
        else:
            check_signature(conditions, 1, "dirichlet", "()", "(source)")
            self._lists = [
                members.attempt(
                    lambda source: self._bind_all(call(conditions, (source,), "dirichlet")),
                    index,
                    plain=True,
                )[0]
                for index in range(sources.size)
            ]
        distinct = {id(parts): parts for parts in self._lists}
        self.inputs = [term for parts in distinct.values() for p in parts for term in p.inputs]
        masks: dict[int, Array] = {}
        for key, parts in distinct.items():
            mask = self._on_all_ranks(np.concatenate([np.zeros(0, int), *(p.rows for p in parts)]))
            twins = (m for m in masks.values() if not global_any(equation.comm, m != mask))
            masks[key] = next(twins, mask)
        self.masks = [masks[id(parts)] for parts in self._lists]

    def values(self) -> Array:
        """Shape (local, sources), and zero away from the fixed degrees of freedom."""
        numbering, values = self._numbering, np.zeros((len(self.masks[0]), len(self._lists)))
        for source, parts in enumerate(self._lists):
            if source and parts is self._lists[source - 1]:
                values[:, source] = values[:, source - 1]
                continue
            for part in parts:
                given = np.zeros((len(values), 2))
                given[part.rows, 0], given[part.rows, 1] = part.values(), 1
                total, count = numbering.expand(numbering.collect(given)).T
                values[count > 0, source] = total[count > 0] / count[count > 0]
        if global_any(numbering.comm, ~np.isfinite(values)):
            raise ValueError("A Dirichlet condition has values that are not finite.")
        return values

    def _on_all_ranks(self, rows: Array) -> Array:
        """A rank may see a fixed degree of freedom, but none of the facets that fix it."""
        marked = np.zeros(self._equation.stack.size)
        marked[rows] = 1
        return self._numbering.expand(self._numbering.collect(marked)) > 0

    def _bind_all(self, conditions: Any) -> list[_Bound]:
        parts = []
        for condition in conditions if isinstance(conditions, Sequence) else [conditions]:
            if not isinstance(condition, Dirichlet | fem.DirichletBC):
                raise TypeError(
                    f"Expected a Dirichlet condition, but got {type(condition).__name__}."
                )
            own = isinstance(condition, Dirichlet)
            parts.append(self._bind(condition) if own else self._bind_dolfinx(condition))
            for term in (term for term in parts[-1].inputs if hasattr(term, "x")):
                if name := parameter_behind(term.x.array, self._equation.comm):
                    _refuse(name)
        return parts

    def _bind(self, condition: Dirichlet) -> _Bound:
        where = tuple(w) if isinstance(w := condition.where, list | np.ndarray) else w
        if (key := (condition.block, condition.component, where)) not in self._places:
            self._places[key] = self._locate(*key)
        space, rows, places = self._places[key]
        function, value = fem.Function(space), condition.value
        if not holds_ufl(value):
            assign(function, value)
            values = function.x.array[places]
            return _Bound(rows, lambda: values, [])
        inputs = symbolic.inputs([value := as_expression(value)])
        if isinstance(value, fem.Function):
            update = lambda: assign(function, value)  # noqa: E731
        else:
            update = bind_expression(function, with_constants(space.mesh, value))

        def evaluate() -> Array:
            update()
            return function.x.array[places]

        evaluate()
        return _Bound(rows, evaluate, inputs)

    def _locate(
        self, block: int, component: int | None, where: Where
    ) -> tuple[fem.FunctionSpace, Array, Array]:
        """The space of a condition's value, the rows that it fixes, and their places in it."""
        equation = self._equation
        if not 0 <= block < len(equation.spaces):
            raise ValueError(f"The state has no block {block}.")
        space = equation.stack.spaces[block]
        domain, in_whole = domain_of(space.mesh), np.arange(local_size(space))
        if component is not None:
            if not 0 <= component < space.num_sub_spaces:
                raise ValueError(f"The state has no component {component}.")
            space, in_whole = subspace(space, component)
        elif space.ufl_element().is_mixed:
            raise ValueError("A condition on a mixed state needs `component`, to say which part.")
        if isinstance(equation.spaces[block], Regions):
            dim, entities = domain.dim, _region_cells(domain, where)
        else:
            dim, entities = domain.dim - 1, find_facets(domain, where)
        nodes, width = fem.locate_dofs_topological(space, dim, entities), space.dofmap.bs
        rows = in_whole[places := (width * nodes[:, None] + np.arange(width)).ravel()]
        if domain.comm.allreduce(len(rows)) == 0:
            raise ValueError(
                "A Dirichlet condition fixes nothing: its space has no unknowns there. Impose it "
                "in the residual, as a DG method does."
            )
        return space, rows + equation.stack.starts[block], places

    def _bind_dolfinx(self, condition: Any) -> _Bound:
        for block, space in enumerate(self._equation.stack.spaces):
            # Versions of DOLFINx differ in the type of a condition's space, so compare two of them.
            whole = fem.dirichletbc(function := fem.Function(space), np.zeros(0, dtype=np.int32))
            if whole.function_space.contains(condition.function_space):
                rows, values = condition.dof_indices()[0], function.x.array.copy()

                def evaluate(rows: Array = rows, values: Array = values) -> Array:
                    condition.set(values)
                    return values[rows]

                return _Bound(rows + self._equation.stack.starts[block], evaluate, [condition.g])
        raise ValueError("A DirichletBC belongs to another function space than the state's.")


def _refuse(name: str) -> NoReturn:
    raise ValueError(
        f"A Dirichlet value depends on the parameter {name!r}, which is not supported. Impose it "
        "in the residual, as a Robin or Nitsche term."
    )


def _region_cells(part: Any, where: Any) -> Array:
    tags = part.cell_tags
    return tags.indices[np.isin(tags.values, tag_numbers(part, where, cells=True))]
