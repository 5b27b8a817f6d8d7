"""The Kuopio Tomography Challenge 2023: segment a tank from ever fewer electrodes.

INPUT_DIR holds ref.mat and dataN.mat. Each gives OUTPUT_DIR/N.mat, whose 256 × 256
`reconstruction` is 0 for water, 1 for resistive and 2 for conductive. With truth images trueN.mat,
in --truth or in INPUT_DIR, the official score is printed.

The method has no trained part. It removes the instrument's common-mode error, calibrates against the
reference, and finds insulators and metals with `find_objects`.

One number is calibrated on the training images. Those of 2023, which ranked the entries, show
everything 1.08 times too near the centre, as the organisers' own correction of 2024 does too. So the
output is shrunk by that factor. For the images of 2024, or for simulations, give --shrink 1.
"""

import argparse
import json
import logging
import re
import time
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
import scipy.io

import fenics_inverse as fi
from common import new_figure, save, say

TANK, PIXELS = fi.read_tank("ktc2023"), 256
SMALLEST = 1.2e-4  # m²: anything less is a bubble


def at_level(data: fi.EITData, level: int) -> fi.EITData:
    """Without the first 2(level - 1) electrodes."""
    voltages, gone = data.voltages.copy(), 2 * (level - 1)
    voltages[:gone] = voltages[:, data.currents[:gone].any(axis=0)] = np.nan
    return data.with_voltages(voltages)


def find(data: fi.EITData, water: fi.EITData) -> fi.Result:
    data, water = fi.without_common_mode(data, water)
    problem = fi.EIT(TANK, data, size=0.0055, edge_size=0.0016, element=("DG", 0))
    return problem.find_objects(data, reference=water, smallest=SMALLEST, max_iterations=8)


def labels_of(result: fi.Result, shrink: float) -> np.ndarray:
    """The level sets place the outlines more finely than the mesh's cells."""
    corner, labels = shrink * TANK.radius * (1 - 1 / PIXELS), np.zeros((PIXELS, PIXELS), dtype=int)
    frame = {"bounds": [[-corner] * 2, [corner] * 2], "outside": -1.0}
    for label, material in enumerate(["insulator", "conductor"], 1):
        labels[fi.to_image(result.level_set(material), labels.shape, **frame) > 0] = label
    return labels


def score(labels: np.ndarray, truth: np.ndarray) -> float:
    """The organisers' score: SSIM with a very wide window, averaged over both kinds of object."""
    maps = [fi.structural_similarity(labels == k, truth == k, width=80, reach=2) for k in (1, 2)]
    return float(np.mean(maps))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("input", type=Path, metavar="INPUT_DIR")
    parser.add_argument("output", type=Path, metavar="OUTPUT_DIR")
    parser.add_argument("level", type=int, choices=range(1, 8), metavar="LEVEL")
    parser.add_argument("--truth", type=Path, metavar="DIR", help="a folder of trueN.mat")
    parser.add_argument(
        "--shrink", type=float, default=1.08, metavar="FACTOR", help="default: 1.08"
    )
    options = parser.parse_args()
    found = (re.fullmatch(r"data(\d+)\.mat", path.name) for path in options.input.glob("*.mat"))
    numbers = sorted((match[1] for match in found if match), key=int)
    if not numbers:
        parser.error(f"{options.input} holds no dataN.mat")
    options.output.mkdir(parents=True, exist_ok=True)
    water = fi.read_eit_data(options.input / "ref.mat")
    # The noise's estimate cannot see all of this instrument's error, so misfits end near 1.5.
    warnings.simplefilter("ignore", fi.ConvergenceWarning)
    logging.getLogger("fenics_inverse").addFilter(lambda record: "unused" not in record.msg)

    figure, panels = new_figure(1, len(numbers))
    targets = {}
    for number, axes in zip(numbers, np.atleast_1d(panels), strict=True):
        start = time.perf_counter()
        data = at_level(fi.read_eit_data(options.input / f"data{number}.mat"), options.level)
        result = find(data, water)
        labels = labels_of(result, options.shrink)
        if MPI.COMM_WORLD.rank == 0:
            scipy.io.savemat(
                options.output / f"{number}.mat", {"reconstruction": labels.astype(float)}
            )
        targets[number] = target = {"seconds": time.perf_counter() - start, "misfit": result.misfit}
        axes.imshow(np.array([0, -1, 1])[labels], cmap="RdBu_r", vmin=-1.4, vmax=1.4)
        if (
            path := (options.truth or options.input) / f"true{number}.mat"
        ).exists() or options.truth:
            truth = scipy.io.loadmat(path)["truth"]
            target["score"] = score(labels, truth)
            axes.contour(truth > 0, [0.5], colors="k", linewidths=1)
        axes.set(title=f"target {number}", xticks=[], yticks=[])
        say(f"Target {number}:", ", ".join(f"{name} {value:.3f}" for name, value in target.items()))
        for entry in result.objects:
            say(f"  {entry}")
    if scores := [target["score"] for target in targets.values() if "score" in target]:
        say(f"Level {options.level}: mean score {np.mean(scores):.3f}, against {path.parent}")
    save(figure, options.output / "figure.png")
    if MPI.COMM_WORLD.rank == 0:
        with fi.toolkit.replacing(options.output / "scores.json") as scratch:
            scratch.write_text(json.dumps(targets, indent=2))


if __name__ == "__main__":
    main()
