"""The random models: their meshes, elements and terms, which both sides are given."""

import random
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

DIMS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
LEFT, RIGHT, MIDDLE = 1, 2, 3
NUMBERS = [0.0, 1.0, 2.5]
WAVES = [lambda x, k=k: 1 + np.sin(k * x[0] + x[1]) for k in (1, 2, 4)]


def recipe(seed):
    """Every choice that makes a model."""
    pick, r = (dice := random.Random(seed)).choice, SimpleNamespace(seed=seed)
    r.cell = pick([*DIMS, "triangle", "triangle", "quadrilateral"])
    r.dim, simplex = DIMS[r.cell], r.cell in ("interval", "triangle", "tetrahedron")
    r.order = pick([1, 1, 2]) if r.cell != "hexahedron" else 1
    physics = ["scalar"] * 4 + ["jumps", "pair", "lumped"]
    r.physics = pick(physics + ["elastic", "stokes", "darcy", "curl"] * (r.dim > 1))
    r.surface = r.physics in ("scalar", "pair") and r.dim < 3 and dice.random() < 0.12
    r.degree = pick({1: [1, 2, 3, 6], 2: [1, 2, 3], 3: [1, 2 if simplex else 1]}[r.dim])
    r.family = "P"
    if r.physics == "scalar" and r.dim > 1 and dice.random() < 0.35:
        r.family = pick(["CR", "MINI"] if simplex else ["S", "ordered"])
    r.mixed = r.physics != "lumped" and dice.random() < 0.5
    r.parameter = pick(
        ["P1", "P2", "DG0", "DG1", "number", "vector", "view", "regions", "symmetric", "tensor"]
    )
    r.positive = r.parameter not in ("symmetric", "tensor") and dice.random() < 0.5
    r.second = pick([None, None, "wall", "load", "gain"])
    r.terms = {
        t for t in ("wind", "nonlinear", "penalty", "step", "wire", "tuned") if dice.random() < 0.2
    }
    r.sources = pick(
        [None, "numbers", "python", "pairs", "waves", "spaces", "expressions", "names", "points"]
    )
    r.boundary = pick([None, "constant", "function", "ufl", "dolfinx", "values", "sides", "free"])
    r.observe = pick(
        ["points", "nonlinear", "gradient", "integrals", "detectors", "field", "transform"]
    )
    r.solver = pick([None] * 6 + ["general", "iterative"])
    if r.physics in ("jumps", "darcy"):
        r.boundary = None
    if r.boundary in ("values", "sides") and r.sources not in ("numbers", "python"):
        r.sources = "python"
    if r.boundary == "free" and r.physics not in ("scalar", "stokes"):
        r.boundary = "constant"
    if r.boundary == "free":
        r.sources = None if r.physics == "scalar" or r.sources == "points" else r.sources
        r.terms, r.order = set(), 1 if r.physics == "stokes" else r.order
        r.second = r.second if r.second == "gain" else None
    if r.sources == "points" and (r.mixed and r.physics in ("pair", "stokes", "darcy")):
        r.mixed = False
    if r.physics not in ("scalar", "pair", "lumped") or r.family == "CR":
        r.terms.discard("penalty")
    if r.dim == 1 and r.second == "wall":
        r.second = "load"
    plain = r.sources in (None, "numbers") and (
        r.mixed or r.physics in ("scalar", "elastic", "curl")
    )
    r.rule = (
        None if plain and "nonlinear" not in r.terms and dice.random() < 0.7 else 2 * r.degree + 2
    )
    units = [10 ** dice.uniform(-10, 10) for _ in range(8)]
    symmetric = dice.random() < 0.6
    tests = [units[5] / unit for unit in units[1:3]] if symmetric else units[3:5]
    r.units = SimpleNamespace(
        length=units[0], states=units[1:3], tests=tests, kappa=units[6], data=units[7]
    )
    return r


ONES = SimpleNamespace(length=1.0, states=[1.0, 1.0], tests=[1.0, 1.0], kappa=1.0, data=1.0)


