"""A checkpoint is a result with all that its state holds. It resumes only the run that wrote it."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...algebra.arrays import Array, global_any, global_dot
from ..options import DEFAULTS
from ..problem import Problem
from ..result import Iteration, Result
from ..state import Stage, State, Step

_FREE_TO_CHANGE = ("max_iterations", "findings", "run", "state")
_SAME = 1e-6  # relative. Another number of ranks changes the rounding.
_NOISE_FIELDS = ("level", "target", "estimates", "is_settled", "is_well_posed")


def marked(result: Result, problem: Problem, state: State) -> Result:
    """The result so far, with what `resumed` needs."""
    noise, measurements = state.noise, state.measurements
    kept = {
        "noise": {name: getattr(noise, name) for name in _NOISE_FIELDS},
        "stage": asdict(state.stage),
        "stop_reason": state.stop_reason,
    }
    settings = {**result.settings, "run": _identity(problem, state), "state": kept}
    arrays = measurements.trust, measurements.outliers, noise.suspects, measurements.growth
    weighting = [problem.model.layout.restore(1.0 * array) for array in arrays]
    return replace(result, settings=settings, weighting=weighting)


def resumed(
    problem: Problem, first: State, settings: Mapping[str, Any]
) -> tuple[State, list[Iteration], float]:
    """The checkpoint's state, history and seconds, or the first state if it holds none."""
    if isinstance(store := problem.options["checkpoint"], str | os.PathLike):
        raise TypeError("checkpoint must be a Checkpoint(path), not the path itself.")
    if (saved := store.load(problem.comm)) is None:
        return first, [], 0.0
    refusal = f"{store} is from other data, settings or mesh. Delete it to start afresh."
    ours = json.loads(json.dumps(settings))
    if any(ours.get(k) != v for k, v in saved.settings.items() if k not in _FREE_TO_CHANGE):
        raise ValueError(refusal)
    try:
        state = _restored(problem, first, saved)
        is_ours = _is_from(problem, state, saved)
    except ValueError as error:  # its fields or data have other shapes
        raise ValueError(refusal) from error
    if not is_ours:
        raise ValueError(refusal)
    return state, [i.in_units_of(1 / state.noise.unit) for i in saved.history], saved.seconds


def _restored(problem: Problem, first: State, saved: Result) -> State:
    flatten, kept = problem.model.layout.flatten, saved.settings.get("state") or _implied(saved)
    noise, found = replace(first.noise, **kept["noise"]), saved.settings.get("findings", {})
    stated, arrays = first.measurements, list(map(flatten, saved.weighting))
    plain = stated.trust, stated.outliers, noise.suspects, stated.growth
    trust, outliers, suspects, growth = *arrays, *plain[len(arrays) :]
    deviations = flatten(saved.deviations) / noise.unit
    measurements = replace(stated.reweighed(deviations, trust, outliers > 0), growth=growth)
    absorbed = np.isin(noise.names, found.get("absorbed", []))
    noise = replace(noise, measurements=measurements, suspects=suspects > 0, absorbed=absorbed)
    prior = first.prior.with_thresholds(saved.history[-1].details) if saved.history else first.prior
    x, stage = problem.model.pack(saved.values), Stage(**kept["stage"])
    state = replace(first, noise=noise, prior=prior, unseen=saved.unseen, stage=stage)
    return state.moved(x, problem.model.evaluate(x), Step()).ended(kept["stop_reason"])


def _implied(saved: Result) -> dict[str, Any]:
    """The state of a checkpoint from an earlier release. Its outliers must be found again."""
    found = saved.settings.get("findings", {})
    restored = int(saved.history[-1].details.get("restoring", 0)) if saved.history else 0
    noise = {
        "level": found.get("understated", 1.0),
        "target": found.get("target", saved.settings["discrepancy"]),
        "is_settled": found.get("settled", True) and not saved.outliers,
    }
    is_finished = restored >= DEFAULTS["restoring"] and not saved.outliers
    stage = {"restoring": restored and restored + 1}
    return {"noise": noise, "stage": stage, "stop_reason": "sharp" if is_finished else None}


def _is_from(problem: Problem, state: State, saved: Result) -> bool:
    """Each datum is compared in its own scale, so that a small experiment counts too."""
    flatten, noise = problem.model.layout.flatten, problem.noise
    deviations = flatten(saved.deviations)

    def agree(ours: Array, theirs: Array, within: Array | float) -> bool:
        is_close = np.isclose(ours, theirs, rtol=_SAME, atol=0, equal_nan=True)
        return not global_any(problem.comm, ~(is_close | (abs(ours - theirs) <= within)))

    unnoticed = np.nan_to_num(1e-3 * deviations, nan=np.inf)
    same = agree(noise.measurements.values, flatten(saved.data), unnoticed)
    same &= agree(state.predicted, flatten(saved.predicted), unnoticed)
    stated = noise.measurements.deviations * state.measurements.growth
    same &= agree(stated[noise.is_stated], deviations[noise.is_stated], 0.0)
    if (theirs := saved.settings.get("run")) is None:
        return same and noise.is_unknown == ("patterned" in saved.settings.get("findings", {}))
    ours = _identity(problem, state)
    same &= ours["options"] == theirs["options"]
    return same and np.allclose(ours["marks"], theirs["marks"], rtol=_SAME, atol=0)


def _identity(problem: Problem, state: State) -> dict[str, Any]:
    """The options that no setting shows, and numbers that any change of the arrays would change."""
    noise, layout, comm = problem.noise, problem.model.layout, problem.comm
    draws, measurements = layout.draws(seed=1), noise.measurements
    white = measurements.whitening()[0](draws * np.nan_to_num(measurements.deviations))
    weighed = [measurements.residual(np.zeros(len(draws))), white, 1.0 + noise.groups]
    centres = problem.start, problem.prior.reference
    marks = [global_dot(comm, abs(values), abs(draws)) for values in weighed]
    marks += [global_dot(comm, x, x) for x in centres] + [state.prior.value(state.x)]
    options = [noise.kind, noise.outliers, noise.finds_shape]
    return {"options": options, "marks": [float(mark) for mark in marks]}
