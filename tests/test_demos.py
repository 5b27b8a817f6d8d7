import pyvista

from helpers import relative_error, run_demo


def error_of(out, name):
    grid = pyvista.read(out / "result.vtu")
    return relative_error(grid[name], grid[f"true_{name}"])


def test_eit_tank(tmp_path):
    summary = run_demo("eit_tank", tmp_path)
    assert summary["converged"]
    assert error_of(tmp_path, "conductivity") < 0.5 * summary["flat_error"]["conductivity"]
