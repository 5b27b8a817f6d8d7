"""Resistivity from a potential that is known everywhere."""

from collections.abc import Iterable

from .. import forms
from ..geometry.domain import domain_of
from ..geometry.transfer import Value
from ..model.forward import ForwardModel
from ..model.null_space import NullSpace
from ..model.observations import FieldValues, Observation
from ..model.parameter import Parameter


def resistivity(
    field: Parameter, sources: Iterable[Value], *, observe: Observation | None = None
) -> ForwardModel:
    """The model -∇·(m⁻¹∇u) = q, with no flux through the boundary and u of mean zero.

    Args:
        field: The resistivity m.
        sources: Each q, whose integral must be zero.
        observe: The default is u everywhere.
    """
    return ForwardModel(
        lambda u, v, q: forms.diffusion(u, v, 1 / field, source=q),
        domain_of(field.function_space.mesh).space("P", 1),
        sources=sources,
        null_space=NullSpace(),
        observe=observe or FieldValues(),
    )
