"""The sparse map T from a change δm of a parameter to the entries of the matrix A'(m)[δm]."""

import functools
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
from ..algebra.kernels import Rows, kernels
from ..algebra.lifetime import trim_heap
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

    def holding(self, values: Array, part: slice = slice(None)) -> Rows:
        """Some of the rows, with a value for each entry of the whole pattern."""
        return Rows(self.starts[:-1][part], self.starts[1:][part], self.columns, values)


class Tensor:
    """Builds T from a table of bilinear forms A(m) by stock assembly.

    With the test function, the trial function and δm all made discontinuous, no two cells share
    an entry. So one assembly, with δm equal to the same local basis function in every cell, gives
    that slice of every element tensor.

    Attributes:
        inputs: What T depends on. That excludes the parameter if the forms are affine in it.
    """

    def __init__(
        self,
        forms: Sequence[Sequence[Symbolic]],
        rows: Stack,
        columns: Stack,
        parameter: fem.Function,
    ) -> None:
        known: dict[int, _BrokenSpace] = {}

        def broken(space: fem.FunctionSpace) -> _BrokenSpace:
            return known.get(id(space)) or known.setdefault(id(space), _BrokenSpace(space))

        change = broken(parameter.function_space)
        direction, blocks, slopes = fem.Function(change.space), [], []
        for i, row in enumerate(forms):
            for j, form in enumerate(row):
                if not symbolic.depends_on([form], [parameter]):
                    continue
                test, trial = broken(rows.spaces[i]), broken(columns.spaces[j])
                arguments = (ufl.TestFunction(test.space), ufl.TrialFunction(trial.space))
                form = ufl.replace(form, dict(zip(form.arguments(), arguments, strict=True)))
                if slope := symbolic.simplify(ufl.derivative(form, parameter, direction)):
                    blocks.append(_Block(slope, test, trial, rows.starts[i], columns.starts[j]))
                    slopes.append(slope)
        self.inputs = symbolic.inputs(slopes, without=[direction])
        self.pattern = _number_entries(blocks, (rows.size, columns.size))
        self._shape = (local_size(parameter.function_space), len(self.pattern.columns))
        self._parts: tuple[_BrokenSpace, fem.Function, list[_Block]] | None
        self._parts = change, direction, blocks
        self._constant: sparse.csc_array | None = None

    def assemble(self) -> sparse.csc_array:
        """T, shape (entries of the pattern, local degrees of freedom of the parameter)."""
        if self._parts is None:
            return self._constant
        (change, direction, blocks), layout = self._parts, self._layout
        values = np.zeros(layout.nnz)
        for slot in range(int(change.slot.max(initial=-1)) + 1):
            direction.x.array[:] = chosen = change.slot == slot
            dof_in = np.full(change.cell_count, -1, dtype=np.int32)
            dof_in[change.cell[chosen]] = change.original[chosen]
            for block in blocks:
                runs = block.runs_of(dof_in, self._shape[0])
                sums = Rows(layout.indptr[:-1], layout.indptr[1:], layout.indices, values)
                terms = block.assemble()
                kernels().add_rows(sums, runs.indptr, runs.indices, terms, self._shape[1])
        pattern = layout.indices, layout.indptr
        if self.inputs:
            pattern = layout.indices.copy(), layout.indptr.copy()
        else:  # the broken spaces take more memory than T does
            self._parts = None
            del self._layout
        self._constant = tensor = sparse.csc_array((values, *pattern), shape=self._shape[::-1])
        tensor.eliminate_zeros()
        return tensor

    @functools.cached_property
    def _layout(self) -> sparse.csr_array:
        """Which entries each degree of freedom of the parameter reaches."""
        assert self._parts is not None
        change, _, blocks = self._parts
        cells = _marks(change.original, change.cell, (self._shape[0], change.cell_count))
        reached = [cells @ block.by_cell(change.cell_count, self._shape[1]) for block in blocks]
        return sum(reached[1:], reached[0]).sorted_indices()


