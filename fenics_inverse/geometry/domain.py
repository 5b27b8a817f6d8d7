"""A mesh with its tagged parts."""

import contextlib
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array, global_any, global_max
from ..algebra.lifetime import kept_with, lasting
from ..algebra.parallel import abort_on_uncaught_errors
from ..options import require

type Tags = int | str | Iterable[int | str]
type Where = Tags | Callable[[Array], Array] | None

# A form knows only the number of its mesh.
_meshes: "weakref.WeakValueDictionary[int, dolfinx.mesh.Mesh]" = weakref.WeakValueDictionary()


class Domain:
    """A DOLFINx mesh with its tags, and the spaces and measures on it.

    A mesh may have several. On a space that `space` has made, a tag means this Domain's.

    Args:
        mesh: Any DOLFINx mesh.
        facet_tags: Numbers on facets, for `ds`.
        cell_tags: Numbers on cells, for `dx`.
        facet_names: Names for the facet tags.
        cell_names: Names for the cell tags.

    Example:
        >>> import fenics_inverse as fi
        >>> domain = fi.box((0, 0), (2, 1), (8, 4))  # or fi.Domain(mesh), for any DOLFINx mesh
        >>> domain.space("P", 2, (2,)).value_shape
        (2,)
        >>> domain.part("top")
        Domain(1D, 9 nodes, 8 cells)
        >>> domain.tag_cells({"plate": fi.Block((0, 0), (2, 0.25))})
        >>> domain.part("plate", cells=True)
        Domain(2D, 18 nodes, 16 cells)
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        *,
        facet_tags: dolfinx.mesh.MeshTags | None = None,
        cell_tags: dolfinx.mesh.MeshTags | None = None,
        facet_names: Mapping[str, int] | None = None,
        cell_names: Mapping[str, int] | None = None,
    ) -> None:
        if not isinstance(mesh, dolfinx.mesh.Mesh):
            raise TypeError(f"A Domain needs a DOLFINx mesh, not a {type(mesh).__name__}.")
        if mesh.geometry.x.dtype != np.float64:
            raise ValueError("The mesh is in single precision. Create it with dtype=np.float64.")
        if mesh.comm.size > 1:
            abort_on_uncaught_errors()
        self.mesh, self.facet_tags, self.cell_tags = mesh, facet_tags, cell_tags
        self.facet_names, self.cell_names = dict(facet_names or {}), dict(cell_names or {})
        self._comm = lasting(mesh.comm)
        self._parts: dict[tuple[bool, tuple[int, ...]], Domain] = {}
        self._spaces: dict[tuple[str, int, tuple[int, ...]], fem.FunctionSpace] = {}
        if self.dim:  # the ends of an interval have no facets
            mesh.topology.create_connectivity(self.dim - 1, self.dim)
            mesh.topology.create_connectivity(self.dim, self.dim - 1)
        mesh.topology.create_connectivity(self.dim, self.dim)
        _meshes[mesh.ufl_domain().ufl_id()] = mesh
        if _has_tags(self) or all(map(_has_tags, domains_on(mesh))):  # one bare one is enough
            domains_on(mesh).append(self)

    def __repr__(self) -> str:
        nodes, cells = (self.mesh.topology.index_map(d).size_global for d in (0, self.dim))
        return f"Domain({self.dim}D, {nodes} nodes, {cells} cells)"

    @property
    def comm(self) -> MPI.Intracomm:
        """The ranks that share the mesh."""
        return self._comm

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return self.mesh.topology.dim

    @property
    def bounds(self) -> Array:
        """The lowest and the highest corner of the bounding box, shape (2, 3)."""
        known = kept_with(self).get(Placement)
        if known is None or not np.array_equal(known.x, self.mesh.geometry.x):
            known = placement(self)
        return known.bounds

    @property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    @property
    def largest_cell(self) -> float:
        """The greatest distance between two vertices of one cell."""
        cells = np.arange(self.mesh.topology.index_map(self.dim).size_local, dtype=np.int32)
        return global_max(self.comm, self.mesh.h(self.dim, cells))

    def space(self, family: str, degree: int, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
        """A function space, such as `space("P", 1)`, `space("DG", 0)` or `space("P", 2, (3,))`."""
        require(degree, Integral, "The degree", "a whole number")
        require(shape, Sequence, "The shape", "a tuple, such as (2,)")
        key = (family, degree, tuple(shape))
        if key not in self._spaces:
            self._spaces[key] = fem.functionspace(self.mesh, key if shape else key[:2])
            kept_with(self._spaces[key])[Domain] = self
        return self._spaces[key]

    def dx(self, tags: Tags | None = None, *, degree: int | None = None) -> ufl.Measure:
        """The measure of the tagged cells, or of all, with an optional quadrature degree."""
        return self._measure("dx", tags, degree, cells=True)

    def ds(self, tags: Tags | None = None, *, degree: int | None = None) -> ufl.Measure:
        """The measure of the tagged boundary, or of all of it."""
        return self._measure("ds", tags, degree, cells=False)

    def dS(self, tags: Tags | None = None, *, degree: int | None = None) -> ufl.Measure:
        """The measure of the tagged facets between two cells, or of all of those."""
        return self._measure("dS", tags, degree, cells=False)

    def tag_cells(self, shapes: Mapping[str, Callable[[Array], Array]]) -> None:
        """Name subdomains, for `dx`, `part` and `Regions`. The other cells get the name "rest".

        Args:
            shapes: By name, such as a `Block`, or any function that says which of the positions of
                shape (3, n) lie inside. A cell goes by its midpoint, and later shapes lie on top.
        """
        if self.cell_tags is not None:
            raise ValueError("The cells have tags already, on which forms may rely.")
        if "rest" in shapes:
            raise ValueError('The name "rest" is for the cells that no shape holds.')
        cells = np.arange(count_entities(self.mesh, self.dim), dtype=np.int32)
        midpoints = dolfinx.mesh.compute_midpoints(self.mesh, self.dim, cells).T
        names = {name: number for number, name in enumerate([*shapes, "rest"], 1)}
        values = np.full(len(cells), names["rest"], dtype=np.int32)
        for name, shape in shapes.items():
            values[np.asarray(shape(midpoints), dtype=bool)] = names[name]
        for name in shapes:
            if not global_any(self.comm, values == names[name]):
                raise ValueError(
                    f"No cell's midpoint is left in {name!r}. Is it in the mesh's unit?"
                )
        self.cell_tags = dolfinx.mesh.meshtags(self.mesh, self.dim, cells, values)
        self.cell_names = names
        if self not in domains_on(self.mesh):
            domains_on(self.mesh).append(self)

    def part(self, tags: Tags, *, cells: bool = False) -> "Domain":
        """The tagged boundary facets, or cells, as a domain of their own.

        Functions on it can stand in forms that integrate with this domain's measures.
        """
        numbers = tag_numbers(self, tags, cells=cells)
        key = (cells, tuple(sorted(numbers)))
        if key not in self._parts:
            tagged, entities = tags_of(self, cells=cells), entities_with(self, numbers, cells=cells)
            assert tagged is not None
            mesh, entity_map, _, nodes = dolfinx.mesh.create_submesh(
                self.mesh, tagged.dim, entities
            )
            local = np.arange(count_entities(mesh, tagged.dim), dtype=np.int32)
            parents = entity_map.sub_topology_to_topology(local, False)
            values = tagged.values[np.searchsorted(tagged.indices, parents)]
            part = Domain(
                mesh,
                cell_tags=dolfinx.mesh.meshtags(mesh, tagged.dim, local, values),
                cell_names=self.cell_names if cells else self.facet_names,
            )
            measure = self.dx(numbers) if cells else self.ds(numbers)
            kept_with(mesh)[Embedding] = Embedding(self, entity_map, numbers, cells, nodes, measure)
            self._parts[key] = part
        return self._parts[key]

    def _measure(
        self, kind: str, tags: Tags | None, degree: int | None, *, cells: bool
    ) -> ufl.Measure:
        return ufl.Measure(
            kind,
            domain=self.mesh,
            subdomain_id="everywhere" if tags is None else tag_numbers(self, tags, cells=cells),
            subdomain_data=tags_of(self, cells=cells),
            metadata=None if degree is None else {"quadrature_degree": degree},
        )


@dataclass(frozen=True)
class Embedding:
    """Where a part lies in the domain that it was cut from. A user's own submesh has no `tags`."""

    parent: Domain
    entity_map: dolfinx.mesh.EntityMap
    tags: tuple[int, ...]
    cells: bool
    nodes: Array
    measure: ufl.Measure


