"""Unlike models on coarse meshes, each with the data that its equation really gives.

Each function returns the model, the true values, and those data. They come from a closed form, or
from a model of higher degree on a far finer mesh.
"""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import special
from ufl import avg, div, dot, dS, ds, dx, grad, inner, jump

import fenics_inverse as fi


def ring(count, radius, turn=0.1):
    angles = 2 * np.pi * (np.arange(count) + turn) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def scattered(count, dim, low=0.1, high=0.9):
    return np.random.default_rng(count).uniform(low, high, (count, dim))


def number(name, domain, initial=1.0):
    return fi.Parameter(name, domain, initial, positive=True)


def heated_disk():
    """A curved wall that the domain knows."""
    domain, points = fi.disk(size=0.2), np.vstack([ring(12, 0.4), ring(18, 0.85)])
    k = number("k", domain)
    model = fi.ForwardModel(
        lambda u, v: (k * inner(grad(u), grad(v)) - 4 * v) * dx,
        domain.space("P", 1),
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues(points),
    )
    return model, {"k": 2.0}, (1 - np.sum(points**2, axis=1)) / 2


def lit_disk():
    """A Robin wall that only its angles show, with sources that are functions of position."""
    domain, points, orders = fi.Domain(fi.disk(size=0.2).mesh), ring(16, 1.0), (0, 1, 3)
    mu = number("mu", domain)
    model = fi.ForwardModel(
        lambda u, v, q: (inner(grad(u), grad(v)) + mu * u * v) * dx + (u - q) * v * ds,
        domain.space("P", 1),
        sources=[lambda x, n=n: np.cos(n * np.arctan2(x[1], x[0])) for n in orders],
        observe=fi.PointValues(points),
    )
    angles = np.arctan2(*points.T[::-1])
    gains = [special.iv(n, 2) / (special.iv(n, 2) + 2 * special.ivp(n, 2)) for n in orders]
    return model, {"mu": 4.0}, np.array(gains)[:, None] * np.cos(np.outer(orders, angles))


def point_sources():
    """Green's function of a disk."""
    domain, sources, points = fi.disk(size=0.12), ring(4, 0.5), ring(12, 0.8, 0.4)
    k = number("k", domain)
    model = fi.ForwardModel(
        lambda u, v: k * inner(grad(u), grad(v)) * dx,
        domain.space("P", 1),
        sources=fi.PointSources(sources),
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues(points),
    )
    a, z = (sources @ [1, 1j])[:, None], points @ [1, 1j]
    return model, {"k": 0.5}, np.log(abs((1 - a.conj() * z) / (z - a))) / np.pi


def ball():
    domain, points = fi.ball(size=0.3), scattered(30, 3, -0.5, 0.5)
    mu = number("mu", domain)
    model = fi.ForwardModel(
        lambda u, v: (inner(grad(u), grad(v)) + mu * u * v) * dx,
        domain.space("P", 1),
        dirichlet=[fi.Dirichlet(1.0)],
        observe=fi.PointValues(points),
    )
    r = np.linalg.norm(points, axis=1)
    return model, {"mu": 4.0}, np.sinh(2 * r) / (r * np.sinh(2))


def cylinder():
    """A wall with creases, in 3D."""
    domain, points = fi.cylinder(1.0, 1.0, size=0.3), scattered(30, 3, -0.45, 0.45)
    k = number("k", domain)
    model = fi.ForwardModel(
        lambda u, v: (k * inner(grad(u), grad(v)) - 4 * v) * dx,
        domain.space("P", 1),
        dirichlet=[fi.Dirichlet(0.0, "wall")],
        observe=fi.PointValues(points),
    )
    return model, {"k": 2.0}, (1 - np.sum(points[:, :2] ** 2, axis=1)) / 2


