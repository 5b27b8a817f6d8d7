"""What a figure of any fields or results shows."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from matplotlib.figure import Figure

from ..algebra.arrays import Array
from ..geometry.domain import domain_of
from ..geometry.gather import gather, is_continuous, local_grid
from ..geometry.ordering import lagrange_part
from ..geometry.transfer import Value, interpolate, real_parts
from ..geometry.values import is_complex
from ..inversion.constants import SLACK
from ..inversion.result import Result
from .canvas import Target, drawn
from .colours import ColourScale
from .flat import labelled
from .layout import SAMPLES, Own, Row, View, draw_rows

type Subject = Result | fem.Function | Mapping[str, Result | fem.Function]
type Truth = Value | Mapping[str, Value] | None


def draw_fields(
    subject: Subject, truth: Truth, view: View, title: str | None, path: Target, show: bool | None
) -> Figure | None:
    """Gather the fields or their cuts, and draw each beside its truth on rank 0."""
    columns = _columns(subject)
    names = list(dict.fromkeys(name for fields, _ in columns.values() for name in fields))
    results = subject.values() if isinstance(subject, Mapping) else [subject]
    unknowns = [name for r in results if isinstance(r, Result) for name in r.values]
    truth = true_fields(truth, names, unknowns)
    is_segmented = isinstance(subject, Result) and bool(subject.segmentation)
    rows: list[Row] = []
    uncertainty = subject.uncertainty if isinstance(subject, Result) else {}
    for name in names:
        panels: dict[Any, Any] = {Own.TRUTH: truth[name]} if name in truth else {}
        panels |= {heading: own[name] for heading, (own, _) in columns.items() if name in own}
        comm = (last := list(panels.values())[-1]).function_space.mesh.comm
        samples = (sample[name] for sample in uncertainty.get("samples", []) if name in sample)
        panels |= dict(zip(SAMPLES, samples, strict=False))
        unit = next((units[name] for _, units in columns.values() if name in units), "")
        panels = {heading: _beside(field, last) for heading, field in panels.items()}
        rows += _rows(labelled(name, unit), panels, view, is_segmented)
        if name in uncertainty.get("deviations", {}):
            panels = {Own.DEVIATION: uncertainty["deviations"][name]}
            alike = _sliced_as(rows, view, comm)
            rows += _rows(labelled(f"deviation of {name}", unit), panels, alike, is_segmented)
    if isinstance(subject, Result) and subject.segmentation:
        chances = {name: subject.probability(name) for name in list(subject.materials)[1:]}
        rows += _rows(Own.PROBABILITY, chances, _sliced_as(rows, view, comm), is_segmented)
    if title is None and isinstance(subject, Result):
        title = f"misfit {subject.misfit:.2f}: {_verdict(subject)}"
        if subject.stop_reason == "not_mixed":
            title = "the chains have NOT mixed"
        title += f"\n{uncertainty['kind']}" if uncertainty else ""
        if subject.segmentation:
            kinds = Counter(each.material for each in subject.objects)
            found = ", ".join(f"{n} × {kind}" for kind, n in kinds.items())
            title += f"\n{found or 'no objects'}"
    return drawn(comm, partial(draw_rows, rows, view, title), path, show)


def true_fields(truth: Truth, fields: Sequence[str], others: Iterable[str]) -> dict[str, Value]:
    """The truth by the names of the fields. That of the other, short unknowns is passed over."""
    if truth is None:
        return {}
    if not isinstance(truth, Mapping):
        if len(fields) != 1:
            name = next(iter(fields), "name")
            raise ValueError(f"Say which field the truth is for, as in truth={{{name!r}: ...}}.")
        return {fields[0]: truth}
    if unknown := sorted(truth.keys() - {*fields, *others}):
        raise ValueError(f"The truth names {unknown[0]!r}, but the fields are {', '.join(fields)}.")
    return {name: value for name, value in truth.items() if name in fields}


def _sliced_as(rows: Sequence[Row], view: View, comm: MPI.Comm) -> View:
    """The view with the last row's planes, which only rank 0 holds."""
    planes = [plane for row in rows[-1:] for plane, _ in getattr(row.shown, "slices", ())]
    return replace(view, slices=comm.bcast(planes) or view.slices)


