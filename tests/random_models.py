"""Random models in wild units, against plain DOLFINx with every unit set to one.

    python tests/random_models.py FIRST LAST      runs a campaign over those seeds

The plain side has a mesh of its own on each rank, and uses nothing of the library.
"""

import math
import random
import sys
import traceback
import warnings
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

import fenics_inverse as fi
from fenics_inverse.algebra.operators import multiply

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


def plain(r):
    """Points in the mesh, and the data."""
    mesh, facets, cells = tagged_mesh(r, MPI.COMM_SELF, 1.0)
    parts = elements(r)
    if r.physics == "lumped":  # one unknown on each end, as two more DG0 fields that are tied
        parts.append(basix.ufl.element("DG", r.cell, 0))
    W = fem.functionspace(mesh, parts[0] if len(parts) == 1 else basix.ufl.mixed_element(parts))
    w, test = fem.Function(W), ufl.TestFunction(W)
    state, tests = (ufl.split(f) if len(parts) > 1 else [f] for f in (w, test))
    first, own = (W.sub(0), W.sub(0).collapse()[0]) if len(parts) > 1 else (W, W)

    def field(element, value):
        function = fem.Function(fem.functionspace(mesh, element))
        function.interpolate(value)
        return function

    kappa = field(*coefficient(r, mesh.geometry.dim))
    if r.parameter in ("number", "regions"):
        kappa.x.array[kappa.function_space.dofmap.list[cells.indices, 0]] = (
            1.3 if r.parameter == "number" else np.array([0, 0.7, 1.6])[cells.values]
        )
    parameters = {"kappa": kappa[0] + 2 * kappa[1] if kappa.ufl_shape == (2,) else kappa}
    if r.second:
        parameters[r.second] = field(("P", 1), WAVES[0])
    physics, count = (
        Physics(r, ONES, mesh, facets, cells, parameters),
        1 if r.sources is None else 3,
    )
    number, tuning = physics.constant(1), physics.constant(0)
    degree = max(1, *(part.degree for part in parts))

    reference = np.array([[0.21, 0.33, 0.15], [0.6, 0.1, 0.25], [0.1, 0.45, 0.3]])[:, : r.dim]
    some = np.array([0, len(cells.values) // 2, len(cells.values) - 1], dtype=np.int32)

    def at_points(expression):
        return fem.Expression(expression, reference).eval(mesh, some)[range(3), range(3)]

    points, data = at_points(ufl.SpatialCoordinate(mesh)), []
    for index in range(count):
        s, load, side = NUMBERS[index], number, RIGHT
        number.value = {
            "numbers": s,
            "python": math.cos(s) if s else 3.0,
            "pairs": 2 * s + 1,
            "points": 0,
        }.get(r.sources, 1.0)
        tuning.value = s * ("tuned" in r.terms and r.sources in ("numbers", "python"))
        if r.sources in ("waves", "spaces"):
            load = field(
                ("P", degree) if r.sources == "waves" else [("DG", 0), ("P", 2), ("P", 1)][index],
                WAVES[index],
            )
        if r.sources == "expressions":
            load = [ufl.sin(physics.x[0]), number, physics.x[0] ** 2][index]
        if r.sources == "names":
            side = [LEFT, RIGHT, LEFT][index]
        form = physics.residual(state, tests, load, tuning, side)
        residual, tangent = fem.form(form), fem.form(ufl.derivative(form, w))
        extra = np.zeros(len(w.x.array))
        if r.sources == "points":
            v = physics.scales[1][0] * tests[0]
            table = at_points(v[0] if v.ufl_shape else v)[index]
            dofs = (
                W.dofmap.list[some[index], :, None] * W.dofmap.bs + np.arange(W.dofmap.bs)
            ).ravel()
            extra[dofs] = table
        w.x.array[:], basis = 0, np.eye(len(extra))
        fixed = np.zeros(len(extra), dtype=bool)
        if r.boundary and not (r.boundary == "free" and r.physics == "scalar"):
            where = facets.find(RIGHT if r.boundary == "sides" and s == 1 else LEFT)
            if r.boundary == "free":
                where = dolfinx.mesh.exterior_facet_indices(mesh.topology)
            rows, places = fem.locate_dofs_topological((first, own), r.dim - 1, where)
            (values := fem.Function(own)).interpolate(boundary_value(r, s))
            w.x.array[rows], fixed[rows] = values.x.array[places], True
        if r.physics == "lumped":
            ends = [
                W.sub(1).dofmap.list[
                    dolfinx.mesh.compute_incident_entities(
                        mesh.topology, facets.find(tag), r.dim - 1, r.dim
                    ),
                    0,
                ]
                for tag in (LEFT, RIGHT)
            ]
            fixed[W.sub(1).dofmap.list] = True
            basis = np.column_stack(
                [basis[:, ~fixed], *(basis[:, end].sum(axis=1) for end in ends)]
            )
        else:
            basis = basis[:, ~fixed]
        ground = np.zeros((0, basis.shape[1]))
        if r.boundary == "free":
            ground = (fem.assemble_vector(fem.form(tests[-1] * ufl.dx)).array @ basis)[None]
        for step in range(60):
            matrix = basis.T @ fem.assemble_matrix(tangent).to_dense() @ basis
            matrix = np.block([[matrix, ground.T], [ground, np.zeros((len(ground),) * 2)]])
            values = np.pad((fem.assemble_vector(residual).array - extra) @ basis, (0, len(ground)))
            sizes = abs(matrix).max(axis=1)
            change = (
                basis @ np.linalg.solve(matrix / sizes[:, None], values / sizes)[: basis.shape[1]]
            )
            w.x.array[:] -= change * (0.5 if step < 4 and "nonlinear" in r.terms else 1)
            if abs(change).max() <= 1e-10 * abs(w.x.array).max():
                break
        else:
            raise PlainSideFailed
        if r.observe in ("integrals", "detectors"):
            weights = [1.0] if r.observe == "integrals" else [math.exp(d) for d in NUMBERS]
            forms = [physics.integrals(state, physics.constant(weight)) for weight in weights]
            data.append(
                np.squeeze([[fem.assemble_scalar(fem.form(f)) for f in pair] for pair in forms])
            )
        elif r.observe == "field":
            expression = physics.expression(state)
            seen = fem.Function(fem.functionspace(mesh, ("DG", 1, expression.ufl_shape)))
            seen.interpolate(
                fem.Expression(expression, seen.function_space.element.interpolation_points)
            )
            data.append(at_points(seen))
        else:
            values = at_points(physics.expression(state))
            data.append(
                np.arctan(values.reshape(3, -1).sum(axis=1)) if r.observe == "transform" else values
            )
    return points, np.array(data)


class PlainSideFailed(Exception):
    """Undamped Newton found no solution to compare with."""


def ours(r, points):
    units, length = r.units, r.units.length
    mesh, facets, cells = tagged_mesh(r, MPI.COMM_WORLD, length)
    domain = fi.Domain(mesh, facet_tags=facets, cell_tags=cells)

    def scaled(function, unit=1.0):
        return lambda x: unit * function(x / length)

    element, value = coefficient(r, mesh.geometry.dim)
    space, value = {
        "number": lambda: (domain, 1.3 * units.kappa),
        "regions": lambda: (
            fi.Regions(domain, [1, 2], cells=True),
            [0.7 * units.kappa, 1.6 * units.kappa],
        ),
    }.get(r.parameter, lambda: (fem.functionspace(mesh, element), scaled(value, units.kappa)))()
    if r.parameter == "regions" and r.physics == "jumps":
        space, value = domain.space("DG", 0), space.function(value)
    kappa = fi.Parameter("kappa", space, value, positive=r.positive)
    parameters = {"kappa": kappa}
    if kappa.ufl_shape == (2,):
        parameters["kappa"] = kappa[0] + 2 * (kappa.sub(1) if r.parameter == "view" else kappa[1])
    if r.second:
        part = domain.part(RIGHT) if r.second == "wall" else domain
        parameters[r.second] = fi.Parameter(r.second, part.space("P", 1), scaled(WAVES[0]))
    physics, parts = Physics(r, units, mesh, facets, cells, parameters), elements(r)
    if r.parameter == "regions" and r.physics != "jumps":
        physics.dx, whole = physics.dx((1, 2)), physics.dx
        physics.integrals = lambda state, weight: Physics.integrals(
            SimpleNamespace(**vars(physics) | {"dx": whole, "expression": physics.expression}),
            state,
            weight,
        )
    joined = r.mixed and len(parts) > 1
    spaces = [
        fem.functionspace(mesh, e) for e in ([basix.ufl.mixed_element(parts)] if joined else parts)
    ]
    if r.physics == "lumped":
        spaces.append(fi.Regions(domain, [LEFT, RIGHT]))

    def split(state):
        if joined:
            return state.split() if r.seed % 2 else ufl.split(state)
        return state if isinstance(state, tuple) else [state]

    def residual(state, test, s=1.0):
        load, side = s, RIGHT
        tuning = s if "tuned" in r.terms and r.sources in ("numbers", "python") else 0.0
        if r.sources == "python":
            load = 3.0 if s == 0 else math.cos(s)
        if r.sources == "pairs":
            load = s[0] + s[1]
        if r.sources == "names":
            load, side = 1.0, {"left": LEFT, "right": RIGHT}[s]
        if r.sources == "points":
            load = 0.0
        return physics.residual(split(state), split(test), load, tuning, side)

    shape = tuple(spaces[0].value_shape)
    first_component = np.eye(1, int(np.prod(shape))).reshape(shape)
    sources = {
        None: lambda: None,
        "numbers": lambda: NUMBERS,
        "python": lambda: NUMBERS,
        "pairs": lambda: [(s, s + 1) for s in NUMBERS],
        "waves": lambda: [scaled(wave) for wave in WAVES],
        "spaces": lambda: [
            fi.interpolate(scaled(wave), domain.space(*e))
            for wave, e in zip(WAVES, [("DG", 0), ("P", 2), ("P", 1)], strict=True)
        ],
        "expressions": lambda: [ufl.sin(physics.x[0]), 1.0, physics.x[0] ** 2],
        "names": lambda: ["left", "right", "left"],
        "points": lambda: fi.PointSources(
            length * points, np.multiply.outer(units.tests[0] * np.eye(3), first_component)
        ),
    }[r.sources]()

    def dirichlet(s=0.0):
        value, unit, part = (
            boundary_value(r, s),
            units.states[0],
            {"component": 0} if joined else {},
        )
        where = (
            None if r.boundary == "free" else RIGHT if r.boundary == "sides" and s == 1 else LEFT
        )
        if r.boundary == "dolfinx":
            whole = spaces[0].sub(0) if joined else spaces[0]
            own = whole.collapse()[0] if joined else whole
            dofs = fem.locate_dofs_topological(
                (whole, own) if joined else own, r.dim - 1, facets.find(LEFT)
            )
            return [
                fem.dirichletbc(fi.interpolate(scaled(value, unit), own), dofs, *[whole][:joined])
            ]
        if r.boundary == "ufl":
            given = np.multiply(value(np.zeros(3)) / 0.3, 1.0).ravel().tolist()
            profile = physics.scales[0][0] * (0.3 + physics.x[0] + 0.2 * physics.x[0] ** 2)
            return fi.Dirichlet(
                tuple(g * profile for g in given) if parts[0].reference_value_shape else profile,
                where,
                **part,
            )
        constant = r.boundary in ("constant", "free")
        return [
            fi.Dirichlet(
                unit * np.squeeze(value(np.zeros(3))) if constant else scaled(value, unit),
                where,
                **part,
            )
        ]

    options = {}
    if r.boundary and not (r.boundary == "free" and r.physics == "scalar"):
        options["dirichlet"] = dirichlet if r.boundary in ("values", "sides") else dirichlet()
    if r.boundary == "free":
        options["null_space"] = fi.NullSpace()
    if r.solver == "general":
        options["route"] = "general"
    if r.solver == "iterative":
        options["petsc_options"] = {"pc_type": "jacobi", "ksp_rtol": 1e-13, "ksp_max_it": 300}

    def expression(state):
        return physics.expression(split(state))

    def angle(reading):
        return ufl.atan(
            (sum(reading) if reading.ufl_shape else reading)
            / fem.Constant(ufl.domain.extract_unique_domain(reading), units.data)
        )

    if r.observe == "integrals":
        observe = fi.Functionals(lambda state: physics.integrals(split(state), 1.0))
    elif r.observe == "detectors":
        observe = fi.Functionals(
            lambda state, d: physics.integrals(split(state), math.exp(d)), NUMBERS
        )
    elif r.observe == "field":
        probe = [fem.Function(fem.functionspace(mesh, e)) for e in parts]
        observe = fi.FieldValues(
            expression, domain.space("DG", 1, physics.expression(probe).ufl_shape)
        )
    else:
        observe = fi.PointValues(
            length * points, expression, transform=angle if r.observe == "transform" else None
        )
    space = tuple(spaces) if len(spaces) > 1 else spaces[0]
    return fi.ForwardModel(residual, space, sources=sources, observe=observe, **options)


def check(seed):
    """Raise an AssertionError unless the library agrees with DOLFINx and with its own differences."""
    r, comm = recipe(seed), MPI.COMM_WORLD
    points, expected = plain(r)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A `conditional`")
        model = ours(r, points)
        x = model.pack()
        found, jacobian = model.predict(), model.jacobian(x)
    unit = {"transform": 1.0}.get(r.observe, r.units.data)
    if r.observe in ("integrals", "detectors"):
        unit = np.array([unit, unit**2])
    if r.observe == "field":
        found = np.array([fi.values_at(field, r.units.length * points) for field in found])
    loose = r.solver == "iterative" or r.rule is None
    for ours_, theirs in zip(found / unit, expected, strict=True):
        error = abs(ours_ - theirs).max() / max(abs(theirs).max(), 1e-3 * abs(expected).max())
        assert error < (1e-5 if loose else 1e-7), f"the data are off by {error:.1e}"

    def norm(values):
        return math.sqrt(comm.allreduce(values @ values))

    dice, centre = np.random.default_rng([seed, comm.rank]), model.evaluate(x)
    weights = 1 / np.resize(unit, len(centre))
    for name, rows in model.unknowns.slices.items():
        direction = np.zeros(len(x))
        size = r.units.kappa if name == "kappa" and not r.positive else 1.0
        direction[rows] = size * dice.uniform(-0.5, 1, len(x[rows]))
        slope, h = weights * multiply(jacobian, direction), 1e-4
        difference = (
            weights
            * (model.evaluate(x + h * direction) - model.evaluate(x - h * direction))
            / (2 * h)
        )
        allowed = 1e-5 * norm(slope) + (1e-5 if loose else 1e-7) * norm(weights * centre)
        assert norm(slope - difference) <= allowed, (
            f"J is off by {norm(slope - difference) / allowed:.1e} allowances for {name}"
        )
        data = dice.standard_normal(len(centre))
        gap = comm.allreduce(
            slope @ data - direction @ multiply(jacobian, weights * data, transpose=True)
        )
        assert abs(gap) <= 1e-7 * (norm(slope) + 1e-2 * norm(weights * centre)) * norm(data), (
            f"Jᵀ is off for {name}"
        )


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        try:
            check(seed)
            outcome = "agrees"
        except PlainSideFailed:
            outcome = "has no plain solution"
        except Exception:
            choices = {name: v for name, v in vars(recipe(seed)).items() if name != "units"}
            outcome = f"FAILS {choices}\n{traceback.format_exc(-2, chain=False)}"
        if MPI.COMM_WORLD.rank == 0:
            print(seed, outcome, flush=True)
