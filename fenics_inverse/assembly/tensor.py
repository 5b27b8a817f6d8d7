"""The sparse map T from a change δm of a parameter to the entries of the matrix A'(m)[δm]."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ..algebra.arrays import Array
from ..geometry.domain import count_entities, domain_of, embedding
from ..geometry.spaces import cell_dofs, local_size
from . import symbolic
from .local import Entries, Stack
from .symbolic import Symbolic

_LARGEST_ELEMENT_TENSOR = 2000


@dataclass(frozen=True)
class Pattern:
    """Where A' has entries: a CSR pattern over those local rows that have any."""

    rows: Array
    starts: Array
    columns: Array


class Tensor:
    """Builds T from a table of bilinear forms A(m) by stock assembly.

    With the test function, the trial function and δm all made discontinuous, no two cells share
    an entry. So one assembly, with δm equal to the same local basis function in every cell, gives
    that slice of every element tensor.
    """

    def __init__(
        self,
        forms: Sequence[Sequence[Symbolic]],
        rows: Stack,
        columns: Stack,
        parameter: fem.Function,
    ) -> None:
        twins: dict[int, _Twin] = {}

        def twin(space: fem.FunctionSpace) -> _Twin:
            return twins.get(id(space)) or twins.setdefault(id(space), _Twin(space))

        self._change = twin(parameter.function_space)
        self._direction = fem.Function(self._change.space)
        self._blocks: list[Entries] = []
        self._slopes: list[Symbolic] = []
        keys, cells = [], []
        for i, row in enumerate(forms):
            for j, form in enumerate(row):
                if not symbolic.depends_on([form], [parameter]):
                    continue
                test, trial = twin(rows.spaces[i]), twin(columns.spaces[j])
                broken = (ufl.TestFunction(test.space), ufl.TrialFunction(trial.space))
                form = ufl.replace(form, dict(zip(form.arguments(), broken, strict=True)))
                if slope := symbolic.simplify(ufl.derivative(form, parameter, self._direction)):
                    self._blocks.append(block := Entries(slope))
                    down, across = block.places()
                    first = (test.original[down] + rows.starts[i]) * columns.size
                    keys.append(first + trial.original[across] + columns.starts[j])
                    cells.append(test.cell[down])
                    self._slopes.append(slope)
        places, entry = np.unique(np.concatenate(keys), return_inverse=True)
        self._entry, self._cell = entry.astype(np.int32), np.concatenate(cells)
        active, starts = np.unique(places // max(columns.size, 1), return_index=True)
        self.pattern = Pattern(
            active, np.append(starts, len(places)), (places % max(columns.size, 1)).astype(np.int32)
        )
        self._shape = (len(places), local_size(parameter.function_space))

    @property
    def inputs(self) -> list[Any]:
        """What T depends on. That excludes the parameter if the forms are affine in it."""
        return symbolic.inputs(self._slopes, without=[self._direction])

    def assemble(self) -> sparse.csr_array:
        """T, shape (entries of the pattern, local degrees of freedom of the parameter)."""
        change, total = self._change, sparse.csr_array(self._shape)
        for slot in range(int(change.slot.max(initial=-1)) + 1):
            chosen = change.slot == slot
            self._direction.x.array[:] = chosen
            dof_in = np.zeros(change.cell_count, dtype=np.int32)
            dof_in[change.cell[chosen]] = change.original[chosen]
            values = np.concatenate([block.values() for block in self._blocks])
            kept = values != 0
            places = (self._entry[kept], dof_in[self._cell[kept]])
            total += sparse.csr_array((values[kept], places), shape=self._shape)
        return total


def has_tensor(forms: Sequence[Sequence[Symbolic]], parameter: fem.Function) -> bool:
    """Whether `Tensor` applies: small Lagrange elements, and no terms that couple two cells."""
    for form in (form for row in forms for form in row):
        if not symbolic.depends_on([form], [parameter]):
            continue
        spaces = [a.ufl_function_space() for a in form.arguments()] + [parameter.function_space]
        size = np.prod([space.element.space_dimension for space in spaces])
        if size > _LARGEST_ELEMENT_TENSOR or any(_broken(s.ufl_element()) is None for s in spaces):
            return False
        for integral in form.integrals():
            local = integral.integral_type() in ("cell", "exterior_facet")
            if not local and symbolic.depends_on([integral], [parameter]):
                return False
    return True


class _Twin:
    """The discontinuous twin of a space.

    Attributes:
        original: For each of its degrees of freedom, the one that it was split from,
        cell: the cell of the whole domain that it belongs to,
        slot: and its number among those of that cell.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        self.space = fem.functionspace(space.mesh, _broken(space.ufl_element()))
        dofs, size = cell_dofs(self.space), local_size(self.space)
        self.original, self.cell = np.empty(size, np.int64), np.empty(size, np.int32)
        parents, self.cell_count = _parent_cells(space.mesh)
        self.original[dofs], self.cell[dofs] = cell_dofs(space), parents[:, None]
        order = np.argsort(self.cell, kind="stable")
        self.slot = np.empty(size, np.int32)
        self.slot[order] = np.arange(size) - np.searchsorted(self.cell[order], self.cell[order])


def _parent_cells(mesh: dolfinx.mesh.Mesh) -> tuple[Array, int]:
    """The whole domain's cell behind each cell of a mesh or of a part, and how many there are."""
    cells = np.arange(count_entities(mesh, mesh.topology.dim), dtype=np.int32)
    if (inside := embedding(domain_of(mesh))) is None:
        return cells, len(cells)
    parent, dim = inside.parent.mesh, inside.parent.dim
    entities = inside.entity_map.sub_topology_to_topology(cells, False)
    if not inside.cells:
        neighbours = parent.topology.connectivity(dim - 1, dim)
        entities = neighbours.array[neighbours.offsets[entities]]
    return entities, count_entities(parent, dim)


def _broken(element: Any) -> Any:
    """The discontinuous version of an element, or None if its basis would differ."""
    if element.is_mixed:
        parts = [_broken(part) for part in element.sub_elements]
        return None if any(part is None for part in parts) else basix.ufl.mixed_element(parts)
    if element.is_quadrature or element.is_real or element.is_symmetric:
        return None
    if element.element_family != basix.ElementFamily.P or element.degree > 2:
        return None
    if len(element.basix_element.dof_ordering):
        return None
    return basix.ufl.element(
        basix.ElementFamily.P,
        element.cell_type,
        element.degree,
        element.lagrange_variant,
        shape=element.reference_value_shape or None,
        discontinuous=True,
    )
