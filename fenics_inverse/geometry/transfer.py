"""Putting values, formulas and functions from other meshes into a function space."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, global_any
from .domain import Domain, domain_of
from .points import as_points, nearest_cells
from .spaces import Regions, Space, function_space, owned_size

type Value = ArrayLike | Callable[[Array], ArrayLike] | fem.Function | ufl.core.expr.Expr


def interpolate(value: Value, space: Space, *, name: str | None = None) -> fem.Function:
    """A new function in a space.

    Args:
        value: A constant, a function of positions x of shape (3, n), a UFL expression, or a
            DOLFINx function on any mesh of the same domain. For `Regions`, one value per region.
        space: Where the result lives.
        name: The name of the result.
    """
    function = fem.Function(function_space(space), name=name)
    assign(function, value, space)
    return function


def assign(function: fem.Function, value: Value, space: Space | None = None) -> None:
    """Overwrite a function with any value that `interpolate` takes."""
    target = function.function_space
    if isinstance(value, fem.Function):
        if value.function_space == target:
            function.x.array[:] = value.x.array
        elif value.function_space.mesh is target.mesh:
            function.interpolate(value)
        else:
            _transfer(value, function)
    elif isinstance(value, ufl.core.expr.Expr):
        function.interpolate(compile_expression(value, target))
    elif callable(value):
        function.interpolate(lambda x: _sample(value, x))
    elif isinstance(space, Regions):
        function.x.array[:] = space.function(value).x.array
    else:
        constant = np.asarray(value, dtype=float)
        if constant.shape not in ((), function.ufl_shape):
            raise ValueError(
                f"A constant value must have shape {function.ufl_shape}, not {constant.shape}. "
                "Give a value that varies as a function of x, or as a DOLFINx function."
            )
        column = np.broadcast_to(constant, function.ufl_shape).reshape(-1, 1)
        function.interpolate(lambda x: np.repeat(column, x.shape[1], axis=1))
    function.x.scatter_forward()


def _sample(function: Callable[[Array], ArrayLike], x: Array) -> Array:
    try:
        values = np.asarray(function(x), dtype=float)
    except Exception as error:
        error.add_note(
            "A function of position takes one NumPy array x of shape (3, points), and returns a "
            "value per point. Use NumPy in it, such as np.sin and np.where, in place of UFL or `if`."
        )
        raise
    return values if values.ndim else np.full(x.shape[1], values)


def compile_expression(value: ufl.core.expr.Expr, space: fem.FunctionSpace) -> fem.Expression:
    """An expression, ready to be interpolated into a space."""
    mesh, shape = space.mesh, tuple(space.value_shape)
    if value.ufl_shape != shape:
        raise ValueError(
            f"An expression of shape {value.ufl_shape} cannot fill a space of {shape}."
        )
    domains = ufl.domain.extract_domains(value)
    if any(domain != mesh.ufl_domain() for domain in domains):
        raise ValueError(
            "The expression belongs to another mesh. Interpolate it on its own mesh first, and "
            "pass that function."
        )
    if not domains:  # DOLFINx needs to find a mesh in it
        value = value + fem.Constant(mesh, np.zeros(shape))
    return fem.Expression(value, space.element.interpolation_points, comm=mesh.comm)


def sample(function: fem.Function, points: Array) -> tuple[Array, Array]:
    """Evaluate a function at each rank's own points, shape (n, 3), from the nearest cell.

    Returns:
        The values, shape (n, components), and each point's distance from the mesh. Points that
        are more than a cell outside every rank's bounding box get NaN, at an infinite distance.
    """
    domain, width = domain_of(function.function_space.mesh), int(np.prod(function.ufl_shape))

    def evaluate(question: Array) -> tuple[Array, Array]:
        cells, squares = nearest_cells(domain, question)
        found = function.eval(question, cells) if len(cells) else np.zeros(0)
        return found.reshape(len(cells), width), np.sqrt(squares)

    return ask_ranks(domain, points, evaluate, width)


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
    """
    domain = domain_of(function.function_space.mesh)
    comm, positions = domain.comm, as_points(points, domain)
    found = sample(function, np.array_split(positions, comm.size)[comm.rank])
    values, distances = (np.concatenate(comm.allgather(part)) for part in found)
    beyond = distances > 0.1 * domain.largest_cell
    if outside is None and beyond.any():
        raise ValueError(f"The point {positions[beyond][0].tolist()} lies outside the mesh.")
    values[beyond] = outside
    return values.reshape(-1, *function.ufl_shape)


def _transfer(source: fem.Function, target: fem.Function) -> None:
    """Two meshes of a curved domain stick out of each other, so nearby cells are extended."""
    if source.ufl_shape != target.ufl_shape:
        raise ValueError(f"A function of shape {source.ufl_shape} cannot fill {target.ufl_shape}.")
    space, origin = target.function_space, domain_of(source.function_space.mesh)
    points = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
    values, distances = sample(source, points)
    if global_any(origin.comm, distances > origin.largest_cell):
        raise ValueError(
            f"The function {source.name!r} lives on a mesh that does not cover the new one. "
            "Do both describe the same domain, in the same unit?"
        )
    target.x.array[: owned_size(space)] = values.ravel()
