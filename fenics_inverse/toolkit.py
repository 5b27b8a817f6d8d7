"""Parts for building an application of your own: meshes from Gmsh, safe files, and one rank's work.

The applications that ship here use these and the top-level names, and nothing else.
"""

from .algebra.arrays import Array
from .algebra.parallel import from_root
from .assembly.compilation import compile_form
from .assembly.sources.resolution import for_any_degree
from .geometry.images import grid_shape, pixel_coordinates
from .geometry.meshing import (
    check_lengths,
    check_size,
    gmsh_simplices,
    mesh_with_gmsh,
    set_gmsh_size,
)
from .geometry.points import nearest_on_boundary
from .geometry.transfer import Value
from .interruption import until_interrupted
from .inversion.options import AnyNoise
from .io.array_files import read_arrays, read_npy
from .io.columns import read_columns
from .io.files import PathLike, existing_file, file_error, read_lines
from .io.hdf5 import read_hdf5
from .io.numerals import parse_numbers
from .io.table import Table, read_table
from .methods.reconstruct import default_method, run_method
from .model.base import Enrichment
from .model.parameter import PlainPositive, measure_under
from .pde.observing.processed import Processed
from .writing import replacing

__all__ = [
    "AnyNoise",
    "Array",
    "Enrichment",
    "PathLike",
    "PlainPositive",
    "Processed",
    "Table",
    "Value",
    "check_lengths",
    "check_size",
    "compile_form",
    "default_method",
    "existing_file",
    "file_error",
    "for_any_degree",
    "from_root",
    "gmsh_simplices",
    "grid_shape",
    "measure_under",
    "mesh_with_gmsh",
    "nearest_on_boundary",
    "parse_numbers",
    "pixel_coordinates",
    "read_arrays",
    "read_columns",
    "read_hdf5",
    "read_lines",
    "read_npy",
    "read_table",
    "replacing",
    "run_method",
    "set_gmsh_size",
    "until_interrupted",
]
