"""The threshold T of a penalty, from the field."""

import math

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
from .prior import Huber, MeanRule, MedianRule, PeronaMalik, Prior
from .regulariser import Regulariser


class ThresholdRule:
    """Gives T for the present values of a field, or None if T should stay as it is.

    Attributes:
        fixed: The T that the user gave, if any.
    """

    def __init__(self, prior: Prior, regulariser: Regulariser, field: fem.Function) -> None:
        self._field, self._domain = field, domain_of(field.function_space.mesh)
        rule, gradient = prior.threshold, regulariser.gradient
        self.fixed = None if isinstance(rule, MeanRule | MedianRule | None) else rule
        self._median = rule if isinstance(rule, MedianRule) else None
        self._settled = self.fixed is not None
        if self._settled:
            return
        self._slope = compile_form(gradient.integral(gradient.length(field)))
        self._volume = self._total(compile_form(gradient.integral(1)))
        if rule is None and isinstance(prior, PeronaMalik):
            self._fraction = 1.0  # this T parts edges from slopes, where others round off a corner
        else:
            factor = (
                rule.factor
                if isinstance(rule, MeanRule)
                else 1.0
                if isinstance(prior, Huber)
                else 0.5
            )
            # On facets the gradient's measure does not sum to the volume.
            on_facets = is_cellwise(field.function_space)
            volume = self._total(compile_form(1 * self._domain.dx())) if on_facets else self._volume
            self._fraction = factor * _relative_cell_size(self._domain, volume)

    def __call__(self) -> float | None:
        if self._settled or not (mean := self._mean()) > 0:
            return None
        if self._median is None:
            return self._fraction * mean
        self._settled = True
        return self._median.factor * self._median_deviation() or self._fraction * mean

    def reset(self) -> None:
        self._settled = self.fixed is not None

    def note_restored(self, was_found: bool) -> None:
        self._settled |= was_found and self._median is not None

    def provisional(self) -> float | None:
        return None if self._settled else self._mean()

    def _mean(self) -> float:
        return self._total(self._slope) / self._volume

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
