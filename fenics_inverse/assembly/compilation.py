"""Compiling forms, with the checks that DOLFINx leaves out."""

from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from ..algebra.arrays import global_any
from ..geometry.domain import Domain, embedding, existing_tags, registered_domain
from ..jit import compiled

_SPACES = (ufl.Coefficient, ufl.Argument)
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
    parts = {
        registered_domain(t.ufl_function_space().ufl_domain()) for t in extract_type(form, _SPACES)
    }
    parts.discard(registered_domain(form.integrals()[0].ufl_domain()))
    maps = [inside.entity_map for part in parts if part and (inside := embedding(part))]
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
    domain = registered_domain(mesh)
    tags: dict[str, Any] = {}
    for integral in form.integrals():
        kind, given = integral.integral_type(), integral.subdomain_data()
        if given is not None and tags.setdefault(kind, given) is not given:
            raise ValueError(f"The form's {kind} integrals use different sets of tags.")
    if domain is not None:
        tags = {"cell": domain.cell_tags} | dict.fromkeys(_FACETS, domain.facet_tags) | tags
    integrals = []
    for integral in form.integrals():
        kind, numbers = integral.integral_type(), integral.subdomain_id()
        tagged = tags.get(kind)
        if not isinstance(numbers, str) and not isinstance(tagged, list):
            word = "cell" if kind == "cell" else "facet"
            existing_tags(mesh.ufl_cargo().comm, numbers, tagged, {}, word)
            if kind in _FACETS and domain is not None:
                _check_side(domain, tagged, numbers, kind)
        if kind == "interior_facet" and domain is not None:
            _check_ghosts(domain)
        for function in extract_type(integral.integrand(), _SPACES):
            _check_reach(function, integral, domain)
        integrals.append(integral.reconstruct(subdomain_data=tagged))
    return ufl.Form(integrals)


def _check_reach(function: Any, integral: ufl.Integral, domain: Domain | None) -> None:
    """A function must be defined wherever it is integrated."""
    mesh = function.ufl_function_space().ufl_domain()
    if mesh == integral.ufl_domain():
        return
    name = repr(getattr(function, "name", "a test function"))
    part = registered_domain(mesh)
    inside = part and embedding(part)
    if not inside or inside.parent is not domain:
        raise ValueError(
            f"The function {name} lives on another mesh than the one that the form integrates "
            "over. Create it in a space of the same domain, or move it there with `interpolate`."
        )
    numbers = integral.subdomain_id()
    used = set(numbers) if isinstance(numbers, tuple) else {numbers}
    if not used <= set(inside.tags) or inside.cells != (integral.integral_type() == "cell"):
        names = {n: name for name, n in (domain.cell_names if inside.cells else {}).items() if name}
        tags = [names.get(tag, tag) for tag in inside.tags]
        measure = f"domain.{'dx' if inside.cells else 'ds'}({tags})"
        raise ValueError(
            f"The function {name} lives on a part of the domain, but the form integrates it "
            f"beyond that part. Use the measure {measure} for that term."
        )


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
