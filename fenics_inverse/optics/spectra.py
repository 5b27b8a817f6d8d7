"""How the absorption and the scattering change with the wavelength."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from .. import Parameter
from ..toolkit import PlainPositive, Value

_TISSUE = {"absorption": 0.01, "scattering": 1.0}  # where the bulk fit starts


class Spectra:
    """μa = Σ εᵢ(λ) cᵢ, and μs' = a (λ / λ₀)⁻ᵇ, for one set of unknowns at several wavelengths.

    `DOT` then seeks each concentration cᵢ by its name, the "scattering" a, and one "scattering_power"
    b.

    Args:
        wavelengths: Those of the data, in nm.
        absorbers: By name, each one's ε at those: its μa in 1/mm at a concentration of one. A molar
            extinction coefficient to base 10 must be multiplied by ln 10.
        reference: λ₀ in nm. The default is the first wavelength.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.Spectra([690, 830], {"HbO": [6.4e-5, 2.2e-4], "Hb": [4.7e-4, 1.6e-4]}).reference
        690.0
    """

    def __init__(
        self,
        wavelengths: ArrayLike,
        absorbers: Mapping[str, ArrayLike],
        *,
        reference: float | None = None,
    ) -> None:
        self.wavelengths = np.atleast_1d(np.asarray(wavelengths, dtype=float))
        self.absorbers = {
            name: np.atleast_1d(np.asarray(e, float)) for name, e in absorbers.items()
        }
        self.reference = float(self.wavelengths[0] if reference is None else reference)
        if not (self.wavelengths > 0).all() or not self.reference > 0 or not absorbers:
            raise ValueError("Spectra need positive wavelengths, and at least one absorber.")
        for name, own in self.absorbers.items():
            if own.shape != self.wavelengths.shape or not (own >= 0).all() or not own.any():
                raise ValueError(
                    f"The spectrum of {name!r} must have a value for each of the "
                    f"{len(self.wavelengths)} wavelengths, and none that is negative."
                )
        shapes = [own / np.linalg.norm(own) for own in self.absorbers.values()]
        if np.linalg.matrix_rank(shapes, 1e-6) < len(shapes):
            raise ValueError(
                f"These {len(self.wavelengths)} wavelength(s) cannot tell the {len(shapes)} "
                "absorbers apart."
            )


def tissue_of(
    space: Any, domain: Any, spectra: Spectra | None, known: Mapping[str, Value]
) -> tuple[list[Parameter], list[tuple[Any, Any]]]:
    """The parameters, and the absorption and the scattering at each wavelength."""
    starts, units = dict(_TISSUE), dict.fromkeys(_TISSUE, "1/mm")
    if spectra is not None:
        share = starts.pop("absorption") / len(spectra.absorbers)
        starts = {name: share / own.mean() for name, own in spectra.absorbers.items()} | starts
    if strangers := known.keys() - {*starts, "scattering_power"}:
        raise ValueError(f"`known` may name {' and '.join(starts)}, but not {strangers.pop()!r}.")
    *absorbers, scattering = (
        (functools.partial(Parameter, positive=True) if name == "scattering" else PlainPositive)(
            name, space, known.get(name, start), unit=units.get(name, "")
        )
        for name, start in starts.items()
    )
    if spectra is None:
        return [*absorbers, scattering], [(*absorbers, scattering)]
    power, each = Parameter("scattering_power", domain, known.get("scattering_power", 1.0)), []
    for number, wavelength in enumerate(spectra.wavelengths):
        absorption = sum(float(spectra.absorbers[own.name][number]) * own for own in absorbers)
        each.append(
            (
                absorption,
                scattering * ufl.exp(-power * float(np.log(wavelength / spectra.reference))),
            )
        )
    return [*absorbers, scattering, power], each
