"""The complete electrode model of a meshed tank."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy.spatial import KDTree

from .. import (
    Domain,
    ForwardModel,
    Functionals,
    NullSpace,
    Parameter,
    Regions,
    Reparametrised,
    forms,
    interpolate,
)
from ..toolkit import Array, PlainPositive
from .data import EITData, balanced_currents
from .tank.shape import Tank, layout, wall_of

_FIRST_CONTACT = 0.02  # σz, as a fraction of an electrode's size


def electrode_model(
    domain: Domain,
    tags: Sequence[int],
    patterns: EITData,
    height: float | None,
    element: tuple[str, int],
    logarithmic: bool,
    petsc_options: Mapping[str, Any] | None,
    displacement: Parameter | None,
) -> tuple[ForwardModel, float]:
    """The model, and a typical contact impedance for a conductivity of one.

    Args:
        displacement: If given, the tank is the mesh moved by this field, which must not stretch
            the electrodes. The equation is pulled back onto the mesh.
    """
    space, electrodes = domain.space("P", 1), Regions(domain, tags)
    sizes, on_electrodes = electrodes.sizes, electrodes.measure
    areas = sizes * ((height or 1.0) if domain.dim == 2 else 1.0)
    units = ("S", "Ω m") if domain.dim == 2 and height is None else ("S/m", "Ω m²")
    contact = _FIRST_CONTACT * float(sizes.mean()) ** (1 / (domain.dim - 1))
    sigma = (Parameter if logarithmic else PlainPositive)(
        "conductivity", domain.space(*element), 1.0, positive=logarithmic, unit=units[0]
    )
    z = Parameter("contact", electrodes, contact, positive=True, unit=units[1])
    conductivity = sigma
    if displacement is not None:
        stretch = ufl.Identity(domain.dim) + ufl.grad(displacement)
        conductivity = sigma * abs(ufl.det(stretch)) * ufl.inv(stretch.T * stretch)

    def residual(state: Any, test: Any, current_density: Any) -> Any:
        return forms.complete_electrode(
            state, test, conductivity, z, current_density, electrodes=on_electrodes
        )

    model = ForwardModel(
        residual,
        (space, electrodes),
        sources=[electrodes.function(i / areas) for i in balanced_currents(patterns).T],
        null_space=NullSpace(ground=lambda state: state[1] * on_electrodes),
        observe=Functionals(
            lambda state, channel: channel * state[1] * on_electrodes,
            [electrodes.function(weights / sizes) for weights in patterns.measurements.T],
        ),
        route="fast",
        petsc_options=petsc_options,
    )
    return model, contact


def with_shifts(model: ForwardModel, tank: Tank) -> Reparametrised:
    """The model whose displacement follows from how far each electrode has slid along the wall."""
    displacement = model.parameters["displacement"]
    shift = Parameter("shift", displacement.domain, np.zeros(len(tank.electrodes)), unit="m")
    slides = _slides(tank, displacement.function_space)
    return Reparametrised(model, {"displacement": sum(shift[k] * s for k, s in enumerate(slides))})


def _slides(tank: Tank, space: fem.FunctionSpace) -> list[fem.Function]:
    """For each electrode, a field along the wall that moves it, and fades towards its neighbours."""
    wall, centres, reach = wall_of(tank), layout(tank)[:, 0], tank.electrodes.width / 2
    along = np.linspace(0, wall.perimeter, 20_000, endpoint=False)
    tree, depth = KDTree(wall.points(along)), min(wall.perimeter / len(centres), wall.radius / 2)
    edges = np.concatenate([centres - reach, centres + reach])
    distances, nearest = tree.query(space.tabulate_dof_coordinates()[:, :2])
    places = along[nearest]
    tangents = wall.points(places + reach) - wall.points(places - reach)
    tangents *= (np.maximum(1 - distances / depth, 0) / np.linalg.norm(tangents, axis=1))[:, None]
    # A turn of the ring, or a sway to one side, acts just as a move of the tank's contents does.
    phases = 2 * np.pi * centres / wall.perimeter
    blind = np.column_stack([np.ones(len(phases)), np.cos(phases), np.sin(phases)])
    slides = []
    for own in np.eye(len(centres)) - blind @ np.linalg.pinv(blind):
        weights: Array = np.interp(places, edges, np.tile(own, 2), period=wall.perimeter)
        slides.append(slide := interpolate((0.0, 0.0), space))
        slide.x.array[:] = (weights[:, None] * tangents).ravel()
    return slides
