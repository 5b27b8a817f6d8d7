"""Bregman methods in photoacoustic tomography: tables 1 and 2 of Gao, Zhao and Osher.

As in the paper: a disk or cylinder 40 mm across with inclusions 3 mm across, DG0 absorption and
scattering, D = 1/(3μs), light on each quadrant (and on each lid in 3D), 5 % noise, data from
another mesh, a start at the true background, and a fixed number of Bregman steps. With --paper
the 3D mesh has about 25,000 cells. Chosen here: the 2D mesh, A = 1, soft edges of the light, λ,
and logarithms as the unknowns. Each datum is the mean over a cell of the energy that the finer mesh's
enriched model gives. The inversion corrects for its own mesh's error.

The tables give each inclusion's mean contrast (absorption, scattering) over the cells whose
midpoints it holds, beside that of the truth averaged over those cells.
"""

import numpy as np
import ufl
from transfer import projected

import fenics_inverse as fi
from common import arguments, mean_over, quadrant_lamps, report, say

# Each inclusion's centre and true contrasts, and the paper's result for each method and penalty.
CENTRES = {
    2: [(x, 0) for x in range(-16, 17, 4)],
    3: [(x, 0, 8) for x in range(-16, 1, 4)] + [(x, 0, -8) for x in range(0, 17, 4)],
}
CONTRASTS = {2: [(2, 1)] * 4 + [(2, 2)] + [(1, 2)] * 4, 3: [(2, 1)] * 5 + [(1, 2)] * 5}
PAPER = {
    (2, "jacobian", "l2"): (
        "1.9,1.1 1.9,1.1 1.9,1.0 1.9,0.9 1.9,1.8 1.0,2.0 1.0,2.1 1.0,1.7 1.0,2.2"
    ),
    (2, "jacobian", "tv"): (
        "2.0,1.0 2.0,1.0 2.0,1.0 2.0,1.0 2.0,2.3 1.0,2.5 1.0,2.1 1.0,2.0 1.0,2.1"
    ),
    (2, "gradient", "l2"): (
        "2.0,1.2 2.0,1.1 2.0,1.0 2.0,1.0 2.1,1.7 1.0,1.8 1.0,2.1 1.0,1.8 1.1,1.3"
    ),
    (2, "gradient", "tv"): (
        "2.0,0.9 2.0,0.9 2.0,1.0 2.0,1.0 2.0,2.0 1.0,2.3 1.0,2.4 1.0,2.0 1.1,1.5"
    ),
    (3, "gradient", "l2"): (
        "1.9,1.2 1.9,1.1 2.3,1.0 1.7,1.0 1.8,1.0 1.0,1.5 1.1,1.9 1.0,2.2 1.1,1.8 1.0,1.7"
    ),
    (3, "gradient", "tv"): (
        "1.9,1.1 2.0,1.0 2.0,1.0 2.0,1.0 2.0,1.0 1.0,1.7 1.0,2.0 1.0,2.1 1.0,2.0 1.0,1.7"
    ),
}
SETTINGS = {
    ("jacobian", "tv"): {"weight": 2.0, "bregman_steps": 4, "max_iterations": 3, "split_steps": 20},
    ("jacobian", "l2"): {"weight": 1.0, "bregman_steps": 3, "max_iterations": 3},
    ("gradient", "tv"): {"weight": 2.0, "bregman_steps": 5, "lbfgs_steps": 4},
    ("gradient", "l2"): {"weight": 1.0, "bregman_steps": 4, "lbfgs_steps": 10},
}
BACKGROUND = {"absorption": 0.01, "scattering": 1.0}

parser = arguments(__doc__)
parser.add_argument("--dim", type=int, choices=[2, 3], default=2)
parser.add_argument("--method", choices=["jacobian", "gradient"], default="gradient")
parser.add_argument("--penalty", choices=["tv", "l2"], default="tv")
parser.add_argument(
    "--calibrate", action="store_true", help="divide out the mesh's error on the plain background"
)
parser.add_argument("--size", type=float, help="of the image's cells, in mm")
parser.add_argument("--weight", type=float, help="λ")
parser.add_argument(
    "--steps",
    type=int,
    nargs=3,
    metavar=("BREGMAN", "SPLIT", "LBFGS"),
    help="for the gradient method; the paper takes 6 10 30",
)
parser.add_argument("--plain", action="store_true", help="do not correct for the mesh's error")
options = parser.parse_args()
dim, settings = options.dim, SETTINGS[options.method, options.penalty]
if (dim, options.penalty) == (3, "tv"):  # a cell has more facets, and more steps only fit noise
    settings |= {"weight": 1.0, "bregman_steps": 3, "split_steps": 12, "lbfgs_steps": 6}
