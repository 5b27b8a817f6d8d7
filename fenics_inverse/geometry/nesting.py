"""Nested meshes, and the transfer of P1 functions from each to the next."""

from typing import Any

import basix
import dolfinx
import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse
from scipy.spatial import KDTree

from ..algebra.arrays import ROUND_OFF, Array, global_any
from ..algebra.lifetime import kept_with
from ..algebra.operators import multiply
from ..options import check_count
from .distribute import MeshArrays, partitioned
from .domain import Domain, count_entities, domain_of
from .meshing import MOST_NODES
from .ordering import geometry_table, is_nodal, lattice_element, lattice_nodes, subcells
from .shapes import known_wall, with_wall
from .spaces import local_size, numbering_of, owned_size
from .transfer import ask_ranks, sample

_UNTAGGED = 2**40  # beyond any tag


def refine(domain: Domain) -> Domain:
    """A domain with every edge halved. It keeps the tags, and the shape of the wall.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.refine(fi.box((0, 0), (1, 1), (2, 2)))
        Domain(2D, 25 nodes, 32 cells)
    """
    mesh = domain.mesh
    if (cell_type := mesh.topology.cell_name()) in ("prism", "pyramid"):
        raise ValueError(f"A mesh of {cell_type} cells cannot be refined.")
    check_count(mesh.geometry.index_map().size_global * 2**domain.dim, MOST_NODES, "nodes or so")
    if _is_affine(mesh):
        mesh.topology.create_entities(1)
        partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
        fine = dolfinx.mesh.refine(mesh, partitioner=partitioner)[0]
    else:
        fine = _subdivided(domain)
    finer = _named_like(
        domain, fine, _inherited_facets(domain, fine), _inherited_cells(domain, fine)
    )
    return with_wall(finer, known_wall(domain))


def refine_cells(domain: Domain, cells: Array) -> Domain:
    """The same where only the edges of some local cells are halved, and those that must follow."""
    if not _is_affine(mesh := domain.mesh):  # any others would leave hanging nodes
        return refine(domain)
    mesh.topology.create_connectivity(domain.dim, 1)
    edges = dolfinx.mesh.compute_incident_entities(
        mesh.topology, cells.astype(np.int32), domain.dim, 1
    )
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    fine = dolfinx.mesh.refine(mesh, edges, partitioner=partitioner)[0]
    tags = (t and inherited_tags(domain, t, fine) for t in (domain.facet_tags, domain.cell_tags))
    return _named_like(domain, fine, *tags)


def inherited_tags(
    coarse: Domain, tags: dolfinx.mesh.MeshTags, fine: dolfinx.mesh.Mesh
) -> dolfinx.mesh.MeshTags:
    """Each entity of any refinement takes the tag of the one in which its midpoint lies."""
    fine.topology.create_connectivity(tags.dim, coarse.dim)
    every = np.arange(count_entities(fine, tags.dim), dtype=np.int32)
    midpoints = dolfinx.mesh.compute_midpoints(fine, tags.dim, every)
    if not tags.dim:
        places = dolfinx.mesh.compute_midpoints(coarse.mesh, 0, tags.indices)[:, 0]
        known = dict(coarse.comm.allreduce(list(zip(places, tags.values, strict=True))))
        return _tags(fine, 0, np.array([known.get(x, _UNTAGGED) for x in midpoints[:, 0]]))
    part, parents = dolfinx.mesh.create_submesh(coarse.mesh, tags.dim, tags.indices)[:2]
    numbers = fem.Function(space := fem.functionspace(part, ("DG", 0)))
    own = parents.sub_topology_to_topology(np.arange(len(space.dofmap.list), dtype=np.int32), False)
    numbers.x.array[space.dofmap.list[:, 0]] = _spread(coarse, tags)[own]
    found, distances, _ = sample(numbers, midpoints)
    is_inside = distances < ROUND_OFF * coarse.extent
    return _tags(fine, tags.dim, np.where(is_inside, found[:, 0], _UNTAGGED))


def _named_like(domain: Domain, mesh: dolfinx.mesh.Mesh, facet_tags: Any, cell_tags: Any) -> Domain:
    names = {"facet_names": domain.facet_names, "cell_names": domain.cell_names}
    return Domain(mesh, facet_tags=facet_tags, cell_tags=cell_tags, **names)


