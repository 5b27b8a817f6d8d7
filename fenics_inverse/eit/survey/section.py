"""Carrying fields between the section, where results live, and the whole mesh of the unknown."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from dolfinx import fem

from ... import Domain, Result, Sparsity, interpolate, values_at
from ...toolkit import nearest_on_boundary


def extended(given: Any, section: Domain, whole: Domain) -> Any:
    """Values or priors, with each field that ends at the section's edge continued beyond it."""

    def extend(item: Any) -> Any:
        if not isinstance(item, fem.Function) or item.function_space.mesh is whole.mesh:
            return item
        inside, comm = interpolate(item, section.space("DG", 0)), whole.comm
        field = interpolate(item, cells := whole.space("DG", 0), outside=np.nan)
        parts = comm.allgather(cells.tabulate_dof_coordinates())
        edge = [values_at(inside, nearest_on_boundary(section, part)) for part in parts][comm.rank]
        np.copyto(field.x.array, edge, where=np.isnan(field.x.array))
        return field

    return _mapped(extend, given)


def cropped(found: Any, section: Domain) -> Any:
    """What a method has found, with its fields on the section and its data no longer logarithms."""

    def crop(item: Any) -> Any:
        if isinstance(item, fem.Function):
            degree = item.ufl_element().degree
            return interpolate(item, section.space("P" if degree else "DG", degree), name=item.name)
        if isinstance(item, Result):
            data, predicted = np.exp(item.data), np.exp(item.predicted)
            vars(item).update(data=data, predicted=predicted, deviations=item.deviations * data)
        return item

    return _mapped(crop, found)


def check_suits_padding(method: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """Refuse what needs the data to see all of the mesh. Most of an open ground's is padding."""
    name = getattr(method, "__name__", "")
    if name == "find_objects":
        raise ValueError("find_objects searches the whole mesh evenly, so it needs a closed body.")
    if (
        "bregman" in name
        and isinstance(options["prior"], Sparsity)
        and options.get("scaling", True)
    ):
        raise ValueError(f"In open ground, {name} with Sparsity needs scaling=False and a weight.")


def _mapped(change: Callable[[Any], Any], item: Any) -> Any:
    """A copy of nested mappings, lists and dataclasses, with a change made to each part."""
    if isinstance(item, Mapping):
        item = {key: _mapped(change, part) for key, part in item.items()}
    elif isinstance(item, list):
        item = [_mapped(change, part) for part in item]
    elif is_dataclass(item):
        parts = {field.name: getattr(item, field.name) for field in fields(item)}
        vars(item := copy.copy(item)).update(_mapped(change, parts))
    return change(item)
