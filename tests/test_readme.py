import re

from helpers import ROOT, run


def test_example_runs_and_finds_the_inclusion(tmp_path):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    check = "print(result.converged, fi.relative_error(result['kappa'], truth))"
    converged, error = run("-c", example + check, cwd=tmp_path).stdout.split()[-2:]
    assert converged == "True"
    assert float(error) < 0.4  # a flat image has 0.58
    assert (tmp_path / "kappa.png").exists()
