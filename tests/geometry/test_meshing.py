"""A user's Gmsh session and ours leave each other alone."""

from contextlib import contextmanager

import gmsh
import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.geometry import meshing

OPTIONS = {
    "MeshSizeFactor": 0.7,
    "ElementOrder": 2,
    "RecombineAll": 1,
    "Algorithm": 5,
    "Smoothing": 3,
}


@contextmanager
def session():
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    for name, value in OPTIONS.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.add("plate")
    gmsh.model.occ.addRectangle(0, 0, 0, 30, 20)
    gmsh.model.occ.synchronize()
    try:
        yield
    finally:
        gmsh.finalize()


def their_nodes():
    gmsh.model.mesh.generate(2)
    return gmsh.model.mesh.getNodes()[1]


@pytest.mark.parametrize("make", [lambda: fi.disk(size=0.4), lambda: fi.cylinder(1, 1, size=0.6)])
def test_neither_mesh_changes(make):
    alone = make().mesh.geometry.x
    with session():
        theirs = their_nodes()
    with session():
        assert np.array_equal(make().mesh.geometry.x, alone)
        assert {name: gmsh.option.getNumber(f"Mesh.{name}") for name in OPTIONS} == OPTIONS
        assert (gmsh.model.getCurrent(), gmsh.model.list()) == ("plate", ["", "plate"])
        assert np.array_equal(their_nodes(), theirs)
    assert np.array_equal(make().mesh.geometry.x, alone)


def test_the_session_comes_back_after_an_error():
    with session():
        with pytest.raises(ZeroDivisionError), meshing.gmsh_model():
            raise ZeroDivisionError
        assert gmsh.model.getCurrent() == "plate"


def test_gmsh_is_not_loaded_again_without_need(monkeypatch):
    monkeypatch.delattr(meshing, "_library_copy")
    assert fi.disk(size=0.5).dim == 2
