# %% [markdown]
# # 5. Two parameters at once: photoacoustics
#
# A pulse of light heats tissue by H = μφ, and ultrasound measures H everywhere. It shows the
# absorption μ sharply, but times the fluence φ, which depends on μ and on the diffusivity κ.

# %%
import numpy as np

import fenics_inverse as fi

lamps = [lambda x, a=a: np.exp((np.cos(a) * x[0] + np.sin(a) * x[1]) / 3) for a in (0, 2, 4)]
truth = {
    "absorption": fi.Phantom(0.01, (fi.Sphere((3, 2), 3), 0.03)),
    "diffusivity": fi.Phantom(0.3, (fi.Sphere((-3, -2), 3), 0.12)),
}
noise = fi.Noise(relative=0.01)


def experiment(lamps):
    """The problem on a coarse mesh, and data from a fine one: their mean over each coarse cell."""
    fine, coarse = (
        fi.QPAT(fi.disk(10, size=size), lamps, absorption=0.02, diffusivity=0.2, element=("DG", 0))
        for size in (0.2, 0.45)
    )
    return coarse, noise.add_to([fi.project(H, coarse.space) for H in fine.simulate(truth)])


problem, data = experiment(lamps)
fi.plot({f"lamp {k + 1}": field for k, field in enumerate(data)}, length_unit="mm")

# %% [markdown]
# The absorber is plain to see, and the diffuser is not: it only bends the light. Each field gets its
# own prior matrix, and their `weight`s say which should rather explain the data.

# %%
result = problem.reconstruct(data, noise=noise)
errors = {name: fi.relative_error(result[name], truth[name]) for name in truth}
print(result, errors, sep="\n")
fi.plot(result, truth=truth, length_unit="mm")

# %% [markdown]
# ## Exercises
# 1. Use one lamp, take κ to be 0.3 everywhere, and recover the absorption alone. Do the data
#    notice that the diffuser is missing?
# 2. Give the diffusivity a prior with `weight=1e6`, so that it hardly varies. Is the noise level
#    reached within 4 iterations of at most 15 inner steps? Where does the absorption go wrong?
