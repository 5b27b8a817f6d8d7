# %% 1. Yes. It is not convex, so it prefers one steep jump to a ramp. TV does not care.
own = fi.reconstruct(model, data, noise=noise, prior=fi.Prior(lambda t, T: (t**2 + T**2) ** 0.25))
assert fi.relative_error(own["signal"], truth) < errors["TV"] < errors["Tikhonov"]

# %% 2. Its diffusivity 1/t is infinite wherever the field is flat.
try:
    fi.reconstruct(model, data, noise=noise, prior=fi.Prior(lambda t: t))
    refusal = ""
except ValueError as error:
    refusal = str(error)
assert "Smooth it" in refusal

# %% 3. Tikhonov. The others turn a slope into stairs: a prior helps only if it is true.
damping = np.exp(-2 * (np.pi * 0.03) ** 2)  # the exact blur of cos 2πx
smooth_data = noise.add_to((1 - damping * np.cos(2 * np.pi * x)) / 2)
smooth_errors = {
    name: fi.relative_error(
        fi.reconstruct(model, smooth_data, noise=noise, prior=prior)["signal"],
        lambda x: np.sin(np.pi * x[0]) ** 2,
    )
    for name, prior in priors.items()
}
assert min(smooth_errors, key=smooth_errors.get) == "Tikhonov"
