"""A model whose state lives on a finer mesh than its parameters and its data."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.map_integrands import map_integrand_dags

from ...algebra.arrays import Array, global_any
from ...algebra.lifetime import kept_with
from ...algebra.operators import Action
from ...assembly import symbolic
from ...assembly.cached import array_of
from ...assembly.following import Follower
from ...assembly.sources.source_list import SourceList
from ...assembly.symbolic import Symbolic
from ...geometry.domain import Domain, domain_of, embedding
from ...geometry.evaluation import Transfer, interpolation
from ...geometry.nesting import inherited_tags
from ...geometry.spaces import Regions, Space, holds_point_values, owned_size
from ...geometry.transfer import interpolate
from ...geometry.values import is_complex
from ...model.base import Enrichment, Imbalance, Model, NoTwinError
from ...model.joint import Link
from ...model.parameter import Parameter
from ..equation import Equation
from ..observing.observations import FieldValues, Functionals
from ..point_sources import dirac
from .arguments import Arguments, Function
from .richer import InOtherSpaces


class Carried(InOtherSpaces):
    """Each function, constant, tag and measure gets a copy on a refinement of its mesh."""

    def __init__(self, equation: Equation, fine: Domain) -> None:
        super().__init__(equation)
        self._coarse, self._fine = equation.domain, fine
        self._copies: dict[Any, tuple[Array, Any]] = {}
        self._transfers: dict[int, Transfer] = {}
        self._tags = {id(getattr(self._coarse, n)): getattr(fine, n) for n in _TAGS}

    def __call__(self, arguments: Arguments) -> Arguments:
        new, observe = dict(arguments), arguments["observe"]
        if isinstance(sources := new["sources"], list):
            new["residual"], new["sources"] = self._numbered(new["residual"], sources)
            if callable(new["dirichlet"]):
                new["dirichlet"], _ = self._numbered(new["dirichlet"], sources, plain=True)
        if isinstance(observe, FieldValues) and observe.space:
            # High enough to be read between the nodes.
            degree = observe.space.ufl_element().degree + self.equation.degree
            space = self._fine.space("DG", degree, tuple(observe.space.value_shape))
            new["observe"] = replace(observe, space=space)
        elif isinstance(observe, Functionals) and observe.detectors:
            functional, numbers = self._numbered(observe.functional, observe.detectors)
            new["observe"] = replace(observe, functional=functional, detectors=numbers)
        chosen = [self._terminal(parameter) for parameter in new["parameters"]]
        return super().__call__(new) | {"parameters": chosen}

    def space(self, space: Any) -> Space:
        if not isinstance(space, Regions):
            return fem.functionspace(self._domain(space).mesh, space.ufl_element())
        inside, numbers = embedding(domain_of(space.space)), kept_with(space)[Regions][1]
        cells, shape = bool(inside and inside.cells), tuple(space.space.value_shape)
        return Regions(self._fine, numbers, cells=cells, shape=shape)

    def symbolic(self, term: Symbolic) -> Symbolic:
        def copy(node: Symbolic, *operands: Symbolic) -> Symbolic:
            return symbolic.rebuilt(node, operands) if operands else self._terminal(node)

        if not isinstance(term := map_integrand_dags(copy, super().symbolic(term)), ufl.Form):
            return term
        return ufl.Form([self._integral(integral) for integral in term.integrals()])

    def _numbered(self, function: Function, sources: Any, plain: bool = False) -> tuple[Any, Any]:
        """A function of the sources' numbers. What stands for each source must be on the old mesh."""
        degree, is_complex = self.equation.degree + 2, self.equation.is_complex
        listed = SourceList(sources, self._coarse, degree, "source", is_complex)

        def numbered(*given: Any) -> Any:
            own = functools.partial(function, *given[:-1])
            return listed.call(lambda source: [own(source)], int(given[-1]), plain=plain)[0][0]

        return numbered, [str(number) for number in range(len(sources))]

    def _integral(self, integral: ufl.Integral) -> ufl.Integral:
        if id(tags := integral.subdomain_data()) not in self._tags:
            self._tags[id(tags)] = tags and inherited_tags(self._coarse, tags, self._fine.mesh)
        mesh, numbers = self._fine.mesh.ufl_domain(), integral.subdomain_id()
        kind, integrand = integral.integral_type(), integral.integrand()
        return ufl.Integral(
            integrand, kind, mesh, numbers, integral.metadata(), self._tags[id(tags)]
        )

    def _terminal(self, node: Any) -> Any:
        """A copy serves for as long as the values stay. A user's function may set them in place."""
        if isinstance(node, ufl.classes.GeometricQuantity):
            return type(node)(self._fine.mesh)
        if not isinstance(node, fem.Function | fem.Constant) or node in set(self.renaming.values()):
            return node
        values = array_of(node)
        if node not in self._copies or global_any(self._fine.comm, self._copies[node][0] != values):
            self._copies[node] = values.copy(), self._copy(node)
        return self._copies[node][1]

    def _copy(self, term: Any) -> Any:
        if isinstance(term, fem.Constant):
            return fem.Constant(self._fine.mesh, term.value.copy())
        if isinstance(term, Follower):
            return self._follower(term)
        if isinstance(term, Parameter) and _is_apart(
            term, self._coarse
        ):  # as a history or a law is
            return term
        if dirac in kept_with(term):
            return dirac(self._fine.space("P", self.equation.degree), kept_with(term)[dirac])
        if not isinstance(term, Parameter):
            return self._field(term)
        space = self.space(term.space)
        values = term.space.values(term) if isinstance(term.space, Regions) else self._field(term)
        bounds = (term.bounds.low, term.bounds.high) if term.bounds else None
        return Parameter(term.name, space, values, positive=term.positive, bounds=bounds)

    def _follower(self, term: Follower) -> Follower:
        """It follows its parameter's copy, whose values give the original's."""
        transfer = Transfer(term, self.space(term.function_space))
        parameter, own = term.parameter, self._terminal(term.parameter)
        forth: Action = np.asarray
        back: Action = np.asarray
        if own is not parameter and own.is_field:
            forth, back = interpolation(own.function_space, parameter.function_space, own.name)
        return Follower(
            transfer.stand_in.function_space,
            own,
            lambda owned: transfer.apply(term.apply(forth(owned))),
            lambda local: back(term.adjoint(transfer.adjoint(local))),
        )

    def _field(self, function: fem.Function) -> fem.Function:
        if is_complex(function):
            raise NoTwinError(f"{function.name!r} is complex, and cannot go to a finer mesh.")
        if not holds_point_values(space := function.function_space):
            return interpolate(function, self.space(space), name=function.name)
        if id(space) not in self._transfers:  # which, unlike `interpolate`, keeps a jump sharp
            self._transfers[id(space)] = Transfer(function, self.space(space))
        copy = self._transfers[id(space)].stand_in.copy()
        copy.x.array[:] = self._transfers[id(space)].apply(function.x.array)
        return copy

    def _domain(self, space: fem.FunctionSpace) -> Domain:
        if space.mesh is self._coarse.mesh:
            return self._fine
        if (inside := embedding(domain_of(space), self._coarse)) is None or not inside.tags:
            raise NoTwinError(
                f"A function in {space.ufl_element()} is on a submesh that cannot be refined with "
                "the model's mesh. Make that with Domain.part."
            )
        return self._fine.part(inside.tags, cells=inside.cells)


