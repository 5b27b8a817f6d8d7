"""Light sources and detectors on the surface."""

import functools
import warnings

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .. import Domain, interpolate
from ..toolkit import Array, check_lengths, compile_form, for_any_degree, nearest_on_boundary

_NARROWEST = 0.1  # of a cell. A spot that is narrower still acts as a point, and as this one does.
_FACING = 0.3  # the least cosine between the normals at a spot's centre and where it still shines


class Optodes:
    """Gaussian spots on a domain's surface. Each lights only what faces the way that its centre does.

    Args:
        domain: The domain.
        points: Shape (n, dimension). One that is further from the surface than both the width
            and the largest cell is refused.
        width: The Gaussians' standard deviation.
        snap: Whether to move each point to the nearest point of the surface.
        normalise: Whether to integrate each spot, so that it has unit power and its true place however
            narrow it is. Otherwise the Gaussian that has unit power on a plane is sampled at the nodes.

    Attributes:
        positions: Where the spots are, shape (n, dimension).
        profiles: A P1 function for each, in one over the unit of the surface's area. It is the
            Gaussian's projection on the surface, so beside a narrow one it has negative values.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.Optodes(fi.box((0, 0), (20, 10), (20, 10)), [(5.0, 10.3)], width=1.0).positions
        array([[ 5., 10.]])
    """

    def __init__(
        self,
        domain: Domain,
        points: ArrayLike,
        *,
        width: float,
        snap: bool = True,
        normalise: bool = True,
    ) -> None:
        check_lengths(width=width)
        nearest, given = nearest_on_boundary(domain, points), np.asarray(points, dtype=float)
        given = given.reshape(len(nearest), -1)
        given = np.pad(given, ((0, 0), (0, 3 - given.shape[1])))
        distances = np.linalg.norm(nearest - given, axis=1)
        if len(far := np.flatnonzero(distances > max(width, domain.largest_cell))):
            raise ValueError(
                f"Optode {far[0]} at {given[far[0], : domain.dim].round(6).tolist()} is "
                f"{distances[far[0]]:.3g} away from the surface ({len(far)} of {len(given)} are "
                "too far). Are the optodes and the mesh in the same unit and frame?"
            )
        centres = nearest if snap else given
        self.domain, self.positions = domain, centres[:, : domain.dim]
        spots = functools.cache(functools.partial(_projected, domain, self.positions, width))
        self.profiles = (
            [for_any_degree(lambda degree, k=k: spots(degree)[k]) for k in range(len(centres))]  # type: ignore[misc]
            if normalise
            else _sampled(domain, centres, width)
        )

    def __len__(self) -> int:
        return len(self.profiles)


def _projected(domain: Domain, centres: Array, width: float, degree: int) -> list[fem.Function]:
    """Each q has ∫ q v ds = ∫ g v ds / ∫ g ds, for its Gaussian g and every v of that degree."""
    mesh, space = domain.mesh, domain.space("P", degree)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    centre, cell = fem.Constant(mesh, centres[0].copy()), ufl.MaxCellEdgeLength(mesh)
    spread = ufl.max_value(fem.Constant(mesh, float(width)), _NARROWEST * cell)
    way = (ufl.SpatialCoordinate(mesh) - centre) / spread
    # Cut off long before underflow, as subnormal numbers are slow.
    gaussian = ufl.conditional(way**2 < 200, ufl.exp(-(way**2) / 2), 0)
    rule = 10 if domain.largest_cell < 3 * width else 40
    # A spot stops at an edge, and does not reach the far side of a thin body.
    normal, facing = ufl.FacetNormal(mesh), fem.Constant(mesh, np.zeros(mesh.geometry.dim))
    near = ufl.exp(
        -ufl.min_value((ufl.SpatialCoordinate(mesh) - centre) ** 2 / (0.2 * cell) ** 2, 200)
    )
    normals = [compile_form(near * part * domain.ds(degree=10)) for part in normal]
    lit = ufl.conditional(ufl.dot(normal, facing) > _FACING, gaussian, 0)
    moments = compile_form(lit * v * domain.ds(degree=rule))
    mass = dolfinx.fem.petsc.assemble_matrix(compile_form(u * v * domain.ds()))
    mass.assemble()
    solver = PETSc.KSP().create(domain.comm)  # Jacobi's preconditioner passes over the inner nodes
    solver.setOperators(mass)
    solver.setType("cg")
    solver.getPC().setType("jacobi")
    solver.setTolerances(rtol=1e-13)
    profiles = [interpolate(0.0, space, name="optode") for _ in centres]
    for profile, centre.value in zip(profiles, centres, strict=True):
        mean = domain.comm.allreduce(np.array([fem.assemble_scalar(form) for form in normals]))
        facing.value = mean / np.linalg.norm(mean)
        load = dolfinx.fem.petsc.assemble_vector(moments)
        load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        load.scale(1 / load.sum())
        solver.solve(load, solution := load.duplicate())
        if solver.getConvergedReason() < 0:
            raise ValueError(
                "An optode could not be projected onto the surface. Is the mesh sound?"
            )
        profile.x.array[: len(solution.array)] = solution.array
        profile.x.scatter_forward()
    return profiles


def _sampled(domain: Domain, centres: Array, width: float) -> list[fem.Function]:
    space, height = domain.space("P", 1), (2 * np.pi * width**2) ** ((1 - domain.dim) / 2)
    nodes, profiles = space.tabulate_dof_coordinates(), []
    areas = fem.assemble_vector(compile_form(ufl.TestFunction(space) * domain.ds())).array
    for number, centre in enumerate(centres):
        squares = np.sum((nodes - centre) ** 2, axis=1) / width**2
        profiles.append(profile := interpolate(0.0, space, name="optode"))
        profile.x.array[:] = np.where(squares < 200, height * np.exp(-squares / 2), 0.0)
        loads = areas * profile.x.array
        note = f"Optode {number} falls between the mesh's nodes. Normalise it, or refine the mesh."
        if (power := domain.comm.allreduce(loads.sum())) < 1e-3:
            raise ValueError(note)
        if domain.dim > 1 and max(domain.comm.allgather(loads.max(initial=0))) > 0.7 * power:
            warnings.warn(note, stacklevel=3)
    return profiles
