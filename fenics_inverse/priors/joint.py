"""The priors of all of a model's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from ..algebra.arrays import ROUND_OFF, Array, global_max, global_median, global_sum
from ..geometry.spaces import Regions
from ..model.unknowns import Unknowns
from .field import FieldPrior, bind
from .gaussian import Gaussian, Matern
from .prior import Fixed, Prior, Spread, TotalVariation, favours_background

type Priors = Prior | Matern | Gaussian | Mapping[str, Any] | None


_DEFAULT = TotalVariation()


class JointPrior:
    """Splits the unknowns as x = reference + g + Nz.

    The fields' part g has the block-diagonal prior matrix M. The short vector z holds the free
    level of each field and every entry of the short parameters. Its prior is ‖Rz‖².

    Attributes:
        fields: The prior of each field.
        reference: The centre of each prior that has one. Otherwise zero.
        levels: The owned rows of N.
        spread: R.
        owners: The name of the parameter behind each entry of z.
    """

    def __init__(
        self, priors: Priors, unknowns: Unknowns, start: Array, default: Prior | None = None
    ) -> None:
        self.unknowns, self.comm = unknowns, unknowns.comm
        self.choices = priors_by_name(priors, unknowns, default or _DEFAULT)
        self.fields: dict[str, FieldPrior] = {}
        self.reference = np.zeros(unknowns.owned)
        self.owners: list[str] = []
        columns, spreads = [np.zeros((unknowns.owned, 0))], [np.zeros((0, 0))]
        for name, parameter in unknowns.parameters.items():
            rows, choice = unknowns.slices[name], self.choices[name]
            if isinstance(choice, Prior):
                self.fields[name] = bind(choice, parameter)
                width = parameter.function_space.dofmap.bs
                block = np.tile(np.eye(width), (len(start[rows]) // width, 1))
                if choice.reference is None:
                    held = choice.pinned is not None and not choice.free_level
                    where = block * (1 - self.fields[name].free[:, None]) if held else block
                    sums = np.array([start[rows] @ where, where.sum(axis=0)])
                    total = global_sum(self.comm, sums)
                    lowest = -global_max(self.comm, -start[rows])
                    flat = global_max(self.comm, start[rows]) == lowest
                    self.reference[rows] = start[rows] if flat else block @ (total[0] / total[1])
                else:
                    self.reference[rows] = unknowns.pack({name: choice.reference})[rows]
                block = block if choice.free_level else block[:, :0]
            elif isinstance(choice, Fixed):
                self.reference[rows], block = start[rows], np.zeros((len(start[rows]), 0))
            else:
                block = np.eye(unknowns.numberings[name].size)[: len(start[rows])]
            count = block.shape[1]
            columns.append(np.zeros((unknowns.owned, count)))
            columns[-1][rows] = block
            if isinstance(choice, Gaussian):
                self.reference[rows] = choice.centre(unknowns, name)
                spreads.append(np.diag(1 / choice.deviations(parameter)))
            elif isinstance(choice, Spread) and choice.about_start:
                self.reference[rows] = start[rows]
                spreads.append(np.eye(count) / choice.deviation)
            elif isinstance(choice, Spread):
                spreads.append((np.eye(count) - 1 / count) / choice.deviation)
            else:
                spreads.append(np.zeros((0, count)))
            self.owners += [name] * count
        self.levels, self.spread = np.hstack(columns), linalg.block_diag(*spreads)

    def deviation(self, x: Array, name: str) -> Array:
        """A field's part of g."""
        rows, field = self.unknowns.slices[name], self.fields[name]
        deviation = x[rows] - self.reference[rows]
        if not field.prior.free_level:
            return deviation
        # The level is the value at the pins, or else the one that makes R least.
        columns = self.levels[rows][:, [owner == name for owner in self.owners]]
        if field.prior.pinned is None and favours_background(field.prior):
            medians = [global_median(self.comm, deviation[c > 0]) for c in columns.T]
            return deviation - columns @ medians
        weights = columns * (1 - field.free[:, None]) if field.prior.pinned is not None else columns
        total, count = global_sum(self.comm, np.array([deviation @ weights, weights.sum(axis=0)]))
        return deviation - columns @ (total / count)

    def split(self, x: Array) -> tuple[Array, Array]:
        """g and z."""
        fields = np.zeros(len(x))
        for name in self.fields:
            fields[self.unknowns.slices[name]] = self.deviation(x, name)
        rest = x - self.reference - fields
        sums = np.array([rest @ self.levels, self.levels.sum(axis=0)])
        total, count = global_sum(self.comm, sums)
        return fields, total / count

    @property
    def free(self) -> Array:
        """One on the entries of g that may vary, and zero on the others."""
        free = np.zeros(self.unknowns.owned)
        for name, field in self.fields.items():
            free[self.unknowns.slices[name]] = field.free
        return free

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
                "A Matern prior is for reconstruct, laplace and sample, not for this method."
            )
        if not short and not isinstance(choice, Prior | Fixed):
            raise TypeError(
                f"The field {name!r} needs a prior such as TotalVariation(), not {choice!r}."
            )
    return choices