def _is_affine(mesh: dolfinx.mesh.Mesh) -> bool:
    """DOLFINx can refine only such meshes, of straight simplices."""
    return mesh.geometry.dofmaps[0].shape[1] == mesh.topology.dim + 1


def _halved_nodes(mesh: dolfinx.mesh.Mesh, degree: int) -> tuple[fem.FunctionSpace, Array]:
    """A space with an unknown at each node that the refined mesh has at this degree, and where."""
    element = lattice_element(mesh.topology.cell_name(), 2 * degree)
    if mesh.geometry.x.dtype != element.dtype:
        raise ValueError("Only a mesh in double precision can be refined in this way.")
    space = fem.functionspace(mesh, element)
    points = np.empty((local_size(space), 3))
    weights = geometry_table(mesh, element.basix_element.points)[0]
    points[space.dofmap.list] = weights @ mesh.geometry.x[mesh.geometry.dofmaps[0]]
    return space, points


def _subdivided(domain: Domain) -> dolfinx.mesh.Mesh:
    """Each cell is cut in reference coordinates, so its children fill exactly the same place."""
    mesh = domain.mesh
    cell_type, degree = mesh.topology.cell_name(), mesh.geometry.cmaps[0].degree
    space, points = _halved_nodes(mesh, degree)
    nodes = lattice_element(cell_type, degree).basix_element.points
    in_parent = lattice_element(cell_type, 1).tabulate(0, nodes)[0] @ subcells(cell_type, 2)
    parents = space.dofmap.list[: mesh.topology.index_map(domain.dim).size_local]
    cells = parents[:, lattice_nodes(cell_type, 2 * degree, in_parent)].reshape(-1, len(nodes))
    mine = points[: owned_size(space), : mesh.geometry.dim]
    share = MeshArrays(mine, numbering_of(space).index[cells], cell_type, degree)
    return partitioned(domain.comm, share)


def prolongation(
    coarse: fem.FunctionSpace, fine: fem.FunctionSpace, *, constant: bool = False
) -> PETSc.Mat:
    """Linear interpolation between nested scalar P1 spaces, or else piecewise constant.

    Each fine node is a coarse node, or the centre of a coarse edge, quadrilateral or hexahedron.
    """
    # The matrices live as long as the fine space, since each level needs all those below it.
    known = kept_with(fine)
    key = (prolongation, coarse.mesh.ufl_domain().ufl_id(), constant)
    if key not in known:
        known[key] = _prolongation(coarse, fine, constant)
    return known[key]


