"""Degrees of freedom, and spaces with one unknown per region."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, global_sum
from ..algebra.lifetime import kept_with
from ..algebra.numbering import Numbering
from ..jit import compiled
from ..options import require
from .domain import Domain, count_entities, domain_of, placement, tag_numbers
from .values import as_numbers


class Regions:
    """A space with one unknown per tagged region.

    It can be a block of the state or the space of a parameter. In forms it is a DG0 space on
    the regions, so one integral covers them all, however many they are.

    Args:
        domain: The domain that carries the tags.
        tags: The regions, in the order of their unknowns. None makes the whole domain one region.
        cells: Whether the tags are on cells rather than on boundary facets.
        shape: The shape of each unknown.

    Attributes:
        space: The DG0 space that stands for the regions in forms.
        measure: The measure of all the regions together.
        sizes: The length, area or volume of each region.

    Example:
        >>> import fenics_inverse as fi
        >>> domain = fi.box((0, 0), (2, 1), (4, 4))
        >>> sides = fi.Regions(domain, ["left", "top"])
        >>> loss = fi.Parameter("loss", sides, initial=[1.0, 5.0])
        >>> sides.sizes
        array([1., 2.])
    """

    def __init__(
        self,
        domain: Domain,
        tags: Sequence[int | str] | None,
        *,
        cells: bool = False,
        shape: tuple[int, ...] = (),
    ) -> None:
        kept_with(self)[Regions] = None, None
        if tags is None:
            part, self.measure = domain, domain.dx()
            self._region = np.zeros(count_entities(domain.mesh, domain.dim), dtype=np.int64)
            self.shape = shape
        else:
            numbers = np.array(tag_numbers(domain, tags, cells=cells))
            part = domain.part(numbers, cells=cells)
            self.measure = domain.dx(numbers) if cells else domain.ds(numbers)
            assert part.cell_tags is not None
            order = np.argsort(numbers)
            kept_with(self)[Regions] = np.ravel(tags).tolist(), numbers.tolist()
            self._region = order[np.searchsorted(numbers[order], part.cell_tags.values)]
            self.shape = (len(numbers), *shape)
        self._part, self._width = part, int(np.prod(shape))
        self.space = part.space("DG", 0, shape)
        # The unknown behind each local degree of freedom.
        self.index = np.empty(local_size(self.space), dtype=np.int64)
        unknowns = self._region[:, None] * self._width + np.arange(self._width)
        self.index[cell_dofs(self.space)] = unknowns

    @property
    def sizes(self) -> Array:
        """The length, area or volume of each region."""
        space = self._part.space("DG", 0)
        placement(self._part)
        form = compiled(self._part.comm, fem.form, ufl.TestFunction(space) * self._part.dx())
        local = fem.assemble_vector(form).array
        count = int(np.prod(self.shape)) // self._width
        totals = np.bincount(self._region, local[space.dofmap.list[:, 0]], minlength=count)
        return global_sum(self._part.comm, totals)

    def function(self, values: ArrayLike) -> fem.Function:
        """The function that takes one given value in each region."""
        given = as_numbers(values, "values")
        if given.shape not in ((), self.shape):
            raise ValueError(f"Expected values of shape {self.shape}, but got {given.shape}.")
        function = new_function(self.space)
        function.x.array[:] = np.broadcast_to(given, self.shape).ravel()[self.index]
        return function

    def values(self, function: fem.Function) -> Array:
        """The value that a function of this space takes in each region, on every rank."""
        index, size = self.index, int(np.prod(self.shape))
        sums = [np.bincount(index, weights, size) for weights in (function.x.array, None)]
        total, count = global_sum(self._part.comm, np.array(sums))
        return (total / count).reshape(self.shape)


def are_like_regions(first: Regions, second: Regions) -> bool:
    """Whether they have one shape, and tags of the same names or numbers in the same order."""
    pairs = zip(kept_with(first)[Regions], kept_with(second)[Regions], strict=True)
    return first.shape == second.shape and any(ours == theirs for ours, theirs in pairs)


type Space = fem.FunctionSpace | Regions


def blank_vector(space: fem.FunctionSpace, dtype: Any = np.float64) -> la.Vector:
    """Zeros for a function of a space.

    Under MPI a new vector takes two of the 2048 communicators that there are, and a copy takes none.
    """
    if (key := (blank_vector, dtype)) not in (known := kept_with(space)):
        known[key] = fem.Function(space, dtype=dtype)
    return known[key].copy().x


def new_function(
    space: fem.FunctionSpace, name: str | None = None, dtype: Any = np.float64
) -> fem.Function:
    """One of which there may be thousands."""
    return fem.Function(space, blank_vector(space, dtype), name=name, dtype=dtype)


def function_space(space: Space) -> fem.FunctionSpace:
    require(space, fem.FunctionSpace | Regions, "The space", 'one such as domain.space("P", 1)')
    return space.space if isinstance(space, Regions) else space


def local_size(space: fem.FunctionSpace) -> int:
    """How many degrees of freedom this rank sees, ghosts included."""
    index_map = space.dofmap.index_map
    return (index_map.size_local + index_map.num_ghosts) * space.dofmap.index_map_bs


def owned_size(space: fem.FunctionSpace) -> int:
    return space.dofmap.index_map.size_local * space.dofmap.index_map_bs


def cell_dofs(space: fem.FunctionSpace) -> Array:
    """Each local cell's degrees of freedom, one per component, shape (cells, dofs)."""
    nodes, width = space.dofmap.list, space.dofmap.bs
    unrolled = nodes[:, :, None] * width + np.arange(width, dtype=nodes.dtype)
    return unrolled.reshape(len(nodes), nodes.shape[1] * width)


