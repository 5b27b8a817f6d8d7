"""Fluorescence tomography in a cylinder: figures 6 to 9 of Arridge, Betcke and Harhanen (2014).

The paper gives no inclusion sizes, ring heights or optode widths. Here the inclusions are spheres
of radius 5 mm, the rings lie 10 mm apart, and the optodes are Gaussians of 2 mm. The data come
from a finer mesh, with 1 % noise. Without --paper the mesh errs by four times that, so the run stalls
above the noise level and warns.

figure.png      the phantom, the optodes and the slices (figures 6 and 7)
profiles.png    lines through the inclusions (figure 8)
convergence.png error, inner steps and penalty (figure 9)
"""

import numpy as np

import fenics_inverse as fi
from common import ErrorLog, arguments, new_figure, report, save, say

TAU = 100.0  # the baseline's best; see the manual's reference figures

parser = arguments(__doc__)
parser.add_argument(
    "--method",
    choices=["mlsqr", "lsqr", "all"],
    default="mlsqr",
    help="lsqr is the baseline; all runs both, each with and without damping",
)
parser.add_argument("--damping", type=float, help=f"τ (default: 0 for mlsqr, {TAU} for lsqr)")
parser.add_argument("--solver", choices=["cholesky", "multigrid"], help="for the prior's inverse")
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


size = 1.385 if options.paper else 2.3
simulator = cylinder(0.7 * size)
truth = fi.interpolate(phantom, simulator.domain.space("P", 1))
data = simulator.simulate(truth, noise=fi.Noise(relative=0.01))
del simulator

problem = cylinder(size)
truth = fi.interpolate(truth, problem.domain.space("P", 1))
# The paper's δ is 1 % of the data's norm. No yield on this mesh fits the finer mesh's data that
# well, so δ is estimated.
shared = {
    "noise": fi.UnknownNoise(fi.Noise(of_rms=1)),
    "outliers": "keep",
    "prior": fi.TotalVariation(solver=options.solver),
    "discrepancy": 1.1,
}
methods = {
    "mlsqr": {
        "method": fi.iterated_mlsqr,
        "inner": fi.Stop(max_iterations=20),
        "sharpening": 0.001,
        "restoring": 0,
    },
    "lsqr": {"method": fi.lagged_lsqr, "max_iterations": 25 if options.paper else 8},
}
if options.method == "all":
    runs = [(name, tau) for name in methods for tau in (0.0, options.damping or TAU)]
else:
    default = TAU if options.method == "lsqr" else 0.0
    runs = [(options.method, default if options.damping is None else options.damping)]

results, errors = {}, {}
for name, tau in runs:
    say(label := f"{name.upper()}, τ = {tau:g}")
    errors[label] = ErrorLog("yield", truth)
    results[label] = problem.reconstruct(
        data, damping=tau, callback=errors[label], **shared, **methods[name]
    )

view = {
    "length_unit": "mm",
    "marks": [sources, detectors],
    "slices": [("z", c[2]) for c in CENTRES],
}
table = {
    k: {"error": errors[k][-1], "inner_iterations": r.inner_iterations} for k, r in results.items()
}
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
