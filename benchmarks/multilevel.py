"""Denoising at h = 2⁻⁸: what continuation saves, and how the preconditioners compare."""

import sys
import warnings

import fenics_inverse as fi
from measure import ROOT, ratio, spread, timed

sys.path.append(str(ROOT / "demos"))
from surfaces import NoisySurface, grids, peaks

warnings.simplefilter("ignore", fi.ConvergenceWarning)
domains, noisy = grids(8), NoisySurface(peaks, 256, 0.1)
latest: list[fi.Result] = []


def one_mesh(**options: object) -> None:
    model, data, noise = noisy.problem(domains[-1])
    latest[:] = [fi.lagged_diffusivity(model, data, noise=noise, coarser=domains[:-1], **options)]


def continuation(**options: object) -> None:
    latest[:] = fi.multilevel(noisy.problem, domains, **options)


def measure(label: str, task) -> list[float]:
    seconds, result = timed(task, 3), latest[-1]
    error = fi.relative_error(result["surface"], peaks)
    print(f"  {label:14}{spread(seconds)}, error {error:.4f}, CG steps {result.inner_iterations}")
    return seconds


for title, options in {"β from the discrepancy": {}, "β given": {"beta": noisy.beta(0.06)}}.items():
    options |= {"trust_noise": True, "rough": True}
    print(title)
    alone = measure("one mesh", lambda options=options: one_mesh(**options))
    continued = measure("continuation", lambda options=options: continuation(**options))
    print(f"  continuation is {ratio(alone, continued):.1f} times as fast")

print("Preconditioners, with CG run to 1e-6")
for kind in ("operator", "linear", "gamg"):
    measure(
        kind,
        lambda kind=kind: one_mesh(
            beta=noisy.beta(0.06), rough=True, preconditioner=kind, cg_tolerance=1e-6
        ),
    )
