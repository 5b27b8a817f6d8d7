"""Resonant ultrasound spectroscopy: a free cube's three elastic constants from 20 resonances.

The cube is a copper crystal of 10 mm, cut along its axes, so most of its resonances repeat. The data
come from a finer mesh, with 0.05 % noise. The start is 15 % off. From an isotropic one,
the resonances are in another order, and the fit ends in a local minimum and warns.
"""

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from ufl import dx, grad, inner, sym

import fenics_inverse as fi
from common import arguments, new_figure, report, save, say

options = arguments(__doc__).parse_args()
TRUTH = {
    "bulk": 137.1,
    "axial_shear": 23.5,
    "face_shear": 75.4,
}  # (c₁₁ + 2c₁₂)/3, (c₁₁ - c₁₂)/2, c₄₄
START = {"bulk": 120.0, "axial_shear": 27.0, "face_shear": 65.0}


def cube(cells: int, degree: int) -> fi.EigenModel:
    corners, hexahedra = [(0, 0, 0), (0.01,) * 3], dolfinx.mesh.CellType.hexahedron
    domain = fi.Domain(dolfinx.mesh.create_box(MPI.COMM_WORLD, corners, [cells] * 3, hexahedra))
    bulk, axial, face = (
        fi.Parameter(n, domain, v, positive=True, unit="GPa") for n, v in START.items()
    )

    def stiffness(u, v):
        e, f = sym(grad(u)), sym(grad(v))
        along, volume = inner(ufl.diag(e), ufl.diag(f)), ufl.tr(e) * ufl.tr(f)
        return (
            1e9
            * (bulk * volume + 2 * axial * (along - volume / 3) + 2 * face * (inner(e, f) - along))
            * dx
        )

    def mass(u, v):
        return 8960 * inner(u, v) * dx

    space = domain.space("P", degree, (3,))
    return fi.EigenModel(stiffness, mass, space, count=20, rigid=6, data="frequencies")


noise = fi.Noise(relative=5e-4)
data = noise.add_to(cube(*((5, 3) if options.paper else (4, 3))).predict(TRUTH))
model = cube(*((4, 3) if options.paper else (3, 3)))
result = fi.laplace(model, data, noise=noise, prior=fi.Gaussian(deviation=1.0), check=options.paper)
intervals = {name: result.interval(name) for name in TRUTH}
report(result, options.out, extra={"truth": TRUTH, "intervals": intervals})
for name, (low, high) in intervals.items():
    say(
        f"{name}: {result[name]:.2f} GPa, from {low:.2f} to {high:.2f}. The truth is {TRUTH[name]:g}."
    )

figure, (spectrum, misses) = new_figure(1, 2)
numbers = np.arange(1, 21)
spectrum.plot(numbers, model.predict() / 1e3, "x", label="start")
spectrum.plot(numbers, result.predicted / 1e3, "o", fillstyle="none", label="fit")
spectrum.plot(numbers, data / 1e3, "k.", label="data")
spectrum.set(xlabel="resonance", ylabel="frequency [kHz]", xticks=numbers[4::5])
spectrum.legend()
misses.errorbar(numbers, 100 * (result.predicted / data - 1), 0.05, fmt=".")
misses.set(xlabel="resonance", ylabel="fit less data [%]", xticks=numbers[4::5])
save(figure, options.out / "figure.png")
