"""The cuts that a picture of a volume shows, on any number of ranks."""

from mpi4py import MPI

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.geometry.gather import local_grid
from fenics_inverse.plotting import cuts
from fenics_inverse.plotting.colours import ColourScale

COMM = MPI.COMM_WORLD


def area(grid):
    sides = grid.points[grid.cells[:, 1:]] - grid.points[grid.cells[:, :1]]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


def test_the_cuts_of_a_ball_in_a_box():
    space, centre = fi.box((0, 0, 0), (1, 2, 3), (8, 16, 24)).space("P", 1), (0.5, 1.25, 1.5)
    field = fi.interpolate(lambda x: np.exp(-8 * np.sum((x.T - centre) ** 2, axis=1)), space)
    grid = local_grid({"f": field})
    places, values = cuts.sample_of(COMM, grid, "f")
    scale = ColourScale.of([values], linear=True)
    planes = cuts.telling_planes(places, values)
    assert dict(planes) == pytest.approx({"z": 1.5, "y": 1.25})
    shown = cuts.cut_up(COMM, grid, planes, scale)
    assert (shown is None) == (COMM.rank > 0)
    if shown is not None:
        assert shown.boundary.area == pytest.approx(22)  # with no faces between ranks
        assert [area(part) for _, part in shown.slices] == pytest.approx([2, 3])
        assert [part.data["f"].max() for _, part in shown.slices] == pytest.approx([1, 1])
        ((ball, _),) = shown.isosurfaces["f"]
        assert ball.area == pytest.approx(4 * np.pi * np.log(2) / 8, rel=0.05)


@pytest.mark.parametrize("element", [("P", 2), ("DG", 0)])
def test_no_rank_gathers_a_volume_to_draw_it(tmp_path, monkeypatch, element):
    monkeypatch.delattr("fenics_inverse.plotting.fields.gather")
    field = fi.interpolate(lambda x: x[0], fi.box((0, 0, 0), (1, 1, 1), (1, 1, 2)).space(*element))
    fi.plot(field, path=(path := COMM.bcast(tmp_path) / "a.png"))
    assert path.stat().st_size > 10_000
    with pytest.raises(ValueError, match="outside"):
        fi.plot(field, slices=[("z", 2.0)], path=path)
