"""Functions with their spaces and meshes in an HDF5 file, for any number of ranks."""

from typing import Any

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...algebra.parallel import on_root
from ...geometry.distribute import MeshArrays, distribute
from ...geometry.domain import Domain, domain_of
from ..meshes.blocks import check_counts
from .slabs import SlabWriter, take

type Description = dict[str, Any]


class FieldWriter:
    """Writes each mesh and each space once.

    Attributes:
        meshes: What describes each mesh, beside its arrays.
        spaces: The same for each space.
    """

    def __init__(self, writer: SlabWriter) -> None:
        self._writer, self._count = writer, 0
        self._numbers: dict[int, int] = {}
        self.meshes: list[Description] = []
        self.spaces: list[Description] = []

    def write(self, function: fem.Function) -> Description:
        space, array = function.function_space, f"fields/{self._count}"
        self._count += 1
        owned = space.dofmap.index_map.size_local
        self._writer.rows(array, function.x.array.reshape(-1, space.dofmap.bs)[:owned])
        return {"array": array, "space": self._space(space), "name": function.name}

    def _space(self, space: fem.FunctionSpace) -> int:
        if id(space) not in self._numbers:
            element, mesh = space.ufl_element(), self._mesh(domain_of(space.mesh))
            if (
                element.is_mixed
                or element.is_symmetric
                or element.element_family != basix.ElementFamily.P
            ):
                raise ValueError(f"Only Lagrange and DG fields can be saved, not {element}.")
            self._numbers[id(space)] = number = len(self.spaces)
            self.spaces.append(
                {
                    "mesh": mesh,
                    "degree": element.degree,
                    "discontinuous": element.discontinuous,
                    "variant": element.lagrange_variant.name,
                    "shape": list(element.reference_value_shape),
                }
            )
            cells = space.mesh.topology.index_map(space.mesh.topology.dim).size_local
            self._writer.rows(
                f"spaces/{number}", _global(space.dofmap.index_map, space.dofmap.list[:cells])
            )
        return self._numbers[id(space)]

    def _mesh(self, domain: Domain) -> int:
        if id(domain) in self._numbers:
            return self._numbers[id(domain)]
        self._numbers[id(domain)] = number = len(self.meshes)
        mesh, geometry = domain.mesh, domain.mesh.geometry
        self.meshes.append(
            {
                "cell_type": mesh.topology.cell_name(),
                "degree": geometry.cmaps[0].degree,
                "facet_names": domain.facet_names,
                "cell_names": domain.cell_names,
            }
        )
        nodes, cells = geometry.index_map(), mesh.topology.index_map(domain.dim).size_local
        arrays = {
            "points": geometry.x[: nodes.size_local, : geometry.dim],
            "point_labels": geometry.input_global_indices[: nodes.size_local],
            "cells": _global(nodes, geometry.dofmaps[0][:cells]),
        }
        if (tags := domain.cell_tags) is not None:
            arrays["cell_values"] = np.zeros(cells, dtype=np.int32)
            arrays["cell_values"][tags.indices[tags.indices < cells]] = tags.values[
                tags.indices < cells
            ]
        if (tags := domain.facet_tags) is not None:
            owned = tags.indices < mesh.topology.index_map(tags.dim).size_local
            corners = dolfinx.mesh.entities_to_geometry(mesh, tags.dim, tags.indices[owned])
            arrays |= {"facets": _global(nodes, corners), "facet_values": tags.values[owned]}
        for name, rows in arrays.items():
            self._writer.rows(f"meshes/{number}/{name}", rows)
        return number


class FieldReader:
    def __init__(
        self, comm: MPI.Intracomm, file: Any, meshes: list[Description], spaces: list[Description]
    ) -> None:
        self._file = file
        domains = [
            distribute(comm, on_root(comm, lambda n=n, d=d: _mesh_arrays(file[f"meshes/{n}"], d)))  # type: ignore[misc]
            for n, d in enumerate(meshes)
        ]
        self._spaces = [self._space(n, d, domains[d["mesh"]]) for n, d in enumerate(spaces)]

    def read(self, description: Description) -> fem.Function:
        space, rows = self._spaces[description["space"]]
        function = fem.Function(space, name=description["name"])
        function.x.array[:] = take(self._file[description["array"]], rows).ravel()
        return function

    def _space(
        self, number: int, description: Description, domain: Domain
    ) -> tuple[fem.FunctionSpace, Array]:
        """The space, and the file's row for each of its local nodes."""
        element = basix.ufl.element(
            basix.ElementFamily.P,
            domain.mesh.basix_cell(),
            description["degree"],
            basix.LagrangeVariant[description["variant"]],
            shape=tuple(description["shape"]) or None,
            discontinuous=description["discontinuous"],
        )
        space = fem.functionspace(domain.mesh, element)
        nodes = space.dofmap.index_map
        rows = np.zeros(nodes.size_local + nodes.num_ghosts, dtype=np.int64)
        rows[space.dofmap.list] = take(
            self._file[f"spaces/{number}"], domain.mesh.topology.original_cell_index
        )
        return space, rows


def _mesh_arrays(group: Any, description: Description) -> MeshArrays:
    """The nodes get back the order that they were first given in."""
    check_counts(len(group["points"]), len(group["cells"]))
    arrays = {name: group[name][()] for name in group}
    order = np.argsort(arrays.pop("point_labels"))
    arrays["points"], place = arrays["points"][order], np.argsort(order)
    return MeshArrays(
        **arrays | {n: place[arrays[n]] for n in ("cells", "facets") if n in arrays}, **description
    )


def _global(index_map: Any, local: Array) -> Array:
    return index_map.local_to_global(np.ascontiguousarray(local).ravel()).reshape(local.shape)
