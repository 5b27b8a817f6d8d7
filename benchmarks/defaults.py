"""How well the defaults do when the noise is not known, is stated too low, or has outliers.

    python defaults.py [PROBLEM ...] [--seeds 5]

Each run is compared with one that is told the true noise, on the same data.
"""

import argparse
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import fenics_inverse as fi
from suite import SUITE, Problem


@dataclass(frozen=True)
class Outcome:
    """The error is the worst field's, over that of the best flat image."""

    error: float
    converged: bool
    level: float
    seconds: float


def solve(problem: Problem, model: fi.Model, data: Any, **options: Any) -> Outcome:
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        result = fi.reconstruct(model, data, progress=False, **problem.options | options)
    seconds, errors = time.process_time() - began, []
    for name, field in result.fields.items():
        truth = fi.interpolate(problem.truth[name], field.function_space).x.array
        errors.append(np.linalg.norm(field.x.array - truth) / np.linalg.norm(truth - truth.mean()))
    return Outcome(max(errors), result.converged, result.noise_level or 0.0, seconds)


def spoilt(model: fi.Model, data: Any, deviations: np.ndarray, seed: int) -> Any:
    """The data, with 3 % of them off by 10 to 100 standard deviations."""
    values, dice = model.layout.flatten(data), np.random.default_rng([seed, 1])
    chosen = dice.choice(len(values), round(0.03 * len(values)), replace=False)
    sizes = dice.choice([-1, 1], len(chosen)) * 10 ** dice.uniform(1, 2, len(chosen))
    values[chosen] += sizes * deviations[chosen]
    return model.layout.restore(values)


def trial(
    problem: Problem, model: fi.Model, clean: Any, level: float, seed: int
) -> dict[str, Outcome]:
    noise = problem.noise(level)
    data, deviations = (
        noise.add_to(clean, seed=seed),
        fi.Misfit(model, clean, noise).measurements.deviations,
    )
    exact, third = (fi.Noise(absolute=model.layout.restore(f * deviations)) for f in (1, 1 / 3))
    return {
        "true": solve(problem, model, data, noise=exact),
        "unknown": solve(problem, model, data),
        "third": solve(problem, model, data, noise=third),
        "outliers": solve(problem, model, spoilt(model, data, deviations, seed), noise=exact),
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(SUITE))
    parser.add_argument("--seeds", type=int, default=5)
    options, everything = parser.parse_args(), []
    for name in options.problems:
        problem = SUITE[name]
        model = problem.build(problem.coarse)
        clean = problem.clean(model)
        solve(problem, model, clean, noise=problem.noise(0.05))  # compiles the forms
        trials = [
            trial(problem, model, clean, level, 10 * place + seed)
            for place, level in enumerate(problem.levels)
            for seed in range(options.seeds)
        ]
        if not everything:
            show("", figures(trials))
        everything += trials
        show(name, figures(trials).values())
    show("all", figures(everything).values())
