"""The threshold T of a penalty, from the field."""

import functools
import math
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import global_median
from ..assembly.compilation import compile_form
from ..geometry.domain import domain_of
from ..geometry.ordering import is_cellwise
from ..geometry.spaces import owned_size
from ..geometry.transfer import interpolate
from .differences import Differences
from .prior import MeanRule, MedianRule, Prior
from .regulariser import Regulariser, Scale

_RELIEF_FROM = 0.5  # of the slope of a typical edge


class ThresholdRule:
    """Gives the scale that suits the present values of a field."""

    def __init__(self, prior: Prior, regulariser: Regulariser, field: fem.Function) -> None:
        if regulariser.is_form and isinstance(prior.threshold, MedianRule):
            raise ValueError("MedianRule is for a penalty r(t). Give a form MeanRule or a number.")
        self._prior, self._regulariser = prior, regulariser
        self._field, self._domain = field, domain_of(field.function_space.mesh)

    def adapted(self, scale: Scale) -> Scale:
        """With T by the prior's rule. A flat field leaves it as it is."""
        if scale.is_final or not (mean := self._regulariser.mean_slope()) > 0:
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
        if not self._regulariser.restores or not (square := self._regulariser.mean_slope(2)):
            return scale
        return replace(scale, relief=self._regulariser.mean_slope() / (_RELIEF_FROM * square))

    @functools.cached_property
    def _fraction(self) -> float:
        """T over the mean slope."""
        rule, shape = self._prior.threshold, self._regulariser
        if rule is None and not shape.has_corner:
            return 1.0  # this T parts edges from slopes, where others round off a corner
        usual = 1.0 if shape.is_like_huber else 0.5
        factor = rule.factor if isinstance(rule, MeanRule) else usual
        # The mean cell's side over the domain's extent is 1/N on an N × N grid of a square.
        domain, mesh, dim = self._domain, self._domain.mesh, self._domain.dim
        volume = domain.comm.allreduce(fem.assemble_scalar(compile_form(1 * domain.dx())))
        per_cube = math.factorial(dim) if mesh.ufl_cell().is_simplex else 1
        side = (per_cube * volume / mesh.topology.index_map(dim).size_global) ** (1 / dim)
        return factor * float(side / domain.extent)

    def _median_deviation(self) -> float:
        field, comm = self._field, self._domain.comm
        if is_cellwise(space := field.function_space):
            slopes = abs(Differences(space, None)(field.x.array[: owned_size(space)])[:, 0])
        else:
            cells = self._domain.space("DG", 0)
            length = ufl.sqrt(ufl.inner(ufl.grad(field), ufl.grad(field)))
            slopes = interpolate(length, cells).x.array[: owned_size(cells)]
        return global_median(comm, np.abs(slopes - global_median(comm, slopes)))