def tagged_mesh(r, comm, length):
    """A bent unit box, its facet tags, and a tag on each half."""
    kind, counts = dolfinx.mesh.CellType[r.cell], {1: [6], 2: [4, 3], 3: [2, 2, 2]}[r.dim]
    create = [
        dolfinx.mesh.create_unit_interval,
        dolfinx.mesh.create_unit_square,
        dolfinx.mesh.create_unit_cube,
    ]
    flat = create[r.dim - 1](MPI.COMM_SELF, *counts, *[kind][: r.dim > 1])
    variant = {"lagrange_variant": basix.LagrangeVariant.equispaced}
    nodes = fem.functionspace(flat, basix.ufl.element("P", r.cell, r.order, **variant))
    size, rows = r.dim + r.surface, slice(None) if comm.rank == 0 else slice(0)
    mesh = dolfinx.mesh.create_mesh(
        comm,
        nodes.dofmap.list.astype(np.int64)[rows],
        ufl.Mesh(basix.ufl.element("P", r.cell, r.order, shape=(size,), **variant)),
        np.ascontiguousarray(nodes.tabulate_dof_coordinates()[rows, :size]),
        dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2),
    )
    tags = []
    for dim in (r.dim - 1, r.dim):
        mesh.topology.create_connectivity(dim, r.dim)
        seen = mesh.topology.index_map(dim)
        entities = np.arange(seen.size_local + seen.num_ghosts, dtype=np.int32)
        x = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim, entities), 0]
        on = [np.isclose(x, place).all(axis=1) for place in (0, 1, 0.5)]
        values = np.select(on, [LEFT, RIGHT, MIDDLE]) if dim < r.dim else 1 + (x.mean(axis=1) > 0.5)
        kept = values > 0
        tags.append(dolfinx.mesh.meshtags(mesh, dim, entities[kept], values[kept].astype(np.int32)))
    x = mesh.geometry.x
    bend = 0.07 * np.sin(3 * x[:, [1, 2, 0]] + 2 * x + [0.3, 1, 2])
    x[:, :size] = length * (x + bend)[:, :size]
    return mesh, *tags


def elements(r):
    def element(family, degree, shape=None, **options):
        return basix.ufl.element(family, r.cell, degree, shape=shape, **options)

    low, vector = min(r.degree, 2), (r.dim,)
    if r.family == "ordered":
        kind = basix.ElementFamily.P, basix.CellType[r.cell], low, basix.LagrangeVariant.gll_warped
        return [basix.ufl.wrap_element(basix.create_tp_element(*kind))]
    if r.family == "MINI":
        return [basix.ufl.enriched_element([element("P", 1), element("Bubble", r.dim + 1)])]
    if r.family != "P":
        return [element(r.family, 1 if r.family == "CR" else low)]
    return {
        "scalar": lambda: [element("P", r.degree)],
        "lumped": lambda: [element("P", r.degree)],
        "jumps": lambda: [element("DG", low - 1)],
        "pair": lambda: [element("P", r.degree), element("P", 1)],
        "elastic": lambda: [element("P", low, vector)],
        "stokes": lambda: [element("P", 2, vector), element("P", 1)],
        "darcy": lambda: [element("RT", low), element("DG", low - 1)],
        "curl": lambda: [element("N1curl", low)],
    }[r.physics]()


def coefficient(r, size):
    """The main parameter's element, and its value at a position."""

    def bumpy(x):
        return 1 + 0.4 * np.sin(3 * x[0] + x[1])

    if r.parameter in ("symmetric", "tensor"):
        symmetry = {"symmetry": True} if r.parameter == "symmetric" and size > 1 else {}
        matrix = np.eye(size) + 0.1 + (0 if symmetry else 0.1 * np.tri(size, k=-1))
        element = basix.ufl.element(
            "DG" if r.seed % 2 else "P", r.cell, 1 - r.seed % 2, shape=(size, size), **symmetry
        )
        return element, lambda x: np.outer(matrix, bumpy(x))
    if r.parameter in ("vector", "view"):
        element = basix.ufl.element("P", r.cell, 1, shape=(2,))
        return element, lambda x: np.array([bumpy(x), 2 - bumpy(x)])
    family, degree = {"P1": ("P", 1), "P2": ("P", 2), "DG1": ("DG", 1)}.get(r.parameter, ("DG", 0))
    return basix.ufl.element(family, r.cell, degree), bumpy


