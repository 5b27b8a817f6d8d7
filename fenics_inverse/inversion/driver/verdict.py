"""What a run tells its user when it ends."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.arrays import Array, global_any
from ...model.measurements import Measurements
from ..constants import MATERIAL
from ..result import ConvergenceWarning, DataWarning, DiscretisationWarning, Result

# A warning names the line of the user's program.
_PACKAGE = (f"{Path(__file__).parents[2]}{os.sep}",)
_NAMED = 8


def warn_about(result: Result, unfinished: Mapping[str, str]) -> None:
    findings = result.settings["findings"]
    if not result.converged:
        warnings.warn(_explanation(result), ConvergenceWarning, skip_file_prefixes=_PACKAGE)
    elif message := unfinished.get(result.stop_reason):
        warnings.warn(message, ConvergenceWarning, skip_file_prefixes=_PACKAGE)
    notes = []
    if factor := findings.get("overstated"):
        notes.append(
            f"The stated noise is too high: the data show {factor:.2g} times as much. So the image "
            "is smoother than it need be. Lower the level, or leave `noise` out."
        )
    if findings.get("wrapped"):
        notes.append(
            "A phase may have wrapped round, so that residuals jump by 2π. Phases are compared on the "
            "circle only where a `transform` gives them as imag(ln(y)) or atan2, times a number. Write "
            "them so, or give the data as complex numbers."
        )
    if result.outliers:
        notes.append(_outliers(result))
    if suspects := findings.get("suspects"):
        notes.append(
            f"{len(suspects)} data stand far out from the rest: {_named(suspects)}. They were fitted, "
            'because a small object would look the same. If they are errors, use outliers="student".'
        )
    if absorbed := findings.get("absorbed"):
        notes.append(
            f"The unknowns can fit nearly all the data of {', '.join(map(repr, absorbed))}, so the "
            "noise level found for those is a guess. State the noise if you can."
        )
    if count := findings.get("few"):
        notes.append(
            f"{count} data are too few to show their own noise beside a field, so its level is a "
            "guess, and may be several times too high. State the noise if you can."
        )
    if found := findings.get("patterns"):
        axes = (
            f"{p['axis']} of {p['experiment']!r}" if p["experiment"] else p["axis"] for p in found
        )
        notes.append(
            f"The residuals are alike in neighbouring data, along the {' and the '.join(axes)}, so "
            "they are probably the model's error and not noise. Intervals are widened for what no "
            "parameter explains. Look at plot_fit(result)."
        )
    if result.unseen:
        notes.append(
            f"The data cannot see {' or '.join(result.unseen)}, which stayed as it started."
        )
    for note in notes:
        warnings.warn(note, DataWarning, skip_file_prefixes=_PACKAGE)


def may_have_wrapped(predicted: Array, measurements: Measurements, *, is_fitted: bool) -> bool:
    """Whether a poor fit has phases off the circle, or any data lie across a phase's cut."""
    values = measurements.values
    low, high = np.minimum(values, predicted), np.maximum(values, predicted)
    is_angle = np.maximum(-low, high) < np.pi + 0.1
    is_angle |= (low >= 0) & (high < 2 * np.pi + 0.1)
    is_across = is_angle & (high - low > 5.5) & (measurements.deviations < 0.5)
    is_hidden = not is_fitted and (measurements.layout.periods < 0).any()
    return global_any(measurements.comm, bool(is_hidden or is_across.any()))


def warn_about_discretisation(result: Result) -> None:
    if not (found := result.settings["findings"].get("discretisation", {})).get("matters"):
        return
    note = f"The model's discretisation error is {found['error']:.2g} times the noise"
    moved = [f"{name!r} by {size:.2g}" for name, size in found["shifts"].items() if size > MATERIAL]
    note += f", and shifts {' and '.join(moved)} standard deviations." if moved else "."
    if blame := found.get("blame"):
        least = max(blame.values()) / 4
        main = [f"the {name} ({size:.2g})" for name, size in blame.items() if size > least]
        note += f" It comes from {' and '.join(main)}."
    note += " Correct it with correct=True (or --correct), or refine the model."
    warnings.warn(note, DiscretisationWarning, skip_file_prefixes=_PACKAGE)


def warn_about_one_step(result: Result) -> None:
    """A single linear step is not expected to reach the noise level."""
    if "understated" in result.settings["findings"]:
        note = f"The stated noise is too low: {_understatement(result)}."
        warnings.warn(note, DataWarning, skip_file_prefixes=_PACKAGE)
    if result.outliers:
        warnings.warn(_outliers(result), DataWarning, skip_file_prefixes=_PACKAGE)


def _outliers(result: Result) -> str:
    if len(result.outliers) == 1:
        return f"One datum is a gross outlier, and was left out: {_named(result.outliers)}."
    return (
        f"{len(result.outliers)} data are gross outliers, and were left out: "
        f"{_named(result.outliers)}. `result.outliers` lists them. If they lie beside sources, "
        "suspect the mesh."
    )


def _named(places: Sequence[Sequence[Any]]) -> str:
    texts = (", ".join(i if isinstance(i, str) else f"{i:.4g}" for i in p) for p in places[:_NAMED])
    return ", ".join(f"({text})" for text in texts) + " and more" * (len(places) > _NAMED)


def _understatement(result: Result) -> str:
    return (
        f"the data show {result.settings['findings']['understated']:.3g} times the stated noise, which "
        f"is {result.noise_level:.3g} in their units, and a closer fit would be one to noise"
    )


def _explanation(result: Result) -> str:
    if result.stop_reason == "uncorrected":
        return "The correction did not settle, so the model is too coarse for it. Refine the model."
    causes = {
        "stalled": "the misfit stopped falling. The noise level may be set too low, or the model "
        "may differ from the experiment by more than the noise",
        "max_iterations": "the limit on outer iterations came first",
        "solve_failed": f"a solve failed. {result.settings.get('failure', '').rstrip('.')}",
        "interrupted": "Ctrl-C stopped it",
        "callback": "the callback asked to stop",
        "settled": "the iteration settled above it, so the prior's weight may be too large",
        "small_step": "the steps became small above it, so the prior's weight may be too large",
        "method_ended": "the method yielded no further state",
        "line_search": "no step lowered the misfit",
        "objects": "no object that was tried explains the rest. The materials' values may be wrong, "
        "the background may be uneven, or the model may differ from the experiment",
    }
    target = result.settings["discrepancy"]
    aim = "" if target == 1 else f" and {target:g} the aim"
    findings = result.settings["findings"]
    if factor := findings.get("understated"):
        causes["stalled"] = causes["homogeneous"] = _understatement(result)
    aim += "".join(f", and {result.misfits[n]:.3g} for {n!r}" for n in findings.get("unmet", []))
    kind = "the one at that level" if factor else "the last good iterate"
    return (
        f"The noise level was not reached (misfit {result.misfit:.3g}, where 1 is the noise{aim}): "
        f"{causes.get(result.stop_reason, result.stop_reason)}. The image is {kind}."
    )
