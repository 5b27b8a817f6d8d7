# %% 1. With more noise, fewer singular values carry signal, so the best step comes earlier.
noisier, _ = errors_by_step(fi.Noise(of_rms=0.1).add_to(clean))
assert noisier.argmin() < errors.argmin()

# %% 2. Hardly. Both only filter out small singular values, so neither can bring back the edges.
basis = fi.mlsqr(blur, data, stop=fi.Stop(max_iterations=50), keep_basis=True).basis
damped = min(np.linalg.norm(basis.solution(tau) - truth) for tau in np.geomspace(1e-6, 1, 30))
assert abs(damped / np.linalg.norm(truth) / errors.min() - 1) < 0.1
