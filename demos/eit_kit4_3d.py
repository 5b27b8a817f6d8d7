"""One KIT4 measurement, reconstructed with a 3D model and with the 2D one.

The electrodes and the objects span the water's depth, so the two images should agree. Give a
file of the KIT4 data set with --data. Without it the data are simulated, and labelled so.

comparison.png  the 2D image beside the 3D one at half depth
"""

from dataclasses import replace

import numpy as np

import fenics_inverse as fi
from common import arguments, progress, report, say

parser = arguments(__doc__)
parser.add_argument("--data", help="such as datamat_4_4.mat; see the manual's page on data")
options = parser.parse_args()

flat = fi.read_tank("kit4")
solid = replace(flat, electrodes=replace(flat.electrodes, rings=[0.035], height=0.07))
if options.data:
    data, origin = fi.read_eit_data(options.data), "Measured"
else:
    phantom = fi.Phantom(
        0.02, (fi.Sphere((0.03, -0.07), 0.03), 0.002), (fi.Sphere((0.07, 0), 0.025), 0.2)
    )
    simulator, noise = (
        fi.EIT(flat, fi.EITData.pairs(16), size=0.003),
        fi.Noise(relative=0.01, floor=3e-4),
    )
    data, origin = simulator.simulate(phantom, 0.005, noise=noise), "Simulated"

in_2d = fi.EIT(flat, data).reconstruct(data)
problem = fi.EIT(solid, data, size=0.007 if options.paper else None)
say(f"{origin} data.", problem.domain)
in_3d = problem.reconstruct(data, callback=progress)


def half_depth(x: np.ndarray) -> np.ndarray:
    """Each rank asks for its own nodes, so all ranks answer each rank's list in turn."""
    comm = problem.domain.comm
    lists = comm.allgather(x.T + np.array([0, 0, 0.035]))
    return [fi.values_at(in_3d["conductivity"], points) for points in lists][comm.rank]


image = in_2d["conductivity"]
middle = fi.interpolate(half_depth, image.function_space)
difference = fi.relative_error(middle, image)
extra = {"simulated": not options.data, "difference_from_2d": difference, "misfit_2d": in_2d.misfit}
report(
    in_3d, options.out, extra=extra, tank=solid, title=f"{origin} data, misfit {in_3d.misfit:.2f}"
)
fi.plot(
    {"2D model": in_2d, "3D model at half depth": middle},
    tank=flat,
    path=options.out / "comparison.png",
)
say(f"At half depth the 3D image differs from the 2D one by {difference:.1%}.")
