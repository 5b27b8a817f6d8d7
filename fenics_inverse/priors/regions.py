"""The places where a field is known, and where its penalty is cut."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import compute_incident_entities, locate_entities_boundary

from ..algebra.arrays import Array, global_any
from ..geometry.domain import Where, domain_of, entities_with, find_facets, tag_holder
from ..geometry.ordering import is_cellwise
from ..geometry.spaces import cell_dofs, holds_point_values, local_size, numbering_of
from .prior import Prior


class Partition:
    """A space's owned entries, sorted by a prior's `pinned` and `regions`.

    A continuous field cannot jump. So the nodes on an outline belong to the earlier region, and
    the field changes within the later one's outermost cells, where the penalty does not act.

    Attributes:
        pinned: Which entries are.
        labels: The region of each entry, counted from one. The rest has zero.
        kinds: For each label, "free", "constant" or "known".
        is_held: Which entries are in regions that are not free.
        cells: If there are regions, a function with each cell's label, or -1 where R does not act.
    """

    def __init__(self, prior: Prior, space: fem.FunctionSpace) -> None:
        self._space, self._domain, self._numbering = space, domain_of(space), numbering_of(space)
        regions = prior.regions or {}
        kinds = (value if isinstance(value, str) else "known" for value in regions.values())
        self.kinds = np.array(["free", *kinds])
        self.labels = np.zeros(self._numbering.owned, dtype=int)
        self.pinned = self.labels > 0 if prior.pinned is None else self._pins(prior.pinned)
        self.cells = self._label(list(regions)) if regions else None
        self.is_held = self.kinds[self.labels] != "free"

    def _label(self, places: list[Where]) -> fem.Function:
        nodes, cells = self._space.dofmap.list, fem.Function(self._domain.space("DG", 0))
        own = np.zeros(len(nodes), dtype=int)
        for label, where in enumerate(places, 1):
            own[self._cells(where)] = label
        for label in reversed(range(len(self.kinds))):
            self.labels[self._entries(nodes[own == label])] = label
        is_free = self.kinds == "free"
        is_whole = (own == self._numbering.expand(self.labels)[cell_dofs(self._space)].T).all(0)
        loose = is_free[self.labels] & ~self._entries(nodes[acts := is_whole & is_free[own]])
        for label, where in enumerate(places, 1):
            inside, comm = self.labels == label, self._domain.comm
            if not global_any(comm, inside) or global_any(comm, inside & loose):
                raise ValueError(
                    f"The region {where!r} is empty, or too thin for a continuous field, as a free "
                    "one always is for P2. Check its unit, refine the mesh, or use a DG field."
                )
        cells.x.array[cells.function_space.dofmap.list[:, 0]] = np.where(acts, own, -1)
        return cells

    def _pins(self, where: Where) -> Array:
        """On facets, in named cells, or where a function says. DG0 is pinned beside a facet."""
        space, domain, mesh, dim = self._space, self._domain, self._space.mesh, self._domain.dim
        is_lagrange = holds_point_values(space) and space.ufl_element() in ufl.H1
        if not (is_lagrange or is_cellwise(space)):
            raise ValueError("`pinned` needs a continuous Lagrange field, such as P1, or DG0.")
        if isinstance(where, str) and where in domain.cell_names.keys() - domain.facet_names.keys():
            return self._entries(space.dofmap.list[self._cells(where)])
        inside = callable(where) and self._entries(fem.locate_dofs_geometrical(space, where))
        if global_any(domain.comm, inside):  # then it need not reach the boundary
            facets = locate_entities_boundary(mesh, dim - 1, where)
        else:
            facets = find_facets(domain, where)
        if is_lagrange:
            return inside | self._entries(fem.locate_dofs_topological(space, dim - 1, facets))
        cells = compute_incident_entities(mesh.topology, facets, dim - 1, dim)
        return inside | self._entries(space.dofmap.list[cells])

    def _cells(self, where: Where) -> Array:
        """An index of those with some tags, or with their midpoints where a function says."""
        if callable(where):
            cells = self._domain.space("DG", 0)
            return np.isin(cells.dofmap.list[:, 0], fem.locate_dofs_geometrical(cells, where))
        assert where is not None
        return entities_with(tag_holder([self._domain], where, cells=True), where, cells=True)

    def _entries(self, nodes: Array) -> Array:
        """Which owned entries belong to the nodes that any rank gives."""
        marked = np.zeros(local_size(self._space))
        marked.reshape(-1, self._space.dofmap.bs)[nodes] = 1
        return self._numbering.collect(marked) > 0