class Physics:
    """The forms, in terms of quantities without units. Both sides use them."""

    def __init__(self, r, units, mesh, facets, cells, parameters):
        self.r, self.units, self.mesh, self.p = r, units, mesh, parameters
        self.length = self.constant(units.length)
        self.x = ufl.SpatialCoordinate(mesh) / self.length
        rule = {} if r.rule is None else {"quadrature_degree": r.rule}
        self.dx = ufl.Measure("dx", mesh, subdomain_data=cells, metadata=rule)
        self.ds, self.dS = (
            ufl.Measure(k, mesh, subdomain_data=facets, metadata=rule) for k in ("ds", "dS")
        )
        self.volume, self.area = (self.constant(units.length**-d) for d in (r.dim, r.dim - 1))
        self.scales = [[self.constant(unit) for unit in u] for u in (units.states, units.tests)]
        self.numbers = {
            name: self.constant(value)
            for name, value in vars(units).items()
            if name in ("kappa", "data")
        }

    def constant(self, value):
        return fem.Constant(self.mesh, float(value))

    def grad(self, u):
        return self.length * ufl.grad(u)

    def fields(self, state):
        return [part / unit for part, unit in zip(state, self.scales[0], strict=False)]

    def residual(self, state, test, load, tuning, side):
        r, grad, inner, dx, ds = self.r, self.grad, ufl.inner, self.dx, self.ds
        (u, *p), (v, *q) = (
            self.fields(state),
            [t * e for t, e in zip(test, self.scales[1], strict=False)],
        )
        kappa = self.p["kappa"] / self.numbers["kappa"]
        scalar = ufl.tr(kappa) if len(kappa.ufl_shape) == 2 else kappa
        if "nonlinear" in r.terms:
            growth = 1 + inner(u, u) / (1 + inner(u, u))
            kappa, scalar = growth * kappa, growth * scalar
        along = ufl.as_vector([1.0, 0.5, -0.3][: u.ufl_shape[0]]) if u.ufl_shape else 1.0
        load = load * self.p.get("load", 1.0)
        if r.physics == "darcy":
            inside = inner(kappa * u, v) - p[0] * ufl.tr(grad(v)) - q[0] * (ufl.tr(grad(u)) + load)
        elif r.physics == "curl":
            inside = scalar * self.length**2 * inner(ufl.curl(u), ufl.curl(v))
        elif r.physics in ("elastic", "stokes"):
            inside = scalar * inner(ufl.sym(grad(u)), grad(v))
        else:
            inside = inner(kappa * grad(u), grad(v))
        if r.physics == "stokes":
            inside -= p[0] * ufl.tr(grad(v)) + q[0] * ufl.tr(grad(u))
        if r.physics == "pair":
            inside += inner(grad(p[0]), grad(q[0])) + (p[0] - u) * q[0] + 0.3 * p[0] * v
        if r.boundary == "free" and r.physics == "scalar":  # a flux that goes in and out
            inside -= self.x[0] * grad(v)[0]
            return self.volume * inside * dx
        inside += inner(u * (1 + tuning) - load * (1 + self.x[0]) * along, v)
        if "wind" in r.terms and r.physics != "darcy":
            inside += 0.5 * inner(grad(u)[..., 0], v)
        if "step" in r.terms:  # always on, but only by way of the state
            inside -= ufl.conditional(inner(u, u) < 1e6, 0.7, 0.0) * inner(along, v)
        form = self.volume * inside * dx + self.area * inner(along, v) * ds(side)
        if r.physics == "jumps":
            form += self.area * 9 * ufl.avg(scalar) * ufl.jump(u) * ufl.jump(v) * self.dS
        if r.physics == "lumped":
            form += self.area * ((u - p[0]) * (v - q[0]) + (p[0] - 1) * q[0]) * ds((LEFT, RIGHT))
        if "wall" in self.p:
            form += self.area * self.p["wall"] * inner(u, v) * ds(RIGHT)
        if "penalty" in r.terms:
            form += 1e18 * self.area * (u - 0.5) * v * ds(RIGHT)
        if "wire" in r.terms:
            form -= self.area * inner(along, ufl.avg(v)) * self.dS(MIDDLE)
        return form

    def expression(self, state):
        """What is observed at points."""
        r, fields = self.r, self.fields(state)
        u = fields[-1] if r.physics in ("pair", "stokes") and r.seed % 2 else fields[0]
        if r.observe == "nonlinear":
            u = 1 / (0.3 + ufl.inner(u, u))
        return (
            self.numbers["data"]
            * self.p.get("gain", 1.0)
            * (
                self.grad(u)
                if r.observe == "gradient" and not (r.physics == "jumps" and r.degree == 1)
                else u
            )
        )

    def integrals(self, state, weight):
        u = self.expression(state)
        first = u[0] if u.ufl_shape else u
        return [self.volume * weight * first * self.dx(2), self.area * first**2 * self.ds]


def boundary_value(r, source):
    """The Dirichlet value without its unit, as a function of position."""
    factor = 1 + source if r.boundary == "values" else 1.0
    slope = 0.0 if r.boundary in ("constant", "free") else 1.0
    along = (
        np.array([1.0, 0.5, -0.3][: r.dim])[:, None]
        if r.physics in ("elastic", "stokes", "curl")
        else 1.0
    )
    return lambda x: along * factor * (0.3 + slope * (x[0] + 0.2 * x[0] ** 2))
