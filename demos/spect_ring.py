"""Limited-angle SPECT of two halves of a ring: experiment 2 of the Huber paper.

As in the paper: 65 × 65 unknowns and 2048 data, without noise and with 10 %. --paper changes
nothing. Chosen here: 32 views over a third of a turn, an attenuation of 0.5 across the image, and the
ring's size. The data come from a grid three times as fine, so even without noise they hold an error
of about 3 %, and their level is estimated. The paper's β are in units that it does not give, so β
is found here by continuation from coarser grids, to the discrepancy. Each run ends as the paper's do,
at its first step below 1 %.

noise_0.png, noise_10.png  back-projection, warm start and both rules (figures 3 and 4)
continuation.png           each grid of the continuation at 10 % noise (figure 5)
"""

import functools
import warnings

import numpy as np

import fenics_inverse as fi
from common import arguments, report, say

parser = arguments(__doc__)
parser.add_argument(
    "--arc", type=float, default=120, help="of the views, in degrees (default: 120)"
)
options = parser.parse_args()


def ring(x: np.ndarray) -> np.ndarray:
    z = x[0] - 0.5 + 1j * (x[1] - 0.5)
    return 10.0 * (abs(abs(z) - 0.27) < 0.06) * (abs(z.real) > 0.06)


@functools.cache
def camera(domain: fi.Domain):
    activity = fi.Parameter("activity", domain.space("P", 1))
    angles = np.arange(32) * options.arc / 32
    return fi.spect(activity, angles, np.linspace(-0.5, 0.5, 64), attenuation=0.5)


NODES = (17, 33, 65)
domains = [fi.image_domain((n, n)) for n in NODES]
model, clean = camera(domains[-1]), camera(fi.image_domain((193, 193))).predict({"activity": ring})
table = {}
for percent in (0, 10):
    data = fi.Noise(of_rms=percent / 100).add_to(clean)
    estimate = fi.reconstruct(
        model, data, noise=fi.UnknownNoise(fi.Noise(of_rms=1)), outliers="keep"
    )
    noise = fi.Noise(absolute=estimate.noise_level)
    search = fi.multilevel(
        lambda domain, d=data, n=noise: (camera(domain), d, n),
        domains,
        trust_noise=True,
        rough=True,
    )[-1]
    beta = search.settings["beta"]
    fixed = {
        "noise": noise,
        "beta": beta,
        "coarser": domains[:-1],
        "discrepancy": 1.1,
        "trust_noise": True,
        "rough": True,
    }
    runs = {"adaptive": fi.lagged_diffusivity(model, data, prior=fi.Huber(), **fixed)}
    with warnings.catch_warnings(action="ignore", category=fi.ConvergenceWarning):  # see the table
        runs["median rule"] = fi.lagged_diffusivity(
            model, data, prior=fi.Huber(fi.MedianRule()), **fixed
        )
        runs["warm start"] = fi.lagged_diffusivity(model, data, max_iterations=1, **fixed)
        modified = fi.lagged_diffusivity(model, data, prior=fi.TotalVariation(), **fixed)
        levels = fi.multilevel(
            lambda domain, d=data, n=noise: (camera(domain), d, n),
            domains,
            beta=beta,
            discrepancy=1.1,
            trust_noise=True,
            rough=True,
        )

    # Jᵀb is out of scale, so it is drawn with the truth's maximum.
    back = model.unpack(-fi.Misfit(model, data, noise).gradient(model.pack()))["activity"]
    back.x.array[:] *= 10 / max(domains[-1].comm.allgather(back.x.array.max()))
    fi.plot(
        {"back-projection": back, **runs}, truth=ring, path=options.out / f"noise_{percent}.png"
    )
    say(f"\n{percent} % noise, β = {beta:.3g}. The paper takes {153 if percent else 217} CG steps.")
    grids = {f"continued, {n} × {n}": level for n, level in zip(NODES, levels, strict=True)}
    for name, result in {**runs, "modified TV": modified, **grids}.items():
        error, steps = fi.relative_error(result["activity"], ring), sum(result.inner_iterations)
        gamma = result.history[-1].details["threshold_activity"]
        table[f"{name}, {percent} %"] = {
            "error": error,
            "cg_iterations": steps,
            "misfit": result.misfit,
            "threshold": gamma,
        }
        say(
            f"  {name:19} error {error:.3f}, misfit {result.misfit:.2f}, threshold {gamma:<7.3g} "
            f"{len(result.history)} outer and {steps} CG steps"
        )

fi.plot(grids, path=options.out / "continuation.png")
report(runs["adaptive"], options.out, truth={"activity": ring}, extra={"runs": table})
