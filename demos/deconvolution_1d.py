"""Deconvolution in 1D: figures 1 to 5 of Arridge, Betcke and Harhanen (2014), on 512 samples.

The paper shows its signal only as a picture, so this one is a staircase of the same kind. Its data
are the exact convolution, with noise of 1 % of their norm. The kernel integrates to one, and the
threshold of 0.005 is taken as a difference between neighbouring samples. --paper changes nothing.

The first part is about an ideal prior, whose matrix M is built from the truth. The second part,
iterated MLSQR, never sees the truth.

krylov_spaces.png  the signal, and three Krylov spaces (figure 1)
ideal_prior.png    solutions and stopping rules (figure 2)
bases.png          the Krylov basis as the edges are found (figure 3)
iterations.png     the solutions, errors, residuals and penalties on the way (figures 4 and 5)
"""

from mpi4py import MPI

import numpy as np
from scipy import special

import fenics_inverse as fi
from common import arguments, new_figure, report, save, say

options = arguments(__doc__).parse_args()

SAMPLES, WIDTH, ETA = 512, 0.03, 1.1
JUMPS = {0.1: 1.0, 0.25: -0.6, 0.4: -0.4, 0.55: 0.8, 0.65: -1.3, 0.85: 0.5}

x = np.linspace(0, 1, SAMPLES)
blur = np.exp(-((x[:, None] - x) ** 2) / (2 * WIDTH**2)) * x[1] / (np.sqrt(2 * np.pi) * WIDTH)
blur[:, [0, -1]] = 0  # every method may know that the signal ends at zero
noise = fi.Noise(of_rms=0.01)
data = noise.add_to(sum(jump * special.ndtr((x - at) / WIDTH) for at, jump in JUMPS.items()))

# So small a problem is not worth sharing, so each rank solves all of it.
space = fi.box([0], [1], [SAMPLES - 1], comm=MPI.COMM_SELF).space("P", 1)
truth = fi.interpolate(lambda x: sum(jump * (x[0] > at) for at, jump in JUMPS.items()), space)
model = fi.LinearModel(blur, fi.Parameter("signal", space))
prior = fi.PeronaMalik(0.005 / x[1], pinned="boundary", free_level=False, weight=x[1])


def curve(vector: np.ndarray) -> np.ndarray:
    """The samples from left to right."""
    return fi.values_at(model.unpack(np.asarray(vector))["signal"], x)


def error(vector: np.ndarray) -> float:
    return fi.relative_error(model.unpack(vector)["signal"], truth)


def draw_basis(axes, basis, count: int, title: str) -> None:
    for vector in basis.vectors[:count]:
        axes.plot(x, (values := curve(vector)) / abs(values).max(), linewidth=1)
    axes.set_title(title)


# The ideal prior: in M, or as a penalty, or not at all.
ideal, matrix = fi.LaggedPrior(prior, truth), model.jacobian(model.pack())
level = ETA * 0.01 * np.linalg.norm(data)


def solve(method: str, tau: float, stop: fi.Stop, **more):
    if method == "MLSQR":
        return fi.mlsqr(matrix, data, prior_inverse=ideal.inverse, damping=tau, stop=stop, **more)
    return fi.penalised_lsqr(matrix, data, prior=ideal.matrix, damping=tau, stop=stop, **more)


def errors_by_step(method: str, tau: float, steps: int) -> list[float]:
    errors: list[float] = []
    solve(method, tau, fi.Stop(max_iterations=steps), callback=lambda _, f: errors.append(error(f)))
    return errors


# The baseline gets the τ, and the step, that the truth shows to be best within 100 steps.
searches = {tau: errors_by_step("LSQR", tau, 100) for tau in (0.0, 0.01, 0.1, 0.3, 1.0, 3.0, 10.0)}
best_tau = min(searches, key=lambda tau: min(searches[tau]))
comparison = {"lsqr_best": {"tau": best_tau, "error": min(searches[best_tau])}}
comparison["lsqr_best"]["steps"] = 1 + int(np.argmin(searches[best_tau]))

