"""A model whose parameters are functions of other parameters."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from ..algebra.arrays import Array, global_max
from ..algebra.operators import Action
from ..assembly import symbolic
from ..assembly.calling import refuse_complex
from ..assembly.symbolic import Symbolic
from ..assembly.symbols import StandIn, without_views
from ..geometry.domain import Domain, domain_of, embedding
from ..geometry.spaces import Regions, holds_point_values
from ..geometry.transfer import sample
from ..geometry.values import as_expression
from ..model.base import Enrichment, Imbalance, Model, check_model
from ..model.parameter import Parameter, check_values
from ..model.unknowns import Values
from ..notation.formula import named
from ..solvers.solver import SolveError
from .nodal import NodalValues
from .showing.derivation import Derivation
from .tracing import check_steps

# A box around a body is a few times as large as it, and the next unit of length makes it ten times.
_LARGEST_RATIO = 5


class Reparametrised(Model):
    """F(g(p)): any model, with some of its parameters given as UFL expressions g of new ones.

    The unknowns are the model's other parameters, and every `Parameter` in the expressions. Each
    expression is interpolated into the space of the parameter that it replaces, and UFL derives it.
    Its parameters and functions may live on any mesh that covers that space, such as a coarser one.

    Args:
        model: F.
        expressions: By the name of the parameter that each replaces. A function space stands for
            that parameter in that space, with its name, start, bounds and unit.

    Attributes:
        model: The same.

    Example:
        >>> import ufl
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem()
        >>> domain = model.parameters["f"].domain
        >>> height, x = fi.Parameter("height", domain, 0.5), ufl.SpatialCoordinate(domain.mesh)[0]
        >>> bump = fi.Reparametrised(
        ...     model, {"f": 1 + height * fi.forms.inside(0.15 - abs(x - 0.45), 0.01)}
        ... )
        >>> print(f"{fi.reconstruct(bump, data)['height']:.1f}")
        1.0
        >>> few = fi.Reparametrised(model, {"f": fi.box([0], [1], [20]).space("P", 1)})
        >>> len(few.pack())
        21
    """

    def __init__(self, model: Model, expressions: Mapping[str, Any]) -> None:
        check_model(model)
        if not isinstance(expressions, Mapping) or not expressions:
            raise TypeError('Give the expressions by name, as in {"kappa": 1 + a * x[0]}.')
        model.unknowns.check_names(expressions)
        given = {name: _expression(model.parameters[name], e) for name, e in expressions.items()}
        kept = [p for name, p in model.parameters.items() if name not in given]
        new = [t for t in symbolic.inputs(given.values(), without=kept) if isinstance(t, Parameter)]
        if replaced := [p.name for p in new if model.parameters.get(p.name) is p]:
            raise ValueError(f"{replaced[0]!r} is replaced, so no expression can hold it.")
        self.model = model
        self._nodal = {name: _nodal(model.parameters[name], e) for name, e in given.items()}
        self._kept = [parameter.name for parameter in kept]
        super().__init__([*new, *kept], model.layout)
        forms = [nodal.form for nodal in self._nodal.values()]
        held = [nodal.stand_in(p) for nodal in self._nodal.values() for p in [*new, *kept]]
        check_steps(forms, [f for f in dict.fromkeys(held) if f.name not in self._kept])
        is_bounded = any(model.parameters[name].bounds for name in given)
        is_plain = model.is_affine and not is_bounded
        self.is_affine = is_plain and symbolic.is_affine(forms, held)

    def __repr__(self) -> str:
        return f"Reparametrised({', '.join(self._nodal)} from {', '.join(self.parameters)})"

    def derive(self, values: Values | None = None) -> dict[str, fem.Function | Array]:
        """The values of the original model's parameters, such as for a result's `values`."""
        inner = self.derived(self.unknowns.physical(self.pack(values)))
        return self.model.unpack(inner, physical=False)

    def derivation(self, *arguments: Any, **options: Any) -> Derivation:
        """That of the original model. The chain rule takes its gradients to the new parameters."""
        shown = self.model.derivation(*arguments, **options)  # type: ignore[attr-defined]
        for name in self._nodal:
            shown.say(
                "%s is interpolated from other parameters, and so is its change.", named(name)
            )
        return shown

    def derived(self, m: Array) -> Array:
        """For the library: the original model's vector m."""
        inner, unknowns = np.zeros(self.model.unknowns.owned), self.model.unknowns
        with self.unknowns.holding(m):
            for name, nodal in self._nodal.items():
                try:
                    check_values(unknowns.parameters[name], local := nodal.values())
                except ValueError as error:
                    fault = str(error).partition(". Give")[0].rstrip(".")
                    raise SolveError(f"{fault}. They come from its expression.") from None
                inner[unknowns.slices[name]] = unknowns.numberings[name].average(local)
        for name in self._kept:
            inner[unknowns.slices[name]] = m[self.unknowns.slices[name]]
        return inner

    def forward(self, m: Array) -> Array:
        return self.model.forward(self.derived(m))

    def linearise(self, m: Array) -> tuple[Action, Action]:
        return self._chained(m, *self.model.linearise(self.derived(m)))

    def linearise_blocks(self, m: Array) -> tuple[Action, Action]:
        return self._chained(m, *self.model.linearise_blocks(self.derived(m)))

    def pull_back(self, m: Array, weights: Array) -> Array:
        return self._derivative(m)[1](self.model.pull_back(self.derived(m), weights))

    def curvature(self, m: Array, weights: Array) -> Action:
        m, inner, unknowns = np.array(m), self.derived(m), self.model.unknowns
        through = self._chained(m, self.model.curvature(inner, weights), np.asarray)
        pulled = self.model.pull_back(inner, weights)
        loads = {n: unknowns.numberings[n].share(pulled[unknowns.slices[n]]) for n in self._nodal}

        def bending(change: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
            for name, nodal in self._nodal.items():
                yield from nodal.curvature(self.parameters, loads[name], change)

        def apply(change: Array) -> Array:
            with self.unknowns.holding(m):
                own = self.unknowns.collect(bending(self.unknowns.local(change)))
            return own + through[1](through[0](change))

        return apply

    def imbalances(self, m: Array) -> list[Imbalance]:
        inner = self.model.imbalances(self.derived(m))
        return [imbalance.through(*self._derivative(m)) for imbalance in inner]

    def twin(self, how: Enrichment) -> Model:
        twin = copy.copy(self)
        twin.model = self.model.twin(how)
        return twin

    def seconds_per_solve(self, *, enriched: bool) -> float:
        return self.model.seconds_per_solve(enriched=enriched)

    def displacement_at(self, m: Array) -> fem.Function | None:
        return self.model.displacement_at(self.derived(m))

    def _chained(self, m: Array, apply: Action, adjoint: Action) -> tuple[Action, Action]:
        forth, back = self._derivative(m)
        return lambda change: apply(forth(change)), lambda data: back(adjoint(data))

    def _derivative(self, m: Array) -> tuple[Action, Action]:
        """g' and its transpose, for vectors and for blocks."""
        outer, inner = self.unknowns, self.model.unknowns
        with outer.holding(m):
            slopes = {n: nodal.derivative(self.parameters) for n, nodal in self._nodal.items()}

        def forth(change: Array) -> Array:
            local, moved = outer.local(change), np.zeros((inner.owned, *change.shape[1:]))
            for name, (apply, _) in slopes.items():
                moved[inner.slices[name]] = inner.numberings[name].average(apply(local))
            for name in self._kept:
                moved[inner.slices[name]] = change[outer.slices[name]]
            return moved

        def back(pulled: Array) -> Array:
            parts: list[tuple[str, Array]] = []
            for name, (_, adjoint) in slopes.items():
                parts += adjoint(inner.numberings[name].share(pulled[inner.slices[name]]))
            total = outer.collect(parts, *pulled.shape[1:])
            for name in self._kept:
                total[outer.slices[name]] += pulled[inner.slices[name]]
            return total

        return forth, back


def _nodal(parameter: Parameter, value: Symbolic) -> NodalValues:
    """A parameter on a part of the domain may follow from those on the whole."""
    space, measure = parameter.function_space, parameter.domain.dx()
    refuse_complex(value, f"expression for {parameter.name!r}")
    if not symbolic.inputs([value]) and not ufl.domain.extract_domains(value):
        raise ValueError(f"The value for {parameter.name!r} is a constant. Use the prior Fixed().")
    if any(isinstance(term, StandIn) for term in symbolic.inputs([value])):
        raise ValueError(
            f"The expression for {parameter.name!r} holds a law or an extension. Write that in the "
            "model's own form."
        )
    meshes = set(ufl.domain.extract_domains(value)) - {space.mesh.ufl_domain()}
    if (inside := embedding(parameter.domain)) and inside.parent.mesh.ufl_domain() in meshes:
        measure = inside.measure
    others, x = meshes - {measure.ufl_domain()}, ufl.SpatialCoordinate(measure.ufl_domain())
    functions = [term for term in symbolic.inputs([value]) if isinstance(term, fem.Function)]
    foreign = [f for f in functions if f.function_space.mesh.ufl_domain() in others]
    for function in foreign:
        _check_foreign(function, value, parameter.domain)
    value = ufl.replace(value, {ufl.SpatialCoordinate(mesh): x for mesh in others})
    regions = None if parameter.is_field else parameter.space  # each gets its mean
    return NodalValues(space, value, measure, regions, foreign)


def _check_foreign(function: fem.Function, value: Symbolic, domain: Domain) -> None:
    if symbolic.depends_on(extract_type(value, ufl.classes.CompoundDerivative), [function]):
        raise ValueError(
            f"{function.name!r} lives on another mesh, from which only its values are carried. To "
            "take its derivative, use a parameter on the model's mesh, and replace that in turn."
        )
    whole = inside.parent if (inside := embedding(domain)) else domain
    if (ratio := domain_of(function.function_space.mesh).extent / whole.extent) > _LARGEST_RATIO:
        raise ValueError(
            f"The mesh of {function.name!r} is {ratio:.3g} times as large as the model's. Do both "
            "describe the same domain, in the same unit?"
        )


def _expression(parameter: Parameter, given: Any) -> Symbolic:
    """A space stands for the same parameter in that space."""
    if not holds_point_values(parameter.function_space) or parameter.ufl_element().is_symmetric:
        raise ValueError(
            f"Only a Lagrange or DG parameter can be replaced, not {parameter.name!r}."
        )
    if isinstance(given, Domain | Regions):
        raise TypeError(
            f"Give {parameter.name!r} an expression or a function space, such as "
            f'coarse.space("P", 1), and not a {type(given).__name__}.'
        )
    if not isinstance(given, fem.FunctionSpace):
        return without_views(as_expression(given), [])
    if tuple(given.value_shape) != (shape := parameter.ufl_shape):
        raise ValueError(f"{parameter.name!r} needs a space of shape {shape}.")
    comm, known = parameter.domain.comm, parameter.x.array.reshape(-1, np.prod(shape, dtype=int))
    low, high = ([s * global_max(comm, s * column) for column in known.T] for s in (-1, 1))

    def start(x: Array) -> Array:
        """The other mesh may reach further, so the values are held to their present range."""
        found = sample(parameter, np.ascontiguousarray(x.T))[0]
        return np.where(np.isnan(found), np.add(low, high) / 2, found).clip(low, high).T

    bounds = (parameter.bounds.low, parameter.bounds.high) if parameter.bounds else None
    options: dict[str, Any] = {"positive": parameter.positive, "unit": parameter.unit}
    return type(parameter)(parameter.name, given, start, bounds=bounds, **options)