if options.steps:
    if options.method != "gradient":
        parser.error("--steps is for --method gradient")
    settings |= zip(("bregman_steps", "split_steps", "lbfgs_steps"), options.steps, strict=True)
if options.weight:
    settings["weight"] = options.weight


def body(size: float) -> fi.QPAT:
    domain = fi.disk(20, size=size) if dim == 2 else fi.cylinder(20, 40, size=size)
    say(domain)
    lamps, normal = quadrant_lamps(domain), ufl.FacetNormal(domain.mesh)
    if dim == 3:
        lamps += [ufl.conditional(side * normal[2] > 0.5, 1.0, 0.0) for side in (-1, 1)]
    return fi.QPAT(domain, lamps, **BACKGROUND, weak_absorption=True, element=("DG", 0))


sizes = {
    2: (0.3, 1.0) if options.paper else (0.5, 1.7),
    3: (1.1, 2.02) if options.paper else (2.2, 3.2),
}
fine, coarse = sizes[dim]
if options.size:
    fine, coarse = min(fine, 0.65 * options.size), options.size
simulator, problem = body(fine), body(coarse)
shapes, noise = [fi.Sphere(centre, 1.5) for centre in CENTRES[dim]], fi.Noise(relative=0.05)
truth = {}
for index, (name, background) in enumerate(BACKGROUND.items()):
    values = [background * contrast[index] for contrast in CONTRASTS[dim]]
    truth[name] = fi.interpolate(
        fi.Phantom(background, *zip(shapes, values, strict=True)), simulator.space
    )
twin = fi.enriched(simulator.model)


def measured(values) -> list:
    """The energy is not made constant in the simulator's cells first, as their steps would stay."""
    space = simulator.domain.space("DG", 2)
    absorption = fi.interpolate(values["absorption"], simulator.space)
    energies = [fi.interpolate(absorption * fluence, space) for fluence in twin.solve(values)]
    return projected(energies, problem.space)


data = noise.add_to(measured(truth))
reference = measured(BACKGROUND) if options.calibrate else None
averaged = dict(zip(truth, projected(truth.values(), problem.space), strict=True))


def contrasts_of(fields) -> np.ndarray:
    return np.array([[mean_over(s, fields[n]) / BACKGROUND[n] for n in BACKGROUND] for s in shapes])


attainable = contrasts_of(averaged)


def progress(iteration: fi.Iteration, values) -> None:
    found = contrasts_of(values)
    gaps = [abs(found - wanted).max(axis=0) for wanted in (CONTRASTS[dim], attainable)]
    worst = "{:.2f}, {:.2f} from the true ones and {:.2f}, {:.2f} from the projected"
    say(f"{iteration}; the worst contrasts are {worst.format(*np.ravel(gaps))}")


try:
    result = problem.reconstruct(
        data,
        noise=noise,
        trust_noise=True,
        reference=reference,
        correct=not options.plain,
        method=fi.bregman_jacobian if options.method == "jacobian" else fi.bregman_gradient,
        prior=fi.TotalVariation() if options.penalty == "tv" else fi.Sparsity(2),
        callback=progress,
        **settings,
    )
except MemoryError as refusal:
    raise SystemExit(str(refusal)) from None

contrasts = {"recovered": contrasts_of(result.values), "projected": attainable}
report(result, options.out, truth=truth, extra=contrasts, length_unit="mm", slices=[("y", 0)])
published = PAPER.get((dim, options.method, options.penalty), "- " * len(shapes)).split()
say("\ninclusion  true    projected   recovered   paper")
rows = zip(CONTRASTS[dim], contrasts["projected"], contrasts["recovered"], published, strict=True)
for number, (true, expected, found, paper) in enumerate(rows, 1):
    pairs = "{},{}     {:.2f},{:.2f}   {:.2f},{:.2f}".format(*true, *expected, *found)
    say(f"{number:<11}{pairs}   {paper}")