@dataclass(frozen=True, eq=False)
class Placement:
    """Where a mesh's nodes are. What depends on that is `kept_with` it, and goes when they move."""

    x: Array
    bounds: Array


def placement(domain: Domain) -> Placement:
    """The same object for as long as no node moves on any rank. A part follows its whole."""
    x, known = domain.mesh.geometry.x, kept_with(domain).get(Placement)
    if inside := embedding(domain):
        x[:] = inside.parent.mesh.geometry.x[inside.nodes]
    if global_any(domain.comm, known is None or not np.array_equal(known.x, x)):
        bounds = [[s * global_max(domain.comm, s * axis) for axis in x.T] for s in (-1, 1)]
        kept_with(domain)[Placement] = Placement(x.copy(), np.array(bounds))
    return kept_with(domain)[Placement]


def embedding(domain: Domain, whole: Domain | None = None) -> Embedding | None:
    """Where a part lies, or None if it is no part.

    Args:
        domain: What may be a part.
        whole: What it must be a part of. Then all ranks also look together for a user's submesh.
    """
    known = kept_with(domain.mesh)
    if whole is not None and Embedding not in known and (found := _recognised(domain, whole)):
        known[Embedding] = found
    inside = known.get(Embedding)
    return inside if inside and (whole is None or inside.parent.mesh is whole.mesh) else None


