import re

import pytest

import fenics_inverse as fi
from helpers import ROOT, run


def test_example_runs_and_finds_the_inclusion(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    check = "print(result.converged, fi.relative_error(result['kappa'], truth))"
    converged, error = run("-c", example + check, cwd=tmp_path).stdout.split()[-2:]
    assert converged == "True"
    assert float(error) < 0.4  # a flat image has 0.58
    assert (tmp_path / "kappa.png").exists()


@pytest.mark.ci
@pytest.mark.slow
def test_the_manuals_examples_run(tmp_path):
    pages = (
        (ROOT / "docs" / name).read_text()
        for name in (
            "optics.md",
            "modes.md",
            "shapes.md",
            "methods.md",
            "materials.md",
            "time.md",
            "uncertainty.md",
            "noise.md",
            "models.md",
            "eit.md",
            "ert.md",
        )
    )
    examples = re.findall(r"```python\n(.*?)```", "".join(pages), re.DOTALL)
    check = "assert result.converged and fit.fun < 1e-3 * misfit.value(model.pack())"
    run("-c", "".join(examples) + check, cwd=tmp_path)
    assert (tmp_path / "out" / "figure.png").exists()


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs" / "reference.md").read_text(), re.M)
    returned = {"Problem", "State", "KrylovResult", "KrylovBasis", "Choice", "DerivativeCheck"}
    public = {*fi.__all__, *fi.forms.__all__, *fi.toolkit.__all__, *returned}
    assert sorted(listed) == sorted(public - {"forms", "toolkit", "__version__"})
