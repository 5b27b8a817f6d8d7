"""Internal variables, eliminated cell by cell.

With the cell's own unknowns z, the tangent is [[A, B], [C, D]], and D has a small block for each cell.
The solver sees only the Schur complement A - B D⁻¹ C, which has the size and the pattern of A.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array, global_any
from ...algebra.numbering import Numbering
from ...geometry.spaces import Regions, cell_dofs
from ...solvers.solver import SolveError
from ..equation import Equation


def internal_blocks(equation: Equation) -> list[int]:
    """The blocks whose unknowns belong to one cell, and meet only those of that cell and each other."""
    mesh, tangent, found = equation.domain.mesh, equation.tangent, []
    for block, space in enumerate(equation.spaces):
        if (
            isinstance(space, Regions)
            or space.ufl_element().is_real
            or tangent[block][block] is None
        ):
            continue
        forms = [form for form in (*tangent[block], *(row[block] for row in tangent)) if form]
        meshes = {a.ufl_function_space().mesh for form in forms for a in form.arguments()}
        is_local = meshes == {mesh} and not any(
            f.integrals_by_type("interior_facet") for f in forms
        )
        layout = space.dofmap.dof_layout
        is_inside = len(layout.entity_dofs(mesh.topology.dim, 0)) == layout.num_dofs
        found += [block] * (is_local and is_inside)
    return found


@dataclass(frozen=True, eq=False)
class Elimination:
    """That of one matrix. Each array has a small matrix for each cell."""

    condensation: "Condensation"
    inverse: Array  # D⁻¹
    to_outer: Array  # B
    to_inner: Array  # C

    @property
    def correction(self) -> Array:
        """-B D⁻¹ C."""
        return -self.to_outer @ (self.inverse @ self.to_inner)

    def solve(self, loads: Array, solve_outer: Callable[[Array], Array], transpose: bool) -> Array:
        """Local values from local contributions, given the solve with the Schur complement."""
        own, inverse, B, C = self.condensation, self.inverse, self.to_outer, self.to_inner
        if transpose:
            inverse, B, C = inverse.mT, C.mT, B.mT
        alone = inverse @ own.numbering.total(loads)[own.inner]
        values = solve_outer(loads - own.scatter @ (B @ alone).reshape(-1, loads.shape[1]))
        inner = np.zeros(loads.shape)
        inner[own.inner] = alone - inverse @ (C @ values[own.outer])
        return values + own.numbering.total(inner)


class Condensation:
    """Where each owned cell's unknowns and entries are in a local matrix of this pattern.

    Attributes:
        mask: Marks the local unknowns that are eliminated.
        inner: Those of each cell,
        outer: and the others that they meet.
        scatter: Adds values at the latter into a local vector.
    """

    def __init__(
        self, equation: Equation, blocks: list[int], pattern: sparse.csr_array, numbering: Numbering
    ) -> None:
        stack, tangent, self.numbering = equation.stack, equation.tangent, numbering
        cells = equation.domain.mesh.topology.index_map(equation.domain.dim).size_local
        met = [
            other
            for other in range(len(tangent))
            if other not in blocks and any(tangent[other][b] or tangent[b][other] for b in blocks)
        ]

        def dofs(chosen: list[int]) -> Array:
            each = (stack.starts[b] + cell_dofs(stack.spaces[b])[:cells] for b in chosen)
            return np.hstack([np.zeros((cells, 0), dtype=int), *each])

        self.inner, self.outer, self.mask = (
            dofs(blocks),
            dofs(met),
            np.zeros(stack.size, dtype=bool),
        )
        for block in blocks:
            self.mask[stack.rows(block)] = True
        self.scatter = sparse.eye_array(stack.size, format="csc")[:, self.outer.ravel()]
        # An entry's place in the matrix's values, counted from 1, or 0 if there is none.
        places = sparse.csr_array(
            (1 + np.arange(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape
        )

        def entries(rows: Array, columns: Array) -> Array:
            i, j = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
            return places[i.ravel(), j.ravel()].reshape(i.shape) if i.size else i

        pairs = (self.inner, self.inner), (self.outer, self.inner), (self.inner, self.outer)
        self._entries = [entries(*pair) for pair in pairs]

    def coordinates(self) -> list[Array]:
        """The local row and column of each entry of an elimination's `correction`."""
        pair = np.broadcast_arrays(self.outer[:, :, None], self.outer[:, None, :])
        return [own.ravel() for own in pair]

    def eliminate(self, local: sparse.csr_array) -> Elimination:
        values = np.concatenate([[0.0], local.data])
        D, B, C = (values[entries] for entries in self._entries)
        try:
            inverse = np.linalg.inv(D)
        except np.linalg.LinAlgError:
            inverse = np.nan * D
        if global_any(self.numbering.comm, ~np.isfinite(inverse)):
            raise SolveError(
                "In some cell, the internal variables' equations do not fix their values."
            )
        return Elimination(self, inverse, B, C)
