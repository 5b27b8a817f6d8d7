"""GREIT's figures of merit for linear difference images, on small targets across a body.

    python greit.py [CASE ...]

The figures are those of Adler et al., Physiol. Meas. 30 (2009) S35, as EIDORS computes them.
"""

import logging
import sys
import warnings
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from matplotlib.path import Path

import fenics_inverse as fi
from fenics_inverse.methods import one_step

ANGLES = np.linspace(0, 2 * np.pi, 96, endpoint=False)
RADIUS = 0.15
TARGET, PIXEL = RADIUS / 10, RADIUS / 32
WALLS = {
    "disk": np.full(len(ANGLES), RADIUS),
    "chest": RADIUS * (0.86 + 0.13 * np.cos(2 * ANGLES) + 0.04 * np.sin(3 * ANGLES)),
    "pig": RADIUS * (0.9 - 0.07 * np.cos(2 * ANGLES) - 0.06 * np.sin(3 * ANGLES)),
}
LUNGS = [(fi.Sphere((x, 0.0), 0.045), 0.1) for x in (-0.065, 0.065)]


@dataclass(frozen=True)
class Case:
    """A body, and what its model does not know: the lungs, and how far the electrodes are off in m."""

    wall: str = "disk"
    electrodes: int = 16
    skip: int = 0
    lungs: bool = False
    displaced: float = 0.0
    noise: float = 1e-4


CASES = {
    "disk": Case(),
    "disk, noisy": Case(noise=1e-3),
    "disk, lungs": Case(lungs=True),
    "disk, very noisy": Case(noise=1e-2),
    # Only disks had a part in the choice of the rule.
    "chest": Case("chest"),
    "chest, lungs": Case("chest", lungs=True),
    "chest, displaced": Case("chest", displaced=0.004),
    "chest, both, noisy": Case("chest", lungs=True, displaced=0.004, noise=5e-4),
    "pig, skip 2": Case("pig", skip=2),
    "pig, 32, skip 4": Case("pig", electrodes=32, skip=4, lungs=True),
}


def outline(case):
    return WALLS[case.wall][:, None] * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def tanks(case):
    """The model's, and the true one."""
    ring = fi.Electrodes(count=case.electrodes, width=0.16 / case.electrodes)
    shape = {"radius": RADIUS} if case.wall == "disk" else {"outline": outline(case).tolist()}
    tank = fi.Tank(electrodes=ring, **shape)
    x, y = tank.centres.T
    slips = case.displaced / np.hypot(x, y) * np.random.default_rng(1).normal(size=len(x))
    angles = np.degrees(np.arctan2(y, x) + slips).tolist()
    return tank, replace(tank, electrodes=replace(ring, angles=angles))


def targets(case, count):
    """On a spiral, from the centre to 0.85 of the way to the wall."""
    angles = np.arange(count) * np.pi * (3 - np.sqrt(5))
    reach = np.interp(angles, ANGLES, WALLS[case.wall], period=2 * np.pi)
    reach *= 0.85 * np.sqrt(np.linspace(0, 1, count))
    return reach[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def simulate(case, places, size=0.004):
    """A reference, and a frame for each target, which halves the conductivity. They have no noise."""
    patterns = fi.EITData.pairs(case.electrodes, skip=case.skip)
    body = fi.EIT(tanks(case)[1], patterns, size=size)
    idle = abs(patterns.measurements).T @ abs(patterns.currents) == 0
    space = body.model.parameters["conductivity"].function_space
    rest = fi.interpolate(fi.Phantom(0.3, *(LUNGS if case.lungs else [])), space)
    nodes, fields = space.tabulate_dof_coordinates()[:, :2], [rest]
    for place in places:
        fields.append(field := rest.copy())
        field.x.array[np.linalg.norm(nodes - place, axis=1) < TARGET] /= 2
    frames = [body.simulate(field, 0.003).voltages for field in fields]
    return [patterns.with_voltages(np.where(idle, voltages, np.nan)) for voltages in frames]


def pixels(case):
    axis = np.arange(PIXEL / 2 - RADIUS, RADIUS, PIXEL)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    return grid[Path(0.99 * outline(case)).contains_points(grid)]


def figures(image, points, place):
    """For a target that shows as positive. Its blob is where it exceeds a quarter of its peak."""
    blob = image >= image.max() / 4
    shortfall = np.linalg.norm(place) - np.linalg.norm(points[blob].mean(axis=0))
    return {
        "amplitude": image.sum() * PIXEL**2 / (np.log(2) * np.pi * TARGET**2),  # 1 is true
        "position": abs(shortfall) / RADIUS,
        "resolution": np.sqrt(blob.mean()),
        "ringing": -image[image < 0].sum() / image[blob].sum(),
        "peak": image.max(),
    }


def scores(imager, frames, points, places, noise):
    """The mean figures, with the amplitude's scatter, and the image's noise over its peak."""

    def image(frame, seed):
        result = imager(frame.with_voltages(noise.add_to(frame.voltages, seed=seed)))
        return -np.log(fi.values_at(result["conductivity"], points) / rest)

    rows, rest = [], fi.values_at(imager(frames[0])["conductivity"], points)
    for seed, (frame, place) in enumerate(zip(frames[1:], places, strict=True)):
        one, other = (image(frame, 2 * seed + k) for k in (1, 2))
        rows.append(figures(one, points, place))
        rows[-1]["noise"] = np.sqrt(np.mean((one - other) ** 2) / 2) / one.max()
    means = {name: np.mean([row[name] for row in rows]) for name in rows[0]}
    return means | {"scatter": np.std([row["amplitude"] for row in rows])}


def compare(case, count=24, size=None, factors=(0.3, 1, 3, 10)):
    """The scores of the apodised image, and those of the plain one at the same mean resolution.

    The second are interpolated between plain images whose damping has these factors.
    """
    places = targets(case, count)
    frames, noise = simulate(case, places), fi.Noise(relative=case.noise)
    problem = fi.EIT(tanks(case)[0], frames[0], size=size)
    like = frames[1].with_voltages(noise.add_to(frames[1].voltages, seed=0))
    arguments = (
        problem.difference_imaging(frames[0], like=like),
        frames,
        pixels(case),
        places,
        noise,
    )
    apodised, plain = scores(*arguments), []
    for factor in factors:
        with mock.patch.multiple(one_step, _SHARPER=factor, _BLUR=0.0):
            plain.append(scores(*arguments))
    curves = {name: [row[name] for row in plain] for name in apodised}
    at = apodised["resolution"], curves["resolution"]
    matched = {name: np.interp(*at, curve, np.nan, np.nan) for name, curve in curves.items()}
    return {"apodised": apodised, "matched": matched, "plain": plain[factors.index(1)]}


if __name__ == "__main__":
    warnings.simplefilter("ignore", fi.DataWarning)
    logging.disable(logging.WARNING)
    for name in sys.argv[1:] or CASES:
        print(name)
        for kind, row in compare(CASES[name]).items():
            print(f"  {kind:9}", *(f"{key} {value:.3f}" for key, value in row.items()), flush=True)
