# %% 1. It comes out worse, with a misfit as good. Only the prior chooses among the exact fits.
single, its_data = experiment(lamps[:1])
lone = single.reconstruct(its_data, noise=noise)
assert lone.converged
assert fi.relative_error(lone["diffusivity"], truth["diffusivity"]) > errors["diffusivity"]

# %% 2. No. The absorption takes the blame around the diffuser, but cannot do so for all lamps.
priors = {"absorption": fi.PeronaMalik(), "diffusivity": fi.PeronaMalik(weight=1e6)}
stiff = problem.reconstruct(
    data, noise=noise, prior=priors, max_iterations=4, inner=fi.Stop(max_iterations=15)
)
assert not stiff.converged
assert fi.relative_error(stiff["absorption"], truth["absorption"]) > errors["absorption"]
