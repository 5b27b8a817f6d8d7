"""The forms of R(f) and of its matrix M(f)."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from ..forms.diffusivity import present_slope, require_smooth
from ..forms.squares import Squares
from ..geometry.domain import domain_of
from .prior import Prior, Sparsity, fixes_constants
from .writing import called, gradients, is_form, magnitude, own_form

# Where some fields cost nothing, as constants do, this shift makes M regular. The constants that it
# lets through are projected out, and on all else it has no effect.
LEAST_SHIFT = 1e-7


@dataclass(frozen=True, eq=False)
class Scale:
    """The numbers in a prior's forms that a run sets.

    Attributes:
        threshold: T.
        unit: The field is penalised as if it were measured in this unit, so that R has none.
        density: The factor on the penalty in each cell, if there is one.
        is_final: Whether T is to stay as it is.
        relief: 1/τ in a factor 1/(1 + t/τ) on total variation's diffusivity.
    """

    threshold: float
    unit: float
    density: Array | None
    is_final: bool
    relief: float = 0.0


class Regulariser:
    """The forms of a prior for a function f, the field's deviation from its reference.

    Every number in them is a DOLFINx constant, so one compiled form serves all settings. The
    defaults follow from the penalty's profile, r(t). For a form, t² is the sum of the squares that
    it holds under nonlinear functions.

    Args:
        fields: All that the penalty is written in.
        field: The one of them that M is for. The others are held.

    Attributes:
        threshold: T.
        flat: The diffusivity where the field is flat.
        knee: About where r stops being quadratic, for T = 1.
        growth: The p with which r' grows like tᵖ⁻¹, far above T.
        is_like_huber: Whether r is quadratic up to about T, and linear far above.
        restores: Whether it charges for an edge's height, as total variation does.
        is_majorised: Whether r is concave in t², so that M bounds it from above.
    """

    def __init__(self, prior: Prior, fields: Sequence[fem.Function], field: fem.Function) -> None:
        self._prior, self._field, space = prior, field, field.function_space
        self._domain = domain_of(space)
        self.threshold, self.flat, self._at, self._balance = map(self._constant, [1] * 4)
        self._relief = self._constant(0)
        self._scale: Scale | None = None
        self._density = None if prior.density is None else fem.Function(self._domain.space("DG", 0))
        self.is_form, self._volumes = is_form(prior, fields), {}
        if self.is_form:
            self._form = own_form(prior, fields, self.threshold)
        else:
            slopes = [magnitude(space)] if isinstance(prior, Sparsity) else gradients(space)
            self._form = sum(slope.penalised(self._r, field, self._density) for slope in slopes)
            self._volumes = {slope.measure.integral_type(): slope.volume for slope in slopes}
        self._parts = [Squares.of(i, fields, self.threshold) for i in self._form.integrals()]
        self._leading = [(part, part.nonlinear) for part in self._parts if part.nonlinear]
        self._leading = self._leading or [(p, list(p.squares)) for p in self._parts if p.squares]
        if not self._leading:
            raise ValueError("The penalty does not depend on the field.")
        self._present_slope = present_slope(
            lambda t: sum(part.profile(symbols, t) for part, symbols in self._leading), self._at
        )
        require_smooth(self._slope)
        self.knee = 1.0 if self.threshold in self._form.constants() else self._own_threshold()
        c = {t: self._slope(t * self.knee) / t for t in (1e-8, 0.05, 1, 2, 5, 30, 300)}
        self.growth = 2 + math.log10(c[300] / c[30]) if c[300] > 0 and c[30] > 0 else -math.inf
        is_linear = abs(self.growth - 1) < 0.01 and not isinstance(prior, Sparsity)
        self.is_like_huber = is_linear and math.isclose(c[0.05], c[1e-8])
        self.restores = is_linear and not self.is_like_huber
        self.is_majorised = all(b <= a * (1 + 1e-6) for a, b in itertools.pairwise(c.values()))

    def set_scale(self, scale: Scale) -> None:
        if scale is self._scale:
            return
        self._scale, self._balance.value, self._relief.value = None, 1.0, scale.relief
        if self._density is not None:
            self._density.x.array[:] = scale.density
        if scale.unit != 1:
            plain, scaled = (
                self._slope(size / self._domain.extent, size / self._domain.extent)
                for size in (1.0, scale.unit)
            )
            self._balance.value = plain / (scale.unit * scaled) if plain and scaled else 1.0
        # A penalty like t⁴ has no diffusivity at zero, so that at T stands in.
        threshold = scale.threshold
        self.flat.value = max(self._slope(t, threshold) / t for t in (1e-8 * threshold, threshold))
        if not self.flat.value > 0:
            raise ValueError(
                "The penalty must rise with t, or its matrix is not positive definite."
            )
        self._scale = scale

    def forms(self) -> tuple[ufl.Form, ufl.Form]:
        """R(f), and the bilinear form of M(f)."""
        prior, f, value, matrix = self._prior, self._field, self._form, 0
        mass = ufl.inner(ufl.TrialFunction(f.function_space), ufl.TestFunction(f.function_space))
        is_singular = not (self.is_form or fixes_constants(prior))
        least = self._constant(LEAST_SHIFT / self._domain.extent**2) if is_singular else 0
        for part in self._parts:
            relieved = self.restores and part.nonlinear
            relief = 1 + self._relief * part.size(part.nonlinear) if relieved else 1
            shift = least * (mass if part.integral.integral_type() == "cell" else ufl.avg(mass))
            matrix += self._lagged(part.integral, relief, shift)
        added = []
        if prior.shift:
            shift = self._constant(prior.shift / self._domain.extent**2) * self.flat
            added.append(shift * ufl.inner(f, f) / 2 * self._domain.dx())
        if prior.sparsity:
            added.append(magnitude(f.function_space, prior.sparsity).penalised(self._r, f))
        for term in added:
            value, matrix = value + term, matrix + self._lagged(*term.integrals())
        weight = self._constant(prior.weight) * self._balance
        return weight * value, weight * matrix

    def moment(self, power: int) -> ufl.Form:
        """The integral of this power of t."""
        return sum(
            _over(p.integral, p.size(s) ** power * self._volumes.get(p.integral.integral_type(), 1))
            for p, s in self._leading
        )

    def _lagged(self, integral: ufl.Integral, relief: Any = 1, shift: Any = 0) -> ufl.Form:
        squares = Squares.of(integral, [self._field], self.threshold)
        return _over(integral, squares.lagged(self._field, relief, shift))

    def _own_threshold(self) -> float:
        """The power of ten at which a penalty that takes no T stops being quadratic, or one."""
        flat = 1e30 * self._slope(1e-30)
        sizes = (10.0**power for power in range(-29, 30))
        knee = next((t for t in sizes if abs(self._slope(t) / t - flat) > 0.1 * flat), 1.0)
        return knee if knee > 1e-25 else 1.0  # a plain power has none

    def _r(self, t: Any) -> Any:
        return called(self._prior, [t], self.threshold)

    def _slope(self, t: float, threshold: float = 1.0) -> float:
        self._at.value, self.threshold.value = t, threshold
        try:
            return self._present_slope()
        except OverflowError:  # as cosh does
            return math.inf

    def _constant(self, value: float) -> fem.Constant:
        return fem.Constant(self._domain.mesh, float(value))


def _over(integral: ufl.Integral, integrand: Any) -> ufl.Form:
    """Another integrand with the same measure."""
    integrand = ufl.as_ufl(integrand)
    return ufl.Form([] if integrand == 0 else [integral.reconstruct(integrand)])
