"""Putting values, formulas and functions from other meshes into a function space."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..algebra.arrays import Array, global_any
from ..jit import compiled
from ..options import require
from .domain import Domain, domain_of, placement
from .points import FORGIVEN, as_points, cell_finder
from .spaces import (
    Regions,
    Space,
    function_space,
    holds_point_values,
    new_function,
    owned_size,
    parts_of,
    stored_components,
)
from .values import as_expression, as_numbers, holds_ufl, is_complex, values_of

log = logging.getLogger("fenics_inverse")

type Value = ArrayLike | Callable[[Array], ArrayLike] | fem.Function | ufl.core.expr.Expr


def interpolate(
    value: Value, space: Space, *, name: str | None = None, outside: float | None = None
) -> fem.Function:
    """A new function in a space.

    Args:
        value: A constant, a function of positions x of shape (3, n), a UFL expression, or a
            DOLFINx function on any mesh of the same domain. For `Regions`, one value per region.
        space: Where the result lives.
        name: The name of the result.
        outside: For a function on another mesh, the value where that does not reach, such as NaN
            for data. By default its cells are extended, by no more than the largest of them.

    Example:
        >>> import fenics_inverse as fi
        >>> field = fi.interpolate(lambda x: x[0] * x[1], fi.box((0, 0), (1, 1), (2, 2)).space("P", 2))
        >>> fi.values_at(field, [(0.3, 0.5)])
        array([0.15])
    """
    function = new_function(function_space(space), name)
    assign(function, value, space, outside)
    return function


def complex_function(real: fem.Function, imaginary: fem.Function) -> fem.Function:
    function = new_function(real.function_space, real.name, np.complex128)
    function.x.array[:] = real.x.array + 1j * imaginary.x.array
    return function


def real_parts(function: fem.Function) -> list[fem.Function]:
    """The inverse of `complex_function`."""
    parts = [new_function(function.function_space, f"{p} {function.name}") for p in ("Re", "Im")]
    parts[0].x.array[:], parts[1].x.array[:] = function.x.array.real, function.x.array.imag
    return parts


def assign(
    function: fem.Function, value: Value, space: Space | None = None, outside: float | None = None
) -> None:
    """Overwrite a function with any value that `interpolate` takes."""
    target = function.function_space
    placement(domain_of(target.mesh))
    if isinstance(value, fem.Function) and is_complex(value):
        raise TypeError(
            f"The function {value.name!r} is complex. Give its real and imaginary parts."
        )
    if isinstance(value, fem.Function) and value.function_space == target:
        function.x.array[:] = value.x.array
    elif target.ufl_element().is_real and (callable(value) or holds_ufl(value)):  # take its mean
        whole = Regions(domain_of(target), None, shape=function.ufl_shape)
        function.x.array[:] = whole.values(interpolate(value, whole, outside=outside)).ravel()
    elif isinstance(value, fem.Function) and value.function_space.mesh is not target.mesh:
        _transfer(value, function, outside)
    elif isinstance(value, fem.Function) and _are_alike(value.function_space, target):
        function.interpolate(value)
    elif holds_ufl(value):
        bind_expression(function, as_expression(value))()
    elif callable(value):
        _fill(function, lambda x: values_of(value, x))
    elif isinstance(space, Regions):
        function.x.array[:] = space.function(value).x.array
    else:
        constant = as_numbers(value, "values")
        if constant.shape not in ((), function.ufl_shape):
            raise ValueError(
                f"A constant value must have shape {function.ufl_shape}, not {constant.shape}. "
                "Give a value that varies as a function of x, or as a DOLFINx function."
            )
        column = np.broadcast_to(constant, function.ufl_shape).reshape(-1, 1)
        if not function.ufl_shape and holds_point_values(target):  # which spares visiting each cell
            function.x.array[:] = constant
        else:
            _fill(function, lambda x: np.repeat(column, x.shape[1], axis=1))
    function.x.scatter_forward()


def bind_expression(function: fem.Function, value: ufl.core.expr.Expr) -> Callable[[], None]:
    """Compile an expression. The result writes its present values into the function."""
    space = function.function_space
    mesh, shape = space.mesh, function.ufl_shape
    if value.ufl_shape != shape:
        raise ValueError(
            f"An expression of shape {value.ufl_shape} cannot fill a space of {shape}."
        )
    if space.ufl_element().is_mixed:
        parts = [
            (part, dofs, bind_expression(part, components_of(value, rows, part.ufl_shape)))
            for part, dofs, rows in parts_of(space)
        ]

        def update_parts() -> None:
            for part, dofs, update in parts:
                update()
                function.x.array[dofs] = part.x.array

        return update_parts
    if any(domain != mesh.ufl_domain() for domain in ufl.domain.extract_domains(value)):
        raise ValueError(
            "The expression belongs to another mesh. Interpolate it on its own mesh first, and "
            "pass that function."
        )
    # DOLFINx needs to find a mesh in it, even in a zero.
    value = value + fem.Constant(mesh, np.zeros(shape))
    points = space.element.interpolation_points
    expression = compiled(mesh.comm, fem.Expression, value, points, comm=mesh.comm)

    def update() -> None:
        function.interpolate(expression)
        function.x.scatter_forward()

    return update


def components_of(value: Any, rows: slice, shape: tuple[int, ...]) -> Any:
    entries = np.fromiter((value[place] for place in range(rows.start, rows.stop)), dtype=object)
    return as_expression(entries.reshape(shape))


def _are_alike(first: fem.FunctionSpace, second: fem.FunctionSpace) -> bool:
    """Whether DOLFINx interpolates from one to the other with no expression."""
    elements = first.ufl_element(), second.ufl_element()
    plain = not any(e.is_mixed or e.is_symmetric or e.is_quadrature for e in elements)
    return plain and tuple(first.value_shape) == tuple(second.value_shape)


def _fill(function: fem.Function, values: Callable[[Array], Array]) -> None:
    """Interpolate a function that gives its components at points."""
    shape, width = function.ufl_shape, int(np.prod(function.ufl_shape))

    def checked(x: Array) -> Array:
        found = values(x)
        if np.prod(found.shape[:-1]) != width:
            raise ValueError(
                f"A function with values of shape {found.shape[:-1]} cannot fill a space of {shape}."
            )
        if function.ufl_element().is_symmetric:
            matrices = found.reshape(*shape, -1)
            if (abs(matrices - matrices.swapaxes(0, 1)) > 1e-10 * abs(found).max(initial=0)).any():
                raise ValueError("The space holds symmetric tensors, but the value is not one.")
        return np.ascontiguousarray(found.reshape(width, x.shape[1]))

    if not function.ufl_element().is_mixed:
        function.interpolate(checked)
    for part, dofs, rows in parts_of(function.function_space):
        _fill(part, lambda x, rows=rows: checked(x)[rows])  # type: ignore[misc]
        function.x.array[dofs] = part.x.array


def _transfer(source: fem.Function, target: fem.Function, outside: float | None) -> None:
    """Two meshes of a curved domain stick out of each other, so nearby cells are extended."""
    if source.ufl_shape != target.ufl_shape:
        raise ValueError(f"A function of shape {source.ufl_shape} cannot fill {target.ufl_shape}.")
    space, origin = target.function_space, domain_of(source.function_space.mesh)

    def at(points: Array) -> Array:
        values, distances, sizes = sample(source, points)
        if outside is not None:
            values[~(distances <= FORGIVEN * sizes)] = outside
        elif global_any(origin.comm, distances > origin.largest_cell):
            raise ValueError(
                f"The function {source.name!r} lives on a mesh that does not cover the new one. "
                "Do both describe the same domain, in the same unit?"
            )
        elif global_any(origin.comm, distances > sizes / 2) and origin.comm.rank == 0:
            log.warning("%r is extrapolated by over half a cell beyond its mesh.", source.name)
        return values

    if holds_point_values(space) and not space.ufl_element().is_symmetric:
        points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
        target.x.array[: owned_size(space)] = at(points).ravel()
    else:
        _fill(target, lambda x: at(np.ascontiguousarray(x.T)).T)


def sample(function: fem.Function, points: Array) -> tuple[Array, Array, Array]:
    """Evaluate a function at each rank's own points, shape (n, 3), from the nearest cell.

    Returns:
        The values, shape (n, components), each point's distance from that cell, and the cell's
        size. Points that are more than a cell outside every rank's bounding box get NaN, at an
        infinite distance.
    """
    domain, width = domain_of(function.function_space.mesh), int(np.prod(function.ufl_shape))
    finder, element = cell_finder(domain), function.ufl_element()
    if element.is_mixed:
        parts = []
        for part, dofs, _ in parts_of(function.function_space):
            part.x.array[:] = function.x.array[dofs]
            parts.append(sample(part, points))
        return np.hstack([values for values, _, _ in parts]), *parts[0][1:]

    def evaluate(question: Array) -> tuple[Array, Array]:
        found, answer = finder(question), np.full((len(question), width + 1), np.nan)
        if len(cells := found.cells[found.cells >= 0]):
            if element.is_quadrature or element.is_real:  # which DOLFINx cannot evaluate
                values = _at_nearest_node(function, cells, found.reference)
            else:  # outside a curved cell, DOLFINx may not find its way back to the reference cell
                at = question if finder.affine else found.inside
                values = function.eval(at, cells, maxit=50)
            answer[:, :-1] = values.reshape(len(cells), width)
            answer[:, -1] = domain.mesh.h(domain.dim, cells)
        return answer, found.distances

    answers, distances = ask_ranks(domain, points, evaluate, width + 1)
    return answers[:, :-1], distances, answers[:, -1]


def _at_nearest_node(function: fem.Function, cells: Array, reference: Array) -> Array:
    space, element = function.function_space, function.ufl_element()
    nearest = 0 if element.is_real else KDTree(element.custom_quadrature()[0]).query(reference)[1]
    rows = function.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[cells, nearest]]
    return rows[:, stored_components(element)]


def ask_ranks(
    domain: Domain, points: Array, answer: Callable[[Array], tuple[Array, Array]], width: int
) -> tuple[Array, Array]:
    """Send each of this rank's points to the ranks near it, and keep the closest one's answer.

    `answer` returns a row of `width` values and a distance for each point that it is given.
    """
    comm, x, reach = domain.comm, domain.mesh.geometry.x, domain.largest_cell
    box = x.min(axis=0, initial=np.inf) - reach, x.max(axis=0, initial=-np.inf) + reach
    asked = [
        np.flatnonzero(((points >= lower) & (points <= upper)).all(axis=1))
        for lower, upper in comm.allgather(box)
    ]
    answers = [answer(question) for question in comm.alltoall([points[i] for i in asked])]
    values, distances = np.full((len(points), width), np.nan), np.full(len(points), np.inf)
    for indices, (found, distance) in zip(asked, comm.alltoall(answers), strict=True):
        closer = distance < distances[indices]
        values[indices[closer]], distances[indices[closer]] = found[closer], distance[closer]
    return values, distances


def values_at(function: fem.Function, points: ArrayLike, *, outside: float | None = None) -> Array:
    """A function's values at points that every rank knows, on every rank.

    Args:
        function: Any DOLFINx function.
        points: Shape (n, dimension).
        outside: The value for points outside the mesh. By default they are an error.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> field = fi.interpolate(lambda x: 2 * x[0], fi.box([0], [1], [4]).space("P", 1))
        >>> fi.values_at(field, [0.3, 7.0], outside=np.nan)
        array([0.6, nan])
    """
    require(function, fem.Function, "The first argument", 'a function, such as result["kappa"]')
    if is_complex(function):
        real, imaginary = real_parts(function)
        rest = values_at(imaginary, points, outside=None if outside is None else 0.0)
        return values_at(real, points, outside=outside) + 1j * rest
    domain = domain_of(function.function_space.mesh)
    comm, positions = domain.comm, as_points(points, domain)
    found = sample(function, np.array_split(positions, comm.size)[comm.rank])
    values, distances, sizes = (np.concatenate(comm.allgather(part)) for part in found)
    beyond = ~(distances <= FORGIVEN * sizes)
    if outside is None and beyond.any():
        raise ValueError(f"The point {positions[beyond][0].tolist()} lies outside the mesh.")
    values[beyond] = outside
    return values.reshape(-1, *function.ufl_shape)
