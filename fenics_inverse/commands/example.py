"""`example`: files to copy for one's own."""

import logging
from pathlib import Path

from mpi4py import MPI

from ..algebra.parallel import from_root, on_root
from ..eit.data import EITData
from ..eit.formats.measurements import write_eit_data
from ..eit.formats.tank_file import read_tank
from ..eit.problem import EIT
from ..geometry.phantoms import Phantom, Sphere
from ..interruption import uninterrupted
from ..model.noise import Noise
from ..writing import check_free, replacing, replacing_files

log = logging.getLogger("fenics_inverse")

_EXAMPLE_TANK = """\
radius = 0.14   # m
height = 0.07   # m; the depth of the water. Leave it out to get sheet conductance, in S

[electrodes]
count = 16
width = 0.025       # m, along the wall
first_angle = 90.0  # degrees from +x to the centre of electrode 1, counter-clockwise
clockwise = false   # the direction of the numbering
"""


@uninterrupted()
def example(folder: Path) -> None:
    comm, names = MPI.COMM_WORLD, ("data.csv", "tank.toml")

    def write_tank() -> None:
        check_free(folder, names, earlier=[])
        with replacing(scratch / "tank.toml") as path:
            path.write_text(_EXAMPLE_TANK)

    phantom = Phantom(
        0.02, (Sphere((-0.05, 0.04), 0.03), 0.004), (Sphere((0.06, -0.03), 0.025), 0.1)
    )
    with replacing_files(comm, folder, earlier=list) as scratch:
        on_root(comm, write_tank)
        tank = from_root(comm, lambda: read_tank(scratch / "tank.toml"))
        simulator = EIT(tank, EITData.pairs(16), size=0.003)
        data = simulator.simulate(phantom, 0.005, noise=Noise(relative=3e-3, floor=1e-4))
        on_root(comm, lambda: write_eit_data(data, scratch / "data.csv"))
    log.info("Wrote simulated data, with one resistive and one conductive object. Try:")
    log.info("  fenics-inverse eit %s --tank %s --out out", *(folder / name for name in names))
