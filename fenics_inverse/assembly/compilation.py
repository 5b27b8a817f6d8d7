"""Compiling forms, with the checks that DOLFINx leaves out."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_arguments, extract_coefficients, extract_type

from ..algebra.arrays import Array, global_any
from ..geometry.domain import (
    Domain,
    domain_of,
    domains_on,
    embedding,
    existing_tags,
    registered_domain,
    tag_holder,
    tags_of,
)
from ..jit import compiled

_FACETS = ("exterior_facet", "interior_facet")


def compile_form(form: ufl.Form) -> fem.Form:
    """Compile a form, finding its tags and the maps to any parts of the domain that it uses.

    Example:
        >>> import fenics_inverse as fi
        >>> from dolfinx import fem
        >>> top = fi.box((0, 0), (2, 1), (2, 2)).ds("top")
        >>> print(f"{fem.assemble_scalar(fi.toolkit.compile_form(1 * top)):.1f}")
        2.0
    """
    form = with_tags(form)
    meshes = {t.ufl_function_space().mesh for t in _functions(form)}
    parts = [mesh for mesh in meshes if mesh.ufl_domain() != form.integrals()[0].ufl_domain()]
    maps = [inside.entity_map for mesh in parts if (inside := embedding(domain_of(mesh)))]
    return compiled(form.ufl_domains()[0].ufl_cargo().comm, fem.form, form, entity_maps=maps)


def with_tags(form: ufl.Form) -> ufl.Form:
    """The form with its domain's tags on every measure that has none. Unknown tags are refused."""
    meshes = {integral.ufl_domain() for integral in form.integrals()}
    if len(meshes) > 1:
        raise ValueError(
            "The form integrates over more than one mesh. Use the measures of one domain, such as "
            "domain.dx() and domain.ds(tag), in every term."
        )
    mesh = meshes.pop()
    spaces = [term.ufl_function_space() for term in _functions(form)]
    domains = [domain_of(space) for space in spaces if space.ufl_domain() == mesh]
    domain = domains[0] if domains else registered_domain(mesh)
    kinds = sorted({integral.integral_type() for integral in form.integrals()})
    tags = {kind: _tags_for(form, kind, domains or [domain] * bool(domain)) for kind in kinds}
    integrals = []
    for integral in form.integrals():
        kind, numbers = integral.integral_type(), integral.subdomain_id()
        tagged = tags[kind]
        if not isinstance(numbers, str) and not isinstance(tagged, list):
            word = "cell" if kind == "cell" else "facet"
            existing_tags(mesh.ufl_cargo().comm, numbers, tagged, {}, word)
            if kind in _FACETS and domain is not None:
                _check_side(domain, tagged, numbers, kind)
        if kind == "interior_facet" and domain is not None:
            _check_ghosts(domain)
        integrals.append(integral := integral.reconstruct(subdomain_data=tagged))
        for function in _functions(integral.integrand()):
            _check_reach(function, integral, domain)
    return ufl.Form(integrals)


def _tags_for(form: ufl.Form, kind: str, domains: list[Any]) -> Any:
    """The one set of tags that DOLFINx allows for all of a form's integrals of a kind."""
    integrals, cells = form.integrals_by_type(kind), kind == "cell"
    numbered = [i for i in integrals if not isinstance(i.subdomain_id(), str)]
    given = [i.subdomain_data() for i in numbered if i.subdomain_data() is not None]
    if any(tags is not given[0] for tags in given):
        raise ValueError(
            f"The form's {kind} integrals use different sets of tags. Put those that one form "
            "needs into one MeshTags, or one Domain."
        )
    given += [i.subdomain_data() for i in integrals if i.subdomain_data() is not None]
    bare = [i.subdomain_id() for i in numbered if i.subdomain_data() is None]
    if not bare or not domains or not (cells or kind in _FACETS):
        return given[0] if given else None
    numbers = sorted({int(number) for ids in bare for number in np.ravel(ids)})
    if not given:
        return tags_of(tag_holder(domains, numbers, cells=cells), cells=cells)
    # As in DOLFINx, a bare measure takes the tags of the others. The spaces' Domains must agree.
    if owners := [d for d in domains_on(domains[0].mesh) if tags_of(d, cells=cells) is given[0]]:
        tag_holder([*domains, *owners], numbers, cells=cells)
    return given[0]


def _functions(form: Any) -> list[Any]:
    """In an order on which all ranks agree."""
    return [*extract_arguments(form), *extract_coefficients(form)]


