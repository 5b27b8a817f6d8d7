"""A random model in plain DOLFINx, on a mesh of each rank's own. It uses nothing of the library."""

import math

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from random_recipes import (
    LEFT,
    NUMBERS,
    ONES,
    RIGHT,
    WAVES,
    Physics,
    boundary_value,
    coefficient,
    elements,
    tagged_mesh,
)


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