def stokes():
    """Taylor–Hood in one mixed element, with the stream function sin²πx sin²πy / 2π."""
    domain, points = fi.box((0, 0), (1, 1), (6, 6)), scattered(20, 2)
    nu, (x, y) = number("nu", domain), np.pi * ufl.SpatialCoordinate(domain.mesh)
    flow = ufl.as_vector([ufl.sin(x) ** 2 * ufl.sin(2 * y), -ufl.sin(2 * x) * ufl.sin(y) ** 2]) / 2
    force = -2 * div(grad(flow)) + grad(ufl.cos(x) * ufl.cos(y))
    parts = [
        basix.ufl.element("P", "triangle", 2, shape=(2,)),
        basix.ufl.element("P", "triangle", 1),
    ]

    def residual(state, tests):
        (u, p), (v, q) = ufl.split(state), ufl.split(tests)
        return (nu * inner(grad(u), grad(v)) - p * div(v) - q * div(u) - dot(force, v)) * dx

    model = fi.ForwardModel(
        residual,
        dolfinx.fem.functionspace(domain.mesh, basix.ufl.mixed_element(parts)),
        dirichlet=[fi.Dirichlet((0.0, 0.0), component=0)],
        null_space=fi.NullSpace(),
        observe=fi.PointValues(points, lambda state: ufl.split(state)[0]),
    )
    x, y = np.pi * points.T
    exact = np.column_stack([np.sin(x) ** 2 * np.sin(2 * y), -np.sin(2 * x) * np.sin(y) ** 2]) / 2
    return model, {"nu": 2.0}, exact


def darcy():
    """Raviart–Thomas on a curved body, observed by its flux."""
    domain, points = fi.disk(size=0.25), np.vstack([ring(12, 0.4), ring(18, 0.85)])
    mu = number("mu", domain)

    def residual(state, tests):
        (q, p), (w, r) = state, tests
        return (dot(q, w) - p * div(w) - (div(q) + mu * p - 1) * r) * dx

    model = fi.ForwardModel(
        residual, (domain.space("RT", 1), domain.space("DG", 0)), observe=fi.PointValues(points)
    )
    r = np.linalg.norm(points, axis=1, keepdims=True)
    return model, {"mu": 9.0}, special.i1(3 * r) / (3 * special.i0(3)) * points / r


def interior_penalty():
    """A form that is made for its degree."""
    domain, points = fi.box((0, 0), (1, 1), (6, 6)), scattered(25, 2)
    k, (x, y) = number("k", domain), np.pi * ufl.SpatialCoordinate(domain.mesh)
    n, h = ufl.FacetNormal(domain.mesh), ufl.CellDiameter(domain.mesh)

    def residual(u, v):
        inside = 8 / avg(h) * jump(u) * jump(v)
        inside -= dot(avg(grad(u)), jump(v, n)) + dot(jump(u, n), avg(grad(v)))
        wall = 16 / h * u * v - dot(grad(u), n) * v - u * dot(grad(v), n)
        load = 2 * np.pi**2 * ufl.sin(x) * ufl.sin(y) / k
        return (inner(grad(u), grad(v)) - load * v) * dx + inside * dS + wall * ds

    model = fi.ForwardModel(residual, domain.space("DG", 1), observe=fi.PointValues(points))
    return model, {"k": 2.0}, np.prod(np.sin(np.pi * points), axis=1) / 2


def helmholtz():
    """A complex wave that leaves through the right end."""
    domain, points = fi.box([0], [1], [40]), np.linspace(0.03, 0.97, 25)
    k = number("k", domain, 9.5)
    model = fi.ForwardModel(
        lambda u, v: (
            (inner(grad(u), grad(v)) - k**2 * inner(u, v)) * dx
            - 1j * k * inner(u, v) * domain.ds("right")
        ),
        domain.space("P", 1),
        dirichlet=[fi.Dirichlet(1.0, "left")],
        observe=fi.PointValues(points),
        dtype=complex,
    )
    return model, {"k": 10.0}, np.exp(10j * points)


def cooling_rod():
    """First-order steps."""
    domain, times = fi.box([0], [1], [16]), np.linspace(0, 0.2, 11)
    k, points = number("k", domain), np.array([0.2, 0.45, 0.7])
    model = fi.TransientModel(
        lambda u, v, t: (fi.Dt(u) * v + k * u.dx(0) * v.dx(0)) * dx,
        domain.space("P", 1),
        times=times,
        initial=lambda x: np.sin(np.pi * x[0]),
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues(points),
        scheme="backward_euler",
    )
    return model, {"k": 1.5}, np.outer(np.exp(-1.5 * np.pi**2 * times), np.sin(np.pi * points))


