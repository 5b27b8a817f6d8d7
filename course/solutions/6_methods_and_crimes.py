# %% 1. The sparse prior. On the block it was total variation.
peak_errors = compare(lambda x: np.exp(-((x[0] - 0.4) ** 2 + (x[1] - 0.55) ** 2) / 0.003))
assert min(peak_errors, key=peak_errors.get) == "sparse, NFGK"
assert errors["MLSQR, TV"] < min(errors["sparse, NFGK"], errors["Tikhonov"])

# %% 2. It is thousands of times the noise. A noise level must cover the model's error too.
exact, rough = (m.predict({"source": block}) for m in (fine, coarse))
assert np.linalg.norm(rough - exact) / np.linalg.norm(exact) > 1000 * 1e-5
