import ast
import sys

import numpy as np
import pytest
import ufl
from ufl.algorithms import expand_derivatives

from fenics_inverse import forms
from helpers import ROOT

T = 0.3


def diffusivity(penalty, t):
    return float(expand_derivatives(forms.diffusivity(penalty, ufl.as_ufl(t)))(()))


@pytest.mark.parametrize("t", [0.0, 0.1, 2.0])
@pytest.mark.parametrize(
    ("penalty", "expected"),
    [
        (lambda t: forms.total_variation(t, T), lambda t: 1 / np.hypot(t, T)),
        (lambda t: forms.perona_malik(t, T), lambda t: 1 / (1 + (t / T) ** 2)),
        (lambda t: forms.perona_malik_exponential(t, T), lambda t: np.exp(-((t / T) ** 2))),
        (lambda t: forms.huber(t, T), lambda t: 1 / max(t, T)),
        (forms.quadratic, lambda t: 1),
        (lambda t: t - ufl.ln(1 + t), lambda t: 1 / (1 + t)),
        (lambda t: ufl.ln(ufl.cosh(t)), lambda t: np.tanh(t) / t if t else 1),
    ],
)
def test_diffusivity_has_its_closed_form(penalty, expected, t):
    assert diffusivity(penalty, t) == pytest.approx(expected(t), rel=1e-6)


def test_diffusivity_is_finite_even_if_the_curvature_is_not():
    assert 1 < diffusivity(lambda t: t**1.5, 0.0) < 1e6


@pytest.mark.parametrize("penalty", [lambda t: t, abs, lambda t: ufl.sqrt(t**2), ufl.sqrt])
def test_corner_asks_for_smoothing(penalty):
    with pytest.raises(ValueError, match="Smooth it"):
        diffusivity(penalty, 1.0)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.level, (node.module or node.names[0].name).split(".")[0]
        elif isinstance(node, ast.Import):
            yield from ((0, name.name.split(".")[0]) for name in node.names)


def test_forms_import_only_ufl():
    used = {name for path in (ROOT / "forms").glob("*.py") for up, name in imports(path) if up != 1}
    assert used - sys.stdlib_module_names == {"ufl"}
