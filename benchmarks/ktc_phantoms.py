"""Simulated targets in the layout of KTC2023, to choose settings on more than four.

    python benchmarks/ktc_phantoms.py DIR [SEED] && python demos/ktc2023.py DIR OUT LEVEL

Each has one to four insulators or metals of varied shapes. The simulated instrument has gain errors
of 3 %, crosstalk of 0.4 % and noise of 0.6 mV.
"""

import argparse
from pathlib import Path

import numpy as np
import scipy.io
from matplotlib.path import Path as Polygon
from scipy import ndimage

import fenics_inverse as fi

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("seed", type=int, nargs="?", default=5)
options = parser.parse_args()
folder, random = options.folder, np.random.default_rng(options.seed)
TURN = np.exp(2j * np.pi * np.arange(40) / 40)
SHAPES = [
    TURN,
    1.4 * TURN.real + 0.7j * TURN.imag,
    1.4 * np.exp(2j * np.pi * np.arange(3) / 3),
    np.array([1.2 + 0.6j, -1.2 + 0.6j, -1.2 - 0.6j, 1.2 - 0.6j]),
    TURN[::4] * np.tile([1.4, 0.65], 5),
    1.1 * np.array([-1 - 1j, 1 - 1j, 1 - 0.2j, -0.2 - 0.2j, -0.2 + 1j, -1 + 1j]),
]
centres = (np.arange(256) + 0.5) / 128 - 1
PIXELS = np.stack(np.meshgrid(centres, -centres), axis=-1).reshape(-1, 2)


def target(objects: int) -> np.ndarray:
    labels = np.zeros((256, 256), dtype=int)
    while objects:
        size, (turn, bearing) = random.uniform(0.13, 0.3), np.exp(2j * np.pi * random.random(2))
        z = (
            size * turn * SHAPES[random.integers(len(SHAPES))]
            + 0.7 * np.sqrt(random.random()) * bearing
        )
        inside = (
            Polygon(np.column_stack([z.real, z.imag])).contains_points(PIXELS).reshape(256, 256)
        )
        if abs(z).max() < 0.88 and not labels[ndimage.binary_dilation(inside, iterations=10)].any():
            labels[inside], objects = random.integers(1, 3), objects - 1
    return labels


each = np.eye(32)
pairs = [(k, (k + 2) % 32) for k in range(0, 32, 2)]
pairs += [(a, b) for a in range(0, 32, 8) for b in range(0, 32, 2) if a != b]
milliamps = 1.5 * np.column_stack([each[a] - each[b] for a, b in pairs])
patterns = fi.EITData(1e-3 * milliamps, (each - np.roll(each, 1, axis=0))[:, :31])
tank = fi.EIT(fi.read_tank("ktc2023"), patterns, size=0.003)
instrument = np.diag(1 + 0.03 * random.normal(size=31)) + 0.004 * random.normal(size=(31, 31))


def measure(labels: np.ndarray) -> np.ndarray:
    conductance = fi.from_image(labels == 2, space := tank.domain.space("P", 1))
    plastic = fi.from_image(labels == 1, space).x.array > 0.5
    conductance.x.array[:] = 8e-4 * np.where(
        plastic, 1e-3, np.where(conductance.x.array > 0.5, 100, 1)
    )
    voltages = instrument @ tank.simulate(conductance, 0.2).voltages
    return (voltages + 6e-4 * random.normal(size=voltages.shape)).T.reshape(-1, 1)


folder.mkdir(parents=True, exist_ok=True)
shared = {"Mpat": patterns.measurements}
scipy.io.savemat(
    folder / "ref.mat", {"Injref": milliamps, "Uelref": measure(np.zeros((256, 256))), **shared}
)
for number, objects in enumerate([1, 2, 2, 3, 4] * 2, 1):
    truth = target(objects)
    scipy.io.savemat(folder / f"true{number}.mat", {"truth": truth})
    scipy.io.savemat(
        folder / f"data{number}.mat", {"Inj": milliamps, "Uel": measure(truth), **shared}
    )
