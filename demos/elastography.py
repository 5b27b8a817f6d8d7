"""The shear modulus of soft tissue, from its displacement inside.

A block is held at the bottom, and its top is pressed down or sheared. The state is a vector, and
the sources are Dirichlet values. Displacements alone fix only ratios of stiffness, so the modulus
is known at the top, where a probe touches. Lengths are in cm and moduli in kPa.
"""

from ufl import div, dx, grad, inner, sym

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()
phantom = fi.Phantom(
    5.0, (fi.Sphere((1.3, 1.8), 0.5), 20.0), (fi.Block((2.3, 0.8), (3.2, 1.5)), 2.0)
)

# The model and its reconstruction
LAMBDA, PUSHES = 30.0, [(0.0, -0.06), (0.1, 0.0)]


def tissue(cells: int) -> fi.ForwardModel:
    domain = fi.box((0, 0), (4, 3), (4 * cells, 3 * cells))
    mu = fi.Parameter("shear_modulus", domain.space("P", 1), initial=5.0, positive=True, unit="kPa")

    def residual(u, v, push):
        return (2 * mu * inner(sym(grad(u)), grad(v)) + LAMBDA * div(u) * div(v)) * dx

    return fi.ForwardModel(
        residual,
        domain.space("P", 1, (2,)),
        sources=PUSHES,
        dirichlet=lambda push: [fi.Dirichlet((0, 0), "bottom"), fi.Dirichlet(push, "top")],
        observe=fi.FieldValues(),
    )


noise, model = fi.Noise(of_rms=0.01), tissue(20 if options.paper else 12)
clean = tissue(31).predict({"shear_modulus": phantom})
data = noise.add_to([fi.interpolate(u, model.predict()[0].function_space) for u in clean])
say(fi.check_derivatives(model))
prior = fi.TotalVariation(pinned="top", free_level=False)
result = fi.reconstruct(model, data, prior=prior, callback=progress)

# The pictures
report(result, options.out, truth={"shear_modulus": phantom}, length_unit="cm")