def _beside(value: Any, field: fem.Function) -> fem.Function:
    """A value as a function on a field's mesh, with its shape."""
    space, element = field.function_space, field.function_space.ufl_element()
    if isinstance(value, fem.Function):
        if value.ufl_shape != field.ufl_shape:
            raise ValueError(
                f"Fields of the shapes {value.ufl_shape} and {field.ufl_shape} cannot be drawn side "
                "by side."
            )
        if value.function_space.mesh is space.mesh:
            return value
        is_nodal = is_continuous(value.function_space.ufl_element())
        if is_nodal != is_continuous(element):
            kind = ("P", 1) if is_nodal else ("DG", 0)
            return interpolate(value, domain_of(space.mesh).space(*kind, field.ufl_shape))
    if lagrange_part(element) is None or element.is_symmetric or len(space.component()):
        degree = space.mesh.geometry.cmaps[0].degree if is_continuous(element) else 0
        space = domain_of(space.mesh).space("P" if degree else "DG", degree, field.ufl_shape)
    return interpolate(value, space)


def _verdict(result: Result) -> str:
    if not result.converged:
        return "noise level NOT reached"
    if result.misfit <= SLACK:
        return "at the noise level"
    if (aim := result.settings.get("discrepancy", 1.0)) > 1:
        return f"above the noise level, for an aim of {aim:g}"
    return "above the noise level, within its scatter"


def _columns(subject: Any) -> dict[str, tuple[Mapping[str, fem.Function], Mapping[str, str]]]:
    """The fields and their units under each heading."""
    single = "reconstruction" if isinstance(subject, Result) else ""
    entries = subject if isinstance(subject, Mapping) else {single: subject}
    columns: dict[str, tuple[Mapping[str, fem.Function], Mapping[str, str]]] = {}
    results = [entry for entry in entries.values() if isinstance(entry, Result)]
    names = [name for result in results for name in result.fields]
    for heading, entry in entries.items():
        if isinstance(entry, Result):
            columns[heading] = entry.fields, entry.units
        elif isinstance(entry, fem.Function) and is_complex(entry):
            columns[heading] = {part.name: part for part in real_parts(entry)}, {}
            names += columns[heading][0]
        elif isinstance(entry, fem.Function):
            names.append(entry.name)
            columns[heading] = {names[0]: entry}, {names[0]: getattr(entry, "unit", "")}
        else:
            raise TypeError(
                f"plot draws a Result or a DOLFINx function, not {type(entry).__name__}. For "
                "several, give a mapping from titles to them."
            )
    if not names:
        raise ValueError("There is no field to draw.")
    return columns


def _rows(
    label: str | Own, panels: Mapping[Any, fem.Function], view: View, is_segmented: bool
) -> list[Row]:
    """On rank 0, a row per component. Of a symmetric tensor, those below the diagonal are left out."""
    last, titles = list(panels.values())[-1], list(panels)
    mesh, shape = last.function_space.mesh, last.ufl_shape
    is_solid = mesh.topology.dim == 3
    comm, whole = (mesh.comm, local_grid(panels)) if is_solid else (MPI.COMM_SELF, gather(panels))
    if whole is None:
        return []
    whole, rows = whole.straightened(), []
    tensors = [values.reshape(len(values), *shape) for values in whole.data.values()]
    symmetric = len(shape) == 2 and comm.allreduce(
        all(np.array_equal(t, t.mT) for t in tensors), MPI.LAND
    )
    for column, index in enumerate(np.ndindex(shape)):
        if symmetric and index[0] > index[1]:
            continue
        grid = whole.component(column) if shape else whole
        own = f"{label}, component {', '.join(map(str, index))}" if shape else label
        if not is_solid:
            scale = _scale(own, {title: grid.data[title] for title in titles}, is_segmented)
            rows.append(Row(own, grid, titles, scale))
            continue
        from . import cuts, planes  # PyVista takes a second to load

        samples = {title: cuts.sample_of(comm, grid, title) for title in titles}
        scale = _scale(own, {title: values for title, (_, values) in samples.items()}, is_segmented)
        # What was found comes first, and then what it missed.
        order = sorted((t for t in titles if t not in SAMPLES), key=lambda t: t is Own.TRUTH)
        slices = view.slices
        if slices is None:
            slices = planes.telling_planes(
                [(samples[t][0], scale.contrast(samples[t][1])) for t in order or titles]
            )
        if (shown := cuts.cut_up(comm, grid, slices, scale)) is not None:
            rows.append(Row(own, shown, titles, scale))
    return rows


def _scale(label: str | Own, values: Mapping[Any, Array], is_segmented: bool) -> ColourScale:
    arrays = list(values.values())
    if label is Own.PROBABILITY:
        return ColourScale.of([np.array([0.0, 1.0])], linear=True)
    if is_segmented:
        return ColourScale.of_materials(arrays)
    scale = ColourScale.of(arrays, linear=list(values) == [Own.DEVIATION])
    if scale.logarithmic:  # which samples would wash out
        return ColourScale.of([own for t, own in values.items() if t not in SAMPLES] or arrays)
    return scale
