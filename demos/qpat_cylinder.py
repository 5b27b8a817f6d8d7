"""Photoacoustic tomography of absorption and diffusivity: Case 3 of Majander's talk.

As in the talk: 4 illuminations, 1 % noise, the values of the 5 absorbing and 7 diffusing
inclusions, and with --paper, data from about 130,000 nodes and an image on about 52,000.

The talk leaves out the shapes, which are chosen here: a cylinder of radius 10 mm and length 40 mm,
lit on each quarter of its wall in turn. The absorbers are three blocks on the axis and two rods.
The diffusing inclusions are a rod and six balls on a helix.

The talk interpolates its data to the image's mesh. Here they are first averaged over voxels of 0.5 mm,
which know nothing of that mesh, and there are none beside the wall. Each inclusion's mean is set
beside that of the target, averaged in the same way.

With --paper the data come from quadratic elements, and the inversion corrects for its own mesh's error.
Without it the cells are too coarse to hold the inclusions' edges, so the noise level is estimated.
"""

import functools

import numpy as np
from transfer import through_voxels

import fenics_inverse as fi
from common import arguments, mean_over, progress, quadrant_lamps, report, say

parser = arguments(__doc__)
parser.add_argument(
    "--calibrate", action="store_true", help="divide out the mesh's error on a homogeneous cylinder"
)
parser.add_argument("--discrepancy", type=float, default=1.0, help="the aim with --paper")
parser.add_argument("--plain", action="store_true", help="do not correct for the mesh's error")
options = parser.parse_args()


def rod(x0: float, y0: float):
    return lambda x: fi.Sphere((x0, y0), 1.8)(x) & (abs(x[2]) < 14)


def ball(turn: int):
    angle = np.radians(60 * turn + 30)
    return fi.Sphere((5.5 * np.cos(angle), 5.5 * np.sin(angle), 5 * turn - 12.5), 2.8)


blocks = [fi.Block((-2, -2, z - 3), (2, 2, z + 3)) for z in (-11, 0, 11)]
phantoms = {
    "absorption": fi.Phantom(
        0.01, *zip([*blocks, rod(6, 0), rod(-6, 0)], (0.05, 0.02, 0.002, 0.05, 0.002), strict=True)
    ),
    "diffusivity": fi.Phantom(
        0.3,
        *zip(
            [rod(0, 0), *map(ball, range(6))], (0.05, 0.05, 0.15, 0.6, 0.05, 0.15, 0.6), strict=True
        ),
    ),
}
# The talk's means of its reconstruction and of its projected target: background, then inclusions.
TALK = {
    "absorption": [
        (0.00996, 0.0101),
        (0.0456, 0.0459),
        (0.0188, 0.0189),
        (0.00263, 0.00266),
        (0.0425, 0.0432),
        (0.00335, 0.00338),
    ],
    "diffusivity": [
        (0.304, 0.3),
        (0.0708, 0.0874),
        (0.0628, 0.0668),
        (0.165, 0.163),
        (0.595, 0.579),
        (0.0764, 0.0792),
        (0.174, 0.169),
        (0.576, 0.573),
    ],
}


def cylinder(size: float) -> fi.QPAT:
    domain = fi.cylinder(radius=10, height=40, size=size)
    say(domain)
    return fi.QPAT(domain, quadrant_lamps(domain), absorption=0.02, diffusivity=0.2)


simulator, problem = map(cylinder, (0.4, 0.555) if options.paper else (0.85, 1.2))
noise = fi.Noise(relative=0.01)
truth = {name: fi.interpolate(phantom, simulator.space) for name, phantom in phantoms.items()}
voxels = {"box": ((-10, -10, -20), (10, 10, 20)), "spacing": 0.5 if options.paper else 0.8}
transfer = functools.partial(through_voxels, space=problem.space, **voxels)
simulator = fi.enriched(simulator.model) if options.paper else simulator.model
data = noise.add_to(transfer(simulator.predict(truth)))
targets = dict(zip(truth, transfer(truth.values()), strict=True))
for name, target in targets.items():
    np.nan_to_num(target.x.array, copy=False, nan=phantoms[name].background)

flat = fi.fit_homogeneous(problem.model, data, noise=noise)
for name, parameter in problem.model.parameters.items():
    parameter.assign(flat[name])
levels = {name: mean_over(lambda x: x[0] < np.inf, field) for name, field in flat.items()}
reference = transfer(simulator.predict(levels)) if options.calibrate else None
del simulator

stated = {"noise": noise, "trust_noise": True, "discrepancy": options.discrepancy}
stated["correct"] = not options.plain
result = problem.reconstruct(
    data,
    reference=reference,
    prior=fi.PeronaMalik(5e-3, shift=0.01),  # the talk's T, and about its δ
    max_iterations=4 if options.paper else 5,
    callback=progress,
    **(stated if options.paper else {}),
)

means = {}
for name, phantom in phantoms.items():
    shapes = [shape for shape, _ in phantom.inclusions]
    regions = [lambda x, shapes=shapes: ~np.any([shape(x) for shape in shapes], axis=0), *shapes]
    means[name] = [
        [mean_over(region, f) for f in (result[name], targets[name])] for region in regions
    ]
report(
    result,
    options.out,
    truth=truth,
    extra={"means": means},
    length_unit="mm",
    slices=[("y", 0), ("z", -7.5), ("z", 2.5)],
)
for name, phantom in phantoms.items():
    say(f"\n{name:12}  target  recovered  projected   off by   in the talk")
    values = [phantom.background, *(value for _, value in phantom.inclusions)]
    for k, (target, (found, expected), talk) in enumerate(
        zip(values, means[name], TALK[name], strict=True)
    ):
        gaps = f"{found / expected - 1:+9.1%}{talk[0] / talk[1] - 1:+14.1%}"
        say(f"{k or 'background':<12}{target:8g}{found:11.4g}{expected:11.4g}{gaps}")
