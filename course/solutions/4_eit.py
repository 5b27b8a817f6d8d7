# %% 1. The run stalls and says so. It then sharpens at the misfit it could reach.
hasty = problem.reconstruct(data, noise=fi.Noise(relative=3e-4, floor=1e-5))
assert (hasty.converged, hasty.stop_reason) == (False, "stalled")
assert fi.relative_error(hasty["conductivity"], truth) < 1.5 * fi.relative_error(
    result["conductivity"], truth
)

# %% 2. Misplaced electrodes are reciprocal, so they pass for objects. The reference cancels them.
angles = 90 - 22.5 * np.arange(16) + np.random.default_rng(1).standard_normal(16)
crooked = fi.Tank(
    radius=0.14, height=0.07, electrodes=fi.Electrodes(width=0.025, angles=list(angles))
)
built, noise = fi.EIT(crooked, patterns, size=0.004), fi.Noise(relative=0.003, floor=1e-4)
full, water = (
    built.simulate(c, contacts, noise=noise, seed=s) for s, c in enumerate((truth, 0.02))
)
absolute, referenced = (
    problem.reconstruct(full, reference=r)["conductivity"] for r in (None, water)
)
assert fi.relative_error(referenced, truth) < fi.relative_error(absolute, truth)
