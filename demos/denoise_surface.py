"""Denoising with an adaptive Huber threshold: experiment 1 of the Huber paper.

With the paper's β = 0.06 at 10 % noise (and 0.006 at 1 %) on every mesh, the threshold γ halves
with h, as in its table 1. --paper goes down to h = 2⁻⁸. As in the paper, one β counts as serving a
mesh if the misfit is at most twice the noise, and each run ends at its first step below 1 %.

noise_1.png  the same at 1 % noise
low_jump.png the surface with jumps of 2 in place of 10, by both rules
rules.png    a flat disk, with the adaptive threshold and with the median rule (figure 2)
"""

import functools
import warnings

import fenics_inverse as fi
from common import arguments, report, say
from surfaces import NoisySurface, grids, peaks

options = arguments(__doc__).parse_args()
domains = grids(8 if options.paper else 7)
PAPER_GAMMA = [4.05, 2.03, 1.04, 0.518, 0.255]


def denoise(surface, level: int, fraction: float, beta: float, prior: fi.Prior) -> fi.Result:
    noisy = NoisySurface(surface, 2 ** (4 + level), fraction)
    model, data, noise = noisy.problem(domains[level])
    return fi.lagged_diffusivity(
        model,
        data,
        noise=noise,
        prior=prior,
        beta=noisy.beta(beta),
        coarser=domains[:level],
        discrepancy=2,
        trust_noise=True,
        rough=True,
    )


def gamma(result: fi.Result) -> float:
    """Rule (8), for the final surface."""
    return fi.LaggedPrior(fi.Huber(), result["surface"]).threshold


say("h      γ       paper   misfit  CG steps: Huber, modified TV")
results = [denoise(peaks, level, 0.1, 0.06, fi.Huber()) for level in range(len(domains))]
for level, result in enumerate(results):
    tv = denoise(peaks, level, 0.1, 0.06, fi.TotalVariation()).inner_iterations
    say(
        f"2^-{4 + level}   {gamma(result):<8.3g}{PAPER_GAMMA[level]:<8}{result.misfit:<8.2f}"
        f"{result.inner_iterations}, {tv}"
    )

finest = len(domains) - 1
quiet = denoise(peaks, finest, 0.01, 0.006, fi.Huber())
say(f"At 1 % noise: misfit {quiet.misfit:.2f}, CG steps {quiet.inner_iterations}")
fi.plot({"1 % noise, denoised": quiet}, truth=peaks, path=options.out / "noise_1.png")

noisy, continued = NoisySurface(peaks, 2 ** (4 + finest), 0.1), {}
for transfer in ("linear", "constant"):
    levels = fi.multilevel(
        noisy.problem,
        domains,
        transfer=transfer,
        beta=noisy.beta(0.06),
        discrepancy=2,
        trust_noise=True,
        rough=True,
    )
    continued[transfer] = levels[-1].inner_iterations
    say(f"Continuation with {transfer} transfer: CG steps on the finest mesh {continued[transfer]}")

disk = fi.Phantom(0.0, (fi.Sphere((0.5, 0.5), 0.3), 2.0))
rules = {"adaptive": fi.MeanRule(), "median": fi.MedianRule()}
with warnings.catch_warnings(action="ignore", category=fi.ConvergenceWarning):  # see below
    disks = {name: denoise(disk, 3, 0.1, 0.06, fi.Huber(rule)) for name, rule in rules.items()}
errors = {name: fi.relative_error(result["surface"], disk) for name, result in disks.items()}
for name, result in disks.items():
    threshold = result.history[-1].details["threshold_surface"]
    say(f"Disk, {name} rule: γ = {threshold:.3g}, error {errors[name]:.3f}")
say(
    f"The paper's β is too large for the disk: it leaves a misfit of {disks['adaptive'].misfit:.1f}."
)
fi.plot(disks, truth=disk, path=options.out / "rules.png")

low = functools.partial(peaks, jump=2.0)
with warnings.catch_warnings(action="ignore", category=fi.ConvergenceWarning):
    lows = {name: denoise(low, 3, 0.1, 0.06, fi.Huber(rule)) for name, rule in rules.items()}
for name, result in lows.items():
    error = fi.relative_error(result["surface"], low)
    say(f"Jumps of 2, {name} rule: error {error:.3f}, misfit {result.misfit:.2f}")
fi.plot(lows, truth=low, path=options.out / "low_jump.png")

extra = {
    "gamma": [gamma(result) for result in results],
    "cg_iterations": [result.inner_iterations for result in results],
    "continuation": continued,
    "disk_errors": errors,
}
report(results[-1], options.out, truth={"surface": peaks}, extra=extra)
