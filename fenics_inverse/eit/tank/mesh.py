"""Meshes of tanks that fit the electrodes' edges, and are graded towards them."""

import logging

from mpi4py import MPI

import numpy as np

from ... import Domain
from ...toolkit import check_lengths, check_size, mesh_with_gmsh
from .cost import check_memory, duration, seconds_for
from .grading import Grading
from .plane import describe_plane
from .shape import Tank, half_sizes, wall_of
from .solid import describe_solid

log = logging.getLogger("fenics_inverse")


def mesh_tank(
    tank: Tank, size: float | None, edge_size: float | None, comm: MPI.Intracomm
) -> Domain:
    """Mesh a tank. Electrode l gets the facet tag l, named "electrode_l".

    Args:
        tank: The tank.
        size: The size of cells far from the electrodes, in m.
        edge_size: Their size at the electrodes' edges, where the current density is singular.
            By default it follows the electrodes' size, and shrinks in proportion with `size`.
        comm: The ranks that will share the mesh.
    """
    wall, width = wall_of(tank), 2 * float(half_sizes(tank).min())
    if tank.dim == 2:
        volume, usual = wall.area, wall.radius / 20
        gap = wall.perimeter / len(tank.electrodes) - width
        usual_edge = max(min(width, 2 * gap), width / 4) / 16
    else:
        volume = wall.area * (tank.height or 0.0)
        usual, usual_edge = (volume / 4000) ** (1 / 3), width / 6
    size = usual if size is None else size
    check_size(size, volume, tank.dim)
    fineness = round(size / usual, 9)
    if edge_size is None:
        edge_size = min(fineness * usual_edge, size / 2)
    check_lengths(edge_size=edge_size)
    if edge_size < 1e-3 * size:
        raise ValueError(
            f"The cells cannot shrink from {size:g} m to {edge_size:g} m at the electrodes."
        )
    growth = (0.4 if tank.dim == 2 else 0.7) * min(fineness, 1)
    nodes = 1.2 * volume / size**tank.dim
    if tank.dim == 2:  # and those around the electrodes' edges
        graded = 7 * len(tank.electrodes) * max(np.log(size / edge_size) - 0.6, 0) / growth**2
        nodes += min(graded, 20 * nodes)
    check_memory(nodes, tank.dim, len(tank.electrodes), comm.size, "Cells of this size")
    if (seconds := seconds_for(nodes, tank.dim, len(tank.electrodes))) > 900 and comm.rank == 0:
        text = "Cells of this size give about %.0e nodes. A reconstruction may take %s."
        log.warning(text, nodes, duration(seconds))
    # Gmsh works in units of the tank's radius.
    grading = Grading(size / wall.radius, min(edge_size, size) / wall.radius, growth)
    describe = describe_plane if tank.dim == 2 else describe_solid
    return mesh_with_gmsh(
        comm, tank.dim, lambda gmsh: describe(gmsh, tank, grading), scale=wall.radius
    )
