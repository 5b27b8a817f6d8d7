"""A model's field as a mixture of materials, with the unknowns that are not outlines."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from scipy import linalg

from .. import forms
from ..algebra.arrays import Array, global_median, global_sum
from ..geometry.spaces import degree_of
from ..model.base import Model
from ..model.joint import JointModel
from ..model.parameter import Parameter
from ..pde.base import ResidualModel
from ..pde.reparametrised import Reparametrised
from ..priors.joint import JointPrior
from .constants import LOG_DEVIATION
from .material import BACKGROUND, Material

type Rule = Callable[[Sequence[Any], Sequence[Any]], Any]

_RULES = {
    "linear": forms.linear_mixing,
    "harmonic": forms.harmonic_mixing,
    "geometric": forms.geometric_mixing,
    "maxwell": forms.maxwell_mixing,
}


class Mixture:
    """The field is rule(shares, values). Material k covers cₖ of a cell, and later ones lie on top.

    A vector x holds the covers, the values that are not known, and the model's other parameters.
    All but the covers move as x + Nz, for a short z.

    Attributes:
        model: The model of x.
        field: The parameter that is replaced.
        cover_space: That of the covers.
        levels: The owned rows of N.
        logarithms: Which entries of z are logarithms.
    """

    def __init__(
        self, model: Model, name: str, materials: Mapping[str, Material], mixing: str | Rule | None
    ) -> None:
        self.field = field = model.parameters[name]
        self.materials, self._rows = dict(materials), model.unknowns.slices[name]
        domain, self._comm = field.domain, model.unknowns.comm
        self._is_positive = bool(field.bounds and field.bounds.low >= 0)
        is_flat = degree_of(field.ufl_element()) == 0
        self.cover_space = domain.space("DG", 0) if is_flat else domain.space("P", 1)
        self._covers = [Parameter(f"cover of {n}", self.cover_space) for n in list(materials)[1:]]
        self._free = {n: self._unknown(n) for n, m in materials.items() if not m.is_known}
        values = [self._free.get(n, m.value) for n, m in materials.items()]
        values = [
            ufl.as_ufl(v) * values[0] if m.relative else ufl.as_ufl(v)
            for v, m in zip(values, materials.values(), strict=True)
        ]
        usual = "maxwell" if self._is_positive and _is_conductance(model, name) else "linear"
        shares, rest = list[Any](), 1
        for cover in reversed(self._covers):
            shares, rest = [cover * rest, *shares], rest * (1 - cover)
        mixed = self._rule(mixing or usual)([rest, *shares], values)
        self.model = Reparametrised(model, {name: mixed})
        if unused := [p.name for p in self._covers if p.name not in self.model.parameters]:
            raise ValueError(f"The mixing rule does not depend on the {unused[0]}.")
        self.levels: Array
        self.logarithms: Array

    def start(self, inner: Array, prior: JointPrior, values: Sequence[float]) -> Array:
        """x with no objects, from the model's own x and a guess of each material's value."""
        unknowns, others, bounds = self.model.unknowns, prior.unknowns, self.field.bounds
        for name, value in zip(self.materials, values, strict=True):
            if bounds and not bounds.low <= value <= bounds.high:
                raise ValueError(
                    f"In a background of {values[0]:.3g}, {name!r} has the value {value:.3g}, which is "
                    f"outside the bounds of {self.field.name!r}."
                )
        x = np.zeros(unknowns.owned)
        moving = np.array([owner != self.field.name for owner in prior.owners], dtype=bool)
        levels = np.zeros((unknowns.owned, moving.sum() + len(self._free)))
        for name in others.parameters.keys() - {self.field.name}:
            rows, inner_rows = unknowns.slices[name], others.slices[name]
            x[rows] = inner[inner_rows]
            levels[rows, : moving.sum()] = prior.levels[inner_rows, moving]
        owners = [others.parameters[name] for name in np.array(prior.owners)[moving]]
        deviations, guesses = [], dict(zip(self.materials, values, strict=True))
        for column, (name, parameter) in enumerate(self._free.items(), moving.sum()):
            unit = values[0] if self.materials[name].relative else 1.0
            rows, guess = unknowns.slices[parameter.name], guesses[name] / unit
            x[rows] = np.log(max(guess, 1e-300)) if parameter.positive else guess
            levels[rows, column] = 1
            span = 10 * max(np.ptp(values), 1e-3 * max(map(abs, values))) / abs(unit)
            deviations.append(LOG_DEVIATION if parameter.positive else span or np.inf)
        self.levels, x = levels, unknowns.clip(x)
        self.logarithms = np.array([p.positive for p in [*owners, *self._free.values()]], bool)
        self._spread = linalg.block_diag(prior.spread[:, moving], np.diag(1 / np.array(deviations)))
        centre = x.copy()
        for name in others.parameters.keys() - {self.field.name}:
            centre[unknowns.slices[name]] = prior.reference[others.slices[name]]
        self._centre = self._coordinates(centre)
        return x

    def prior(self, x: Array) -> tuple[float, Array, Array]:
        """The cost of z, with its gradient and Hessian."""
        miss = self._spread @ (self._coordinates(x) - self._centre)
        return miss @ miss / 2, self._spread.T @ miss, self._spread.T @ self._spread

    def cover_rows(self, material: int) -> slice:
        """Where a material's cover is in x. They count from 0, without the background."""
        return self.model.unknowns.slices[self._covers[material].name]

    def covered(self, x: Array, covers: Sequence[Array] | Array) -> Array:
        x = x.copy()
        for material, cover in enumerate(covers):
            x[self.cover_rows(material)] = cover
        return x

    def inner(self, x: Array) -> Array:
        """The original model's vector m."""
        return self.model.derived(self.model.unknowns.physical(x))

    def values(self, x: Array) -> Array:
        """Each material's value, from the background on."""
        unknowns = self.model.unknowns
        m, values = unknowns.physical(x), np.zeros(len(self.materials))
        for k, (name, material) in enumerate(self.materials.items()):
            if material.is_known:
                values[k] = material.limits[0]
            else:
                values[k] = global_sum(self._comm, m[unknowns.slices[self._free[name].name]].sum())
            values[k] *= values[0] if material.relative else 1
        return values

    def on_bounds(self, x: Array) -> list[str]:
        """The materials whose value has run into a bound."""
        held = (self.blocked(x, 1.0) | self.blocked(x, -1.0))[::-1]
        return [name for name, on in zip(reversed(self._free), held, strict=False) if on][::-1]

    def blocked(self, x: Array, direction: Array | float) -> Array:
        """Which entries of z lie on a bound that a direction would cross."""
        unknowns = self.model.unknowns
        ends = np.array([x <= unknowns.lower, x >= unknowns.upper])
        return np.where(direction > 0, *(global_sum(self._comm, ends @ self.levels) > 0)[::-1])

    def contrasts(self, x: Array) -> Array:
        """How much the field changes per share of material k in material j, at [j, k]."""
        count, share = len(self.materials), 0.2
        contrasts = np.zeros((count, count))
        for host, guest in np.ndindex(count, count):
            shares = np.zeros(count)
            shares[host], shares[guest] = 1 - share, share
            below = np.cumsum(shares)
            covers = np.divide(shares, below, out=np.zeros(count), where=below > 0)
            if host != guest:
                mixed = self.inner(self.covered(x, covers[1:]))[self._rows]
                change = global_median(self._comm, mixed) - self.values(x)[host]
                contrasts[host, guest] = change / share
        return contrasts

    def _coordinates(self, x: Array) -> Array:
        total, count = global_sum(self._comm, np.array([x @ self.levels, self.levels.sum(axis=0)]))
        return total / count

    def limits(self, name: str) -> tuple[float, float]:
        """Those of a material, within the field's own."""
        material, bounds = self.materials[name], self.field.bounds
        if material.relative:
            least, most = 0.0 if self._is_positive else -np.inf, np.inf
        else:
            least, most = (bounds.low, bounds.high) if bounds else (-np.inf, np.inf)
        low, high = max(material.limits[0], least), min(material.limits[1], most)
        has_no_room = low > high or (low == high and not material.is_known)
        if has_no_room or (self._is_positive and high == 0):
            raise ValueError(
                f"The value of {name!r}, {material.value}, is not one that {self.field.name!r} may "
                f"take: it lies between {least:g} and {most:g}. For a void, take a thousandth of "
                "the background's value."
            )
        return low, high

    def _unknown(self, name: str) -> Parameter:
        low, high = self.limits(name)
        initial = next((limit for limit in (high, low) if np.isfinite(limit) and limit), 1.0)
        options: Any = {"bounds": (low, high), "positive": low > 0 or (low, high) == (0, np.inf)}
        return Parameter(f"value of {name}", self.field.domain, min(initial, high), **options)

    def _rule(self, mixing: str | Rule) -> Rule:
        lows = [self.limits(name)[0] for name in self.materials]
        if callable(mixing):
            return mixing
        if mixing not in _RULES:
            raise ValueError(
                f"mixing must be a function or one of {', '.join(_RULES)}, not {mixing!r}."
            )
        known = [m.is_known for m in self.materials.values()]
        is_too_low = any(low < 0 or (low == 0 and k) for low, k in zip(lows, known, strict=True))
        if mixing != "linear" and is_too_low:
            raise ValueError(
                f"The {mixing} rule needs positive values. Declare {self.field.name!r} positive, "
                f"or bound each material and the {BACKGROUND}."
            )
        return _RULES[mixing]


def _is_conductance(model: Model, name: str) -> bool:
    """Whether a field acts on gradients, as a source or an absorption does not."""
    if isinstance(model, ResidualModel):
        return model.weighs_gradients(name)
    if isinstance(model, JointModel):
        return any(_is_conductance(m, name) for m in model.models.values() if name in m.parameters)
    if isinstance(model, Reparametrised):
        inner = model.model.parameters
        names = [name] if name in inner else inner.keys() - model.parameters.keys()
        return any(_is_conductance(model.model, own) for own in names)
    return not model.is_affine
