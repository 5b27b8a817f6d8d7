"""The forms of R(f) and of its matrix M(f)."""

import inspect
from dataclasses import dataclass
from typing import Any

import ufl
from dolfinx import fem

from .. import forms
from ..algebra.arrays import Array
from ..forms.diffusivity import present_slope
from ..geometry.domain import Domain
from ..geometry.ordering import is_cellwise, is_nodal
from .prior import Prior, Sparsity, TotalVariation, fixes_constants

# With nothing else to fix constants, this shift makes M regular. The constants that it lets
# through are projected out, and on all else it has no effect.
_LEAST_SHIFT = 1e-7
# Beyond this ratio of diffusivities, round-off would make M singular.
_LEAST_DIFFUSIVITY = 1e-10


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


class Gradient:
    """The discrete gradient of a space, and the measure that it is integrated with.

    A DG0 function has a gradient only across facets: its jump over the distance between the two
    cells' midpoints. Each facet then stands for the volume between those midpoints.
    """

    def __init__(self, space: fem.FunctionSpace, domain: Domain) -> None:
        self._distance = None
        degree = 1 if is_cellwise(space) else 2 * space.ufl_element().degree
        if is_cellwise(space):
            midpoint = fem.Function(domain.space("DG", 0, (domain.mesh.geometry.dim,)))
            midpoint.interpolate(lambda x: x[: domain.mesh.geometry.dim])
            self._distance = ufl.sqrt(ufl.inner(ufl.jump(midpoint), ufl.jump(midpoint)))
        elif domain.mesh.ufl_cell().is_simplex:
            degree = max(degree - 2, 1)
        kind = "dS" if is_cellwise(space) else "dx"
        self._measure = ufl.Measure(kind, domain.mesh, metadata={"quadrature_degree": degree})

    def __call__(self, f: Any) -> Any:
        return ufl.grad(f) if self._distance is None else ufl.jump(f) / self._distance

    def length(self, f: Any) -> Any:
        return ufl.sqrt(ufl.inner(self(f), self(f)))

    def mean(self, f: Any) -> Any:
        """A cell's quantity where the gradient lives."""
        return f if self._distance is None else ufl.avg(f)

    def integral(self, integrand: Any) -> ufl.Form:
        volume = 1 if self._distance is None else self._distance
        return integrand * volume * self._measure


class Magnitude(Gradient):
    """In place of the gradient, the field itself times a factor over the domain's extent."""

    def __init__(self, space: fem.FunctionSpace, domain: Domain, factor: float = 1.0) -> None:
        self._distance, self._scale = None, fem.Constant(domain.mesh, factor / domain.extent)
        self._measure = domain.dx(degree=2 * space.ufl_element().degree)
        if is_nodal(space):  # so that M is diagonal
            self._measure = domain.dx()(
                metadata={"quadrature_rule": "vertex", "quadrature_degree": 1}
            )

    def __call__(self, f: Any) -> Any:
        return self._scale * f


class Regulariser:
    """The forms of a prior for a function f, the field's deviation from its reference.

    Every number in them is a DOLFINx constant, so one compiled form serves all settings.

    Attributes:
        gradient: What the penalty acts on.
        threshold: T.
        flat: The diffusivity where the field is flat.
    """

    def __init__(self, prior: Prior, field: fem.Function, domain: Domain) -> None:
        self._prior, self._field, self._domain = prior, field, domain
        self.gradient = (Magnitude if isinstance(prior, Sparsity) else Gradient)(
            field.function_space, domain
        )
        self.threshold, self.flat = self._constant(1.0), self._constant(1.0)
        self._balance, self._relief = self._constant(1.0), self._constant(0.0)
        self._scale: Scale | None = None
        self._density = None if prior.density is None else fem.Function(domain.space("DG", 0))
        parameters = inspect.signature(prior.penalty).parameters.values()
        takes_threshold = sum(p.default is p.empty for p in parameters) > 1
        self._penalty = lambda t: prior.penalty(*(t, self.threshold)[: 1 + takes_threshold])
        self._at = self._constant(1.0)
        self._present_slope = present_slope(self._penalty, self._at)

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
            self._balance.value = plain / (scale.unit * scaled)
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
        prior, f, gradient, extent = self._prior, self._field, self.gradient, self._domain.extent
        u, v = ufl.TrialFunction(f.function_space), ufl.TestFunction(f.function_space)
        t, density = (
            gradient.length(f),
            1 if self._density is None else gradient.mean(self._density),
        )
        diffusivity = density * self._diffusivity(t)
        if isinstance(prior, TotalVariation):
            diffusivity /= 1 + self._relief * t
        value = gradient.integral(density * self._penalty(t))
        matrix = gradient.integral(diffusivity * ufl.inner(gradient(u), gradient(v)))
        if prior.shift:
            shift = self._constant(prior.shift / extent**2) * self.flat
            value += shift * ufl.inner(f, f) / 2 * self._domain.dx()
            matrix += shift * ufl.inner(u, v) * self._domain.dx()
        if prior.sparsity:
            size = Magnitude(f.function_space, self._domain, prior.sparsity)
            value += size.integral(self._penalty(size.length(f)))
            matrix += size.integral(self._diffusivity(size.length(f)) * ufl.inner(size(u), size(v)))
        if not fixes_constants(prior):
            least = self._constant(_LEAST_SHIFT / extent**2)
            matrix += gradient.integral(least * diffusivity * gradient.mean(ufl.inner(u, v)))
        weight = self._constant(prior.weight) * self._balance
        return weight * value, weight * matrix

    def _slope(self, t: float, threshold: float) -> float:
        self._at.value, self.threshold.value = t, threshold
        return self._present_slope()

    def _diffusivity(self, t: Any) -> Any:
        lagged = forms.diffusivity(self._penalty, t, scale=self.threshold)
        return ufl.max_value(lagged, _LEAST_DIFFUSIVITY * self.flat)

    def _constant(self, value: float) -> fem.Constant:
        return fem.Constant(self._domain.mesh, float(value))
