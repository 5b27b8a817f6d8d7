"""Frames per second for a series from one tank, without files and figures."""

import numpy as np

import fenics_inverse as fi
from measure import spread, timed

tank, patterns, noise = (
    fi.read_tank("kit4"),
    fi.EITData.pairs(16),
    fi.Noise(relative=0.003, floor=1e-4),
)
simulator, problem = fi.EIT(tank, patterns, size=0.004), fi.EIT(tank, patterns)
water = simulator.simulate(0.02, 0.005, noise=noise, seed=1)
frame = simulator.simulate(fi.Phantom(0.02, (fi.Sphere((0.05, 0), 0.03), 0.01)), 0.005, noise=noise)
linear = problem.difference_imaging(water, like=frame)
for name, task in {
    "nonlinear": lambda: problem.reconstruct(frame, reference=water),
    "linear": lambda: linear(frame),
}.items():
    seconds = timed(task, 7)
    print(f"{name:10}{spread(seconds)}: {1 / np.median(seconds):.3g} frames per second")