figure, panels = new_figure(2, 2)
panels[0, 0].plot(x, curve(truth.x.array), "k", x, data, "C1")
panels[0, 0].set_title("signal and data")
spaces = {"AᵀA": ("LSQR", 0.0), "AᵀA + M": ("LSQR", 1.0), "M⁻¹AᵀA": ("MLSQR", 0.0)}
for axes, (title, run) in zip(panels.flat[1:], spaces.items(), strict=True):
    basis = solve(*run, fi.Stop(max_iterations=4), keep_basis=True).basis
    draw_basis(axes, basis, 4, f"Krylov space of {title}")
save(figure, options.out / "krylov_spaces.png")

figure, panels = new_figure(2, 2)
rules = {"S4": fi.Stop(discrepancy=level, max_iterations=200), "S2": fi.Stop(tolerance=0.01)}
for method, tau in [(method, tau) for method in ("LSQR", "MLSQR") for tau in (0.0, 1.0)]:
    label = f"{method}, τ = {tau:g}"
    for axes, (rule, stop) in zip(panels[0], rules.items(), strict=True):
        run = solve(method, tau, stop)
        comparison[f"{label}, {rule}"] = {"steps": run.iterations, "error": error(run.solution)}
        axes.plot(x, curve(run.solution), linewidth=1, label=label)
        axes.set_title(f"stopped by {rule}")
    run = solve(method, tau, fi.Stop(max_iterations=40))
    panels[1, 0].semilogy(run.residuals, label=label)
    panels[1, 1].semilogy(run.optimality)
for axes, height, title in zip(panels[1], (level, 0.01), ("S4: ‖g - Af‖", "S2"), strict=True):
    axes.axhline(height, color="k", linestyle=":")
    axes.set(title=title, xlabel="step", ylim=(height / 1e3 if title == "S2" else None, None))
panels[1, 0].legend(fontsize="small")
save(figure, options.out / "ideal_prior.png")
for label, entry in comparison.items():
    say(f"{label:20} {entry['steps']:3d} steps, error {entry['error']:.4f}")

# Iterated MLSQR. Wrapping the inner solver keeps each outer iteration's Krylov basis.
bases = []


def remembering_mlsqr(*problem, **settings):
    run = fi.mlsqr(*problem, keep_basis=True, **settings)
    bases.append(run.basis)
    return run


iterates = []
result = fi.iterated_mlsqr(
    model,
    data,
    noise=noise,
    prior=prior,
    discrepancy=ETA,
    trust_noise=True,
    restoring=0,
    krylov=remembering_mlsqr,
    callback=lambda _, values: iterates.append(values["signal"].x.array),
)
shown = np.unique(np.linspace(0, len(bases) - 1, 4).round().astype(int))

figure, panels = new_figure(2, 2)
for axes, k in zip(panels.flat, shown, strict=False):
    draw_basis(axes, bases[k], 6, f"outer iteration {k + 1}")
save(figure, options.out / "bases.png")

figure, ((solutions, errors, steps), (residuals, penalties, changes)) = new_figure(2, 3)
outer = np.arange(1, len(bases) + 1)
solutions.plot(x, curve(truth.x.array), "k--")
for k in shown:
    solutions.plot(x, curve(iterates[k]), linewidth=1, label=f"iteration {k + 1}")
    residuals.semilogy(result.history[k].residuals)
    inner = [bases[k].solution(steps=i + 1).array for i in range(result.inner_iterations[k])]
    penalties.semilogy(np.arange(1, len(inner) + 1), [ideal.value(f) for f in inner])
solutions.legend(fontsize="small")
errors.plot(outer, [error(f) for f in iterates], ".-")
steps.plot(outer, result.inner_iterations, ".-")
penalty = np.array([iteration.penalty for iteration in result.history])
changes.plot(outer[1:], penalty[1:] / penalty[:-1] - 1, ".-")
for axes, label in {
    errors: "relative error",
    steps: "inner steps",
    changes: "relative change of R",
}.items():
    axes.set(xlabel="outer iteration", ylabel=label)
residuals.set(xlabel="inner step", ylabel="misfit / noise")
penalties.set(xlabel="inner step", ylabel="R")
save(figure, options.out / "iterations.png")

if MPI.COMM_WORLD.rank == 0:
    report(result, options.out, truth={"signal": truth}, extra={"ideal_prior": comparison})
