"""The threshold T of a penalty, from the field."""

import functools
import math
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import global_median
from ..assembly.compilation import compile_form
from ..geometry.domain import Domain, domain_of
from ..geometry.ordering import is_cellwise
from ..geometry.spaces import owned_size
from ..geometry.transfer import interpolate
from .differences import Differences
from .prior import Huber, MeanRule, MedianRule, PeronaMalik, Prior, TotalVariation
from .regulariser import Gradient, Scale

_RELIEF_FROM = 0.5  # of the slope of a typical edge


class ThresholdRule:
    """Gives the scale that suits the present values of a field."""

    def __init__(self, prior: Prior, gradient: Gradient, field: fem.Function) -> None:
        self._prior, self._gradient = prior, gradient
        self._field, self._domain = field, domain_of(field.function_space.mesh)
        self._moments: dict[int, fem.Form] = {}

    def adapted(self, scale: Scale) -> Scale:
        """With T by the prior's rule. A flat field leaves it as it is."""
        if scale.is_final or not (mean := self.mean_slope()) > 0:
            return scale
        rule = self._prior.threshold
        median = rule.factor * self._median_deviation() if isinstance(rule, MedianRule) else 0.0
        return self.found(scale, median or self._fraction * mean)

    def found(self, scale: Scale, threshold: float) -> Scale:
        """With this T, which is the last if the rule is to be used only once."""
        once = isinstance(self._prior.threshold, MedianRule) and threshold != scale.threshold
        return replace(scale, threshold=threshold, is_final=scale.is_final or once)

    def relieved(self, scale: Scale) -> Scale:
        """One that charges less for the field's steep edges. Total variation charges for their height.

        The reweighting is that of the penalty τ log(1 + t/τ), with τ half the slope of a typical edge.
        """
        if not isinstance(self._prior, TotalVariation) or not (square := self._moment(2)):
            return scale
        return replace(scale, relief=self._moment(1) / (_RELIEF_FROM * square))

    def mean_slope(self) -> float:
        return self._moment(1) / self._volume

    @functools.cached_property
    def _fraction(self) -> float:
        """T over the mean slope."""
        prior, rule = self._prior, self._prior.threshold
        if rule is None and isinstance(prior, PeronaMalik):
            return 1.0  # this T parts edges from slopes, where others round off a corner
        usual = 1.0 if isinstance(prior, Huber) else 0.5
        factor = rule.factor if isinstance(rule, MeanRule) else usual
        # On facets the gradient's measure does not sum to the volume.
        on_facets = is_cellwise(self._field.function_space)
        volume = self._total(compile_form(1 * self._domain.dx())) if on_facets else self._volume
        return factor * _relative_cell_size(self._domain, volume)

    @functools.cached_property
    def _volume(self) -> float:
        return self._total(compile_form(self._gradient.integral(1)))

    def _moment(self, power: int) -> float:
        """The integral of this power of the slope."""
        if power not in self._moments:
            slope = self._gradient.length(self._field)
            self._moments[power] = compile_form(self._gradient.integral(slope**power))
        return self._total(self._moments[power])

    def _median_deviation(self) -> float:
        field, comm = self._field, self._domain.comm
        if is_cellwise(space := field.function_space):
            slopes = abs(Differences(space, None)(field.x.array[: owned_size(space)])[:, 0])
        else:
            cells = self._domain.space("DG", 0)
            length = ufl.sqrt(ufl.inner(ufl.grad(field), ufl.grad(field)))
            slopes = interpolate(length, cells).x.array[: owned_size(cells)]
        return global_median(comm, np.abs(slopes - global_median(comm, slopes)))

    def _total(self, form: fem.Form) -> float:
        return self._domain.comm.allreduce(fem.assemble_scalar(form))


def _relative_cell_size(domain: Domain, volume: float) -> float:
    """The mean cell's side over the domain's extent. It is 1/N on an N × N grid of a square."""
    cells = domain.mesh.topology.index_map(domain.dim).size_global
    per_cube = math.factorial(domain.dim) if domain.mesh.ufl_cell().is_simplex else 1
    return float((per_cube * volume / cells) ** (1 / domain.dim) / domain.extent)
