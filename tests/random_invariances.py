"""Random crossed problems, each solved in two wordings that must give one answer.

python tests/random_invariances.py FIRST LAST    runs a campaign over those seeds
python tests/random_invariances.py SEED          tries each of one seed's changes alone

Under `mpiexec` the plain wording is solved by each rank alone, and the other by all together.
The data come from the mesh that inverts them, since answers are compared with each other and never
with the truth. A mesh's error would only bring warnings, which excuse a difference.
"""

import collections
import random
import sys
import time
import traceback
import warnings
from dataclasses import replace
from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
from random_crossed import FIELDS, USUAL, Problem, Wording, recipe, truth

import fenics_inverse as fi
from fenics_inverse.algebra.operators import multiply

# A prediction is a direct solve or a converged Newton iteration, so only round-off may differ.
PREDICTION = 1e-7
# A run stops at thresholds, so round-off can add or save a step. One step at the end moves an image
# by a few hundredths of its contrast, and the fitted data by a fraction of their noise.
IMAGE, FIT, DEVIATION = 0.05, 0.5, 0.05
NAMES = ["material", "data", "u", "x", "T", "zeta", "alpha", "level", "true_f", "a b", "κ", "noise"]


def changes(r):
    """Each change that must leave this recipe's answer alone, as options of a `Wording`."""
    dice = random.Random(f"changes {r.seed}")

    def unit():
        return 10 ** (dice.choice([-1, 1]) * dice.uniform(2, 9))

    named = [*USUAL, *r.experiments]
    every = {
        "length": {"length": unit()},
        "origin": {"origin": dice.choice([-0.5, 100.0])},
        "state": {"state": unit()},
        "parameters": {"units": {name: unit() for name in USUAL}},
        "data": {"units": {name: unit() for name in r.experiments}},
        "names": {"names": dict(zip(named, dice.sample(NAMES, len(named)), strict=True))},
        "order": {"shuffled": ("sensors", "sources", "experiments", "parameters")},
        "fixed": {"fixed": True},
        "time": {"time": unit()},
        "mask": {"masked": True},
        "bounds": {"widening": 1e11},
        "start": {"start": dice.choice([0.0, 1e-3, -2.0, 30.0])},
    }
    experiments = r.experiments.values()
    suits = {
        "time": any(e.kind in ("transient", "wave") for e in experiments),
        "mask": any(e.gaps for e in experiments),
        "bounds": {"ratio", "ceiling", "far"} & set(r.limits.values()),
        "start": r.is_linear and set(r.limits.values()) <= {"free", "far"},
    }
    every = {name: change for name, change in every.items() if suits.get(name, True)}
    rare = [name for name in every if name in suits and dice.random() < 0.7]
    chosen = {name: every[name] for name in [*rare, *dice.sample([*every][:8], 4)]}
    if r.is_linear and not r.gaussian:
        # With a `Fixed` coefficient the model is not linear, so `reconstruct` takes another method.
        chosen.pop("fixed", None)
    return chosen


def wording_of(chosen):
    options = {}
    for change in chosen:
        units = options.get("units", {}) | change.get("units", {})
        options |= change | {"units": units}
    return replace(Wording(**options), comm=MPI.COMM_WORLD)


