"""An expression's values at the nodes of a Lagrange space, as a form.

A quadrature whose points are the nodes has a diagonal mass matrix. So interpolation is a linear
form over a mass, and has the derivatives and the parts of a domain that any form has.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import basix
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ..algebra.arrays import Array, global_any
from ..assembly import symbolic
from ..assembly.cached import Cached
from ..assembly.directions import Curvature, Directions
from ..assembly.local import LocalMatrix, LocalVector, Stack
from ..assembly.symbolic import Symbolic
from ..geometry.evaluation import Transfer
from ..geometry.spaces import Space, holds_point_values, numbering_of
from ..geometry.values import as_expression
from ..solvers.solver import SolveError

type Variables = Mapping[str, fem.Function]
type Change = Mapping[str, Array]  # the local values of each variable's
type Contributions = Iterator[tuple[str, Array]]  # to a gradient, each with its variable's name


class NodalValues:
    """Local values at the nodes that a measure covers. Those at the others mean nothing.

    Args:
        regions: Those behind the space, if any. Each then gets the mean of its values.
        foreign: The functions in the value that live on other meshes, and are carried over.

    Attributes:
        form: The linear form behind them.
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        value: Symbolic,
        measure: ufl.Measure,
        regions: Space | None = None,
        foreign: Sequence[fem.Function] = (),
    ) -> None:
        element = space.ufl_element()
        plain = holds_point_values(space) and not element.is_symmetric
        on_facets = measure.integral_type() != "cell"
        if not plain or (on_facets and element.element_family != basix.ElementFamily.P):
            raise ValueError(
                "A parameter can give the values of a Lagrange or DG state only. Impose them in "
                "the residual, as a Robin or Nitsche term."
            )
        shape, test = tuple(space.value_shape), ufl.TestFunction(space)
        if value.ufl_shape != shape:
            raise ValueError(
                f"An expression of shape {value.ufl_shape} cannot fill a space of {shape}."
            )
        self._stack, self._numbering = Stack([space]), numbering_of(regions or space)
        self._transfers = {function: Transfer(function, space) for function in foreign}
        if foreign:
            value = ufl.replace(value, {f: self.stand_in(f) for f in foreign})
        measure = measure(metadata=_rule(space, measure))
        self.form = symbolic.simplify(ufl.inner(value, test) * measure)
        self._inputs = set(symbolic.inputs([self.form]))
        self._vector = LocalVector([self.form], self._stack)
        ones = LocalVector([ufl.inner(as_expression(np.ones(shape)), test) * measure], self._stack)
        masses = self._numbering.total(ones.assemble())
        self._weights = np.divide(1, masses, out=np.zeros(len(masses)), where=masses > 0)
        self._slopes: dict[fem.Function, Cached[sparse.csr_array]] = {}
        self._curvatures: dict[tuple[str, ...], tuple[Directions, Curvature]] = {}

    def stand_in(self, function: fem.Function) -> fem.Function:
        """What `form` holds for a function of the value."""
        return self._transfers[function].stand_in if function in self._transfers else function

    def values(self) -> Array:
        self._carry_over()
        return self._scaled(self._vector.assemble())

    def derivative(
        self, variables: Variables
    ) -> tuple[Callable[[Change], Array], Callable[[Array], Contributions]]:
        """That of the values as it is now, and its transpose. Both also take blocks."""
        self._carry_over()
        comm, used = self._numbering.comm, self._used(variables)
        for variable in (v for v in used.values() if v not in self._slopes):
            slope = symbolic.derivative(self.form, variable, 1)
            matrix = LocalMatrix([[slope]], self._stack, Stack([variable.function_space]))
            self._slopes[variable] = Cached(comm, symbolic.inputs([slope]), matrix.assemble)
        slopes = {name: self._slopes[variable]() for name, variable in used.items()}
        if global_any(comm, not all(np.isfinite(m.data).all() for m in slopes.values())):
            raise SolveError("The derivative of a parameter's expression is not finite here.")

        def apply(change: Change) -> Array:
            zero = np.zeros((self._stack.size, *next(iter(change.values())).shape[1:]))
            change = self._forth(variables, change)
            return self._scaled(sum((m @ change[name] for name, m in slopes.items()), zero))

        def adjoint(weights: Array) -> Contributions:
            scaled = self._scaled(weights)
            return self._back(variables, ((name, m.T @ scaled) for name, m in slopes.items()))

        return apply, adjoint

    def curvature(self, variables: Variables, weights: Array, change: Change) -> Contributions:
        """The Hessian of weights · values times a change. The weights are local contributions."""
        if not (used := self._used(variables)):
            return
        if (names := tuple(used)) not in self._curvatures:
            directions = Directions(list(used.values()))
            self._curvatures[names] = directions, Curvature([self.form], self._stack, directions)
        directions, curvature = self._curvatures[names]
        self._carry_over()
        change = self._forth(variables, change)
        directions.set([change[name] for name in names])
        bent = directions.stack.split(curvature(self._scaled(weights)))
        yield from self._back(variables, zip(names, bent, strict=True))

    def _carry_over(self) -> None:
        for function, transfer in self._transfers.items():
            transfer.stand_in.x.array[:] = transfer.apply(function.x.array)

    def _forth(self, variables: Variables, change: Change) -> Change:
        """From the variables' changes to those of their stand-ins."""
        moved = {n: self._transfers[v] for n, v in variables.items() if v in self._transfers}
        return {**change, **{n: transfer.apply(change[n]) for n, transfer in moved.items()}}

    def _back(self, variables: Variables, parts: Iterable[tuple[str, Array]]) -> Contributions:
        """The transpose."""
        for name, local in parts:
            transfer = self._transfers.get(variables[name])
            yield name, transfer.adjoint(local) if transfer else local

    def _scaled(self, contributions: Array) -> Array:
        """Local values: the sum over the ranks, over the mass. It is its own transpose."""
        return (self._weights * self._numbering.total(contributions).T).T

    def _used(self, variables: Variables) -> Variables:
        return {n: s for n, v in variables.items() if (s := self.stand_in(v)) in self._inputs}


def _rule(space: fem.FunctionSpace, measure: ufl.Measure) -> dict[str, object]:
    element, mesh = space.ufl_element(), measure.ufl_domain()
    if element.is_quadrature:  # it brings its own
        return {}
    if space.mesh.ufl_domain() != mesh and not element.degree:  # as for a region: the mean
        return {"quadrature_degree": 4}
    points = space.element.interpolation_points
    if space.mesh.topology.dim == mesh.topological_dimension and measure.integral_type() != "cell":
        facet = basix.cell.subentity_types(element.cell_type)[-2][0]
        if facet == basix.CellType.point:
            return {}
        points = basix.create_element(
            basix.ElementFamily.P, facet, element.degree, element.lagrange_variant
        ).points
    return {
        "quadrature_rule": "custom",
        "quadrature_points": points,
        "quadrature_weights": np.ones(len(points)),
    }
