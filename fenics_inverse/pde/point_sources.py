"""Sources at points."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ..algebra.arrays import Array
from ..algebra.lifetime import kept_with
from ..assembly import symbolic
from ..assembly.calling import call, require_form
from ..assembly.sources.resolution import for_any_degree
from ..geometry.domain import Domain, domain_of
from ..geometry.points import locate
from ..geometry.spaces import function_space, new_function
from ..geometry.transfer import Value
from ..geometry.values import as_expression, as_numbers, holds_ufl, is_complex
from .equation import Equation
from .observing.binding import readings_of
from .observing.observations import PointValues


class PointSources:
    """Dirac sources: the residual, which takes no source, gets the term -Σ strength · v(point).

    Args:
        points: Shape (n, dimension).
        strengths: Shape (sources, n), and then the shape of the state's first block. They may
            hold parameters that are not fields. The default is one unit source per point.

    Example:
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [10]).space("P", 1)
        >>> string = fi.ForwardModel(
        ...     lambda u, v: u.dx(0) * v.dx(0) * dx, V, sources=fi.PointSources([0.2, 0.5]),
        ...     dirichlet=[fi.Dirichlet(0.0)], observe=fi.PointValues([0.5]),
        ... )
        >>> string.predict()
        array([[0.1 ],
               [0.25]])
    """

    def __init__(self, points: ArrayLike, strengths: Any = None) -> None:
        self.points = np.array(as_numbers(points, "points"), ndmin=1)
        if holds_ufl(strengths):
            self.strengths = as_expression(strengths)
        elif is_complex(strengths):
            self.strengths = np.array(strengths, ndmin=1)
        else:
            given = np.eye(len(self.points)) if strengths is None else strengths
            self.strengths = np.array(as_numbers(given, "strengths"), ndmin=1)


def dirac(space: fem.FunctionSpace, point: ArrayLike) -> fem.Function:
    """A point source for a form: `dirac(V, p) * v * dx` is v(p), for every v in the space V.

    It lives in one cell. Its factor should not vary in space, but may hold parameters or the time.

    Example:
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [10]).space("P", 1)
        >>> string = fi.ForwardModel(
        ...     lambda u, v: (u.dx(0) * v.dx(0) - 4 * fi.dirac(V, [0.5]) * v) * dx, V,
        ...     dirichlet=[fi.Dirichlet(0.0)], observe=fi.PointValues([0.5]),
        ... )
        >>> string.predict()
        array([[1.]])
    """
    place = np.reshape(as_numbers(point, "point"), (1, -1))
    make = functools.partial(_dirac, domain_of(space.mesh), place)
    return for_any_degree(make, function_space(space).ufl_element().embedded_superdegree)


def _dirac(domain: Domain, place: Array, degree: int) -> fem.Function:
    function = new_function(domain.space("DG", degree), "dirac")
    located, mesh = locate(domain, place), domain.mesh
    element = function.function_space.element.basix_element
    geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
    exact_to = 2 * degree + domain.dim * geometry.degree
    points, weights = basix.make_quadrature(mesh.basix_cell(), exact_to)
    basis = element.tabulate(0, points)[0, ..., 0]
    shape_slopes = geometry.tabulate(1, points)[1:, ..., 0]
    for cell, reference in zip(located.cells, located.reference, strict=True):
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cell]]
        slopes = np.einsum("dpn,nx->pxd", shape_slopes, nodes - nodes[0])
        volumes = weights * np.sqrt(np.linalg.det(slopes.swapaxes(1, 2) @ slopes))
        function.x.array[function.function_space.dofmap.list[cell]] = np.linalg.solve(
            basis.T * volumes @ basis, element.tabulate(0, reference[None])[0, 0, :, 0]
        )
    function.x.scatter_forward()
    kept_with(function)[dirac] = place  # to find it again on a moved or a finer mesh
    return function


def with_sources[E: Equation](
    kind: type[E],
    residual: Callable[..., ufl.Form],
    space: Any,
    sources: Iterable[Value] | PointSources | None,
) -> E:
    """An equation with any kind of sources."""
    if not isinstance(sources, PointSources):
        return kind(residual, space, sources)
    if not holds_ufl(sources.strengths):
        equation = kind(residual, space, None, len(sources.strengths))
        equation.point_loads = _point_loads(sources, equation)
        return equation
    strengths, first = sources.strengths, space[0] if isinstance(space, list | tuple) else space
    _check_shape(strengths.ufl_shape, (len(sources.points), *first.value_shape))
    inputs = symbolic.inputs([strengths])
    if any(getattr(term, "is_field", isinstance(term, fem.Function)) for term in inputs):
        raise ValueError("A point source's strength may hold parameters, but no field.")
    diracs = [dirac(first, point) for point in sources.points]
    rest = [slice(None)] * len(first.value_shape)

    def loaded(*arguments: Any) -> ufl.Form:
        (_, v, *_), source = arguments, int(arguments[-1])
        form = require_form(call(residual, arguments[:-1], "residual", kind.usage[0]), "residual")
        load = sum(strengths[source, i, *rest] * spot for i, spot in enumerate(diracs))
        return form - ufl.inner(load, v[0] if isinstance(v, tuple) else v) * ufl.dx(first.mesh)

    equation = kind(loaded, space, [str(source) for source in range(strengths.ufl_shape[0])])
    equation.shows_source = False
    return equation


def _point_loads(sources: PointSources, equation: Equation) -> Array:
    """Shape (local, sources): the transpose of reading the state at the points."""
    probe, strengths = readings_of(PointValues(sources.points), equation), sources.strengths
    _check_shape(strengths.shape, probe.shape[:-1] if probe.is_complex else probe.shape)
    if probe.is_complex:
        strengths = np.stack([strengths.real, -strengths.imag], axis=-1)
    return probe.state_matrix().T @ as_numbers(strengths, "strengths").reshape(len(strengths), -1).T


def _check_shape(given: tuple[int, ...], each: tuple[int, ...]) -> None:
    if given[1:] != each:
        raise ValueError(
            f"The strengths must have shape (sources, {', '.join(map(str, each))}), "
            f"but they have {given}."
        )
