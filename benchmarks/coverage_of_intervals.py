"""How often the Laplace approximation's 95 % intervals hold a truth that is drawn from the prior.

The truths and their data come from a finer mesh.
"""

import warnings
from collections.abc import Callable

import numpy as np
from ufl import dx

import fenics_inverse as fi

SENSORS, PLACES = fi.PointValues(np.linspace(0.02, 0.7, 15)), np.linspace(0, 1, 21)


def source(cells: int) -> fi.Model:
    f = fi.Parameter("m", V := fi.box([0], [1], [cells]).space("P", 1), 1.0)
    return fi.ForwardModel(lambda u, v: fi.forms.diffusion(u, v, 0.01, 1.0, f), V, observe=SENSORS)


def absorption(cells: int) -> fi.Model:
    mu = fi.Parameter("m", V := fi.box([0], [1], [cells]).space("P", 1), 1.0, positive=True)
    return fi.ForwardModel(lambda u, v: fi.forms.diffusion(u, v, 0.01, mu, 1.0), V, observe=SENSORS)


def coverage(build: Callable[[int], fi.Model], truths: int = 200) -> tuple[float, float]:
    """The share of the values at points, and of the field's integrals, that the intervals hold."""
    fine, model, prior = build(457), build(100), fi.Matern(length=0.3, deviation=0.5)
    noise, points, integrals, line = fi.Noise(absolute=0.02), [], [], np.linspace(0, 1, 458)
    for seed, truth in enumerate(prior.samples(fine.parameters["m"], truths)):
        data = noise.add_to(fine.predict({"m": truth}), seed=seed)
        with warnings.catch_warnings(action="ignore"):  # a misfit is sometimes high by chance
            posterior = fi.laplace(model, data, noise=noise, prior=prior)
        low, high, value = (fi.values_at(f, PLACES) for f in (*posterior.interval("m"), truth))
        points.append((low <= value) & (value <= high))
        low, high = posterior.interval(model.parameters["m"] * dx)
        integrals.append(low <= np.trapezoid(fi.values_at(truth, line), line) <= high)
    return float(np.mean(points)), float(np.mean(integrals))


if __name__ == "__main__":
    for label, build in {"linear": source, "nonlinear": absorption}.items():
        print(
            "{}: {:.1%} of the values at points, and {:.1%} of the integrals".format(
                label, *coverage(build)
            )
        )
