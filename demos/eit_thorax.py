"""A SIMULATED thorax-shaped tank, with the set-up of Case 2 of Majander's talk.

The talk's measurements are not public. As there, the tank is 106 cm round, with 16 electrodes of
2 × 5 cm, 240 data, a plastic and a metal rod, and noise of 3.7e-4 times the data's range. With
--paper the image has about 27,000 nodes. Chosen here: the outline, 7 cm of water at 0.025 S/m, and
the rods' places and contrasts.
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
phantom = fi.Phantom(
    0.025, (fi.Sphere((-0.08, 0.02), 0.035), 0.0025), (fi.Sphere((0.075, -0.03), 0.03), 0.25)
)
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
result = problem.reconstruct(
    data, noise=noise, trust_noise=True, prior=fi.PeronaMalik(), sharpening=0.03, callback=progress
)
report(
    result,
    options.out,
    truth={"conductivity": truth},
    extra={"simulated": True},
    tank=tank,
    slices=[("z", 0.035)],
    title=f"Simulated thorax tank, misfit {result.misfit:.2f}",
)
