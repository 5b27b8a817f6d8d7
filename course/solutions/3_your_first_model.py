# %% 1. Hardly worse. The sensors over the source say the most, and those downwind add little.
fewer = fi.reconstruct(model, data, noise=noise, mask=sensors[:, 0] < 0.6)
assert fi.relative_error(fewer["source"], truth) < 1.2 * fi.relative_error(result["source"], truth)

# %% 2. No: the wind multiplies the state.
# With the source fixed, the fit stalls near twice the noise, and warns.
windy = plume(80, wind_is_known=False)
assert not windy.is_linear
found = fi.reconstruct(
    windy, data, noise=noise, prior={"source": fi.Fixed()}, start={"source": truth}, discrepancy=2
)
assert np.allclose(found["wind"], [0.3, 0.1], atol=0.02)
