"""A SIMULATED thorax-shaped tank, with the set-up of Case 2 of Majander's talk.

The talk's measurements are not public. As there, the tank is 106 cm round, with 16 electrodes of
2 × 5 cm, 240 data, a plastic and a metal rod, and noise of 3.7e-4 times the data's range. With
--paper the image has about 27,000 nodes. Chosen here: the outline, 7 cm of water at 0.025 S/m, and
the rods' places and contrasts.

The talk's method finds each rod too wide and too faint. The data roughly fix its strength, the
integral of (σ - σ₀)/(σ + σ₀), but hardly how that divides into size and contrast, and the prior
prefers the lower contrast. So a second run is TOLD THE TWO CONTRASTS, and finds the outlines.

figure.png      the talk's method
materials/      the run with known materials
comparison.png  both beside the truth
"""

import numpy as np

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()

angles = np.linspace(0, 2 * np.pi, 120, endpoint=False)
radii = 1 + 0.16 * np.cos(2 * angles) - 0.07 * np.cos(4 * angles) + 0.05 * np.sin(3 * angles)
outline = radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
outline *= 1.06 / np.linalg.norm(outline - np.roll(outline, 1, axis=0), axis=1).sum()
belt = fi.Electrodes(count=16, width=0.02, height=0.05, rings=[0.035], first_angle=90)
tank, each = fi.Tank(outline=outline.tolist(), height=0.07, electrodes=belt), np.eye(16)
patterns = fi.EITData(currents=1e-3 * (each[:, :1] - each[:, 1:]), measurements=each)
WATER, CONTRASTS = 0.025, {"plastic": 0.1, "metal": 10.0}
rods = {"plastic": fi.Sphere((-0.08, 0.02), 0.035), "metal": fi.Sphere((0.075, -0.03), 0.03)}
phantom = fi.Phantom(WATER, *((rod, WATER * CONTRASTS[name]) for name, rod in rods.items()))
contacts = 0.01 * np.exp(0.2 * np.random.default_rng(0).standard_normal(16))

size = 0.0064 if options.paper else 0.013
simulator = fi.EIT(tank, patterns, size=0.7 * size)
truth = fi.interpolate(phantom, simulator.domain.space("P", 1))
clean = simulator.simulate(truth, contacts).voltages
noise = fi.Noise(absolute=3.7e-4 * np.ptp(clean))
data = patterns.with_voltages(noise.add_to(clean))
del simulator

problem = fi.EIT(tank, patterns, size=size)
say("Simulated data. Image on", problem.domain)
shared = {"noise": noise, "trust_noise": True, "callback": progress}
smooth = problem.reconstruct(data, prior=fi.PeronaMalik(), sharpening=0.03, **shared)
materials = {name: fi.Material(value, relative=True) for name, value in CONTRASTS.items()}
outlined = problem.find_objects(data, materials, **shared)

# Both images, on a grid in each rod's half of the tank
grid = np.mgrid[-0.15:0.15:0.003, -0.09:0.09:0.003, 0.005:0.07:0.01].reshape(3, -1)
halves = {"plastic": grid[:, grid[0] < 0], "metal": grid[:, grid[0] > 0]}


def scores(conductivity) -> dict[str, dict[str, float]]:
    """The strength as a share of the true one, and the Dice score of the outline at half of it."""
    table = {}
    for name, points in halves.items():
        found, true = (
            1 - 2 * WATER / (fi.values_at(field, points.T, outside=WATER) + WATER)
            for field in (conductivity, truth)
        )
        sign = np.sign(CONTRASTS[name] - 1)
        inside, rod = sign * found > np.max(sign * found) / 2, rods[name](points)
        dice = 2 * np.sum(inside & rod) / (inside.sum() + rod.sum())
        table[name] = {"strength": found.sum() / true.sum(), "dice": dice}
    return table


view = {"truth": {"conductivity": truth}, "tank": tank, "slices": [("z", 0.035)]}
for result, folder in ((smooth, options.out), (outlined, options.out / "materials")):
    table, title = scores(result["conductivity"]), f"Simulated tank, misfit {result.misfit:.2f}"
    report(result, folder, extra={"simulated": True, "rods": table}, title=title, **view)
    for name, row in table.items():
        say(f"  {name}: {row['strength']:.2f} of the true strength, Dice score {row['dice']:.2f}")
images = {"Perona–Malik": smooth["conductivity"], "known materials": outlined["conductivity"]}
fi.plot(images, path=options.out / "comparison.png", **view | {"truth": truth})
