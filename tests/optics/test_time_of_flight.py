"""Time stepping against TOAST++'s moments of the time of flight."""

import numpy as np
import pytest
import scipy.integrate
import scipy.io
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
import toast
from helpers import data_path


def test_moments_match_toast():
    domain, moments = (
        toast.geometry()[0],
        scipy.io.loadmat(data_path("toast_time", "fwd1.mat"))["ref"],
    )
    V, detectors = domain.space("P", 1), toast.optodes("toast_time", "circle25_1x32.qm")[1:]
    spots = fi.toolkit.nearest_on_boundary(domain, detectors)

    def gaussian(centre):
        return lambda x: np.exp(-np.sum((x.T - centre) ** 2, axis=1) / 2) / np.sqrt(2 * np.pi)

    def residual(u, v, t):
        spreading = inner(grad(u), grad(v)) / 3.03 + 0.01 * u * v
        return (fi.Dt(u) * v / 0.3 + spreading) * dx + u * v / 2 * ds

    # The steps double every so often, as the pulse spreads.
    times = np.cumsum([0, *np.repeat(0.02 * 2.0 ** np.arange(9), [60] * 8 + [1400])])
    model = fi.TransientModel(
        residual,
        V,
        times=times,
        initial=gaussian((24.5, 0, 0)),
        observe=fi.Functionals(lambda u, spot: 0.0390482 * spot * u * ds, map(gaussian, spots)),
    )
    (curves,) = model.predict()
    found = np.array([scipy.integrate.simpson(times**k * curves.T, x=times) for k in range(4)])
    found[1:] /= found[0]
    assert found == pytest.approx(moments[4:], rel=1e-3)
    assert model.counts["factorisations"] == 9
