"""How often the Laplace approximation's 95 % intervals hold a truth that is drawn from the prior.

The truths and their data come from a finer mesh. Give the names of some rows to run only those.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from ufl import dx

import fenics_inverse as fi

SENSORS, PLACES = fi.PointValues(np.linspace(0.02, 0.7, 15)), np.linspace(0, 1, 21)
FINE, COARSE, TRUTHS, DRAWS = 97, 40, 1000, 40
FIELD, ABSOLUTE = fi.Matern(length=0.3, deviation=0.5), fi.Noise(absolute=0.02)


def source(cells: int, sensors: fi.PointValues = SENSORS) -> fi.Model:
    f = fi.Parameter("m", V := fi.box([0], [1], [cells]).space("P", 1), 1.0)
    return fi.ForwardModel(lambda u, v: fi.forms.diffusion(u, v, 0.01, 1.0, f), V, observe=sensors)


def absorption(cells: int) -> fi.Model:
    mu = fi.Parameter("m", V := fi.box([0], [1], [cells]).space("P", 1), 1.0, positive=True)
    return fi.ForwardModel(lambda u, v: fi.forms.diffusion(u, v, 0.01, mu, 1.0), V, observe=SENSORS)


def joint(cells: int) -> fi.Model:
    far = source(cells + cells // 2, fi.PointValues([0.8, 0.9]))
    return fi.JointModel({"near": source(cells), "far": far})


def laplace(model: fi.Model, data: Any, noise: Any, prior: Any) -> fi.Posterior:
    with warnings.catch_warnings(action="ignore"):  # a misfit is sometimes high by chance
        return fi.laplace(model, data, noise=noise, prior=prior, check=False)


def of_a_field(build: Callable[[int], fi.Model], noise: fi.Noise = ABSOLUTE) -> list[float]:
    """The share of the values at points, and of the field's integrals, that the intervals hold."""
    fine, model, line, held = build(FINE), build(COARSE), np.linspace(0, 1, FINE + 1), []
    for seed, truth in enumerate(FIELD.samples(fine.parameters["m"], TRUTHS)):
        posterior = laplace(
            model, noise.add_to(fine.predict({"m": truth}), seed=seed), noise, FIELD
        )
        low, high, value = (fi.values_at(f, PLACES) for f in (*posterior.interval("m"), truth))
        least, most = posterior.interval(model.parameters["m"] * dx, draws=DRAWS)
        integral = np.trapezoid(fi.values_at(truth, line), line)
        held.append([np.mean((low <= value) & (value <= high)), least <= integral <= most])
    return np.mean(held, axis=0).tolist()


def of_a_line(
    noise: fi.Noise, count: int, bounds: tuple[float, float] | None = None
) -> list[float]:
    """The share of a line's two coefficients, and of their sums, that the intervals hold."""
    line = fi.Parameter("m", fi.box([0], [1], [1]), [2.0, 2.0], bounds=bounds)
    model, held = fi.LinearModel(np.vander(np.linspace(0, 1, count), 2), line), []
    ends = (np.array(bounds or (-np.inf, np.inf)) - 2) / 0.4
    for seed, truth in enumerate(stats.truncnorm(*ends, 2, 0.4).rvs((TRUTHS, 2), random_state=0)):
        data = noise.add_to(model.predict({"m": truth}), seed=seed)
        posterior = laplace(model, data, noise, fi.Gaussian(deviation=0.4))
        (low, high), (least, most) = map(posterior.interval, ("m", (line[0] + line[1]) * dx))
        held.append([np.mean((low <= truth) & (truth <= high)), least <= truth.sum() <= most])
    return np.mean(held, axis=0).tolist()


ROWS = {
    "linear": partial(of_a_field, source),
    "nonlinear": partial(of_a_field, absorption),
    "joint": partial(of_a_field, joint),
    "relative": partial(of_a_line, fi.Noise(relative=0.05), 2000),
    "bounded": partial(of_a_line, fi.Noise(absolute=0.2), 10, (1.8, 2.5)),
}

if __name__ == "__main__":
    for label in sys.argv[1:] or ROWS:
        print("{}: {:.1%} of the values, and {:.1%} of the sums".format(label, *ROWS[label]()))
