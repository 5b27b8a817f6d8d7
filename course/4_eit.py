# %% [markdown]
# # 4. EIT, from simulation to measured data
#
# Electrodes drive currents through a tank and measure voltages. The unknowns are the conductivity
# inside and each electrode's contact impedance.

# %%
import os
from pathlib import Path

import numpy as np

import fenics_inverse as fi

tank, patterns = fi.read_tank("kit4"), fi.EITData.pairs(16, skip=2)
truth = fi.Phantom(
    0.02, (fi.Sphere((0.03, -0.07), 0.03), 0.004), (fi.Sphere((0.07, 0), 0.025), 0.1)
)
contacts = 0.005 * np.exp(0.4 * np.random.default_rng(0).standard_normal(16))
simulator = fi.EIT(tank, patterns, size=0.003)
data = simulator.simulate(truth, contacts, noise=fi.Noise(relative=0.003, floor=1e-4))
_, potentials = simulator.model.solve({"conductivity": truth, "contact": contacts})[0]
print("The electrodes' potentials under the first pattern, in V:", potentials.round(2))

# %% [markdown]
# We give no noise level. Swapping the driving and the reading pair leaves a voltage unchanged,
# whatever is in the tank. So what breaks that *reciprocity* is noise, and can be measured.

# %%
problem = fi.EIT(tank, patterns)
result = problem.reconstruct(data)
print(result)
fi.plot(result, truth=truth, tank=tank)

# %% [markdown]
# Now real water. This needs the KIT4 data set: the manual's page on data says where to get it.
# Look at the residuals. They are not pure noise, because no model is the whole truth.

# %%
path = Path(os.environ.get("FENICS_INVERSE_DATA", "data"), "kit4", "datamat_4_4.mat")
if path.exists():
    measured = fi.read_eit_data(path)
    real = fi.EIT(tank, measured).reconstruct(measured)
    fi.plot(real, tank=tank, title="KIT4, case 4.4: plastic and metal")
    fi.plot_fit(real)
else:
    print(f"Skipping the measured tank, because {path} is not there.")

# %% [markdown]
# ## Exercises
# 1. Claim ten times too little noise, with `noise=fi.Noise(relative=3e-4, floor=1e-5)`. What do
#    `converged` and `stop_reason` say? Is the image lost?
# 2. Simulate a badly built tank, whose electrodes are off by about 1° (`fi.Electrodes(angles=...)`).
#    Reconstruct with the drawn tank, with and without a `reference` of water alone.
