"""Two small inverse problems: one linear, and one not."""

import functools

import numpy as np

import fenics_inverse as fi
from fenics_inverse import forms

NOISE = fi.Noise(of_rms=0.002)
GRID = np.mgrid[0.05:1:0.1, 0.05:1:0.1].reshape(2, -1).T


def source_problem(cells, unit=1.0, element=("P", 1)):
    domain = fi.box((0, 0), (unit, unit), (cells, cells))
    load = fi.Parameter("load", domain.space(*element))
    return fi.ForwardModel(
        lambda u, v: forms.diffusion(u, v, 0.002 * unit**2, 1.0, load),
        domain.space("P", 1),
        observe=fi.PointValues(unit * GRID),
    )


def conduction_problem(cells):
    domain = fi.box((0, 0), (1, 1), (cells, cells))
    kappa = fi.Parameter("kappa", domain.space("P", 1), 30.0, positive=True)
    leak = fi.Parameter("leak", domain, 1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, g: forms.diffusion(u, v, kappa) + forms.robin(u, v, leak, g),
        domain.space("P", 1),
        sources=[lambda x: x[0] - 0.5, lambda x: x[1] - 0.5],
        observe=fi.PointValues(GRID),
    )


BLOCK = fi.Phantom(1.0, (fi.Sphere((0.45, 0.55), 0.25), 3.0))


@functools.cache
def source_data():
    return NOISE.add_to(source_problem(75).predict({"load": BLOCK}))


@functools.cache
def conduction_data():
    return NOISE.add_to(conduction_problem(75).predict({"kappa": BLOCK, "leak": 4.0}))
