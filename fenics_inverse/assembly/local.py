"""Assembly over one rank's cells.

A local array has a row for each degree of freedom that the rank sees, ghosts included. It holds
either values, on which the ranks agree, or contributions, which `Numbering.collect` adds up.
"""

from collections.abc import Sequence

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ..algebra.arrays import Array
from ..geometry.spaces import cell_dofs, local_size, stored_components
from .compilation import compile_form
from .symbolic import Symbolic


class Stack:
    """Several function spaces whose local arrays are laid end to end."""

    def __init__(self, spaces: Sequence[fem.FunctionSpace]) -> None:
        self.spaces = list(spaces)
        self.starts = np.cumsum([0, *(local_size(space) for space in spaces)])
        self.size = int(self.starts[-1])

    def rows(self, block: int) -> slice:
        return slice(self.starts[block], self.starts[block + 1])

    def split(self, local: Array) -> list[Array]:
        return [local[self.rows(block)] for block in range(len(self.spaces))]

    def fill(self, functions: Sequence[fem.Function], arrays: Sequence[Array]) -> None:
        """Give a function in each space its values, from arrays that fill the stack together."""
        for function, values in zip(functions, self.split(np.concatenate(arrays)), strict=True):
            function.x.array[:] = values


class LocalVector:
    """Linear forms, one per space of a stack."""

    def __init__(self, forms: Sequence[Symbolic], stack: Stack) -> None:
        self._stack = stack
        self._forms = {i: compile_form(form) for i, form in enumerate(forms) if form is not None}

    def assemble(self) -> Array:
        local = np.zeros(self._stack.size)
        for block, form in self._forms.items():
            fem.assemble_vector(local[self._stack.rows(block)], form)
        return local


class LocalMatrix:
    """A table of bilinear forms, as one sparse matrix whose pattern never changes."""

    def __init__(self, forms: Sequence[Sequence[Symbolic]], rows: Stack, columns: Stack) -> None:
        self._blocks: list[Entries] = []
        places = [np.zeros((2, 0), dtype=np.int32)]
        for i, row in enumerate(forms):
            for j, form in enumerate(row):
                if form is not None:
                    self._blocks.append(block := Entries(form))
                    corner = np.array([[rows.starts[i]], [columns.starts[j]]], dtype=np.int32)
                    places.append(block.places() + corner)
        both = np.hstack(places)
        # The values of this matrix say where each of its entries comes from.
        self.pattern = sparse.csr_array(
            (np.arange(both.shape[1], dtype=np.int32), tuple(both)), shape=(rows.size, columns.size)
        )

    def assemble(self) -> sparse.csr_array:
        values = np.concatenate([np.zeros(0), *(block.values() for block in self._blocks)])
        pattern = self.pattern
        return sparse.csr_array(
            (values[pattern.data], pattern.indices, pattern.indptr), shape=pattern.shape
        )


class Entries:
    """The entries that this rank's cells give to one bilinear form."""

    def __init__(self, form: Symbolic) -> None:
        spaces = [argument.ufl_function_space() for argument in form.arguments()]
        self._originals: dict[int, Array] = {}
        # DOLFINx's local matrices take only small square blocks.
        if spaces[0].dofmap.bs != spaces[1].dofmap.bs or spaces[0].dofmap.bs > 3:
            for number, argument in enumerate(form.arguments()):
                if spaces[number].dofmap.bs > 1:
                    stand_in, self._originals[number] = _unblocked(spaces[number], number)
                    form = ufl.replace(form, {argument: stand_in})
        self._form = compile_form(form)
        self._matrix = fem.create_matrix(self._form)
        # DOLFINx leaves room for the columns that other ranks would add.
        columns = local_size(form.arguments()[1].ufl_function_space())
        whole = self._matrix.indices.max(initial=-1) * self._matrix.block_size[1] < columns
        self._local = slice(None) if whole else self._all_places()[1] < columns
        # A real element's stand-in has entries for each cell, which add up.
        self._sums: Array | None = None
        if any(spaces[number].ufl_element().is_real for number in self._originals):
            self._sums = np.unique(self.places(), axis=1, return_inverse=True)[1]

    def places(self) -> Array:
        """The row and the column of each entry, shape (2, entries)."""
        places = self._all_places()[:, self._local]
        for number, originals in self._originals.items():
            places[number] = originals[places[number]]
        return places if self._sums is None else np.unique(places, axis=1)

    def values(self) -> Array:
        """They last until the next call."""
        self._matrix.set_value(0.0)
        fem.assemble_matrix(self._matrix, self._form)
        values = self._matrix.data[self._local]
        return values if self._sums is None else np.bincount(self._sums, values)

    def _all_places(self) -> Array:
        matrix = self._matrix
        height, width = matrix.block_size
        rows = np.arange(len(matrix.indptr) - 1, dtype=np.int32) * height
        places = np.empty((2, len(matrix.indices), height * width), dtype=np.int32)
        places[0] = np.repeat(rows, np.diff(matrix.indptr))[:, None]
        np.multiply(matrix.indices[:, None], width, out=places[1])
        places += np.indices((height, width), dtype=np.int32).reshape(2, 1, -1)
        return places.reshape(2, -1)


def _unblocked(space: fem.FunctionSpace, number: int) -> tuple[Symbolic, Array]:
    """An argument with one scalar element per component, and the original of each of its dofs."""
    width, dofs = space.dofmap.bs, cell_dofs(space)
    parts = space.ufl_element().sub_elements
    if space.ufl_element().is_real:  # which no mixed element can hold
        parts = [basix.ufl.element("DG", space.mesh.basix_cell(), 0)] * width
    mixed = fem.functionspace(space.mesh, basix.ufl.mixed_element(parts))
    originals = np.empty(local_size(mixed), dtype=np.int32)
    originals[cell_dofs(mixed)] = np.hstack([dofs[:, i::width] for i in range(width)])
    argument = ufl.Argument(mixed, number)
    components = [argument[block] for block in stored_components(space.ufl_element())]
    for length in reversed(space.value_shape):
        components = [
            ufl.as_tensor(components[i : i + length]) for i in range(0, len(components), length)
        ]
    return components[0], originals
