"""EIT with alternating current: conductivity and permittivity from complex voltages.

It is the complete electrode model as it stands, with the admittivity σ + iωε for its conductivity.
The two objects differ in only one of those each. The contact impedance is taken as known.
"""

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()
phantom = {
    "conductivity": fi.Phantom(0.2, (fi.Sphere((-0.05, 0.04), 0.035), 0.08)),
    "susceptivity": fi.Phantom(0.04, (fi.Sphere((0.05, -0.04), 0.035), 0.12)),
}

# The model and its reconstruction
tank, patterns = fi.read_tank("kit4"), fi.EITData.pairs(16, current=1e-3)


def alternating(size: float) -> fi.ForwardModel:
    domain = fi.EIT(tank, patterns, size=size, edge_size=size / 10).domain
    V, electrodes = domain.space("P", 1), fi.Regions(domain, range(1, 17))
    sigma = fi.Parameter("conductivity", V, initial=0.1, positive=True, unit="S/m")
    omega_eps = fi.Parameter("susceptivity", V, initial=0.02, positive=True, unit="S/m")
    on, widths = electrodes.measure, electrodes.sizes

    def residual(state, test, density):
        admittivity, contact = sigma + 1j * omega_eps, 0.02 - 0.01j
        return fi.forms.complete_electrode(
            state, test, admittivity, contact, density, electrodes=on
        )

    channels = [electrodes.function(m / widths) for m in patterns.measurements.T]
    return fi.ForwardModel(
        residual,
        (V, electrodes),
        sources=[electrodes.function(i / widths / tank.height) for i in patterns.currents.T],
        null_space=fi.NullSpace(),
        observe=fi.Functionals(lambda state, channel: channel * state[1] * on, channels),
        dtype=complex,
    )


data = fi.Noise(relative=0.003).add_to(alternating(0.004).predict(phantom))
model = alternating(0.006 if options.paper else 0.008)
say(fi.check_derivatives(model))
result = fi.reconstruct(model, data, callback=progress)

# The pictures
report(result, options.out, truth=phantom, tank=tank)
