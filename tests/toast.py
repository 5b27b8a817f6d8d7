"""TOAST++'s regression case."""

import re

from mpi4py import MPI

import numpy as np

from fenics_inverse.geometry.distribute import MeshArrays, distribute
from helpers import data_path


def _rows(pattern, text, kind=float):
    return np.array([row.split() for row in re.findall(pattern, text, re.MULTILINE)], dtype=kind)


def optodes(*path):
    return _rows(r"^ *(-?[\d.e+-]+ +-?[\d.e+-]+) *$", data_path(*path).read_text())


def geometry():
    """The domain, the sources and the detectors."""
    mesh = data_path("toast", "circle25_32.msh").read_text()
    nodes, cells = _rows(r"^[NB]\[(.*?)\]", mesh), _rows(r"^[a-z]((?: +\d+){3}) *$", mesh, int) - 1
    points = optodes("toast", "circle25_32x32.qm")
    return (
        distribute(MPI.COMM_SELF, MeshArrays(nodes, cells, "triangle")),
        points[:32],
        points[32:],
    )


def output(name):
    return np.array(data_path("toast", name).read_text().strip("[]\n ").split(), float).reshape(
        32, 32
    )
