"""The layout that some data have."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...geometry.spaces import owned_size
from ...geometry.values import is_complex
from .complex import ComplexData
from .joint import JointData
from .layout import Data, DataLayout, FieldData, ShortData


def layout_of(data: Data, comm: MPI.Comm) -> DataLayout:
    """An array is shared by the given ranks, and fields by their mesh's."""
    if isinstance(data, Mapping):
        return JointData({name: layout_of(part, comm) for name, part in data.items()})
    first, counts = data, list[int]()
    while isinstance(first, list | tuple) and first:
        first, counts = first[0], [*counts, len(first)]
    layout: DataLayout
    if isinstance(first, fem.Function) and counts:
        space = first.function_space
        layout = FieldData(space, (*counts, owned_size(space)), len(counts))
    else:
        layout = ShortData(comm, np.shape(data))
    return ComplexData(layout) if is_complex(data) else layout
