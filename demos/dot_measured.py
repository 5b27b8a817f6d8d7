"""Absorption and scattering under a probe, from photons' measured times of arrival at 830 nm.

The files are like those of SOLUS's phantoms, which docs/data.md describes. The reference is a uniform
body, which gives the background. Nothing is known of the object.
"""

import numpy as np

import fenics_inverse as fi
from common import arguments, progress, report

parser = arguments(__doc__)
for name in ("data", "reference", "response"):
    parser.add_argument(f"--{name}", type=np.load, required=True, help="an .npz file")
options = parser.parse_args()


def histograms(record) -> fi.Histograms:
    wave = list(record["wavelengths"]).index(830)
    response = options.response["counts"][list(options.response["wavelengths"]).index(830)]
    return fi.Histograms(record["counts"][:, :, wave], record["times"], dark=50, response=response)


places = options.data["fibres"]
fibres = fi.Optodes(fi.slab(places, size=1.8 if options.paper else None), places, width=1.0)
problem = fi.DOT(fibres, fibres, frequencies=[100, 300, 600], refractive_index=1.4, drift=10.0)
data, reference = histograms(options.data), histograms(options.reference)
result = problem.reconstruct(data, reference=reference, check=options.paper, callback=progress)
report(result, options.out, length_unit="mm", marks=[places], slices=[("z", 10), ("y", 0)])
