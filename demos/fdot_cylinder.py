"""Fluorescence tomography in a cylinder: figures 6 to 9 of Arridge, Betcke and Harhanen (2014).

The paper gives no inclusion sizes, ring heights or optode widths. Here the inclusions are spheres
of radius 5 mm, the rings lie 10 mm apart, and the optodes are Gaussians of 2 mm. The data come
from a finer mesh, with 1 % noise.

With --paper they come from quadratic elements, and δ is 1 % of their norm, as in the paper. The image's
mesh errs by far more, so the first run corrects for that, and any others are given the same correction.
A correction raises δ by its own likely error, so a last run of MLSQR goes on to the paper's δ.
Without --paper there is no time for this. Then δ is estimated, and the run stalls above it and warns.

By default the threshold T adapts. --as-published takes the paper's T = 10⁻⁶, δ and multigrid cycle.

figure.png      the phantom, the optodes and the slices (figures 6 and 7)
profiles.png    lines through the inclusions (figure 8)
convergence.png error, inner steps and penalty (figure 9)
"""

import numpy as np

import fenics_inverse as fi
from common import ErrorLog, arguments, new_figure, report, save, say

TAU = 100.0  # the baseline's best in --method sweep

parser = arguments(__doc__)
parser.add_argument(
    "--method",
    choices=["mlsqr", "lsqr", "all", "sweep"],
    default="mlsqr",
    help="lsqr is the baseline; all runs both, each with and without damping; "
    "sweep adds the baseline with a quarter of that τ, and with four times it",
)
parser.add_argument("--damping", type=float, help=f"τ (default: 0 for mlsqr, {TAU} for lsqr)")
parser.add_argument("--solver", choices=["cholesky", "multigrid"], help="for the prior's inverse")
parser.add_argument("--as-published", action="store_true", help="fix T and δ as in the paper")
options = parser.parse_args()

CENTRES = [(-10, -10, 15), (0, 12.5, 0), (10, 10, -15)]
phantom = fi.Phantom(
    0.0, *((fi.Sphere(c, 5), h) for c, h in zip(CENTRES, (0.1, 0.06, 0.1), strict=True))
)
angles = 2 * np.pi * np.arange(32) / 32
optodes = [(25 * np.cos(a), 25 * np.sin(a), z) for z in (-20, -10, 0, 10, 20) for a in angles]
sources, detectors = optodes[::2], optodes[1::2]


def cylinder(size: float) -> fi.FDOT:
    domain = fi.cylinder(radius=25, height=50, size=size)
    say(domain)
    return fi.FDOT(
        fi.Optodes(domain, sources, width=2.0),
        fi.Optodes(domain, detectors, width=2.0),
        excitation=fi.Optics(absorption=0.05, scattering=1.0),
        boundary_factor=fi.boundary_factor(1.4),
    )


fine, size = (1.15, 1.385) if options.paper else (1.61, 2.3)
simulator = cylinder(fine)
truth = fi.interpolate(phantom, simulator.domain.space("P", 1))
simulator = fi.enriched(simulator.model) if options.paper else simulator.model
data = fi.Noise(relative=0.01).add_to(simulator.predict({"yield": truth}))
del simulator

problem = cylinder(size)
truth = fi.interpolate(truth, problem.domain.space("P", 1))
prior = fi.TotalVariation(solver=options.solver)
if options.as_published:
    prior = fi.TotalVariation(1e-6, solver=options.solver or "multigrid")
shared = {"prior": prior, "outliers": "keep", "discrepancy": 1.1, "correct": options.paper}
if options.paper or options.as_published:
    shared |= {"noise": fi.Noise(of_rms=0.01), "trust_noise": True}
else:
    shared |= {"noise": fi.UnknownNoise(fi.Noise(of_rms=1))}
methods = {
    "mlsqr": {
        "method": fi.iterated_mlsqr,
        "inner": fi.Stop(max_iterations=20),
        "sharpening": 0.001,
        "restoring": 0,
    },
    "lsqr": {"method": fi.lagged_lsqr, "max_iterations": 25 if options.paper else 8},
}
if options.method in ("all", "sweep"):
    damped = options.damping or TAU
    runs = [(name, tau) for name in methods for tau in (0.0, damped)]
    if options.method == "sweep":
        runs += [("lsqr", damped / 4), ("lsqr", damped * 4)]
else:
    default = TAU if options.method == "lsqr" else 0.0
    runs = [(options.method, default if options.damping is None else options.damping)]

results, errors = {}, {}
for name, tau in runs:
    say(label := f"{name.upper()}, τ = {tau:g}")
    errors[label] = ErrorLog("yield", truth)
    results[label] = result = problem.reconstruct(
        data, damping=tau, callback=errors[label], **shared, **methods[name]
    )
    if shared["correct"]:  # what that has added to the model's data, and to the noise
        data = data - (result.predicted - problem.model.predict(result.values))
        shared |= {"noise": fi.Noise(absolute=result.deviations), "correct": False, "check": False}
if options.paper:
    say(label := "MLSQR, to δ")
    errors[label], shared["noise"] = ErrorLog("yield", truth), fi.Noise(of_rms=0.01)
    results[label] = problem.reconstruct(data, callback=errors[label], **shared, **methods["mlsqr"])

view = {
    "length_unit": "mm",
    "marks": [sources, detectors],
    "slices": [("z", c[2]) for c in CENTRES],
}
table = {}
say(f"\n{'':18}relative  absolute  misfit  inner steps")
for label, result in results.items():
    error, steps = errors[label][-1], result.inner_iterations
    absolute = error * truth.x.petsc_vec.norm()  # the paper's measure
    table[label] = {"error": error, "absolute_error": absolute, "inner_iterations": steps}
    say(f"{label:18}{error:8.3f}{absolute:10.3f}{result.misfit:8.2f}{sum(steps):13}")
report(
    next(iter(results.values())), options.out, truth={"yield": truth}, extra={"runs": table}, **view
)
if len(results) > 1:
    fi.plot(results, truth=truth, path=options.out / "comparison.png", **view)
fi.plot_convergence(results, errors=errors, path=options.out / "convergence.png")

figure, panels = new_figure(1, 3)
for axes, (_, y, z) in zip(panels, CENTRES, strict=True):
    line = np.linspace((-20, y, z), (20, y, z), 200)
    axes.plot(line[:, 0], phantom(line.T), "k--", label="phantom")
    for label, result in results.items():
        axes.plot(line[:, 0], fi.values_at(result["yield"], line), label=label)
    axes.set(title=f"y = {y}, z = {z} mm", xlabel="x [mm]", ylabel="yield [1/mm]")
panels[0].legend(fontsize="small")
save(figure, options.out / "profiles.png")
