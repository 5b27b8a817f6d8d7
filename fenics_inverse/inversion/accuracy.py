"""Comparing a reconstruction with a known truth."""

from collections.abc import Mapping

import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array, global_median, global_sum
from ..geometry.spaces import owned_size
from ..geometry.transfer import Value, interpolate


def relative_error(field: fem.Function, truth: Value) -> float:
    """‖field - truth‖ / ‖truth‖ over the field's degrees of freedom, unweighted."""
    return _relative(_owned(field), interpolate(truth, field.function_space))


def flat_error(truth: fem.Function) -> float:
    """The relative error of an image that is the truth's median everywhere."""
    return _relative(global_median(truth.function_space.mesh.comm, _owned(truth)), truth)


def with_truth(
    fields: Mapping[str, fem.Function], truth: Mapping[str, Value] | None
) -> dict[str, fem.Function]:
    """The fields, and each one's truth in the same space, as `true_<name>`."""
    if unknown := [name for name in truth or {} if name not in fields]:
        raise ValueError(f"The truth names {unknown[0]!r}, but the fields are {', '.join(fields)}.")
    truths = {
        f"true_{n}": interpolate(t, fields[n].function_space) for n, t in (truth or {}).items()
    }
    return {**fields, **truths}


def _owned(field: fem.Function) -> Array:
    return field.x.array[: owned_size(field.function_space)]


def _relative(values: Array | float, truth: fem.Function) -> float:
    exact = _owned(truth)
    squares = np.array([np.sum((values - exact) ** 2), np.sum(exact**2)])
    error, size = global_sum(truth.function_space.mesh.comm, squares)
    return float(np.sqrt(error / size)) if size else np.nan