def measured(problem):
    """Plain data with their noise, gaps and outliers, and the noise's true deviations."""
    r, data, deviations = problem.r, {}, {}
    dice = np.random.default_rng([r.seed, 2])
    for name, clean in problem.plain_data(problem.model.predict(problem.values(truth(r)))).items():
        e, noise = r.experiments[name], problem.noise(name, stated=False)
        sizes = [noise.absolute, noise.floor * abs(clean).max()]
        deviations[name] = np.hypot(np.hypot(*sizes), noise.relative * abs(clean))
        draws = dice.standard_normal((2, *clean.shape))
        draws = (draws[0] + 1j * draws[1]) / 2**0.5 if np.iscomplexobj(clean) else draws[0]
        draws.flat[draws.size // 2] += 40 * e.outlier
        data[name] = clean + deviations[name] * draws
        data[name][e.gaps & (dice.random(clean.shape) < 0.2)] = np.nan
    return data, deviations


def rms(values):
    return np.sqrt(np.nanmean(abs(values) ** 2))


def model_faults(plain, other):
    """Where two wordings' predictions differ, or the second's derivatives are not its own."""
    r, model, comm = plain.r, other.model, other.wording.comm
    first, second = (p.plain_data(p.model.predict(p.values(truth(r)))) for p in (plain, other))
    for name in first:
        if not (gap := rms(first[name] - second[name]) / rms(first[name])) < PREDICTION:
            yield f"the predictions differ by {gap:.1e}"

    def norm(values):
        return np.sqrt(comm.allreduce(values @ values))

    def moved(step):
        return {
            name: (lambda x, f=value: f(x) * (1 + step * (1 + x[0])))
            if callable(value)
            else value * (1 + step)
            for name, value in truth(r).items()
        }

    low, centre, high = (model.pack(other.values(moved(step))) for step in (-1e-4, 0, 1e-4))
    ones = {
        name: np.ones_like(array) * (1 + 1j if np.iscomplexobj(array) else 1)
        for name, array in first.items()
    }
    weights, jacobian = 1 / model.layout.flatten(other.data(ones)), model.jacobian(centre)
    slope = weights * multiply(jacobian, high - low)
    difference = weights * (model.evaluate(high) - model.evaluate(low))
    if not (gap := norm(slope - difference) / norm(difference)) < 1e-4:
        yield f"J is off its differences by {gap:.1e}"
    back = multiply(jacobian, weights * slope, transpose=True)
    if not (gap := abs(comm.allreduce(back @ (high - low)) / norm(slope) ** 2 - 1)) < PREDICTION:
        yield f"Jᵀ is off by {gap:.1e}"


def answer(problem, data):
    """An inversion in plain terms, with what it warned of."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        result = problem.invert(data)
    return SimpleNamespace(
        result=result,
        said=said,
        values=problem.plain_values(result.__getitem__),
        deviations=problem.plain_values(result.deviation) if result.uncertainty else {},
        predicted=problem.plain_data(result.predicted),
        noise=problem.plain_data(result.deviations),
    )


def broken_promises(problem, found, data, deviations):
    """What one result must satisfy by itself."""
    r, result = problem.r, found.result
    again = problem.plain_data(problem.model.predict(result.values))
    for name, e in r.experiments.items():
        if not (gap := rms((again[name] - found.predicted[name]) / deviations[name])) < 0.01:
            yield f"`predicted` is {gap:.2g} deviations from the values' prediction"
        misfit = rms((found.predicted[name] - data[name]) / deviations[name])
        if e.noise in ("absolute", "relative") and not e.outlier and not misfit < 2.5:
            yield f"{name} is left at a misfit of {misfit:.1f}"
    for name, values in found.values.items():
        low, high = np.divide(problem.bounds(name) or (-np.inf, np.inf), problem.wording.unit(name))
        if not ((low - 1e-12 <= values) & (values <= high * (1 + 1e-12))).all():
            yield f"{name} has left its bounds"
        if r.priors[name] == "pinned" and not r.cellwise and abs(values[0] - USUAL[name]) > 1e-8:
            yield f"{name} is pinned at {values[0]:.3g}"


def differences(r, first, second, deviations):
    """How far two answers are apart, each in units of what is allowed."""
    gaps = {}
    for name, values in first.values.items():
        contrast = max(np.ptp(values) if name in FIELDS else 0, 0.5 * np.max(USUAL[name]))
        gaps[name] = rms(values - second.values[name]) / contrast / IMAGE
    for name, values in first.deviations.items():
        gaps[f"the deviation of {name}"] = (
            rms(values - second.deviations[name]) / rms(values) / DEVIATION
        )
    for name in r.experiments:
        apart = (first.predicted[name] - second.predicted[name]) / deviations[name]
        gaps[f"the fit of {name}"] = rms(apart) / FIT
        apart = first.noise[name] - second.noise[name]
        gaps[f"the noise of {name}"] = rms(apart) / rms(first.noise[name]) / DEVIATION
    return gaps


def judge(seed, only=None):
    """The verdict on one seed, which is "agrees", "announced" or "SILENT", and the reasons for it."""
    r = recipe(seed)
    chosen = [change for name, change in changes(r).items() if only is None or name in only]
    plain, other = Problem(r, Wording()), Problem(r, wording_of(chosen))
    if faults := list(model_faults(plain, other)):
        return "SILENT", faults
    data, deviations = measured(plain)
    first, second = answer(plain, data), answer(other, data)
    gaps = differences(r, first, second, deviations)
    faults = [
        f"{name} differs by {gap:.1f} allowances" for name, gap in gaps.items() if not gap < 1
    ]
    faults += broken_promises(plain, first, data, deviations)
    faults += broken_promises(other, second, data, deviations)
    if not faults:
        return "agrees", [f"within {max(gaps.values()):.0e} allowances"]
    faults += [f"{a.result.stop_reason} after {len(a.result.history)}" for a in (first, second)]
    # A warning of outliers, or of less noise than was stated, does not say that an image is in doubt.
    doubts = [
        str(warning.message)
        for found in (first, second)
        for warning in found.said
        if warning.category is fi.ConvergenceWarning or found.result.unseen
    ]
    return ("announced", faults + doubts[:1]) if doubts else ("SILENT", faults)


def report(seed, only=None):
    start = time.process_time()
    try:
        verdict, reasons = judge(seed, only)
    except (
        Exception
    ):  # A campaign goes on. Whether the error names its cause is for a reader to say.
        verdict, reasons = "RAISES", [traceback.format_exc(-2, chain=False)]
    if MPI.COMM_WORLD.rank == 0:
        names, seconds = (
            changes(recipe(seed)) if only is None else only,
            time.process_time() - start,
        )
        print(
            f"{seed} {verdict} ({seconds:.1f} s; {', '.join(names)}):",
            "; ".join(reasons),
            flush=True,
        )
    return verdict


if __name__ == "__main__":
    seeds = list(map(int, sys.argv[1:]))
    if len(seeds) == 1:
        print(recipe(*seeds), changes(recipe(*seeds)), sep="\n")
        for name in changes(recipe(*seeds)):
            report(*seeds, [name])
    else:
        print(dict(collections.Counter(map(report, range(*seeds)))))
