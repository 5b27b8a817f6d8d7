"""Functions with their spaces and meshes in an HDF5 file, for any number of ranks."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...algebra.parallel import on_all, on_root
from ...geometry.distribute import MeshArrays, distribute
from ...geometry.domain import Domain, domain_of
from ...geometry.gather import whole_function
from ...geometry.ordering import geometry_table, lattice_element, reoriented
from ...geometry.spaces import cell_dofs, new_function
from ..hdf5 import numbers
from ..meshes.validity import check_counts, check_mesh
from .slabs import SlabWriter, take
from .stored_elements import Description, build_element, describe_element


class FieldWriter:
    """Writes each mesh and each space once.

    Attributes:
        meshes: What describes each mesh, beside its arrays.
        spaces: The same for each space.
        format: The lowest format that holds what was written.
    """

    def __init__(self, writer: SlabWriter) -> None:
        self._writer, self._count = writer, 0
        self._numbers: dict[int, int] = {}
        self._kept: list[fem.FunctionSpace] = []  # or a new space could get an old one's id
        self.meshes: list[Description] = []
        self.spaces: list[Description] = []
        self.format = 1

    def write(self, function: fem.Function) -> Description:
        """A Lagrange field has a row for each node, and any other a row for each cell."""
        name, function = function.name, whole_function(function)
        space, array = function.function_space, f"fields/{self._count}"
        self._count += 1
        if "family" in self.spaces[number := self._space(space)]:
            rows = reoriented(space, function.x.array[cell_dofs(space)[: _owned_cells(space)]])
        else:
            owned = space.dofmap.index_map.size_local
            rows = function.x.array.reshape(-1, space.dofmap.bs)[:owned]
        self._writer.rows(array, rows)
        return {"array": array, "space": number, "name": name}

    def _space(self, space: fem.FunctionSpace) -> int:
        if id(space) not in self._numbers:
            description = describe_element(space.ufl_element())
            self._numbers[id(space)] = number = len(self.spaces)
            self._kept.append(space)
            self.spaces.append({"mesh": self._mesh(domain_of(space)), **description})
            if "family" in description or "symmetric" in description:
                self.format = 2
            if "family" not in description:
                order = description.get("dof_ordering", slice(None))  # to Basix's default
                dofs = space.dofmap.list[: _owned_cells(space), order]
                self._writer.rows(f"spaces/{number}", _global(space.dofmap.index_map, dofs))
        return self._numbers[id(space)]

    def _mesh(self, domain: Domain) -> int:
        if id(domain) in self._numbers:
            return self._numbers[id(domain)]
        self._numbers[id(domain)] = number = len(self.meshes)
        mesh, geometry = domain.mesh, domain.mesh.geometry
        if (cell_type := mesh.topology.cell_name()) in ("point", "prism", "pyramid"):
            raise ValueError(f"Fields on {cell_type} cells cannot be saved.")
        points, degree = geometry.x.copy(), geometry.cmaps[0].degree
        if degree > 2:  # the file's nodes are evenly spaced, and the mesh's need not be
            weights = geometry_table(mesh, lattice_element(cell_type, degree).basix_element.points)
            points[geometry.dofmaps[0]] = weights[0] @ geometry.x[geometry.dofmaps[0]]
        names = {"facet_names": domain.facet_names, "cell_names": domain.cell_names}
        self.meshes.append({"cell_type": cell_type, "degree": degree, **names})
        nodes, cells = geometry.index_map(), mesh.topology.index_map(domain.dim).size_local
        arrays = {
            "points": points[: nodes.size_local, : geometry.dim],
            "point_labels": geometry.input_global_indices[: nodes.size_local],
            "cells": _global(nodes, geometry.dofmaps[0][:cells]),
        }
        if (tags := domain.cell_tags) is not None:
            arrays["cell_values"] = np.zeros(cells, dtype=np.int32)
            owned = tags.indices < cells
            arrays["cell_values"][tags.indices[owned]] = tags.values[owned]
            self._writer.rows(f"tagged_cells/{number}", np.isin(np.arange(cells), tags.indices))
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
        self._comm, self._file = comm, file
        domains = [
            distribute(comm, on_root(comm, lambda n=n, d=d: _mesh_arrays(file, n, d)))  # type: ignore[misc]
            for n, d in enumerate(meshes)
        ]
        self._spaces = [self._space(n, d, domains[d["mesh"]]) for n, d in enumerate(spaces)]

    def read(self, description: Description) -> fem.Function:
        space, rows = self._spaces[description["space"]]
        function = new_function(space, description["name"])
        if rows is None:
            dofs, cells = cell_dofs(space), space.mesh.topology.original_cell_index
            values = self._take(description["array"], cells, dofs.shape[1])
            function.x.array[dofs] = reoriented(space, values, back=True)
            function.x.scatter_forward()
        else:
            function.x.array[:] = self._take(description["array"], rows, space.dofmap.bs).ravel()
        return function

    def _space(
        self, number: int, description: Description, domain: Domain
    ) -> tuple[fem.FunctionSpace, Array | None]:
        """The space, and the file's row for each of its local nodes if its rows are for nodes."""
        mesh, name = domain.mesh, f"spaces/{number}"
        width = None if "family" in description else numbers(self._file, name).shape[1]
        if width is not None and description["degree"] >= width:
            raise ValueError(f"a space has the degree {description['degree']}")
        space = fem.functionspace(mesh, build_element(description, mesh.basix_cell()))
        if width is None:
            return space, None
        dofs = space.dofmap.list[:, description.get("dof_ordering", slice(None))]
        nodes = space.dofmap.index_map
        rows = np.zeros(nodes.size_local + nodes.num_ghosts, dtype=np.int64)
        rows[dofs] = self._take(name, mesh.topology.original_cell_index, dofs.shape[1])
        return space, rows

    def _take(self, name: str, rows: Array, width: int) -> Array:
        if (dataset := numbers(self._file, name)).shape[1:] != (width,):
            raise ValueError(f"{name} has the shape {dataset.shape}, and needs {width} columns")
        return on_all(self._comm, lambda: take(dataset, rows))


def _mesh_arrays(file: Any, number: int, description: Description) -> MeshArrays:
    """The nodes get back the order that they were first given in."""
    group = file[f"meshes/{number}"]
    check_counts(len(group["points"]), len(group["cells"]))
    arrays = {name: numbers(group, name)[()] for name in group}
    if (name := f"tagged_cells/{number}") in file:
        arrays["tagged_cells"] = numbers(file, name)[()].astype(bool)
    order = np.argsort(arrays.pop("point_labels"))
    arrays["points"], place = arrays["points"][order], np.argsort(order)
    mesh = MeshArrays(
        **arrays | {n: place[arrays[n]] for n in ("cells", "facets") if n in arrays}, **description
    )
    check_mesh(mesh)
    return mesh


def _owned_cells(space: fem.FunctionSpace) -> int:
    return space.mesh.topology.index_map(space.mesh.topology.dim).size_local


def _global(index_map: Any, local: Array) -> Array:
    return index_map.local_to_global(np.ascontiguousarray(local).ravel()).reshape(local.shape)
