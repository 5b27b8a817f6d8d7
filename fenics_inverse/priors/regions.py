"""The places where a field is known, and the cuts in its penalty along the outlines of regions."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any
from ..geometry.domain import Where, domain_of, entities_with, find_facets, tag_holder
from ..geometry.ordering import is_cellwise
from ..geometry.spaces import cell_dofs, holds_point_values, local_size, numbering_of
from .prior import Prior


class Partition:
    """A space's owned entries, sorted by a prior's `pinned` and `regions`.

    The penalty acts on a copy Bf in a broken space. There a cell belongs to the first region among
    those of its nodes, and takes the mean of that region's nodes at the others. So a jump between
    regions leaves no slope, even in a continuous field.

    Attributes:
        pinned: Which entries are.
        labels: The region of each entry, counted from one. The rest has zero.
        kinds: For each label, "free", "constant" or "known".
        penalised: The broken space, or with no regions the space itself.
        cut: B, if there are regions. The penalty's matrix is then BᵀMB.
        cells: The label of each cell, as a function.
    """

    def __init__(self, prior: Prior, space: fem.FunctionSpace) -> None:
        self._domain, self._numbering = domain_of(space), numbering_of(space)
        self._space = self.penalised = space
        self.labels, self.kinds = np.zeros(self._numbering.owned, dtype=int), ["free"]
        self.pinned = self.labels > 0 if prior.pinned is None else self._pins(prior.pinned)
        for where, value in (prior.regions or {}).items():
            self.kinds.append(value if isinstance(value, str) else "known")
            by_nodes = (
                callable(where) and self.kinds[-1] != "free" and space.ufl_element() in ufl.H1
            )
            nodes = (
                fem.locate_dofs_geometrical(space, where) if by_nodes else self._cell_nodes(where)
            )
            self.labels[self._entries(nodes)] = len(self.kinds) - 1
        if not all(
            global_any(self._domain.comm, self.labels == k) for k in range(1, len(self.kinds))
        ):
            raise ValueError(
                "One of the `regions` is empty, or later ones cover it. Is it in the mesh's unit?"
            )
        self.cut, self.cells = self._broken() if prior.regions else (None, None)

    def having(self, *kinds: str) -> Array:
        """Which entries are in regions of these kinds."""
        return np.isin(self.kinds, kinds)[self.labels]

    def _broken(self) -> tuple[PETSc.Mat, fem.Function]:
        space, domain, width = self._space, self._domain, self._space.dofmap.bs
        self.penalised = broken = domain.space("DG", space.ufl_element().degree, space.value_shape)
        points = (each.element.interpolation_points for each in (space, broken))
        if not (np.array_equal(*points) and width == broken.dofmap.bs):
            raise ValueError("`regions` needs a Lagrange or DG field, such as P1, P2 or DG0.")
        labels = self._numbering.expand(self.labels)[::width][space.dofmap.list]
        cells = fem.Function(domain.space("DG", 0))
        cells.x.array[cell_dofs(cells.function_space)] = first = labels.min(axis=1, keepdims=True)
        means = (is_own := labels == first) / is_own.sum(axis=1, keepdims=True)
        blocks = np.where(is_own[:, :, None], np.eye(labels.shape[1]), means[:, None, :])
        ends = (numbering_of(broken), broken), (self._numbering, space)
        rows, columns = (n.index[cell_dofs(s)].astype(PETSc.IntType) for n, s in ends)
        sizes = [(numbering.owned, None) for numbering, _ in ends]
        cut = PETSc.Mat().createAIJ(sizes, nnz=(rows.shape[1],) * 2, comm=domain.comm)
        cut.setValuesRCV(
            rows, columns, np.kron(blocks, np.eye(width)).reshape(-1, rows.shape[1] ** 2)
        )
        cut.assemble()
        return cut, cells

    def _pins(self, where: Where) -> Array:
        """On facets, in named cells, or where a function says. DG0 is pinned beside a facet."""
        space, domain, dim = self._space, self._domain, self._domain.dim
        if not (
            is_cellwise(space) or (holds_point_values(space) and space.ufl_element() in ufl.H1)
        ):
            raise ValueError("`pinned` needs a continuous Lagrange field, such as P1, or DG0.")
        if isinstance(where, str) and where in domain.cell_names.keys() - domain.facet_names.keys():
            return self._entries(self._cell_nodes(where))
        inside = callable(where) and self._entries(fem.locate_dofs_geometrical(space, where))
        if global_any(domain.comm, inside):  # then it need not reach the boundary
            facets = dolfinx.mesh.locate_entities_boundary(domain.mesh, dim - 1, where)
        else:
            facets = find_facets(domain, where)
        if is_cellwise(space):
            cells = dolfinx.mesh.compute_incident_entities(
                domain.mesh.topology, facets, dim - 1, dim
            )
            return inside | self._entries(space.dofmap.list[cells])
        return inside | self._entries(fem.locate_dofs_topological(space, dim - 1, facets))

    def _cell_nodes(self, where: Where) -> Array:
        """Those of the cells with some tags, or with midpoints where a function says."""
        nodes, cells = self._space.dofmap.list, self._domain.space("DG", 0)
        if callable(where):
            return nodes[
                np.isin(cells.dofmap.list[:, 0], fem.locate_dofs_geometrical(cells, where))
            ]
        return nodes[
            entities_with(tag_holder([self._domain], where, cells=True), where, cells=True)
        ]

    def _entries(self, nodes: Array) -> Array:
        """Those of the nodes that any rank gives."""
        marked = np.zeros(local_size(self._space))
        marked.reshape(-1, self._space.dofmap.bs)[nodes] = 1
        return self._numbering.collect(marked) > 0