def _prolongation(coarse: fem.FunctionSpace, fine: fem.FunctionSpace, constant: bool) -> PETSc.Mat:
    if not all(is_nodal(space) and space.dofmap.bs == 1 for space in (coarse, fine)):
        raise ValueError("Nested meshes serve only scalar P1 fields.")
    domain, (halved, centres) = domain_of(coarse.mesh), _halved_nodes(coarse.mesh, 1)
    # The vertices around each node of P2, repeated until all have equally many.
    entities = [entity for level in basix.topology(coarse.mesh.basix_cell()) for entity in level]
    entities = entities[: halved.dofmap.list.shape[1]]
    width = len(entities[-1])
    around = np.empty((len(centres), width), dtype=np.int32)
    around[halved.dofmap.list] = coarse.dofmap.list[:, [np.resize(e, width) for e in entities]]
    # The vertex that is lowest along a skew direction comes first, on every rank.
    height = (coarse.tabulate_dof_coordinates() @ [1.0, np.pi, np.pi**2])[around]
    around = np.take_along_axis(around, height.argsort(axis=1), axis=1)
    tree, index = KDTree(centres), numbering_of(coarse).index

    def parents(points: Array) -> tuple[Array, Array]:
        distances, nearest = tree.query(points)
        return index[around[nearest]], distances

    ends, distances = ask_ranks(
        domain, fine.tabulate_dof_coordinates()[: owned_size(fine)], parents, width
    )
    if global_any(domain.comm, distances > 1e-9 * domain.extent):
        raise ValueError("The meshes are not nested. Make each from the one before with `refine`.")
    columns = (ends[:, [0] * width] if constant else ends).astype(PETSc.IntType).ravel()
    sizes = [(owned_size(space), PETSc.DETERMINE) for space in (fine, coarse)]
    shape = (len(ends), coarse.dofmap.index_map.size_global)
    rows = sparse.csr_array(
        (np.full(len(columns), 1 / width), (np.arange(len(columns)) // width, columns)), shape
    )
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=domain.comm)


def prolong(
    function: fem.Function, fine: fem.FunctionSpace, *, constant: bool = False
) -> fem.Function:
    """A scalar P1 function on the next mesh."""
    coarse, result = function.function_space, fem.Function(fine, name=function.name)
    matrix = prolongation(coarse, fine, constant=constant)
    result.x.array[: owned_size(fine)] = multiply(matrix, function.x.array[: owned_size(coarse)])
    result.x.scatter_forward()
    return result


def _inherited_cells(coarse: Domain, fine: dolfinx.mesh.Mesh) -> dolfinx.mesh.MeshTags | None:
    if coarse.cell_tags is None:
        return None
    origins = fine.topology.original_cell_index
    values = _of_parents(coarse, origins, _spread(coarse, coarse.cell_tags))
    return _tags(fine, coarse.dim, values)


def _inherited_facets(coarse: Domain, fine: dolfinx.mesh.Mesh) -> dolfinx.mesh.MeshTags | None:
    """A facet takes the tag of the facet of its cell's parent that it lies in."""
    if coarse.facet_tags is None:
        return None
    mesh, dim, origins = coarse.mesh, coarse.dim, fine.topology.original_cell_index
    sides = basix.topology(mesh.basix_cell())[dim - 1]

    def facets(of: dolfinx.mesh.Mesh) -> Array:
        of.topology.create_connectivity(dim, dim - 1)
        return of.topology.connectivity(dim, dim - 1).array.reshape(-1, len(sides))

    inherited = _of_parents(coarse, origins, _spread(coarse, coarse.facet_tags)[facets(mesh)])
    cells = np.flatnonzero((inherited != _UNTAGGED).any(axis=1))
    # The weights of the parent's vertices at each vertex of these cells.
    if _is_affine(mesh):
        parents = _of_parents(coarse, origins[cells], mesh.geometry.x[mesh.geometry.dofmaps[0]])
        offsets = fine.geometry.x[fine.geometry.dofmaps[0][cells]] - parents[:, :1]
        weights = offsets @ np.linalg.pinv(parents[:, 1:] - parents[:, :1])
        weights = np.concatenate([1 - weights.sum(axis=2, keepdims=True), weights], axis=2)
        if global_any(coarse.comm, abs(2 * weights - (2 * weights).round().clip(0, 2)) > 0.1):
            raise ValueError("Some cells are too small or too flat for their tags to be refined.")
    else:
        linear = lattice_element(cell_type := mesh.topology.cell_name(), 1)
        table = np.array([linear.tabulate(0, child)[0] for child in subcells(cell_type, 2)])
        weights = table[origins[cells] % 2**dim]
    own, values = facets(fine)[cells], np.full(count_entities(fine, dim - 1), _UNTAGGED)
    for side, vertices in enumerate(sides):
        on_side = weights[..., vertices].sum(axis=2) > 0.75
        rows, columns = np.nonzero(on_side[:, sides].all(axis=2))
        np.minimum.at(values, own[rows, columns], inherited[cells[rows], side])
    return _tags(fine, dim - 1, values)


def _of_parents(coarse: Domain, origins: Array, rows: Array) -> Array:
    """The row of each fine cell's parent, from its rank. Children were made in their parents' order."""
    comm, parents = coarse.comm, origins // 2**coarse.dim
    starts = np.array(comm.allgather(coarse.mesh.topology.index_map(coarse.dim).local_range[0]))
    owners = np.searchsorted(starts, parents, side="right") - 1
    questions = comm.alltoall([parents[owners == rank] - at for rank, at in enumerate(starts)])
    found = np.empty((len(parents), *rows.shape[1:]), rows.dtype)
    for rank, answer in enumerate(comm.alltoall([rows[question] for question in questions])):
        found[owners == rank] = answer
    return found


def _spread(domain: Domain, tags: dolfinx.mesh.MeshTags) -> Array:
    values = np.full(count_entities(domain.mesh, tags.dim), _UNTAGGED)
    values[tags.indices] = tags.values
    return values


def _tags(mesh: dolfinx.mesh.Mesh, dim: int, values: Array) -> dolfinx.mesh.MeshTags:
    tagged = np.flatnonzero(values != _UNTAGGED).astype(np.int32)
    return dolfinx.mesh.meshtags(mesh, dim, tagged, values[tagged].astype(np.int32))