class _Block:
    """The element tensors of one form. Its entries come in runs, each from one cell."""

    def __init__(
        self, slope: Symbolic, test: "_BrokenSpace", trial: "_BrokenSpace", top: int, left: int
    ) -> None:
        self._entries = Entries(slope)
        trim_heap()
        down, across = self._entries.places()
        cells = test.cell[down]
        first = np.flatnonzero(np.diff(cells, prepend=np.int32(-1)))
        self._cells, self._starts = cells[first], np.append(first, len(cells)).astype(np.int32)
        down[:] = test.original[down] + np.int32(top)
        across[:] = trial.original[across] + np.int32(left)
        self.places, self._numbers = (down, across), np.zeros(0, dtype=np.int32)

    def number(self, numbered: sparse.csr_array) -> None:
        """Find each entry in a matrix that holds its own entries' numbers."""
        down, across = self.places
        self._numbers = np.empty(len(down), dtype=np.int32)
        for part in _pieces(len(down)):
            self._numbers[part] = numbered[down[part], across[part]]
        del self.places

    def runs_of(self, dof_in: Array, count: int) -> sparse.csr_array:
        """The runs of each degree of freedom, given the one that is switched on in each cell."""
        dofs = dof_in[self._cells]
        return _marks(dofs[dofs >= 0], np.flatnonzero(dofs >= 0), (count, len(dofs)))

    def by_cell(self, cells: int, entries: int) -> sparse.csr_array:
        count, marks = len(self._cells), np.ones(len(self._numbers), dtype=bool)
        runs = sparse.csr_array((marks, self._numbers, self._starts), shape=(count, entries))
        return _marks(self._cells, np.arange(count), (cells, count)) @ runs

    def assemble(self) -> Rows:
        return Rows(self._starts[:-1], self._starts[1:], self._numbers, self._entries.values())


def _number_entries(blocks: Sequence[_Block], shape: tuple[int, int]) -> Pattern:
    whole = sparse.csr_array(shape, dtype=bool)
    for down, across in (block.places for block in blocks):
        for part in _pieces(len(down)):
            whole += _marks(down[part], across[part], shape)
    whole.sort_indices()
    whole.data = np.arange(whole.nnz, dtype=np.int32)
    for block in blocks:
        block.number(whole)
    active = np.flatnonzero(np.diff(whole.indptr))
    starts = np.append(whole.indptr[active], whole.nnz)
    return Pattern(active, starts.astype(np.int32), whole.indices.astype(np.int32))


def _marks(rows: Array, columns: Array, shape: tuple[int, int]) -> sparse.csr_array:
    places = rows.astype(np.int32, copy=False), columns.astype(np.int32, copy=False)
    return sparse.csr_array((np.ones(len(rows), dtype=bool), places), shape=shape)


def _pieces(count: int) -> list[slice]:
    """A few, so that working copies are small beside the whole."""
    length = max(count // 8, 2**20)
    return [slice(at, at + length) for at in range(0, count, length)]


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


def tensor_size(rows: Stack, parameter: fem.Function) -> int:
    """About how many numbers the element tensors of an operator hold, on all ranks."""
    topology = rows.spaces[0].mesh.topology
    widest = max(space.element.space_dimension for space in rows.spaces)
    cells = topology.index_map(topology.dim).size_global
    own = parameter.function_space.mesh.topology
    cells = min(cells, own.index_map(own.dim).size_global)
    return cells * widest**2 * parameter.function_space.element.space_dimension


class _BrokenSpace:
    """A space with no continuity between its cells.

    Attributes:
        original: For each of its degrees of freedom, the one that it was split from,
        cell: the cell of the whole domain that it belongs to,
        slot: and its number among those of that cell.
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        self.space = fem.functionspace(space.mesh, _broken(space.ufl_element()))
        dofs, size = cell_dofs(self.space), local_size(self.space)
        self.original, self.cell = np.empty(size, np.int32), np.empty(size, np.int32)
        parents, self.cell_count = _parent_cells(space.mesh)
        self.original[dofs], self.cell[dofs] = cell_dofs(space), parents[:, None]
        order = np.argsort(self.cell, kind="stable")
        self.slot = np.empty(size, np.int16)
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
    basis = element.basix_element
    if len(basis.dof_ordering) or basis.lagrange_variant == basix.LagrangeVariant.bernstein:
        return None
    return basix.ufl.element(
        basix.ElementFamily.P,
        element.cell_type,
        element.degree,
        element.lagrange_variant,
        shape=element.reference_value_shape or None,
        discontinuous=True,
    )
