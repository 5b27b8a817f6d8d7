"""The forms of R(f) and of its matrix M(f)."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from ..assembly.compilation import compile_form
from ..forms.diffusivity import present_slope, require_smooth
from ..forms.squares import Squares
from ..geometry.domain import domain_of
from .prior import Prior, Sparsity, fixes_constants
from .writing import called, is_form, on_slopes, on_values, own_form

# Where some fields cost nothing, as constants do, this shift makes M regular. The constants that it
# lets through are projected out, and on all else it has no effect.
LEAST_SHIFT = 1e-7
_LEVELS_OFF = 0.1  # a penalty that grows more slowly than this power is logarithmic, or bounded


@dataclass(frozen=True, eq=False)
class Scale:
    """The numbers in a prior's forms that a run sets.

    Attributes:
        threshold: T.
        unit: The field is penalised as if it were measured in this unit, so that R has none.
        density: The factor on the penalty in each cell.
        is_final: Whether T is to stay as it is.
        weight: Makes R comparable with the other fields', whatever the unit of length.
        relief: 1/τ in a factor 1/(1 + t/τ) on total variation's diffusivity.
    """

    threshold: float
    unit: float
    density: Array
    is_final: bool
    weight: float = 1.0
    relief: float = 0.0


class Regulariser:
    """The forms of a prior for a function f, the field's deviation from its reference.

    Every number in them is a DOLFINx constant, so one compiled form serves all settings. The
    defaults follow from the penalty's profile, r(t). For a form, t² is the sum of the squares that
    it holds under nonlinear functions.

    Args:
        fields: All that the penalty is written in.
        field: The one of them that M is for. The others are held.
        regions: As `Partition.cells`. Facets between two regions cost nothing.

    Attributes:
        centre: The f0 of a form that is written in f - f0, or None.
        threshold: T.
        stiffness: The size of M for a flat field: its diffusivity times L^(dimension - 2).
        knee: About where r stops being quadratic, for T = 1.
        is_like_huber: Whether r is quadratic up to about T, and linear far above.
        restores: Whether it charges for an edge's height, as total variation does.
        has_corner: Whether T rounds off a corner: r is concave in t², and does not level off.
    """

    def __init__(
        self, prior: Prior, fields: Sequence[fem.Function], field: fem.Function, regions: Any
    ) -> None:
        self._prior, self._field, self._regions = prior, field, regions
        self._domain = domain_of(field.function_space)
        self.threshold, self._flat, self._at, self._weight = map(self._constant, [1] * 4)
        self._relief, self._volume = self._constant(0), 0.0
        self._r = partial(called, prior, self.threshold)
        self._scale: Scale | None = None
        self._moments: dict[int, fem.Form] = {}
        self._density = None if prior.density is None else fem.Function(self._domain.space("DG", 0))
        self.is_form, self._depths, self.centre = is_form(prior, fields), {}, None
        if self.is_form:
            self._form, centres = own_form(prior, fields, self.threshold)
            self.centre = centres.get(field)
        elif isinstance(prior, Sparsity):
            self._form = on_values(self._r, field)
        else:
            self._form, self._depths["interior_facet"] = on_slopes(self._r, field)
        parts = [Squares.of(i, fields, self.threshold) for i in self._form.integrals()]
        self._leading = [(part, part.nonlinear) for part in parts if part.nonlinear]
        self._leading = self._leading or [(p, list(p.squares)) for p in parts if p.squares]
        if not self._leading:
            raise ValueError("The penalty does not depend on the field.")
        require_smooth(self._profile)
        for part, symbol in ((p, s) for p in parts for s in p.nonlinear if len(fields) > 1):
            require_smooth(partial(part.profile, [symbol], others=1e-6))  # (a - b)² is not
        self._present_slope = present_slope(self._profile, self._at)
        self.knee = 1.0 if self.threshold in self._form.constants() else self._own_threshold()
        c = {t: self._slope(t * self.knee) / t for t in (1e-8, 0.05, 1, 2, 5, 30, 300)}
        growth = 2 + math.log10(c[300] / c[30]) if c[300] > 0 and c[30] > 0 else -math.inf
        is_linear = abs(growth - 1) < 0.01 and not isinstance(prior, Sparsity)
        self.is_like_huber = is_linear and math.isclose(c[0.05], c[1e-8])
        self.restores = is_linear and not self.is_like_huber
        is_concave = all(b <= a * (1 + 1e-6) for a, b in itertools.pairwise(c.values()))
        self.has_corner = (is_concave and growth > _LEVELS_OFF) or isinstance(prior, Sparsity)

    def set_scale(self, scale: Scale) -> None:
        if scale is self._scale:
            return
        self._scale, self._relief.value = None, scale.relief
        if self._density is not None:
            self._density.x.array[:] = scale.density
        plain, scaled = (self._slope(*[u / self._domain.extent] * 2) for u in (1.0, scale.unit))
        balance = plain / (scale.unit * scaled) if scale.unit != 1 and plain and scaled else 1.0
        # A penalty like t⁴ has no diffusivity at zero, so that at T stands in.
        flat = max(self._slope(t * scale.threshold, scale.threshold) / t for t in (1e-8, 1))
        if not flat > 0:
            raise ValueError("The penalty must rise with t, or its matrix is not positive.")
        self._flat.value = flat = flat / scale.threshold
        self.stiffness = flat * self._domain.extent ** (self._domain.dim - 2)
        self._scale, self._weight.value = scale, self._prior.weight * scale.weight * balance

    def forms(self) -> tuple[ufl.Form, ufl.Form]:
        """R(f), and the bilinear form of M(f)."""
        prior, f, form, value, matrix = self._prior, self._field, self._form, 0, 0
        area, space = self._domain.extent**2, f.function_space
        if prior.shift:
            shift = self._constant(prior.shift / area) * self._flat
            form += shift * ufl.inner(f, f) / 2 * self._domain.dx()
        if prior.sparsity:
            form += on_values(self._r, f, prior.sparsity)
        is_singular = not (self.is_form or prior.regions or fixes_constants(prior))
        mass = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space))
        least = self._constant(LEAST_SHIFT / area) if is_singular else 0
        eased = {p.integral: p.size(s) for p, s in self._leading if self.restores and p.nonlinear}
        for term in form.integrals():
            shift = least * (mass if term.integral_type() == "cell" else ufl.avg(mass))
            relief = 1 + self._relief * eased.get(term, 0)
            lagged = Squares.of(term, [f], self.threshold).lagged(f, relief, shift)
            value += self._over(term, term.integrand(), self._density)
            matrix += self._over(term, lagged, self._density)
        return self._weight * value, self._weight * matrix

    def mean_slope(self, power: int = 1) -> float:
        """The mean of this power of t, at the fields' present values."""
        self._volume = self._volume or self._moment(0) or 1.0
        return self._moment(power) / self._volume

    def _moment(self, power: int) -> float:
        if power not in self._moments:
            terms = ((p.integral, p.size(symbols) ** power) for p, symbols in self._leading)
            parts = (self._over(i, t * self._depths.get(i.integral_type(), 1)) for i, t in terms)
            self._moments[power] = compile_form(sum(parts))
        return self._domain.comm.allreduce(fem.assemble_scalar(self._moments[power]))

    def _over(self, integral: ufl.Integral, integrand: Any, density: Any = None) -> ufl.Form:
        """Another integrand with the same measure, but nothing where the regions cut it."""
        on_facets, label = integral.integral_type() == "interior_facet", self._regions
        if density is not None:
            integrand *= ufl.avg(density) if on_facets else density
        if label is not None:
            acts = ufl.And(label("+") >= 0, ufl.eq(ufl.jump(label), 0)) if on_facets else label >= 0
            integrand *= ufl.conditional(acts, 1.0, 0.0)
        return ufl.Form([] if integrand == 0 else [integral.reconstruct(ufl.as_ufl(integrand))])

    def _own_threshold(self) -> float:
        """The power of ten at which a penalty that takes no T stops being quadratic, or one."""
        flat = 1e30 * self._slope(1e-30)
        sizes = (10.0**power for power in range(-29, 30))
        knee = next((t for t in sizes if abs(self._slope(t) / t - flat) > 0.1 * flat), 1.0)
        return knee if knee > 1e-25 else 1.0  # a plain power has none

    def _profile(self, t: Any) -> Any:
        return sum(part.profile(symbols, t) for part, symbols in self._leading)

    def _slope(self, t: float, threshold: float = 1.0) -> float:
        self._at.value, self.threshold.value = t, threshold
        try:
            return self._present_slope()
        except OverflowError:  # as cosh does
            return math.inf

    def _constant(self, value: float) -> fem.Constant:
        return fem.Constant(self._domain.mesh, float(value))
