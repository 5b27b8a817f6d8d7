"""NIRFAST's optodes, optical properties and data."""

from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ... import Domain, interpolate, read_mesh
from ...toolkit import Array, PathLike, file_error, from_root, read_columns
from ..coefficients import Optics
from ..optodes import Optodes

_WIDTH_OF_A_POINT = 0.5  # mm
# Each kind of light's columns in a .paa file. A plain mesh's have no prefix.
_LIGHTS = {"excitation": "x", "fluorescence": "fl", "emission": "mm", "readings": ""}


@dataclass(frozen=True, eq=False)
class Nirfast:
    """What `read_nirfast` gives. Lengths are in mm.

    Attributes:
        domain: The mesh, whose cells have the regions' labels as tags.
        sources: Moved onto the surface, from the depth at which NIRFAST may have put them.
        detectors: Likewise.
        excitation: The coefficients, as P1 functions.
        emission: Those at a fluorophore's wavelength, if the mesh is for one.
        refractive_index: Its median over the nodes.
        data: Arrays of shape (sources, detectors), with NaN for the pairs that are not in use. They are
            "readings", or for a fluorophore any of "excitation", "fluorescence" and "emission". They
            are complex if they have phases.
    """

    domain: Domain
    sources: Optodes
    detectors: Optodes
    excitation: Optics
    emission: Optics | None
    refractive_index: float
    data: dict[str, Array]