def _check_reach(function: Any, integral: ufl.Integral, domain: Domain | None) -> None:
    """A function must be defined wherever it is integrated."""
    space = function.ufl_function_space()
    if space.ufl_domain() == integral.ufl_domain():
        return
    name = repr(getattr(function, "name", "a test function"))
    if domain is None or (inside := embedding(domain_of(space), domain)) is None:
        raise ValueError(
            f"The function {name} lives on another mesh than the one that the form "
            "integrates over, and not on some of its cells or facets, as from `Domain.part` or "
            "`create_submesh`. Create it in a space of the same domain, or move it there with "
            "`interpolate`. To seek a parameter on a mesh of its own, create it on the state's, "
            "and then use Reparametrised(model, {name: its_space})."
        )
    slopes = extract_type(integral.integrand(), ufl.classes.CompoundDerivative)
    is_mapped = not space.ufl_element().pullback.is_identity
    if not inside.cells and (is_mapped or any(function in set(_functions(s)) for s in slopes)):
        raise ValueError(
            f"The function {name} lives on facets, where DOLFINx gets a derivative, or an element "
            "such as RT, wrong. Take it from a space on the whole mesh, or use only its values."
        )
    needed = _entities_under(integral, domain.mesh, space.mesh.topology.dim)
    if needed is None or global_any(
        domain.comm, inside.entity_map.sub_topology_to_topology(needed, True) < 0
    ):
        names = {n: name for name, n in inside.parent.cell_names.items() if name and inside.cells}
        tags = [names.get(tag, tag) for tag in inside.tags] or "its tag"
        measure = f"domain.{'dx' if inside.cells else 'ds'}({tags})"
        raise ValueError(
            f"The function {name} lives on a part of the domain, but the form "
            f"integrates it beyond that part. Use the measure {measure} for that term."
        )


def _entities_under(integral: ufl.Integral, mesh: dolfinx.mesh.Mesh, dim: int) -> Array | None:
    """The cells or the facets from which this rank's share of an integral takes its values."""
    kind, tagged, topology = integral.integral_type(), integral.subdomain_data(), mesh.topology
    own = topology.dim - (kind != "cell")
    if kind not in ("cell", *_FACETS) or own > dim or isinstance(tagged, list):
        return None
    entities = np.arange(topology.index_map(own).size_local, dtype=np.int32)
    if not isinstance(numbers := integral.subdomain_id(), str):
        entities = tagged.indices[
            np.isin(tagged.values, numbers) & (tagged.indices < len(entities))
        ]
    if kind != "cell":
        outer = np.isin(entities, dolfinx.mesh.exterior_facet_indices(topology))
        entities = entities[outer == (kind == "exterior_facet")]
    if own == dim:
        return entities
    return dolfinx.mesh.compute_incident_entities(topology, entities, own, dim)


def _check_side(domain: Domain, tagged: Any, numbers: Any, kind: str) -> None:
    """`ds` sees only the boundary and `dS` only the inside. Elsewhere DOLFINx gives zero."""
    topology = domain.mesh.topology
    owned = tagged.indices < topology.index_map(tagged.dim).size_local
    outer = np.isin(tagged.indices, dolfinx.mesh.exterior_facet_indices(topology), kind="table")
    seen = tagged.values[owned & (outer == (kind == "exterior_facet"))]
    names = {number: repr(name) for name, number in domain.facet_names.items()}
    for number in numbers if isinstance(numbers, tuple) else (numbers,):
        if not global_any(domain.comm, seen == number):
            where, given, right = ("inside the mesh", "ds", "dS")
            if kind == "interior_facet":
                where, given, right = ("on the boundary", "dS", "ds")
            raise ValueError(
                f"The facets with the tag {names.get(number, number)} lie {where}, where {given} "
                f"integrates to nothing. Use domain.{right}(tag) for that term."
            )


def _check_ghosts(domain: Domain) -> None:
    topology, comm = domain.mesh.topology, domain.comm
    shared, ghosts = len(topology.interprocess_facets()), topology.index_map(domain.dim).num_ghosts
    if comm.allreduce(shared) and not comm.allreduce(ghosts):
        raise ValueError(
            "Integrals between cells, as in dS or in a prior on a DG0 field, need ghost cells. "
            f"Create the mesh with ghost_mode=dolfinx.mesh.{dolfinx.mesh.GhostMode.shared_facet}."
        )
