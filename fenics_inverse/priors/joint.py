"""The priors of all of a model's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from ..algebra.arrays import ROUND_OFF, Array, global_any, global_max, global_median, global_sum
from ..geometry.spaces import Regions, holds_point_values
from ..model.unknowns import Unknowns
from .field import FieldPrior, bind
from .gaussian import Gaussian, Matern
from .prior import Fixed, Prior, Sparsity, Spread, TotalVariation
from .writing import coupled_names

type Priors = Prior | Matern | Gaussian | Mapping[str, Any] | None


_DEFAULT = TotalVariation()


class JointPrior:
    """Splits the unknowns as x = reference + g + Nz.

    The fields' part g has the block-diagonal prior matrix M. The short vector z holds the free
    level of each field and region, and every entry of the short parameters. Its prior is ‖Rz‖².

    Attributes:
        fields: The prior of each field.
        coupled: For each field, all those that its penalty is written in.
        reference: The centre of each prior that has one. Otherwise zero.
        free: One on the entries of g that may vary, and zero on the others.
        levels: The owned rows of N.
        spread: R.
        start: The given one, with each field as its `regions` prescribe.
        owners: The name of the parameter behind each entry of z.
    """

    def __init__(
        self, priors: Priors, unknowns: Unknowns, start: Array, default: Prior | None = None
    ) -> None:
        self.unknowns, self.comm = unknowns, unknowns.comm
        self.choices = priors_by_name(priors, unknowns, default or _DEFAULT)
        self.fields: dict[str, FieldPrior] = {}
        self.coupled: dict[str, tuple[str, ...]] = {}
        self.reference, self.free, is_held = np.zeros((3, unknowns.owned))
        self.owners: list[str] = []
        columns, spreads = [np.zeros((unknowns.owned, 0))], [np.zeros((0, 0))]
        for name, parameter in unknowns.parameters.items():
            rows, choice = unknowns.slices[name], self.choices[name]
            if isinstance(choice, Prior):
                self.coupled[name] = self._coupled_with(name)
                partners = [unknowns.parameters[other] for other in self.coupled[name]]
                self.fields[name] = field = bind(choice, parameter, partners)
                self.free[rows], is_held[rows] = field.free, field.partition.is_held
                self.reference[rows] = self._reference_of(name, start[rows])
                block = self._levels_of(name)
            elif isinstance(choice, Fixed):
                self.reference[rows], block = start[rows], np.zeros((len(start[rows]), 0))
            else:
                block = np.eye(unknowns.numberings[name].size)[: len(start[rows])]
            count = block.shape[1]
            columns.append(np.zeros((unknowns.owned, count)))
            columns[-1][rows] = block
            if isinstance(choice, Gaussian):
                self.reference[rows] = choice.centre(unknowns, name)
                spreads.append(np.linalg.inv(choice.root(parameter)))
            elif isinstance(choice, Spread) and choice.about_start:
                self.reference[rows] = start[rows]
                spreads.append(np.eye(count) / choice.deviation)
            elif isinstance(choice, Spread):
                spreads.append((np.eye(count) - 1 / count) / choice.deviation)
            else:
                spreads.append(np.zeros((0, count)))
            self.owners += [name] * count
        self.levels, self.spread = np.hstack(columns), linalg.block_diag(*spreads)
        self.start = start - is_held * self.deviations(start)

    def deviation(self, x: Array, name: str) -> Array:
        """A field's part of g."""
        rows, field = self.unknowns.slices[name], self.fields[name]
        deviation = x[rows] - self.reference[rows]
        # The level is the value at the pins, or else the one that makes R least.
        columns = self.levels[rows][:, [owner == name for owner in self.owners]]
        is_sparse = field.prior.sparsity or isinstance(field.prior, Sparsity)
        if is_sparse and field.prior.pinned is None and holds_point_values(field.space):
            medians = [global_median(self.comm, deviation[c > 0]) for c in columns.T]
            return deviation - columns @ medians
        pinned = field.partition.pinned
        unpinned = abs(columns) @ (global_sum(self.comm, pinned @ abs(columns)) == 0) > 0
        return deviation - columns @ self._fit(columns, deviation, pinned | unpinned)

    def deviations(self, x: Array) -> Array:
        """g."""
        fields = np.zeros(len(x))
        for name in self.fields:
            fields[self.unknowns.slices[name]] = self.deviation(x, name)
        return fields

    def arguments(self, g: Array, name: str) -> Array:
        """The parts of g that a field's penalty is written in, one after the other."""
        return np.concatenate([g[self.unknowns.slices[other]] for other in self.coupled[name]])

    def split(self, x: Array) -> tuple[Array, Array]:
        """g and z."""
        fields = self.deviations(x)
        return fields, self._fit(self.levels, x - self.reference - fields)

    def change(self, before: Array, after: Array) -> float:
        """The largest change of a parameter, relative to its distance from the reference."""
        changes = []
        for rows in self.unknowns.slices.values():
            parts = (after - before)[rows], (after - self.reference)[rows]
            moved, size = global_sum(self.comm, np.array([part @ part for part in parts]))
            changes.append(np.sqrt(moved / size) if size else float(moved > 0))
        return max(changes)

    def is_flat(self, x: Array) -> bool:
        """Whether every field is its reference, apart from its level."""
        scale = global_max(self.comm, abs(x))
        return global_max(self.comm, abs(self.split(x)[0])) <= ROUND_OFF * scale

    def _fit(self, columns: Array, values: Array, where: Array | float = 1.0) -> Array:
        """The multiples of some columns that come closest to these values, where that is one."""
        sums = global_sum(self.comm, (where * columns.T) @ np.column_stack([columns, values]))
        return np.linalg.solve(sums[:, :-1], sums[:, -1])

    def _levels_of(self, name: str) -> Array:
        """Its columns of N. Each region that is not known has a level, and so has the rest."""
        field, blocks = self.fields[name], []
        for label, kind in enumerate(field.partition.kinds):
            inside = field.partition.labels == label
            is_pinned = not label or global_any(self.comm, inside & field.partition.pinned)
            floats = global_any(self.comm, inside) and (field.prior.free_level or not is_pinned)
            chosen = field.costless & floats & (kind == "free") | (kind == "constant")
            blocks.append(inside[:, None] * field.constants[:, chosen])
        return np.hstack(blocks)

    def _reference_of(self, name: str, start: Array) -> Array:
        """As it is given, with the values of the known regions."""
        field, rows, pack = self.fields[name], self.unknowns.slices[name], self.unknowns.pack
        given, centre = field.prior.reference, field.regulariser.centre
        if centre is not None and (given is not None or self.unknowns.parameters[name].positive):
            raise ValueError(
                f"The penalty acts on {name!r} less its reference, and on logarithms if it is "
                "positive. So write f in place of f - f0, and give the prior reference=f0."
            )
        given = centre if given is None else given
        usual = self._default_reference(name, start) if given is None else pack({name: given})[rows]
        reference = np.where(field.partition.is_held, 0.0, usual)
        for label, value in enumerate((field.prior.regions or {}).values(), 1):
            if not isinstance(value, str):
                known = pack({name: value[name] if isinstance(value, Mapping) else value})[rows]
                reference = np.where(field.partition.labels == label, known, reference)
        return reference

    def _default_reference(self, name: str, start: Array) -> Array:
        """The start's mean. A form that charges for a plain field's values means those values."""
        field, first = self.fields[name], global_max(self.comm, start)
        columns = field.constants[:, field.costless | self.unknowns.parameters[name].positive]
        if not global_any(self.comm, (start != first) | (columns.sum(axis=1) != 1)):
            return start
        held = field.prior.pinned is not None and not field.prior.free_level
        return columns @ self._fit(columns, start, field.partition.pinned if held else 1.0)

    def _coupled_with(self, name: str) -> tuple[str, ...]:
        prior, parameters = self.choices[name], self.unknowns.parameters
        assert isinstance(prior, Prior)
        names = coupled_names(prior, name, {n: p for n, p in parameters.items() if p.is_field})
        if name not in names or any(self.choices.get(other) is not prior for other in names):
            raise ValueError(
                f"The penalty of {name!r} is written in {list(names)}. Give this one prior to "
                f"just those fields, as in prior=dict.fromkeys({list(names)}, prior)."
            )
        return names


def priors_by_name(
    priors: Priors, unknowns: Unknowns, default: Prior
) -> dict[str, Prior | Spread | Gaussian | Fixed | None]:
    named = priors if isinstance(priors, Mapping) else {}
    unknowns.check_names(named)
    shared = default if priors is None or isinstance(priors, Mapping) else priors
    choices = {}
    for name, parameter in unknowns.parameters.items():
        short = isinstance(parameter.space, Regions)
        choices[name] = choice = named.get(name, None if short else shared)
        if short and not isinstance(choice, Spread | Gaussian | Fixed | None):
            raise TypeError(
                f"{name!r} is not a field, so its prior must be Gaussian, Spread, Fixed or None."
            )
        if isinstance(choice, Matern):
            raise TypeError(
                "A Matern prior is for maximum_posterior, laplace and sample, not for this method."
            )
        if not short and not isinstance(choice, Prior | Fixed):
            raise TypeError(
                f"The field {name!r} needs a prior such as TotalVariation(), not {choice!r}."
            )
    return choices