def drum():
    """A wave in time, on a curved body."""
    domain, times, points = fi.disk(size=0.15), np.linspace(0, 3, 31), ring(3, 0.3)
    c, root = number("c", domain, 0.95), special.jn_zeros(0, 1)[0]
    model = fi.TransientModel(
        lambda u, v, t: (fi.Dt(u, 2) * v + c**2 * inner(grad(u), grad(v))) * dx,
        domain.space("P", 1),
        times=times,
        initial=lambda x: special.j0(root * np.hypot(x[0], x[1])),
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues(points),
        scheme="midpoint",
    )
    return model, {"c": 1.0}, np.outer(np.cos(root * times), [special.j0(0.3 * root)] * 3)


def nonlinear_bar():
    """Kirchhoff's transform solves -((1 + βu)u')' = 8. The data are a field."""
    domain = fi.box([0], [1], [8])
    beta, space = number("beta", domain), domain.space("DG", 0)
    model = fi.ForwardModel(
        lambda u, v: ((1 + beta * u) * u.dx(0) * v.dx(0) - 8 * v) * dx,
        domain.space("P", 1),
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.FieldValues(space=space),
    )
    exact = fi.interpolate(lambda x: (np.sqrt(1 + 16 * x[0] * (1 - x[0])) - 1) / 2, space)
    return model, {"beta": 2.0}, [exact]


def thick_tube():
    """Lamé's solution on quadrilaterals, with corners, a pressure and a script's conditions."""
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 4, 8, dolfinx.mesh.CellType.quadrilateral
    )
    inner_wall = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] == 0)
    r, angle = 1 + mesh.geometry.x[:, 0], np.pi / 2 * mesh.geometry.x[:, 1]
    mesh.geometry.x[:, :2] = np.column_stack([r * np.cos(angle), r * np.sin(angle)])
    domain = fi.Domain(mesh, facet_tags=dolfinx.mesh.meshtags(mesh, 1, inner_wall, 1))
    V, mu = domain.space("P", 1, (2,)), number("mu", domain)
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    rollers = []
    for k in range(2):
        facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x, k=k: x[k] < 1e-9)
        dofs = dolfinx.fem.locate_dofs_topological(V.sub(k), 1, facets)
        rollers.append(dolfinx.fem.dirichletbc(0.0, dofs, V.sub(k)))
    a = 2 * mu * inner(ufl.sym(grad(u)), grad(v)) * dx + div(u) * div(v) * dx
    points = np.vstack([ring(32, 1.2)[:8], ring(32, 1.7)[:8]])
    model = fi.ForwardModel(
        a == -dot(ufl.FacetNormal(mesh), v) * ds(1),
        V,
        dirichlet=rollers,
        observe=fi.PointValues(points),
    )
    squares = np.sum(points**2, axis=1, keepdims=True)
    return model, {"mu": 2.0}, points * (1 / 18 + 1 / (3 * squares))


def plate(size=0.16, degree=1):
    """A conductivity field in a disk, under six patterns of heat."""
    domain = fi.disk(size=size)
    kappa = fi.Parameter("kappa", domain.space("P", 1), 1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, q: kappa * inner(grad(u), grad(v)) * dx + (u - q) * v * ds,
        domain.space("P", degree),
        sources=[
            lambda x, n=n, wave=wave: wave(n * np.arctan2(x[1], x[0]))
            for n in (1, 2, 3)
            for wave in (np.cos, np.sin)
        ],
        observe=fi.PointValues(np.vstack([ring(32, 0.98), ring(12, 0.55)])),
    )


CASES = [
    heated_disk,
    lit_disk,
    point_sources,
    ball,
    cylinder,
    stokes,
    darcy,
    interior_penalty,
    helmholtz,
    cooling_rod,
    drum,
    nonlinear_bar,
    thick_tube,
]
