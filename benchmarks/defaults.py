"""How well the defaults do when the noise is not known, is stated too low, or has outliers.

    python defaults.py [PROBLEM ...] [--suite old] [--seeds 5] [--kinds true ...] [--out RUNS.json]

Each run is compared with one that is told the true noise, on the same data. To judge a change of
the library, write the runs before it and after it, and give both files to compare_runs.py.
"""

import argparse
import json
import time
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import suite_choosing
import suite_held_out

import fenics_inverse as fi
from suite import SUITE, Problem

SUITES = {"old": SUITE, "choosing": suite_choosing.SUITE, "held_out": suite_held_out.SUITE}
KINDS = ("true", "unknown", "third", "outliers")


@dataclass(frozen=True)
class Outcome:
    """The error is the worst field's, over that of the best flat image.

    The history has each iteration's misfit, penalty, step and number of inner steps.
    """

    error: float
    converged: bool
    stop_reason: str
    level: float
    seconds: float
    history: list[tuple[float, float, float, int]]


def solve(problem: Problem, model: fi.Model, data: Any, **options: Any) -> Outcome:
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = fi.reconstruct(
            model, data, progress=False, check=False, **problem.options | options
        )
    seconds, errors = time.process_time() - began, []
    for name, field in result.fields.items():
        truth = fi.interpolate(problem.truth[name], field.function_space).x.array
        errors.append(np.linalg.norm(field.x.array - truth) / np.linalg.norm(truth - truth.mean()))
    history = [(i.misfit, i.penalty, i.step, i.inner_iterations) for i in result.history]
    level = result.noise_level or 0.0
    return Outcome(max(errors), bool(result.converged), result.stop_reason, level, seconds, history)


def deviations_of(model: fi.Model, clean: Any, noise: fi.Noise) -> np.ndarray:
    """Each datum's standard deviation: its noise, over the same draw with a deviation of one."""
    flatten, restore = model.layout.flatten, model.layout.restore
    values = flatten(clean)
    draws = fi.Noise(absolute=restore(np.ones_like(values))).add_to(restore(0 * values))
    return (flatten(noise.add_to(clean)) - values) / flatten(draws)


def spoilt(model: fi.Model, data: Any, deviations: np.ndarray, seed: int) -> Any:
    """The data, with 3 % of them off by 10 to 100 standard deviations."""
    values, dice = model.layout.flatten(data), np.random.default_rng([seed, 1])
    chosen = dice.choice(len(values), round(0.03 * len(values)), replace=False)
    sizes = dice.choice([-1, 1], len(chosen)) * 10 ** dice.uniform(1, 2, len(chosen))
    values[chosen] += sizes * deviations[chosen]
    return model.layout.restore(values)


def trial(
    problem: Problem,
    model: fi.Model,
    clean: Any,
    level: float,
    seed: int,
    kinds: Sequence[str] = KINDS,
) -> dict[str, Outcome]:
    """One run of each kind, on one draw of the noise."""
    noise = problem.noise(level)
    data, deviations = noise.add_to(clean, seed=seed), deviations_of(model, clean, noise)
    exact, third = (fi.Noise(absolute=model.layout.restore(f * deviations)) for f in (1, 1 / 3))
    given = {
        "true": (data, exact),
        "unknown": (data, None),
        "third": (data, third),
        "outliers": (spoilt(model, data, deviations, seed), exact),
    }
    return {kind: solve(problem, model, given[kind][0], noise=given[kind][1]) for kind in kinds}


def trials_of(problem: Problem, seeds: int, kinds: Sequence[str]) -> dict[str, dict[str, Outcome]]:
    """A trial for each noise level and seed, under a label that names both."""
    model = problem.build(problem.coarse)
    clean = problem.clean(model)
    solve(problem, model, clean, noise=problem.noise(0.05))  # compiles the forms
    return {
        f"level {level}, seed {seed}": trial(problem, model, clean, level, 10 * place + seed, kinds)
        for place, level in enumerate(problem.levels)
        for seed in range(seeds)
    }


def figures(trials: list[dict[str, Outcome]]) -> dict[str, Any]:
    def ratios(case: str, what: str = "error") -> np.ndarray:
        return np.array([getattr(t[case], what) / getattr(t["true"], what) for t in trials])

    found = (abs(ratios("unknown", "level") - 1) <= 0.15) & (ratios("unknown") <= 1.15)
    misled = [
        o.converged and o.error > 1 for t in trials if t["true"].error < 1 for o in t.values()
    ]
    seconds = [sum(t[case].seconds for t in trials) for case in ("unknown", "true")]
    quick = np.sum(ratios("unknown", "seconds") <= 2)
    return {
        "true error": f"{np.mean([t['true'].error for t in trials]):.3f}",
        "level": f"{ratios('unknown', 'level').min():.2f}-{ratios('unknown', 'level').max():.2f}",
        "worst": f"{ratios('unknown').max():.2f}",
        "both hold": f"{found.sum()}/{len(trials)}",
        "time": f"{seconds[0] / seconds[1]:.2f}, {quick}/{len(trials)}",
        **{
            c: f"{ratios(c).max():.2f}, {np.sum(ratios(c) <= 1.3)}/{len(trials)}"
            for c in ("third", "outliers")
        },
        "misled": sum(misled),
        "unconverged": sum(not t[case].converged for t in trials for case in ("true", "unknown")),
    }


def show(name: str, cells: Any) -> None:
    print(f"{name:11}", *(f"{cell!s:>14}" for cell in cells), flush=True)


def mean_errors(trials: list[dict[str, Outcome]]) -> dict[str, Any]:
    return {kind: f"{np.mean([t[kind].error for t in trials]):.3f}" for kind in trials[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="by default, all of the suite")
    parser.add_argument("--suite", choices=SUITES, default="old")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--out", type=Path, help="a JSON file for every run's outcome")
    options, everything, runs = parser.parse_args(), [], []
    summary = figures if set(options.kinds) == set(KINDS) else mean_errors
    for name in options.problems or SUITES[options.suite]:
        labelled = trials_of(SUITES[options.suite][name], options.seeds, options.kinds)
        trials = list(labelled.values())
        if not everything:
            show("", summary(trials))
        everything += trials
        show(name, summary(trials).values())
        runs += [
            {"model": name, "trial": label, "kind": kind, **asdict(outcome)}
            for label, outcomes in labelled.items()
            for kind, outcome in outcomes.items()
        ]
        if options.out:
            options.out.write_text(json.dumps(runs))
    show("all", summary(everything).values())


if __name__ == "__main__":
    main()
