from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import pytest
from dolfinx import fem

import fenics_inverse as fi
from fenics_inverse.geometry.distribute import MeshArrays, distribute
from fenics_inverse.geometry.nesting import prolong
from fenics_inverse.geometry.ordering import lattice_element

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def unit(cell, degree, move):
    """A grid of the unit cube, whose nodes are then moved."""
    dim, mesh = DIMENSIONS[cell], dolfinx.mesh
    create = (mesh.create_unit_interval, mesh.create_unit_square, mesh.create_unit_cube)[dim - 1]
    grid = create(MPI.COMM_SELF, *[2] * dim, *[mesh.CellType[cell]][: dim - 1])
    nodes = fem.functionspace(grid, lattice_element(cell, degree))
    x = move(nodes.tabulate_dof_coordinates()[:, :dim])
    arrays = MeshArrays(x, nodes.dofmap.list, cell, degree)
    return distribute(MPI.COMM_WORLD, None if MPI.COMM_WORLD.rank else arrays)


def expected_tags(domain, dim, size):
    """Facets in the planes x = 0 and x = ½ get 0 and -1, and cells left of the latter get 0."""
    entities = np.arange(len(domain.mesh.topology.connectivity(dim, domain.dim).offsets) - 1)
    nodes = dolfinx.mesh.entities_to_geometry(domain.mesh, dim, entities.astype(np.int32))
    x = (domain.mesh.geometry.x[nodes, 0] / size).round(6)
    chosen = (x <= 0.5).all(axis=1) & (
        (dim == domain.dim) | (x == 0).all(axis=1) | (x == 0.5).all(axis=1)
    )
    values = -(x[chosen] == 0.5).all(axis=1).astype(np.int32)
    return dolfinx.mesh.meshtags(domain.mesh, dim, entities[chosen].astype(np.int32), values)


@pytest.mark.parametrize("size", [1e-9, 1e9])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", DIMENSIONS)
def test_tags_are_kept_at_any_size(cell, degree, size):
    bare = unit(cell, degree, lambda x: size * x)
    facets, cells = (expected_tags(bare, dim, size) for dim in (bare.dim - 1, bare.dim))
    fine = fi.refine(fi.refine(fi.Domain(bare.mesh, facet_tags=facets, cell_tags=cells)))
    for tags in (fine.facet_tags, fine.cell_tags):
        expected = expected_tags(fine, tags.dim, size)
        assert np.array_equal([tags.indices, tags.values], [expected.indices, expected.values])


def measures(domain):
    """The volume, and the numbers of cells and of facets on the wall."""
    mesh, dim = domain.mesh, domain.dim
    points, weights = basix.make_quadrature(mesh.basix_cell(), 9)
    table = lattice_element(mesh.topology.cell_name(), mesh.geometry.cmaps[0].degree).tabulate(
        1, points
    )
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local], :dim]
    volumes = abs(np.linalg.det(np.einsum("jpn,cni->cpij", table[1:], x))) @ weights
    wall = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    return domain.comm.allreduce(np.array([volumes.sum(), len(volumes), len(wall)]))


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", DIMENSIONS)
def test_curved_cells_keep_their_shape_and_their_functions(cell, degree):
    coarse = unit(cell, degree, lambda x: x + 0.2 * np.sin(2 * np.roll(x, 1, axis=1)) * x)
    fine, dim = fi.refine(coarse), coarse.dim
    assert measures(fine) == pytest.approx(
        measures(coarse) * [1, 2**dim, 2 ** (dim - 1)], rel=1e-11
    )
    straight = unit(cell, degree, lambda x: x)
    bilinear = cell in ("quadrilateral", "hexahedron")

    def formula(x):
        return x[0] + bilinear * x[0] * x[1] * (1 + x[2])

    given = fi.interpolate(formula, straight.space("P", 1))
    finer = prolong(given, fi.refine(straight).space("P", 1))
    assert finer.x.array == pytest.approx(
        formula(finer.function_space.tabulate_dof_coordinates().T)
    )
