"""3D EIT with unknown contacts: Case 1 of Majander's talk.

As in the talk: 48 electrodes, 2256 data with 0.4 % noise, contact resistances drawn from
N(2e-3, (5e-4)²), and with --paper, an image on about 17,000 nodes. The data come from quadratic
elements on a finer mesh. The inversion corrects for its own mesh's error, which is above the noise.

The talk leaves out the shapes, which are chosen here: a cylinder of radius and height 1 m with
three rings of round electrodes, a rod of 2 S/m that stands on the bottom, and one of 0.5 S/m that
hangs from the top. Currents run from electrode 1 to each other one. No mesh here resolves the
current at the electrodes' edges, so the contacts come out too high, as they do in the talk.

contacts.png  the recovered contacts against the true ones
"""

import numpy as np

import fenics_inverse as fi
from common import ErrorLog, arguments, new_figure, report, save, say

PRIORS = {"perona-malik": fi.PeronaMalik, "tv": fi.TotalVariation, "tikhonov": fi.Tikhonov}

parser = arguments(__doc__)
parser.add_argument("--prior", choices=PRIORS, default="perona-malik")
parser.add_argument("--plain", action="store_true", help="do not correct for the mesh's error")
options = parser.parse_args()

rings = fi.Electrodes(count=16, width=0.2, shape="round", rings=[0.2, 0.5, 0.8])
tank, each = fi.Tank(radius=1.0, height=1.0, electrodes=rings), np.eye(48)
patterns = fi.EITData(currents=each[:, :1] - each[:, 1:], measurements=each)
contacts = np.random.default_rng(0).normal(2e-3, 5e-4, 48)
phantom = fi.Phantom(
    1.0,
    (lambda x: fi.Sphere((-0.4, -0.15), 0.3)(x) & (x[2] < 0.6), 2.0),
    (lambda x: fi.Sphere((0.4, 0.2), 0.3)(x) & (x[2] > 0.4), 0.5),
)

fine, coarse = ((0.047, 0.013), (0.062, 0.019)) if options.paper else ((0.11, 0.03), (0.15, 0.037))
simulator = fi.EIT(tank, patterns, size=fine[0], edge_size=fine[1])
say("Data on", simulator.domain)
truth = fi.interpolate(phantom, simulator.domain.space("P", 1))
voltages = fi.enriched(simulator.model).predict({"conductivity": truth, "contact": contacts}).T
noise = fi.Noise(relative=0.004)
data = simulator.patterns.with_voltages(noise.add_to(voltages))
del simulator

problem = fi.EIT(tank, patterns, size=coarse[0], edge_size=coarse[1])
say("Image on", problem.domain)
truth = fi.interpolate(truth, problem.domain.space("P", 1))
result = problem.reconstruct(
    data,
    noise=noise,
    correct=not options.plain,
    prior=PRIORS[options.prior](),
    forcing=0.0,  # as in the talk, every inner solve runs to the noise level
    sharpening=0.05,
    restoring=0,
    max_iterations=10,
    callback=ErrorLog("conductivity", truth),
)

steps = result.inner_iterations
fitting = next((i.number for i in result.history if i.misfit <= 1.02), len(steps))
work = {"to_noise_level": steps[:fitting], "sharpening": steps[fitting:], "true_contact": contacts}
report(result, options.out, truth={"conductivity": truth}, extra=work, tank=tank)
say(f"Inner steps to the noise level: {steps[:fitting]} (the talk: 32, 24, 18 with Perona–Malik)")
say(f"Inner steps of sharpening after that: {steps[fitting:]}")

figure, (by_number, against) = new_figure(1, 2)
by_number.plot(np.arange(1, 49), contacts, "ko", fillstyle="none", label="true")
by_number.plot(np.arange(1, 49), result["contact"], "o", label="recovered")
by_number.set(xlabel="electrode", ylabel="contact [Ω m²]", ylim=(0, None))
by_number.legend()
against.plot(contacts, result["contact"], "o")
against.set(xlabel="true [Ω m²]", ylabel="recovered [Ω m²]")
against.locator_params(nbins=4)
save(figure, options.out / "contacts.png")
