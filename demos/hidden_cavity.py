"""The place and the size of a round cavity in a disk, from currents and potentials on the rim.

The mesh has a central hole of radius 0.3, which a displacement moves and shrinks. The data, with 0.2 %
noise, come from the closed form for a hole off the centre, by a conformal map onto a ring.
"""

from mpi4py import MPI

import numpy as np
import ufl
from ufl import dx, grad, inner

import fenics_inverse as fi
from common import arguments, report, say

options = arguments(__doc__).parse_args()
CENTRE, RADIUS = 0.25 + 0.15j, 0.2
angles, waves = np.arange(32) * np.pi / 16, [1, 1j, 2, 2j]  # Re(zⁿ), and for nj, Im(zⁿ)


def current(wave: complex):
    return lambda x: (np.imag if wave.imag else np.real)((x[0] + 1j * x[1]) ** abs(wave))


def exact(wave: complex) -> np.ndarray:
    """w = (z - a) / (1 - āz) keeps the rim and centres the hole, so that harmonics do not mix."""
    b = (1 + abs(CENTRE) ** 2 - RADIUS**2) / (2 * abs(CENTRE))
    a, way = (b - np.sqrt(b * b - 1)) * CENTRE / abs(CENTRE), CENTRE / abs(CENTRE)
    hole = abs((CENTRE + RADIUS * way - a) / (1 - np.conj(a) * (CENTRE + RADIUS * way)))
    w, n = np.exp(2j * np.pi * np.arange(256) / 256), np.arange(1, 100)
    z = (w + a) / (1 + np.conj(a) * w)
    flux = current(wave)([z.real, z.imag]) * (1 - abs(a) ** 2) / abs(1 + np.conj(a) * w) ** 2
    terms = np.fft.fft(flux)[n] / 128 / n * (1 + hole ** (2 * n)) / (1 - hole ** (2 * n))
    rim = np.exp(1j * angles)
    potentials = np.real(((rim - a) / (1 - np.conj(a) * rim))[:, None] ** n @ terms)
    return potentials - potentials.mean()  # over the rim, as the model's ground is


def ring(gmsh) -> None:
    shapes = gmsh.model.occ
    shapes.cut([(2, shapes.addDisk(0, 0, 0, 1, 1))], [(2, shapes.addDisk(0, 0, 0, 0.3, 0.3))])
    shapes.synchronize()
    fi.toolkit.set_gmsh_size(gmsh, "0.03" if options.paper else "0.07")


def is_rim(x):
    return np.hypot(x[0], x[1]) > 0.9


disk = fi.toolkit.mesh_with_gmsh(MPI.COMM_WORLD, 2, ring)
x = ufl.SpatialCoordinate(disk.mesh)
centre = fi.Parameter("centre", disk, (0.0, 0.0))
radius = fi.Parameter("radius", disk, 0.3, positive=True)
rim = fi.interpolate(is_rim, disk.space("P", 1))
sensors = np.column_stack([np.cos(angles), np.sin(angles)])
model = fi.ForwardModel(
    lambda u, v, flux: inner(grad(u), grad(v)) * dx - flux * v * ufl.ds,
    disk.space("P", 2),
    sources=[lambda x, wave=wave: is_rim(x) * current(wave)(x) for wave in waves],
    null_space=fi.NullSpace(ground=lambda u: rim * u * ufl.ds),
    observe=fi.PointValues(sensors),
    displacement=fi.extension(disk, {lambda x: ~is_rim(x): centre + (radius / 0.3 - 1) * x}),
)
noise = fi.Noise(of_rms=0.002)
data = noise.add_to(np.array([exact(wave) for wave in waves]))
result = fi.laplace(model, data, noise=noise, prior=fi.Gaussian(deviation=1.0), correct=True)

truth = {"centre": [CENTRE.real, CENTRE.imag], "radius": RADIUS}
intervals = {name: result.interval(name) for name in truth}


def outline(axes, _) -> None:
    circle = CENTRE + RADIUS * np.exp(1j * np.linspace(0, 2 * np.pi, 100))
    axes.plot(circle.real, circle.imag, "r--")


report(
    result,
    options.out,
    extra={"truth": truth, "intervals": intervals},
    overlay=outline,
    marks=[sensors],
)
for name, (low, high) in intervals.items():
    say(f"{name}: from {low.round(4)} to {high.round(4)}. The truth is {truth[name]}.")