def _is_apart(parameter: Parameter, domain: Domain) -> bool:
    """Whether it lives on an axis of its own."""
    return parameter.domain.mesh is not domain.mesh and embedding(parameter.domain) is None


_TAGS = "facet_tags", "cell_tags"


class OnFinerMesh(Model):
    """A model on a finer mesh, with the parameters and the data of the one that it came from.

    Attributes:
        model: The one on the finer mesh, whose `solve` gives the state there.
    """

    def __init__(self, coarse: Model, fine: Model, spaces: tuple[Any, Any]) -> None:
        """The spaces are those of the fine and of the coarse data, if the data are fields."""
        super().__init__(list(coarse.parameters.values()), coarse.layout)
        self.model, self.is_affine, self._spaces = fine, fine.is_affine, spaces
        self._coarse, self._link = coarse, Link(self.unknowns, fine, "the finer mesh")
        self._read: Action = np.asarray
        self._spread: Action = np.asarray
        if spaces[0] is not None:
            maps = zip(interpolation(*spaces, "the data"), spaces, strict=True)
            self._read, self._spread = (self._for_each_field(*pair) for pair in maps)

    def forward(self, m: Array) -> Array:
        return self._read(self.model.forward(self._link.spread(m)))

    def linearise(self, m: Array) -> tuple[Action, Action]:
        link, (apply, adjoint) = self._link, self.model.linearise(self._link.spread(m))
        return (
            lambda change: self._read(apply(link.spread(change))),
            lambda data: link.gathered(adjoint(self._spread(data))),
        )

    def curvature(self, m: Array, weights: Array) -> Action:
        bend = self.model.curvature(self._link.spread(m), self._spread(weights))
        return lambda change: self._link.gathered(bend(self._link.spread(change)))

    def imbalances(self, m: Array) -> list[Imbalance]:
        link = self._link
        return [
            i.through(link.spread, link.gathered) for i in self.model.imbalances(link.spread(m))
        ]

    def solve(self) -> Any:
        return self.model.solve()  # type: ignore[attr-defined]

    def displacement_at(self, m: Array) -> fem.Function | None:
        return self._coarse.displacement_at(m)

    def twin(self, how: Enrichment) -> Model:
        """The wall has been curved already."""
        return OnFinerMesh(self, self.model.twin(replace(how, wall=False)), self._spaces)

    def seconds_per_solve(self, *, enriched: bool) -> float:
        return self.model.seconds_per_solve(enriched=enriched)

    def _for_each_field(self, action: Action, space: fem.FunctionSpace) -> Callable[..., Array]:
        """The data hold one field after another, of which a complex one has its parts in turn."""
        parts = self.layout.streams
        count = self.layout.comm.allreduce(self.layout.owned) // parts
        count //= self.layout.comm.allreduce(owned_size(self._spaces[1]))

        def apply(data: Array) -> Array:
            fields = np.reshape(data, (count, owned_size(space), parts))
            return np.ravel([np.transpose([*map(action, field.T)]) for field in fields])

        return apply
