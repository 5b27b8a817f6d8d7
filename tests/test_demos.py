import pyvista

from helpers import relative_error, run_demo


def error_of(out, name):
    grid = pyvista.read(out / "result.vtu")
    return relative_error(grid[name], grid[f"true_{name}"])


def test_eit_tank(tmp_path):
    summary = run_demo("eit_tank", tmp_path)
    assert summary["converged"]
    assert error_of(tmp_path, "conductivity") < 0.5 * summary["flat_error"]["conductivity"]


def test_deconvolution_1d(tmp_path):
    summary = run_demo("deconvolution_1d", tmp_path)
    runs = summary["ideal_prior"]
    assert runs["MLSQR, τ = 0, S4"]["steps"] < min(
        runs[f"LSQR, τ = {t}, S4"]["steps"] for t in "01"
    )
    assert runs["MLSQR, τ = 0, S4"]["error"] < runs["lsqr_best"]["error"]
    assert error_of(tmp_path, "signal") < 0.1


def test_fdot_cylinder_with_multigrid_on_two_ranks(tmp_path):
    summary = run_demo("fdot_cylinder", tmp_path, "--solver", "multigrid", ranks=2)
    assert summary["converged"]
    assert summary["inner_iterations"][-1] < summary["inner_iterations"][0] == 20
    assert error_of(tmp_path, "yield") < 0.45
