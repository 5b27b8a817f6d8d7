import pytest
import pyvista

import fenics_inverse as fi
import toast
from helpers import ROOT, relative_error, run_demo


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


def gain(summary):
    """The worst field's error, as a fraction of a flat image's."""
    return max(
        error / summary["flat_error"][name] for name, error in summary["relative_error"].items()
    )


@pytest.mark.parametrize(
    "name", ["robin_corrosion", "dot_frequency_domain", "nonlinear_heat", "elastography"]
)
def test_new_model_recovers_its_phantom_on_one_rank_and_on_two(tmp_path, name):
    serial, parallel = (run_demo(name, tmp_path / str(ranks), ranks=ranks) for ranks in (1, 2))
    assert serial["converged"]
    assert gain(serial) < 0.6
    assert parallel["relative_error"] == pytest.approx(serial["relative_error"], rel=0.02)


def test_frequency_domain_model_matches_toast(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    from dot_frequency_domain import light

    domain, *points = toast.geometry()
    optodes = (
        fi.Optodes(domain, p, width=2.0, snap=snap, normalise=False)
        for p, snap in zip(points, (False, True), strict=True)
    )
    data = light(*optodes).predict({"absorption": 0.025, "scattering": 2.0})
    assert abs(data[..., 0] - toast.output("fmod_cplx_gmres.fem")).max() < 1e-5
    assert abs(data[..., 1] - toast.output("farg_cplx_gmres.fem")).max() < 1e-5
