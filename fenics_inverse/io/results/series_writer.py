"""A field in time, as one XDMF file with its HDF5 arrays, which ParaView plays."""

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import h5py
import numpy as np

from ...algebra.arrays import Array
from ...geometry.gather import Grid
from ...writing import replacing


def write_series(grid: Grid, name: str, values: Array, times: Array, path: Path) -> None:
    """Write `path` and the .h5 beside it. The values have the shape (times, points or cells)."""
    heavy, root = path.with_suffix(".h5"), Element("Xdmf", Version="3.0")
    domain = SubElement(root, "Domain")
    series = SubElement(domain, "Grid", Name=name, GridType="Collection", CollectionType="Temporal")
    arrays = {"points": grid.points, "cells": grid.cells.astype(np.int32)}
    arrays |= {f"{name}/{frame}": row for frame, row in enumerate(values)}

    def item(parent: Element, key: str) -> None:
        array = arrays[key]
        SubElement(
            parent,
            "DataItem",
            Format="HDF",
            DataType="Int" if array.dtype.kind == "i" else "Float",
            Precision=str(array.itemsize),
            Dimensions=" ".join(map(str, array.shape)),
        ).text = f"{heavy.name}:/{key}"

    kind, centre = grid.cell_type.capitalize(), "Node" if grid.point_data else "Cell"
    count = str(len(grid.cells))
    for frame, time in enumerate(times):
        step = SubElement(series, "Grid", Name=name, GridType="Uniform")
        item(SubElement(step, "Topology", TopologyType=kind, NumberOfElements=count), "cells")
        item(SubElement(step, "Geometry", GeometryType="XYZ"), "points")
        SubElement(step, "Time", Value=repr(float(time)))
        field = SubElement(step, "Attribute", Name=name, AttributeType="Scalar", Center=centre)
        item(field, f"{name}/{frame}")
    with replacing(path) as light, replacing(heavy) as scratch:
        with scratch.open("w+b") as raw, h5py.File(raw, "w") as file:
            file.update(arrays)
        ElementTree(root).write(light, encoding="utf-8", xml_declaration=True)
