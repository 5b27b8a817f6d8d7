"""Where the data say little: an aquifer's log-permeability, with its uncertainty.

The set-up is that of hIPPYlib's tutorial: flow between two heads, an anisotropic Matérn prior, and
50 wells in the lower half only. The truth is a draw from the prior, on a finer mesh. The run is
repeated on two refinements, to show that the work and the rank do not grow with the mesh.

spectrum.png  the eigenvalues on the finest mesh
"""

import numpy as np
import ufl
from ufl import dx, grad, inner

import fenics_inverse as fi
from common import arguments, report, say

options = arguments(__doc__).parse_args()
WELLS = np.random.default_rng(1).uniform((0.1, 0.1), (0.9, 0.5), (50, 2))

# The model and its reconstruction
prior = fi.Matern.from_coefficients(gamma=0.1, delta=0.5, tensor=[[1.25, 0.75], [0.75, 1.25]])


def aquifer(cells: int) -> fi.ForwardModel:
    domain = fi.box((0, 0), (1, 1), (cells, cells))
    m = fi.Parameter("log_permeability", domain.space("P", 1))
    return fi.ForwardModel(
        lambda u, v: ufl.exp(m) * inner(grad(u), grad(v)) * dx(degree=4),
        domain.space("P", 2),
        dirichlet=[fi.Dirichlet(0.0, "bottom"), fi.Dirichlet(1.0, "top")],
        observe=fi.PointValues(WELLS),
    )


noise, fine, work = fi.Noise(absolute=0.005), aquifer(173), {}
truth = {name: prior.samples(m)[0] for name, m in fine.parameters.items()}
data = noise.add_to(fine.predict(truth))
for cells in (32, 64, 128) if options.paper else (16, 32, 64):
    posterior = fi.laplace(aquifer(cells), data, noise=noise, prior=prior)
    steps = posterior.inner_iterations
    work[cells] = {"newton_steps": len(steps), "cg_steps": sum(steps), "rank": posterior.rank}
    say(f"{cells} × {cells} squares:", work[cells])
say(f"The wells teach {posterior.information_gain:.1f} nats.")

# The pictures
report(posterior, options.out, truth=truth, extra={"work": work}, marks=[WELLS])
fi.plot_spectrum(posterior, path=options.out / "spectrum.png")