def numbering_of(space: Space) -> Numbering:
    """The unknowns of a space. Rank 0 owns those of regions."""
    comm = domain_of(function_space(space).mesh).comm
    if isinstance(space, Regions):
        return Numbering(comm, int(np.prod(space.shape)) * (comm.rank == 0), space.index)
    index_map, width = space.dofmap.index_map, space.dofmap.index_map_bs
    nodes = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
    return Numbering(comm, owned_size(space), (nodes[:, None] * width + np.arange(width)).ravel())


def degree_of(element: Any) -> int:
    """The degree of an element, or the highest among the parts of a mixed one."""
    if element.is_mixed:
        return max(degree_of(part) for part in element.sub_elements)
    return element.degree


def holds_point_values(space: fem.FunctionSpace) -> bool:
    """Whether each degree of freedom is a value at a point, as for Lagrange elements."""
    return not space.ufl_element().is_mixed and bool(space.element.interpolation_ident)


def subspace(space: fem.FunctionSpace, index: int) -> tuple[fem.FunctionSpace, Array]:
    """A part of a space as one of its own, and where each of its local dofs is in the whole.

    DOLFINx's `collapse` misplaces a vector's unknowns where an edge or a face has several.
    """
    if (subspace, index) not in (known := kept_with(space)):
        view = space.sub(index)
        part = fem.functionspace(space.mesh, view.ufl_element())
        dofs = np.empty(local_size(part), dtype=np.int32)
        dofs[cell_dofs(part)] = cell_dofs(view)
        known[subspace, index] = part, dofs
    return known[subspace, index]


def parts_of(space: fem.FunctionSpace) -> list[tuple[fem.Function, Array, slice]]:
    """For each part of a mixed space: a function in it, its local dofs, and its components."""
    parts, start = [], 0
    for index in range(space.num_sub_spaces if space.ufl_element().is_mixed else 0):
        part, dofs = subspace(space, index)
        width = int(np.prod(part.value_shape))
        parts.append((fem.Function(part), dofs, slice(start, start + width)))
        start += width
    return parts


def field_labels(space: fem.FunctionSpace, *, components: bool = False) -> Array:
    """Which part of a mixed space each local degree of freedom belongs to, counted from 0.

    With `components`, each component of a vector counts as a part too.
    """

    def labels_of(element: Any) -> list[int]:
        if not element.is_mixed:
            width = element.block_size
            return list(np.arange(element.dim) % width if components else [0] * element.dim)
        labels: list[int] = []
        for part in element.sub_elements:
            first = max(labels, default=-1) + 1
            labels += [first + label for label in labels_of(part)]
        return labels

    labels = np.zeros(local_size(space), dtype=np.int64)
    labels[cell_dofs(space)] = labels_of(space.ufl_element())
    return labels


def stored_components(element: Any) -> list[int]:
    """The block behind each entry of a value. A symmetric tensor stores its lower triangle."""
    if not element.is_symmetric:
        return list(range(element.block_size))
    size = range(math.isqrt(2 * element.block_size))
    return [max(i, j) * (max(i, j) + 1) // 2 + min(i, j) for i in size for j in size]
