"""Score the KTC2023 demo beside a thresholded total-variation image, on a folder of targets.

    python benchmarks/ktc_phantoms.py out/ktc && python benchmarks/ktc_scores.py out/ktc/held_out

An object is false, or missed, if it overlaps none of its kind in the other image.
"""

import argparse
import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import scipy.io
from scipy import ndimage

sys.path.append(str(Path(__file__).parent.parent / "demos"))

import fenics_inverse as fi
from ktc2023 import PIXELS, TANK, at_level, find, labels_of, score


def thresholded(data: fi.EITData, water: fi.EITData) -> np.ndarray:
    """Its settings were chosen on the training set and on simulated targets."""
    data, water = fi.without_common_mode(data, water)
    problem = fi.EIT(TANK, data, size=0.0065, edge_size=0.0016)
    result = problem.reconstruct(
        data,
        reference=water,
        prior=fi.TotalVariation(sparsity=3.0, density=problem.density(water, 0.55)),
        # The instrument's errors are systematic, so each further datum tells less than it seems to.
        discrepancy=np.interp(np.isfinite(data.voltages).sum(), (500, 2400), (1.03, 1.3)),
        max_iterations=14,
        trust_noise=True,
        restoring=0,
    )
    corner = TANK.radius * (1 - 1 / PIXELS)
    frame = [[-corner] * 2, [corner] * 2]
    image = np.log(fi.to_image(result["conductivity"], (PIXELS, PIXELS), bounds=frame))
    return fi.segment(
        image - np.nanmedian(image), least=0.15, filling=lambda c: 0.9 * np.tanh(c / 2)
    )


def unmatched(labels: np.ndarray, other: np.ndarray) -> int:
    count = 0
    for kind in (1, 2):
        objects, found = ndimage.label(labels == kind)
        count += found - np.count_nonzero(np.unique(objects[other == kind]))
    return count


METHODS = {"objects": lambda *both: labels_of(find(*both), shrink=1), "thresholded": thresholded}

parser = argparse.ArgumentParser(
    description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
)
parser.add_argument("folder", type=Path, metavar="DIR")
parser.add_argument("--levels", type=int, nargs="+", default=[1, 4, 7])
parser.add_argument("--methods", choices=METHODS, nargs="+", default=list(METHODS))
options = parser.parse_args()
warnings.simplefilter("ignore", fi.ConvergenceWarning)
logging.disable(logging.WARNING)
water = fi.read_eit_data(options.folder / "ref.mat")
for level in options.levels:
    for name in options.methods:
        rows = []
        for path in sorted(options.folder.glob("data*.mat")):
            start = time.perf_counter()
            labels = METHODS[name](at_level(fi.read_eit_data(path), level), water)
            seconds = time.perf_counter() - start
            truth = scipy.io.loadmat(path.with_name(path.name.replace("data", "true")))["truth"]
            counts = unmatched(labels, truth), unmatched(truth, labels), unmatched(truth, 0 * truth)
            rows.append([score(labels, truth), *counts, seconds])
        scores, false, missed, present, times = np.transpose(rows)
        print(
            f"Level {level}, {name}: mean score {scores.mean():.3f}, {false.sum():.0f} false and "
            f"{missed.sum():.0f} missed of {present.sum():.0f} objects, {times.mean():.1f} s a target "
            f"and at most {times.max():.1f} s",
            flush=True,
        )
