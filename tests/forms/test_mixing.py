import numpy as np
import pytest
import ufl
from scipy import integrate

from fenics_inverse import forms


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        (forms.linear_mixing, 3.0),
        (forms.harmonic_mixing, 9 / 7),
        (forms.geometric_mixing, np.sqrt(3)),
        (forms.maxwell_mixing, (1 + 0.25 * 0.8) / (1 - 0.25 * 0.8)),  # with (9 - 1)/(9 + 1)
    ],
)
def test_a_quarter_of_a_ninefold_material(rule, expected):
    assert float(rule([0.75, 0.25], [ufl.as_ufl(1.0), ufl.as_ufl(9.0)])) == pytest.approx(expected)


@pytest.mark.parametrize("distance", [-0.5, -0.1, 0.0, 0.2, 0.4])
def test_the_step_is_the_integral_of_the_outline(distance):
    rise = integrate.quad(lambda t: float(forms.on_outline(t, 0.3)), -0.3, distance)[0]
    assert float(forms.inside(distance, 0.3)) == pytest.approx(rise, abs=1e-6)