def read_nirfast(
    mesh: PathLike, data: PathLike | None = None, *, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> Nirfast:
    """Read a standard or a fluorescence mesh of NIRFAST's, with its optodes and any measurements.

    Args:
        mesh: The .node file, with its .elem, .param, .source, .meas, and any .region and .link beside
            it.
        data: A .paa file.
        comm: The ranks that will share the mesh.

    Example:
        >>> import fenics_inverse as fi
        >>> head = fi.read_nirfast("Mouse_head_mesh.node", "Mouse_head_data.paa")  # doctest: +SKIP
    """
    domain, path = read_mesh(mesh, comm=comm), Path(mesh)
    nodes = domain.mesh.geometry.index_map().size_global
    table, *fibres = from_root(comm, lambda: _beside(path, nodes, domain.dim))
    numbers = [own for own, *_ in fibres]
    found = from_root(
        comm, lambda: {} if data is None else _data(Path(data), path.with_suffix(".link"), numbers)
    )

    def optics(first: int) -> Optics:
        absorption, diffusivity = table[:, first : first + 2].T
        scattering = 1 / (3 * diffusivity) - absorption
        return Optics(
            absorption=_at_nodes(domain, absorption), scattering=_at_nodes(domain, scattering)
        )

    sources, detectors = (Optodes(domain, places, width=width) for _, places, width in fibres)
    emission = optics(3) if table.shape[1] == 8 else None
    return Nirfast(
        domain, sources, detectors, optics(0), emission, float(np.median(table[:, 2])), found
    )


def _beside(path: Path, nodes: int, dim: int) -> tuple:
    fibres = (_fibres(path.with_suffix(suffix), dim) for suffix in (".source", ".meas"))
    return _properties(path.with_suffix(".param"), nodes), *fibres


def _properties(path: Path, nodes: int) -> Array:
    headings, table = read_columns(path)
    kind = headings[-1][0].lower() if headings else "stnd"
    if (width := {"stnd": 3, "fluor": 8}.get(kind)) is None:
        raise file_error(
            path, f"its mesh is of the kind {kind[:20]!r}. Only stnd and fluor can be read."
        )
    if table.shape != (nodes, width):
        raise file_error(
            path,
            f"it must have {width} values for each of {nodes} nodes, not {table.shape[1]} for "
            f"{len(table)}.",
        )
    absorption, diffusivity = table[:, 0 : min(width, 5) : 3], table[:, 1 : min(width, 5) : 3]
    if not ((absorption >= 0) & (diffusivity > 0) & (3 * diffusivity * absorption < 1)).all():
        raise file_error(
            path, "each absorption must be 0 or more, and each κ between 0 and 1/(3μa)."
        )
    return table


def _fibres(path: Path, dim: int) -> tuple[list[float], Array, float]:
    """Their numbers, their places, and the standard deviation of their spots."""
    headings, table = read_columns(path)
    names = [word.lower() for word in headings[-1]] if headings else []
    if "x" not in names:  # as in the oldest files
        names = [*"xyz"[:dim], "fwhm"][: table.shape[1]]
    if (
        len(names) != table.shape[1]
        or not set("xyz"[:dim]) <= set(names)
        or not np.isfinite(table).all()
    ):
        raise file_error(
            path,
            f"each line must have a number for each of the columns num, {', '.join('xyz'[:dim])}.",
        )
    columns = dict(zip(names, table.T, strict=True))
    numbers, widths = (
        columns.get("num", 1.0 + np.arange(len(table))).tolist(),
        columns.get("fwhm", [0]),
    )
    if len(set(numbers)) < len(numbers) or np.ptp(widths):
        raise file_error(path, "its fibres must have different numbers, and one width.")
    places = np.column_stack([columns[axis] for axis in "xyz"[:dim]])
    return numbers, places, float(widths[0]) / 2.3548 or _WIDTH_OF_A_POINT


def _data(path: Path, link: Path, numbers: list[list[float]]) -> dict[str, Array]:
    columns, pairs, used = _by_pair(path, numbers)
    if link.exists():
        _, listed, is_active = _by_pair(link, numbers)
        active = {pair for pair, on in zip(listed, is_active, strict=True) if on}
        if missing := len(active - set(pairs)):
            raise file_error(
                path, f"it lacks {missing} of the pairs in {link.name}. Is it cut short?"
            )
        used &= [pair in active for pair in pairs]
    found = {}
    for light, prefix in _LIGHTS.items():
        if np.nan_to_num(amplitudes := columns.get(f"{prefix}amplitude", 0)).any():
            lags = np.radians(columns.get(f"{prefix}phase", 0))
            values = amplitudes * np.exp(-1j * lags) if np.nan_to_num(lags).any() else amplitudes
            found[light] = np.full([*map(len, numbers)], np.nan, np.result_type(values))
            found[light][*np.transpose(pairs)] = np.where(used, values, np.nan)
    if not found:
        raise file_error(
            path, "it has no column of amplitudes, such as amplitude or xamplitude, but of zeros."
        )
    return found


def _by_pair(
    path: Path, numbers: list[list[float]]
) -> tuple[dict[str, Array], list[tuple[int, ...]], Array]:
    """A table's columns by name, each row's source and detector from 0, and whether it is in use."""
    headings, table = read_columns(path)
    names = [word.lower() for word in headings[-1]] if headings else []
    if len(names) != table.shape[1] or [name[:3] for name in names[:3]] != ["sou", "det", "act"]:
        raise file_error(
            path,
            "it needs a heading for each column, of which the first are source, det and active.",
        )
    if not all(np.isin(table[:, k], own).all() for k, own in enumerate(numbers)):
        raise file_error(path, "it names a source or a detector that the mesh does not have.")
    pairs = [tuple(own.index(n) for own, n in zip(numbers, row, strict=False)) for row in table]
    if len(set(pairs)) < len(pairs) or not np.isin(table[:, 2], (0, 1)).all():
        raise file_error(path, "each pair must stand once, and be active with 1 or not with 0.")
    return dict(zip(names, table.T, strict=True)), pairs, table[:, 2] == 1


def _at_nodes(domain: Domain, values: Array) -> fem.Function:
    function, geometry = interpolate(0.0, domain.space("P", 1)), domain.mesh.geometry
    in_file = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0]]
    function.x.array[function.function_space.dofmap.list] = values[in_file]
    return function