def _recognised(part: Domain, whole: Domain) -> Embedding | None:
    """`create_submesh` keeps each node's rank, label and position, and their order in each cell."""
    mesh, dim, comm = whole.mesh, part.dim, whole.comm
    if part.comm is not comm or whole.dim - dim not in (0, 1):
        return None
    if part.mesh.topology.index_map(dim).size_global >= mesh.topology.index_map(dim).size_global:
        return None  # a twin of the mesh is not a part of it
    ours, theirs = part.mesh.geometry, mesh.geometry
    nodes = _places(ours.input_global_indices[:, None], theirs.input_global_indices[:, None])
    if global_any(comm, -1 in nodes or not np.array_equal(ours.x, theirs.x[nodes])):
        return None
    mesh.topology.create_entity_permutations()
    every = np.arange(count_entities(mesh, dim), dtype=np.int32)
    rows, own = dolfinx.mesh.entities_to_geometry(mesh, dim, every, True), nodes[ours.dofmaps[0]]
    if rows.shape[1] != own.shape[1] or global_any(comm, (entities := _places(own, rows)) < 0):
        return None
    entity_map = dolfinx.mesh.entity_map(mesh.topology, part.mesh.topology, dim, entities)
    marked, cells = dolfinx.mesh.meshtags(mesh, dim, np.sort(entities), 1), dim == whole.dim
    measure = ufl.Measure("dx" if cells else "ds", mesh, 1, subdomain_data=marked)
    return Embedding(whole, entity_map, (), cells, nodes, measure)


def _places(rows: Array, table: Array) -> Array:
    """Where each row is in a table, or -1."""
    near = np.flatnonzero(np.isin(table[:, 0], rows[:, 0]))
    distinct, kinds = np.unique(np.vstack([table[near], rows]), axis=0, return_inverse=True)
    places = np.full(len(distinct), -1, dtype=np.int32)
    places[kinds[: len(near)]] = near
    return places[kinds[len(near) :]]


def domain_of(place: dolfinx.mesh.Mesh | fem.FunctionSpace) -> Domain:
    """The tagged domain that made a space, or else its mesh's only tagged one, or else a bare one.

    A bare domain leaves the meaning of a tag to `tag_holder`.
    """
    if isinstance(place, fem.FunctionSpace):
        maker = kept_with(place).get(Domain)
        return maker if maker and _has_tags(maker) else domain_of(place.mesh)
    tagged = list(filter(_has_tags, domains_on(place)))
    bare = (domain for domain in domains_on(place) if domain not in tagged)
    return tagged[0] if len(tagged) == 1 else next(bare, None) or Domain(place)


def registered_domain(ufl_mesh: ufl.Mesh) -> Domain | None:
    return domain_of(mesh) if (mesh := _meshes.get(ufl_mesh.ufl_id())) else None


def tag_holder(domains: Sequence[Domain], tags: Tags, *, cells: bool) -> Domain:
    """The domain whose tags are meant: one of these, or if they have none, another on their mesh."""
    holders = [d for d in dict.fromkeys(domains) if tags_of(d, cells=cells)]
    holders = holders or [d for d in domains_on(domains[0].mesh) if tags_of(d, cells=cells)]
    meanings = {}
    for domain in holders if len(holders) > 1 else ():
        with contextlib.suppress(ValueError):  # It lacks one of the tags.
            numbers = tag_numbers(domain, tags, cells=cells)
            meanings[domain] = [entities_with(domain, n, cells=cells).tobytes() for n in numbers]
    first, *others = meanings or holders or domains
    if meanings and global_any(first.comm, any(meanings[d] != meanings[first] for d in others)):
        raise ValueError(
            f"The {'cell' if cells else 'facet'} tag {tags!r} means different places in "
            f"{len(meanings)} Domains on this mesh. Say which you mean: make the space with that "
            "Domain's `space` and integrate with its measures, or give each place its own number."
        )
    return first


