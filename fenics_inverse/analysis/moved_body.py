"""A result's fields on the body that its displacement gives, for pictures and files."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from ..geometry.spaces import cell_dofs
from ..inversion.result import Result
from ..jit import compiled
from ..uncertainty.summary import Summarised


def on_moved_body(result: Result) -> Result:
    """The result on a moved copy of its mesh. If no field lies there, the distance moved is added."""
    if (displacement := result.displacement) is None:
        return result
    mesh = displacement.function_space.mesh
    body = _moved(displacement)

    def carried(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: carried(own) for name, own in value.items()}
        if not isinstance(value, fem.Function) or value.function_space.mesh is not mesh:
            return value
        copy = fem.Function(fem.functionspace(body, value.ufl_element()), name=value.name)
        copy.x.array[cell_dofs(copy.function_space)] = value.x.array[
            cell_dofs(value.function_space)
        ]
        return copy

    values = dict(result.values)
    if not any(field.function_space.mesh is mesh for field in result.fields.values()):
        size = fem.Function(fem.functionspace(mesh, displacement.ufl_element().sub_elements[0]))
        moves = displacement.x.array.reshape(-1, mesh.geometry.dim)[
            displacement.function_space.dofmap.list
        ]
        size.x.array[size.function_space.dofmap.list] = np.linalg.norm(moves, axis=2)
        values = {"distance_moved": size} | values
    parts = {name: carried(getattr(result, name)) for name in ("uncertainty", "segmentation")}
    plain: dict[str, Any] = {own.name: getattr(result, own.name) for own in fields(Result)}
    plain |= parts | {"values": carried(values), "displacement": None}
    return Summarised(**plain)


def _moved(displacement: fem.Function) -> dolfinx.mesh.Mesh:
    mesh = displacement.function_space.mesh
    geometry, element = mesh.geometry, mesh.ufl_domain().ufl_coordinate_element()
    moves = compiled(
        mesh.comm, fem.Expression, displacement, element.basix_element.points, comm=mesh.comm
    )
    x, nodes = geometry.x[:, : geometry.dim].copy(), geometry.dofmaps[0]
    x[nodes] += moves.eval(mesh, np.arange(len(nodes), dtype=np.int32))
    labels = geometry.input_global_indices
    moved = dolfinx.mesh.create_geometry(geometry.index_map(), nodes, geometry.cmaps[0], x, labels)
    whole = type(mesh._cpp_object)(mesh.comm, mesh.topology._cpp_object, moved._cpp_object)  # noqa: SLF001
    return dolfinx.mesh.Mesh(whole, ufl.Mesh(element))
