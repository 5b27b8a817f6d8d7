import numpy as np
import pytest
from scipy import special

import fenics_inverse as fi

LAMPS = [lambda x, a=a: np.exp((np.cos(a) * x[0] + np.sin(a) * x[1]) / 3) for a in (0, 2, 4)]
TRUTH = {
    "absorption": fi.Phantom(0.01, (fi.Sphere((3, 2), 3), 0.03)),
    "diffusivity": fi.Phantom(0.3, (fi.Sphere((-3, -2), 3), 0.12)),
}


def problem(size, lamps=LAMPS, **options):
    return fi.QPAT(
        fi.disk(10, size=size), lamps, **{"absorption": 0.02, "diffusivity": 0.2, **options}
    )


def test_energy_in_an_evenly_lit_disk_has_its_closed_form():
    (energy,) = problem(0.4, [1.0], diffusivity=None, scattering=1.0, boundary_factor=2.0).simulate(
        {}
    )
    kappa = 1 / (3 * 1.02)
    k = np.sqrt(0.02 / kappa)
    rim = kappa * k * special.i1(10 * k) + special.i0(10 * k) / 4
    assert fi.relative_error(energy, lambda x: 0.02 * special.i0(k * np.hypot(*x[:2])) / rim) < 1e-3


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
@pytest.mark.parametrize("options", [{}, {"diffusivity": None, "scattering": 1.0}])
def test_derivatives_include_the_observation_s_own(element, options):
    check = fi.check_derivatives(problem(2.0, element=element, **options).model)
    assert list(check.taylor_rates.values()) == pytest.approx([2, 2], abs=0.05)


@pytest.mark.parametrize("sharpening", [0.01, None])
def test_both_fields_from_data_on_another_mesh(sharpening):
    noise = fi.Noise(relative=0.01)
    coarse = problem(0.5)
    data = problem(0.2).simulate(TRUTH, onto=coarse.space, noise=noise)
    result = coarse.reconstruct(data, noise=noise, sharpening=sharpening)
    assert (result.converged, result.stop_reason) == (
        True,
        "sharp" if sharpening else "discrepancy",
    )
    assert fi.values_at(result["absorption"], [(3, 2), (-6, 3)]) == pytest.approx(
        [0.03, 0.01], rel=0.03
    )
    assert fi.values_at(result["diffusivity"], [(-3, -2), (3, 2)]) == pytest.approx(
        [0.12, 0.3], rel=0.25
    )


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
@pytest.mark.parametrize("told", [fi.Noise(floor=0.05), fi.Noise(relative=0.3)])
def test_zero_and_negative_data_give_no_nan(told):
    data = problem(0.7).simulate(TRUTH, noise=fi.Noise(floor=0.05))
    data[0].x.array[::3] = 0
    assert data[1].x.array.min() < 0
    result = problem(1.0).reconstruct(data, noise=told, max_iterations=3)
    assert all(np.isfinite(field.x.array).all() for field in result.fields.values())
    assert np.isfinite(result.misfit)


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
def test_one_illumination_warns_unless_one_field_is_known(recwarn):
    data, noise = problem(1.0, LAMPS[:1]).simulate(TRUTH), fi.Noise(relative=0.02)
    problem(1.5, LAMPS[:1], unknown=["absorption"]).reconstruct(data, noise=noise, max_iterations=1)
    assert not any("not unique" in str(warning.message) for warning in recwarn)
    with pytest.warns(UserWarning, match="not unique"):
        problem(1.5, LAMPS[:1]).reconstruct(data, noise=noise, max_iterations=1)
