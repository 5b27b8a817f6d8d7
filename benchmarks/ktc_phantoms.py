"""Simulated targets in the layout of KTC2023, to choose settings on more than four.

It writes twenty to DIR/choosing and twenty to DIR/held_out, for `ktc_scores.py` or the demo. Each has
one to four insulators or metals, with small, thin and non-convex ones among them.

Each half has an instrument of its own, with misplaced electrodes, gain errors, crosstalk, a common
mode and noise. Between the reference and each target, the water drifts by up to 9 % and each contact
by about 25 %. Now and then a pattern is far noisier than the rest, or a bubble sits on the wall.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.io
from matplotlib.path import Path as Polygon
from scipy import ndimage

import fenics_inverse as fi

TANK, WATER, CONTACT = fi.read_tank("ktc2023"), 8e-4, 0.2
TURN = np.exp(2j * np.pi * np.arange(40) / 40)
SHAPES = {
    "disk": TURN,
    "another disk": TURN,
    "ellipse": 2 * TURN.real + 1j * TURN.imag,
    "triangle": np.exp(2j * np.pi * np.arange(3) / 3),
    "square": TURN[::10],
    "rectangle": np.array([2 + 1j, -2 + 1j, -2 - 1j, 2 - 1j]),
    "bar": np.array([6 + 1j, -6 + 1j, -6 - 1j, 6 - 1j]),
    "star": TURN[::4] * np.tile([1, 0.46], 5),
    "cross": TURN[::5] * np.tile([1, 0.33], 4),
    "corner": np.array([-1 - 1j, 1 - 1j, 1 - 0.2j, -0.2 - 0.2j, -0.2 + 1j, -1 + 1j]),
    "horseshoe": np.append(TURN[6:35], 0.5 * TURN[34:5:-1]),
}
_centres = (np.arange(256) + 0.5) / 128 - 1
PIXELS = np.stack(np.meshgrid(_centres, -_centres), axis=-1).reshape(-1, 2)


def covers(outline: np.ndarray, points: np.ndarray) -> np.ndarray:
    return Polygon(np.column_stack([outline.real, outline.imag])).contains_points(points)


def target(count: int, random: np.random.Generator) -> tuple[list, np.ndarray]:
    """The objects as pairs of an outline in tank radii and a label, and their image."""
    objects, labels = [], np.zeros((256, 256), dtype=int)
    while len(objects) < count:
        shape = list(SHAPES.values())[random.integers(len(SHAPES))]
        area = abs(np.sum(shape.conj() * np.roll(shape, 1)).imag) / 2
        radius = random.uniform(0.09, 0.33)  # of a disk of the same area
        for _ in range(100):  # so that crowding does not favour the small ones
            turn, bearing = np.exp(2j * np.pi * random.random(2))
            outline = radius * np.sqrt(np.pi / area) * turn * shape
            outline = outline + 0.75 * np.sqrt(random.random()) * bearing
            if abs(outline).max() < 0.88:
                inside = covers(outline, PIXELS).reshape(256, 256)
                if not labels[ndimage.binary_dilation(inside, iterations=10)].any():
                    labels[inside] = label = random.integers(1, 3)
                    objects.append((outline, label))
                    break
    return objects, labels


class Instrument:
    def __init__(self, random: np.random.Generator) -> None:
        self.random, each = random, np.eye(32)
        pairs = [(k, (k + 2) % 32) for k in range(0, 32, 2)]
        pairs += [(a, b) for b in range(0, 32, 8) for a in range(0, 32, 2) if a != b]
        self.milliamps = 1.5 * np.column_stack([each[a] - each[b] for a, b in pairs])
        self.channels = (each - np.roll(each, 1, axis=0))[:, :31]
        angles = 90 + 11.25 * np.arange(32) + 0.2 * random.normal(size=32)
        tank = replace(
            TANK, electrodes=fi.Electrodes(width=TANK.electrodes.width, angles=list(angles))
        )
        patterns = fi.EITData(1e-3 * self.milliamps, self.channels)
        self.tank = fi.EIT(tank, patterns, size=0.0016, element=("DG", 0))
        self.contacts = CONTACT * np.exp(0.3 * random.normal(size=32))
        self.reading = np.diag(1 + 0.01 * random.normal(size=31)) + 0.002 * random.normal(
            size=(31, 31)
        )
        self.driving = 1 + 0.02 * random.normal(size=32)[[a for a, _ in pairs]]
        self.common_mode = 0.02 * random.normal(size=(31, 1))

    def measure(self, objects: list, drifting: bool) -> np.ndarray:
        random = self.random
        if drifting and random.random() < 0.3:
            objects = [*objects, (0.025 * TURN + 0.99 * np.exp(2j * np.pi * random.random()), 1)]
        water = WATER * (1 + drifting * random.uniform(-0.09, 0.09))
        ratios = [1e-4 if label == 1 else random.uniform(20, 200) for _, label in objects]
        phantom = fi.Phantom(
            water,
            *(
                (lambda x, outline=outline: covers(outline, x[:2].T / TANK.radius), ratio * water)
                for (outline, _), ratio in zip(objects, ratios, strict=True)
            ),
        )
        contacts = self.contacts * np.exp(0.25 * drifting * random.normal(size=32))
        voltages = self.reading @ self.tank.simulate(phantom, contacts).voltages * self.driving
        voltages += self.common_mode * (1 + 0.1 * random.normal(size=76))
        # This part is the same for all patterns that drive an electrode, so repeats do not lower it.
        voltages += 2.5e-4 * random.normal(size=(31, 32)) @ self.milliamps
        noise = 3e-4 * np.where(random.random(76) < 0.01, 30, 1)
        return (voltages + noise * random.normal(size=voltages.shape)).T.reshape(-1, 1)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("seed", type=int, nargs="?", default=5)
    options = parser.parse_args()
    for half, name in enumerate(("choosing", "held_out")):
        (folder := options.folder / name).mkdir(parents=True, exist_ok=True)
        instrument = Instrument(random := np.random.default_rng([options.seed, half]))
        currents, shared = instrument.milliamps, {"Mpat": instrument.channels}
        water = instrument.measure([], drifting=False)
        scipy.io.savemat(folder / "ref.mat", {"Injref": currents, "Uelref": water, **shared})
        for number, count in enumerate([1, 2, 3, 4] * 5, 1):
            objects, truth = target(count, random)
            voltages = instrument.measure(objects, drifting=True)
            scipy.io.savemat(folder / f"true{number}.mat", {"truth": truth})
            scipy.io.savemat(
                folder / f"data{number}.mat", {"Inj": currents, "Uel": voltages, **shared}
            )


if __name__ == "__main__":
    main()
