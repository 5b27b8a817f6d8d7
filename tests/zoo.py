"""Small models that between them use every feature of `ForwardModel`."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl import dS, ds, dx, grad, inner

import fenics_inverse as fi
from fenics_inverse import forms

SENSORS = [(0.1, 0.2), (0.5, 0.5), (0.9, 0.35), (1.0, 1.0)]
FLUXES = [lambda x: x[0], lambda x: 1 + x[1] ** 2]


def square(cells=5):
    return fi.box((0, 0), (1, 1), (cells, cells))


def bumpy(x):
    return 1 + 0.5 * np.sin(3 * x[0]) * x[1]


def diffusion(**options):
    """A field in the operator, with more sources than are independent."""
    V = square().space("P", 1)
    kappa = fi.Parameter("kappa", V, bumpy, positive=True)
    sources = [*FLUXES, lambda x: 2 * x[0] - 1 - x[1] ** 2]
    return fi.ForwardModel(
        lambda u, v, flux: forms.diffusion(u, v, kappa) + forms.robin(u, v, 1.0, flux),
        V,
        sources=sources,
        observe=fi.PointValues(SENSORS),
        **options,
    )


def everywhere(**options):
    """P1, DG0, a scalar and a vector, in an unsymmetric operator, the source and the observation."""
    domain = square()
    V = domain.space("P", 1)
    kappa = fi.Parameter("kappa", domain.space("DG", 0), bumpy, positive=True)
    yield_ = fi.Parameter("yield", V, bumpy)
    gain = fi.Parameter("gain", domain, 2.0, positive=True)
    wind = fi.Parameter("wind", domain, [0.5, -0.3])

    def residual(u, v, light):
        transport = inner(wind, grad(u)) * v * dx
        return forms.diffusion(u, v, 1 / (1 + kappa), gain, yield_**2 * light) + transport

    return fi.ForwardModel(
        residual,
        V,
        sources=FLUXES,
        dirichlet=[fi.Dirichlet(1.0, "left"), fi.Dirichlet(lambda x: x[0] + 2, "top")],
        observe=fi.Functionals(lambda u, d: gain * kappa * d * u * ds, FLUXES),
        **options,
    )


def electrodes(**options):
    """Unknowns per region, in the state and as a parameter. Two corner cells touch two regions."""
    domain = square()
    V, regions = domain.space("P", 1), fi.Regions(domain, ["top", "left", "right", "bottom"])
    sigma = fi.Parameter("sigma", V, bumpy, positive=True)
    contact = fi.Parameter("contact", regions, [0.1, 0.2, 0.3, 0.4], positive=True)
    patterns = [regions.function(row) for row in np.eye(4) - np.roll(np.eye(4), 1, axis=1)]
    return fi.ForwardModel(
        lambda state, test, current: forms.complete_electrode(
            state, test, sigma, contact, current, electrodes=regions.measure
        ),
        (V, regions),
        sources=patterns,
        null_space=fi.NullSpace(ground=lambda state: state[1] * regions.measure),
        observe=fi.Functionals(lambda state, d: d * state[1] * regions.measure, patterns),
        **options,
    )


def boundary_field(**options):
    """A parameter on a part of the boundary, with UFL sources and a P2 state."""
    domain = square()
    alpha = fi.Parameter("alpha", domain.part(["top", "left"]).space("P", 1), bumpy, positive=True)
    x = ufl.SpatialCoordinate(domain.mesh)

    def residual(u, v, g):
        hidden = forms.robin(u, v, alpha, g, ds=domain.ds(["top", "left"]))
        return forms.diffusion(u, v, 1.0, source=1.0) + hidden

    return fi.ForwardModel(
        residual,
        domain.space("P", 2),
        sources=[x[0], ufl.sin(x[1]), 2.0],
        observe=fi.PointValues(SENSORS[:3], lambda u: grad(u)),
        **options,
    )


def mixed(**options):
    """A mixed element, observed through a transform and a scale."""
    domain = square()
    P1 = basix.ufl.element("P", "triangle", 1)
    W = fem.functionspace(domain.mesh, basix.ufl.mixed_element([P1, P1]))
    mu = fi.Parameter("mu", domain.space("P", 1), bumpy, positive=True)

    def residual(u, v, g):
        rotation = (u[0] * v[1] - u[1] * v[0]) * dx
        return inner(grad(u), grad(v)) * dx + mu * inner(u, v) * dx + rotation - g * v[0] * ds

    def polar(y):
        return [ufl.ln(inner(y, y)) / 2, ufl.atan2(y[1], y[0])]

    return fi.ForwardModel(
        residual,
        W,
        sources=FLUXES,
        dirichlet=[fi.Dirichlet(0.0, "left", component=1)],
        observe=fi.PointValues(SENSORS, transform=polar, scale=[1.0, 3.0]),
        **options,
    )


def elastic(**options):
    """A vector state whose Dirichlet values are the sources."""
    domain = square()
    mu = fi.Parameter("mu", domain.space("P", 1), bumpy, positive=True)
    return fi.ForwardModel(
        lambda u, v, _: (2 * mu * inner(ufl.sym(grad(u)), grad(v)) + ufl.div(u) * ufl.div(v)) * dx,
        domain.space("P", 1, (2,)),
        sources=[(0.0, -1.0), (1.0, 0.0)],
        dirichlet=lambda push: [fi.Dirichlet((0, 0), "bottom"), fi.Dirichlet(push, "top")],
        observe=fi.PointValues(SENSORS),
        **options,
    )


def interior_facets(**options):
    """A parameter in a jump term, with point sources."""
    domain = square()
    kappa = fi.Parameter("kappa", domain.space("DG", 0), bumpy, positive=True)
    return fi.ForwardModel(
        lambda u, v: ufl.avg(kappa) * ufl.jump(u) * ufl.jump(v) * dS + u * v * dx,
        domain.space("DG", 0),
        sources=fi.PointSources([(0.33, 0.21), (0.71, 0.83)]),
        observe=fi.Functionals(lambda u: [u * ds(1), u * ds(4)]),
        **options,
    )


def hexahedra(**options):
    """A bare DOLFINx mesh and a DOLFINx boundary condition."""
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 3, 2, 2, dolfinx.mesh.CellType.hexahedron)
    V = fem.functionspace(mesh, ("P", 1))
    kappa = fi.Parameter("kappa", V, bumpy, positive=True)
    wall = fem.dirichletbc(1.0, fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9), V)
    return fi.ForwardModel(
        lambda u, v: forms.diffusion(u, v, kappa, source=1.0),
        V,
        dirichlet=[wall],
        observe=fi.PointValues([(0.5, 0.4, 0.3), (1.0, 0.2, 0.9)]),
        **options,
    )


def field_data(**options):
    """The data are μu everywhere."""
    V = square().space("P", 1)
    mu = fi.Parameter("mu", V, bumpy, positive=True)
    return fi.ForwardModel(
        lambda u, v, g: forms.diffusion(u, v, 0.3, mu) + forms.robin(u, v, 0.5, g),
        V,
        sources=FLUXES,
        observe=fi.FieldValues(lambda u: mu * u),
        **options,
    )


def nonlinear(**options):
    """A nonlinear state and a nonlinear functional."""
    V = square().space("P", 1)
    kappa = fi.Parameter("kappa", V, bumpy, positive=True)
    return fi.ForwardModel(
        lambda u, v, q: forms.diffusion(u, v, kappa * (1 + u**2), source=q),
        V,
        sources=[1.0, 5.0],
        dirichlet=[fi.Dirichlet(0.5, "left")],
        observe=fi.Functionals(lambda u: [u**2 * ds, kappa * ufl.exp(u) * dx]),
        **options,
    )


FAST = [
    diffusion,
    everywhere,
    electrodes,
    boundary_field,
    mixed,
    elastic,
    interior_facets,
    hexahedra,
]
ALL = [*FAST, field_data, nonlinear]
