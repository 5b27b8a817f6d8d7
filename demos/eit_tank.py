"""Absolute EIT in a simulated round tank, with one plastic and one metal object.

The data come from a finer mesh, with unequal contact impedances and noise. The reconstruction is
told neither the contacts, nor the water's conductivity, nor the noise level.
"""

import numpy as np

import fenics_inverse as fi
from common import arguments, progress, report

options = arguments(__doc__).parse_args()

tank = fi.Tank(
    radius=0.14, height=0.07, electrodes=fi.Electrodes(count=16, width=0.025, first_angle=90)
)
patterns = fi.EITData.pairs(16, skip=2)
phantom = fi.Phantom(
    0.02,  # S/m
    (fi.Sphere((-0.05, 0.04), 0.035), 0.005),
    (fi.Sphere((0.06, -0.04), 0.028), 0.08),
)
contacts = 0.005 * np.exp(0.3 * np.random.default_rng(1).standard_normal(16))  # Ω m²

simulator = fi.EIT(tank, patterns, size=0.0015 if options.paper else 0.0025)
truth = fi.interpolate(phantom, simulator.domain.space("P", 1))
data = simulator.simulate(truth, contacts, noise=fi.Noise(relative=0.002, floor=5e-5))

problem = fi.EIT(tank, patterns, size=0.0035 if options.paper else None)
result = problem.reconstruct(data, callback=progress)

report(result, options.out, truth={"conductivity": truth}, tank=tank)
