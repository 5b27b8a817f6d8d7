# %% 1. No. It cuts the hill into terraces. On the block it won.
hill_errors = compare(lambda x: np.exp(-((x[0] - 0.4) ** 2 + (x[1] - 0.55) ** 2) / 0.05))
assert hill_errors["Tikhonov"] < hill_errors["MLSQR, TV"]
assert errors["MLSQR, TV"] < errors["Tikhonov"]

# %% 2. It is thousands of times the noise. A noise level must cover the model's error too.
exact, rough = (m.predict({"source": block}) for m in (fine, coarse))
assert np.linalg.norm(rough - exact) / np.linalg.norm(exact) > 1000 * 1e-5
