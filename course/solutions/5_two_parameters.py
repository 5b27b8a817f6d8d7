# %% 1. No. The fit is as good, and the absorption is worse: one lamp cannot tell the two apart.
blind = fi.QPAT(
    problem.domain,
    lamps[:1],
    absorption=0.02,
    diffusivity=0.3,
    unknown=["absorption"],
    element=("DG", 0),
)
lone = blind.reconstruct(data[:1], noise=noise)
assert lone.converged
assert fi.relative_error(lone["absorption"], truth["absorption"]) > errors["absorption"]

# %% 2. No. The absorption takes the blame around the diffuser, but cannot do so for all lamps.
priors = {"absorption": fi.PeronaMalik(), "diffusivity": fi.PeronaMalik(weight=1e6)}
stiff = problem.reconstruct(
    data, noise=noise, prior=priors, max_iterations=4, inner=fi.Stop(max_iterations=15)
)
assert not stiff.converged
assert fi.relative_error(stiff["absorption"], truth["absorption"]) > errors["absorption"]
