"""Nested meshes, and the transfer of P1 functions from each to the next."""

import dolfinx
import numpy as np
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse
from scipy.spatial import KDTree

from ..algebra.arrays import Array, global_any
from ..algebra.lifetime import kept_with
from ..algebra.operators import multiply
from .domain import Domain, count_entities, domain_of
from .ordering import is_nodal
from .points import nearest_entities
from .spaces import numbering_of, owned_size
from .transfer import ask_ranks


def refine(domain: Domain) -> Domain:
    """A domain of simplices with every edge halved. It keeps the tags, and the shape of the wall."""
    mesh = domain.mesh
    mesh.topology.create_entities(1)
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    fine = dolfinx.mesh.refine(mesh, partitioner=partitioner)[0]
    bare = Domain(fine)
    return Domain(
        fine,
        facet_tags=_inherited(domain, bare, domain.facet_tags),
        cell_tags=_inherited(domain, bare, domain.cell_tags),
        facet_names=domain.facet_names,
        cell_names=domain.cell_names,
    )


def prolongation(
    coarse: fem.FunctionSpace, fine: fem.FunctionSpace, *, constant: bool = False
) -> PETSc.Mat:
    """Linear interpolation between nested scalar P1 spaces, or else piecewise constant.

    Each fine node is a coarse node or the midpoint of a coarse edge.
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
    domain, nodes, cells = (
        domain_of(coarse.mesh),
        coarse.tabulate_dof_coordinates(),
        coarse.dofmap.list,
    )
    pairs = cells[:, np.transpose(np.triu_indices(cells.shape[1]))].reshape(-1, 2).astype(np.int64)
    keys = np.unique(pairs.min(axis=1) * len(nodes) + pairs.max(axis=1))
    pairs = np.column_stack(np.divmod(keys, max(len(nodes), 1)))
    # The end that is lower along a skew direction comes first, on every rank.
    height = nodes[pairs] @ [1.0, np.pi, np.pi**2]
    pairs = np.where(height[:, :1] <= height[:, 1:], pairs, pairs[:, ::-1])
    tree, index = KDTree(nodes[pairs].mean(axis=1)), numbering_of(coarse).index

    def parents(points: Array) -> tuple[Array, Array]:
        distances, nearest = tree.query(points)
        return index[pairs[nearest]], distances

    ends, distances = ask_ranks(
        domain, fine.tabulate_dof_coordinates()[: owned_size(fine)], parents, 2
    )
    if global_any(domain.comm, distances > 1e-9 * domain.extent):
        raise ValueError("The meshes are not nested. Make each from the one before with `refine`.")
    columns = ends[:, [0, 0] if constant else [0, 1]].astype(PETSc.IntType).ravel()
    sizes = [(owned_size(space), PETSc.DETERMINE) for space in (fine, coarse)]
    shape = (len(ends), coarse.dofmap.index_map.size_global)
    rows = sparse.csr_array(
        (np.full(len(columns), 0.5), (np.arange(len(columns)) // 2, columns)), shape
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


def _inherited(
    coarse: Domain, fine: Domain, tags: dolfinx.mesh.MeshTags | None
) -> dolfinx.mesh.MeshTags | None:
    """Each fine entity takes the tag of the coarse one that holds its midpoint."""
    if tags is None:
        return None
    entities = np.arange(count_entities(fine.mesh, tags.dim), dtype=np.int32)
    fine.mesh.topology.create_connectivity(tags.dim, fine.dim)

    def holders(points: Array) -> tuple[Array, Array]:
        nearest, squares = nearest_entities(coarse, tags.dim, tags.indices, points)
        values = np.append(tags.values, 0)[np.searchsorted(tags.indices, nearest)]
        return values[:, None], np.sqrt(squares)

    midpoints = dolfinx.mesh.compute_midpoints(fine.mesh, tags.dim, entities)
    values, distances = ask_ranks(coarse, midpoints, holders, 1)
    held = distances < 1e-9 * coarse.extent
    return dolfinx.mesh.meshtags(
        fine.mesh, tags.dim, entities[held], values[held, 0].astype(np.int32)
    )
