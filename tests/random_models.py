"""Random models in wild units, against plain DOLFINx with every unit set to one.

python tests/random_models.py FIRST LAST      runs a campaign over those seeds
"""

import math
import sys
import traceback
import warnings
from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from random_plain import PlainSideFailed, plain
from random_recipes import (
    LEFT,
    NUMBERS,
    RIGHT,
    WAVES,
    Physics,
    boundary_value,
    coefficient,
    elements,
    recipe,
    tagged_mesh,
)

import fenics_inverse as fi
from fenics_inverse.algebra.operators import multiply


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
