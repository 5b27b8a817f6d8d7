"""A displacement of the boundary, carried into the body."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from ...algebra.arrays import Array, global_any
from ...assembly.following import Follower
from ...assembly.local import LocalVector, Stack
from ...geometry.domain import Domain, Tags, find_facets
from ...geometry.spaces import new_function, numbering_of
from ...options import require
from ..dirichlet import Dirichlet, facet_measure
from ..forward import ForwardModel
from ..observing.observations import FieldValues
from ..point_sources import dirac

_STIFF = 1e6  # a spring that holds a point or a wall, against the cells there


def extension(
    domain: Domain,
    moves: Mapping[Any, Any],
    *,
    fixed: Tags | None = None,
    pinned: ArrayLike = (),
) -> Any:
    """A `displacement` of the whole mesh, from that of some boundaries.

    It solves ∇·(∇d / |K|) = 0 in P1, so that the smaller a cell K is, the less it is strained.

    Args:
        domain: The mesh as it is before it moves.
        moves: By each moving boundary, as for `Dirichlet`, a UFL vector that is affine in some
            parameters. Those may be numbers, or fields on that boundary or on the whole mesh. The
            normal and the position in it are those before the move. Other functions and constants are
            taken as they are now.
        fixed: The boundaries that stay. On all others, the nodes slide along the wall, which suits
            only flat ones. By default all that does not move stays.
        pinned: Points that stay, such as sensors that are fixed in space, shape (n, dimension).

    Example:
        >>> import ufl
        >>> import fenics_inverse as fi
        >>> square = fi.box((0, 0), (1, 1), (4, 4))
        >>> rise = fi.Parameter("rise", square, initial=0.5)
        >>> d = fi.extension(square, {"top": ufl.as_vector([0, rise])}, fixed="bottom")
        >>> fi.values_at(fi.interpolate(d[1], square.space("P", 1)), [(0.0, 0.5)]).round(3)
        array([0.25])
    """
    require(domain, Domain, "The first argument", "a Domain")
    require(moves, Mapping, "moves", 'a dictionary, such as {"top": height * normal}')
    space, volume = (
        domain.space("P", 1, (domain.dim,)),
        new_function(cells := domain.space("DG", 0)),
    )
    sizes = LocalVector([ufl.TestFunction(cells) * domain.dx()], Stack([cells])).assemble()
    volume.x.array[:], size = numbering_of(cells).total(sizes), volume ** (1 / domain.dim)
    normal, points = ufl.FacetNormal(domain.mesh), np.reshape(pinned, (-1, domain.dim))
    spots = [dirac(space, point) for point in points]

    taken = np.concatenate([find_facets(domain, where) for where in (fixed, *moves)])
    slides = global_any(
        domain.comm, len(sliding := np.setdiff1d(find_facets(domain, None), taken)) > 0
    )

    def residual(d: Any, v: Any) -> ufl.Form:
        held = _STIFF * size ** (domain.dim - 2) * sum(spots) * ufl.dot(d, v)
        form = (ufl.inner(ufl.grad(d), ufl.grad(v)) + held) / volume * domain.dx()
        across = ufl.dot(d, normal) * ufl.dot(v, normal) / size ** (domain.dim + 1)
        return form + _STIFF * across * facet_measure(domain, sliding) if slides else form

    conditions = [
        Dirichlet(0.0, fixed),
        *(Dirichlet(value, where) for where, value in moves.items()),
    ]
    model = ForwardModel(residual, space, dirichlet=conditions, observe=FieldValues(space=space))
    if not model.parameters or not model.is_affine:
        raise ValueError(
            "The moves must hold parameters, and be affine in them. Give any other dependence to "
            "Reparametrised."
        )
    unknowns, numbering = model.unknowns, numbering_of(space)
    apply, adjoint = model.linearise(m := unknowns.physical(model.pack()))
    (offset := new_function(space, "offset")).x.array[:] = numbering.expand(
        model.forward(m) - apply(m)
    )

    def follower(name: str) -> Follower:
        def forth(owned: Array) -> Array:
            (whole := np.zeros(unknowns.owned))[unknowns.slices[name]] = owned
            return numbering.expand(apply(whole))

        def back(local: Array) -> Array:
            return adjoint(numbering.collect(local))[unknowns.slices[name]]

        return Follower(space, model.parameters[name], forth, back)

    return sum(map(follower, model.parameters), offset)
