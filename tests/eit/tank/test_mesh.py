"""These also run on several ranks: see test_parallel.py."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_inverse as fi
from fenics_inverse.eit.tank.mesh import mesh_tank


def plane(x):
    return 1 + 2 * x[0] - x[1]


SQUARE = {"outline": [[1, 1], [1, -1], [-1, -1], [-1, 1]]}


@pytest.mark.parametrize(
    "shape", [{"radius": 0.1}, {"outline": [[1, 1], [1, -1], [-1, -1], [-1, 1]]}]
)
def test_mesh_fits_unevenly_spaced_electrodes(shape):
    width = 0.3 * shape.get("radius", 1)
    tank = fi.Tank(**shape, electrodes=fi.Electrodes(width=width, angles=[0, 45, 170, 260]))
    domain = mesh_tank(tank, None, None, fi.disk(size=1).comm)
    assert fi.Regions(domain, [1, 2, 3, "electrode_4"]).sizes == pytest.approx(width, rel=1e-3)
    assert np.degrees(np.angle(tank.centres @ [1, 1j])) == pytest.approx([0, 45, 170, -100])


def test_overlapping_electrodes_are_refused():
    with pytest.raises(ValueError, match="Electrodes 1 and 3 overlap"):
        fi.Tank(radius=1, electrodes=fi.Electrodes(width=0.3, angles=[5, 90, 355]))


@pytest.mark.parametrize(
    ("shape", "electrodes", "area"),
    [
        (
            {"radius": 1},
            {"count": 4, "shape": "round", "rings": [0.3, 0.7], "stagger": 45},
            np.pi * 0.04,
        ),
        ({"radius": 1}, {"count": 12, "height": 0.2, "rings": [0.3, 0.7], "stagger": 15}, 0.08),
        (SQUARE, {"angles": [0, 45, 200], "height": 1, "rings": [0.5]}, 0.4),
    ],
)
def test_solid_mesh_fits_its_electrodes(shape, electrodes, area):
    tank = fi.Tank(**shape, height=1, electrodes=fi.Electrodes(width=0.4, **electrodes))
    domain = mesh_tank(tank, 0.2, 0.07, fi.disk(size=1).comm)
    tags = range(1, len(tank.electrodes) + 1)
    assert fi.Regions(domain, tags).sizes == pytest.approx(area, rel=0.025)
    assert fi.Regions(domain, None).sizes == pytest.approx(
        np.pi if "radius" in shape else 4, rel=0.01
    )
    x = ufl.SpatialCoordinate(domain.mesh)
    last = [
        domain.comm.allreduce(fem.assemble_scalar(fem.form(c * domain.ds(tags[-1])))) for c in x
    ]
    assert np.array(last) / area == pytest.approx(tank.centres[-1], abs=0.04)