def tags_of(domain: Domain, *, cells: bool) -> dolfinx.mesh.MeshTags | None:
    return domain.cell_tags if cells else domain.facet_tags


def entities_with(domain: Domain, tags: Tags, *, cells: bool) -> Array:
    """The local cells or facets that have any of some tags."""
    numbers, tagged = tag_numbers(domain, tags, cells=cells), tags_of(domain, cells=cells)
    assert tagged is not None
    return tagged.indices[np.isin(tagged.values, numbers)]


def _has_tags(domain: Domain) -> bool:
    return domain.cell_tags is not None or domain.facet_tags is not None


def domains_on(mesh: dolfinx.mesh.Mesh) -> list[Domain]:
    return kept_with(mesh).setdefault(Domain, [])


def count_entities(mesh: dolfinx.mesh.Mesh, dim: int) -> int:
    """How many entities this rank sees, ghosts included."""
    index_map = mesh.topology.index_map(dim)
    return index_map.size_local + index_map.num_ghosts


def tag_numbers(domain: Domain, tags: Tags, *, cells: bool) -> tuple[int, ...]:
    """The numbers behind tags or their names, all of which must exist."""
    names = domain.cell_names if cells else domain.facet_names
    tagged = tags_of(domain, cells=cells)
    if isinstance(tags, str) and tags not in names:
        if cells and tags in domain.facet_names:
            raise ValueError(f"The mesh has no cell tag {tags!r}. That is a facet tag, as for ds.")
        if not cells and tags in domain.cell_names:
            raise ValueError(
                f"The mesh has no facet tag {tags!r}. That is a cell tag: use dx, or cells=True."
            )
    return existing_tags(domain.comm, tags, tagged, names, "cell" if cells else "facet")


def existing_tags(
    comm: MPI.Comm,
    tags: Tags,
    tagged: dolfinx.mesh.MeshTags | None,
    names: Mapping[str, int],
    kind: str,
) -> tuple[int, ...]:
    """Check tags against the whole mesh. DOLFINx would integrate an unknown one to zero."""
    local = [] if tagged is None else np.unique(tagged.values).tolist()
    known = sorted(set().union(*comm.allgather(local)))
    wanted: list[Any] = [tags]
    if isinstance(tags, Iterable) and not isinstance(tags, str | ufl.core.expr.Expr):
        wanted = list(tags)
    if odd := [tag for tag in wanted if isinstance(tag, ufl.core.expr.Expr)]:
        raise TypeError(f"A tag is a whole number or a name, not the symbol {odd[0]}.")
    if any(callable(tag) for tag in wanted):
        raise TypeError(
            "A tag is a whole number or a name, not a function. `domain.tag_cells` names cells by "
            "their position."
        )
    if odd := [tag for tag in wanted if not isinstance(tag, str) and tag != int(tag)]:
        raise ValueError(f"A tag is a whole number or a name, not {odd[0]}.")
    numbers = [names.get(tag) if isinstance(tag, str) else int(tag) for tag in wanted]
    for tag, number in zip(wanted, numbers, strict=True):
        if number not in known:
            labels = {value: f" ({name})" for name, value in names.items()}
            listing = ", ".join(f"{value}{labels.get(value, '')}" for value in known)
            none = f"It has no {kind} tags. Give yours with Domain(mesh, {kind}_tags=...)."
            has = f"Its {kind} tags are {listing}." if known else none
            raise ValueError(f"The mesh has no {kind} tag {tag!r}. {has}")
    if not numbers:
        raise ValueError(f"The list of {kind} tags is empty.")
    return tuple(dict.fromkeys(number for number in numbers if number is not None))


def find_facets(domain: Domain, where: Where) -> Array:
    """Facets by their tags or by a function of position. None, or "boundary", is all of it."""
    if where is not None and not callable(where):
        domain = tag_holder([domain], where, cells=False)
    if where is None or (isinstance(where, str) and where == "boundary" not in domain.facet_names):
        return dolfinx.mesh.exterior_facet_indices(domain.mesh.topology)
    if callable(where):
        marks: list[Array] = []

        def noted(x: Array) -> Array:
            marks.append(where(x))
            return marks[-1]

        facets = dolfinx.mesh.locate_entities_boundary(domain.mesh, domain.dim - 1, noted)
        if global_any(domain.comm, not all(np.isin(own, (0, 1)).all() for own in marks)):
            raise TypeError(
                "The function that marks a part of the boundary must give True or False, as "
                "np.isclose(x[0], 1) does."
            )
        if not global_any(domain.comm, len(facets) > 0):
            raise ValueError(
                "The function that marks a part of the boundary is true on no facet. It must hold "
                "at all of a facet's corners."
            )
        return facets
    return entities_with(domain, where, cells=False)
