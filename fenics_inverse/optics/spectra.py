"""How the absorption and the scattering change with the wavelength."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike


class Spectra:
    """μa = Σ εᵢ(λ) cᵢ, and μs' = a (λ / λ₀)⁻ᵇ, for one set of unknowns at several wavelengths.

    `DOT` then seeks each concentration cᵢ by its name, the "scattering" a, and one "scattering_power" b.

    Args:
        wavelengths: Those of the data, in nm.
        absorbers: By name, each one's ε at those: its μa in 1/mm at a concentration of one. A molar
            extinction coefficient to base 10 must be multiplied by ln 10.
        reference: λ₀ in nm. The default is the first wavelength.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.Spectra([690, 830], {"HbO": [6.4e-5, 2.2e-4], "Hb": [4.7e-4, 1.6e-4]}).reference  # per µM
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
                f"These {len(self.wavelengths)} wavelength(s) cannot tell the {len(shapes)} absorbers apart."
            )
