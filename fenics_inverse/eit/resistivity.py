"""Resistivity from a potential that is known everywhere."""

from collections.abc import Iterable

from .. import FieldValues, ForwardModel, Functionals, NullSpace, Parameter, PointValues, forms
from ..toolkit import Value


def resistivity(
    field: Parameter,
    sources: Iterable[Value],
    *,
    observe: FieldValues | Functionals | PointValues | None = None,
) -> ForwardModel:
    """The model -∇·(m⁻¹∇u) = q, with no flux through the boundary and u of mean zero.

    Args:
        field: The resistivity m.
        sources: Each q, whose integral must be zero.
        observe: The default is u everywhere.
    """
    return ForwardModel(
        lambda u, v, q: forms.diffusion(u, v, 1 / field, source=q),
        field.domain.space("P", 1),
        sources=sources,
        null_space=NullSpace(),
        observe=observe or FieldValues(),
    )
