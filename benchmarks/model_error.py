"""The check and the correction of a model's own error, on the models of tests/closed_forms.py.

The noise is a third of each model's true error. A row gives the estimate over that error, how many
95 % intervals hold the truth without and with the correction, and the time of a run: with no check,
by default, and corrected.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import fenics_inverse as fi

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from closed_forms import CASES

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--runs", type=int, default=30)
runs = parser.parse_args().runs
warnings.simplefilter("ignore")

for case in CASES:
    model, truth, exact = case()
    ((name, value),), layout = truth.items(), model.layout
    error = layout.flatten(exact) - layout.flatten(model.predict(truth))
    noise = fi.Noise(absolute=np.sqrt(np.mean(error**2 / layout.shares)) / 3)
    options = {"noise": noise, "prior": fi.Gaussian(deviation=2.0)}
    estimate = fi.laplace(model, exact, **options).discretisation_error / 3
    ways = [{"check": False}, {}, {"correct": True}]
    held, seconds = np.zeros((3, runs), bool), np.zeros((3, runs))
    for seed, way in np.ndindex(runs, 3):
        data = noise.add_to(layout.restore(layout.flatten(exact)), seed=seed)
        began = time.perf_counter()
        low, high = fi.laplace(model, data, **options, **ways[way]).interval(name)
        held[way, seed], seconds[way, seed] = low < value < high, time.perf_counter() - began
    times = ", ".join(f"{median:.2f}" for median in np.median(seconds, axis=1))
    print(f"| {case.__name__} | {estimate:.2f} | {held[0].sum()} | {held[2].sum()} | {times} |")
