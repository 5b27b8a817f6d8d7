"""Fluorescence in a mouse's head, from NIRFAST's own files: as an image, and by region.

The files are those of NIRFAST's workshop, which docs/data.md describes. The true yield is not known.
"""

from pathlib import Path

import fenics_inverse as fi
from common import arguments, report, say

parser = arguments(__doc__)
parser.add_argument("--data", type=Path, required=True, help="the folder of Mouse_head_mesh.node")
options = parser.parse_args()

head = fi.read_nirfast(options.data / "Mouse_head_mesh.node", options.data / "Mouse_head_data.paa")
tissue = {"excitation": head.excitation, "emission": head.emission, "nonnegative": True}
tissue["boundary_factor"] = fi.boundary_factor(head.refractive_index)
light = {"excitation": head.data["excitation"], "noise": fi.UnknownNoise(fi.Noise(relative=1))}
for space in (None, fi.Regions(head.domain, range(4), cells=True)):
    problem = fi.FDOT(head.sources, head.detectors, space=space, **tissue)
    result = problem.reconstruct(head.data["fluorescence"], **light)
    report(result, options.out / "regions" if space else options.out, length_unit="mm")
say("The yield of each region:", result["yield"])
