import re

import numpy as np
import pytest
import pyvista
import scipy.io

import fenics_inverse as fi
import toast
from helpers import ROOT, data_path, relative_error, run, run_demo, summary_in


def error_of(out, name):
    grid = pyvista.read(out / "result.vtu")
    return relative_error(grid[name], grid[f"true_{name}"])


def test_eit_tank(tmp_path):
    summary = run_demo("eit_tank", tmp_path)
    assert summary["converged"]
    assert error_of(tmp_path, "conductivity") < 0.5 * summary["flat_error"]["conductivity"]


@pytest.mark.slow
def test_deconvolution_1d(tmp_path):
    summary = run_demo("deconvolution_1d", tmp_path)
    runs = summary["ideal_prior"]
    assert runs["MLSQR, τ = 0, S4"]["steps"] < min(
        runs[f"LSQR, τ = {t}, S4"]["steps"] for t in "01"
    )
    assert runs["MLSQR, τ = 0, S4"]["error"] < runs["lsqr_best"]["error"]
    assert error_of(tmp_path, "signal") < 0.1


@pytest.mark.ranks
@pytest.mark.slow
def test_fdot_cylinder_with_multigrid_on_two_ranks(tmp_path):
    summary = run_demo("fdot_cylinder", tmp_path, "--solver", "multigrid", ranks=2)
    assert summary["stop_reason"] == "stalled"  # at the small mesh's own error
    assert summary["inner_iterations"][-1] < summary["inner_iterations"][0] == 20
    assert error_of(tmp_path, "yield") < 0.45


def gain(summary):
    """The worst field's error, as a fraction of a flat image's."""
    return max(
        error / summary["flat_error"][name] for name, error in summary["relative_error"].items()
    )


@pytest.mark.ranks
@pytest.mark.parametrize(
    "name",
    [
        "robin_corrosion",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("dot_frequency_domain", "nonlinear_heat", "elastography")
        ),
    ],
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


@pytest.mark.ranks
@pytest.mark.slow
def test_qpat_bregman_agrees_between_one_rank_and_two(tmp_path):
    serial, parallel = (
        run_demo("qpat_bregman", tmp_path / str(n), "--calibrate", "--plain", ranks=n)
        for n in (1, 2)
    )
    absorption, projected = (np.array(serial[key])[:, 0] for key in ("recovered", "projected"))
    assert absorption == pytest.approx(projected, abs=0.1)
    assert np.array(parallel["recovered"]) == pytest.approx(np.array(serial["recovered"]), abs=0.05)


@pytest.mark.ci
@pytest.mark.slow
def test_eit_sparse_reaches_the_published_error(tmp_path):
    summary = run_demo("eit_sparse", tmp_path, "--example", "2", "--noise", "0.001")
    assert summary["converged"]
    assert error_of(tmp_path, "conductivity") < 0.2878


@pytest.mark.slow
def test_eit_sparse_keeps_the_conductivity_positive(tmp_path):
    summary = run_demo("eit_sparse", tmp_path, "--example", "3", "--noise", "0.01")
    assert summary["converged"]
    assert pyvista.read(tmp_path / "result.vtu")["conductivity"].min() > 0


@pytest.mark.slow
def test_eit_cylinder(tmp_path):
    summary = run_demo("eit_cylinder", tmp_path)
    assert summary["converged"]
    assert gain(summary) < 0.6


@pytest.mark.slow
def test_eit_thorax_finds_the_strength_and_with_known_materials_the_outline(tmp_path):
    smooth = run_demo("eit_thorax", tmp_path)
    outlined = summary_in(tmp_path / "materials")
    assert smooth["converged"]
    assert outlined["converged"]
    for name in ("plastic", "metal"):
        assert smooth["rods"][name]["strength"] == pytest.approx(1, abs=0.35)
        assert outlined["rods"][name]["dice"] > 0.8


@pytest.mark.slow
def test_eit_kit4_3d_agrees_with_the_2d_model(tmp_path):
    summary = run_demo("eit_kit4_3d", tmp_path, "--data", data_path("kit4", "datamat_4_4.mat"))
    assert summary["converged"]
    assert summary["difference_from_2d"] < 0.15


@pytest.mark.slow
def test_qpat_cylinder(tmp_path):
    summary = run_demo("qpat_cylinder", tmp_path)
    assert gain(summary) < 0.7
    found, expected = np.transpose(summary["means"]["absorption"])
    assert found == pytest.approx(expected, rel=0.05)


@pytest.mark.slow
def test_spect_ring_gains_from_the_edges(tmp_path):
    runs = run_demo("spect_ring", tmp_path)["runs"]
    for noise in ("0 %", "10 %"):
        assert runs[f"adaptive, {noise}"]["error"] < min(
            0.35, runs[f"warm start, {noise}"]["error"]
        )
    thresholds = [runs[f"continued, {n} × {n}, 10 %"]["threshold"] for n in (17, 33, 65)]
    assert thresholds == sorted(thresholds, reverse=True)


@pytest.mark.slow
def test_deblur(tmp_path):
    summary = run_demo("deblur", tmp_path)
    assert summary["converged"]
    assert gain(summary) < 0.3


@pytest.mark.slow
def test_resistivity_fits_both_models_but_recovers_only_the_first(tmp_path):
    first = run_demo("resistivity", tmp_path)
    second = summary_in(tmp_path / "model_2")
    assert [run["relative_misfit"] for run in (first, second)] == pytest.approx([0.01] * 2, rel=0.1)
    assert gain(first) < min(0.5, gain(second))


def test_voxels_keep_a_linear_field_and_leave_out_the_wall(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    from transfer import through_voxels

    fine, coarse = (fi.disk(1.0, size=size).space("P", 1) for size in (0.08, 0.13))
    fields = [fi.interpolate(lambda x, k=k: 2 + x[k], fine) for k in (0, 1)]
    images = through_voxels(fields, coarse, ((-1, -1), (1, 1)), 0.1)
    nodes = coarse.tabulate_dof_coordinates()
    radii, values = np.hypot(*nodes.T[:2]), np.transpose([image.x.array for image in images])
    assert np.isnan(values[radii > 0.99]).all()
    assert values[radii < 0.8] == pytest.approx(2 + nodes[radii < 0.8, :2])


@pytest.mark.slow
def test_denoise_surface_has_the_published_thresholds(tmp_path):
    gamma = run_demo("denoise_surface", tmp_path)["gamma"]
    assert gamma == pytest.approx([4.05, 2.03, 1.04, 0.518], rel=0.25)


@pytest.mark.slow
def test_ktc2023_with_twelve_electrodes_missing(tmp_path):
    given, truth = data_path("ktc2023", "training"), data_path("ktc2023", "truth_2023")
    printed = run(ROOT / "demos" / "ktc2023.py", given, tmp_path, 7, "--truth", truth).stdout
    assert float(re.search(r"mean score ([\d.]+\d)", printed)[1]) > 0.82
    labels = scipy.io.loadmat(tmp_path / "1.mat")["reconstruction"]
    assert (labels.shape, set(labels.flat)) == ((256, 256), {0, 1, 2})


@pytest.mark.slow
def test_a_void_and_a_hard_inclusion_in_an_elastic_plate(tmp_path):
    summary = run_demo("elastic_inclusions", tmp_path)
    assert sorted(entry["material"] for entry in summary["objects"]) == ["hard", "void"]
    assert min(summary["dice"].values()) > 0.85


@pytest.mark.slow
def test_fresnels_measured_rod_and_foam(tmp_path):
    run_demo("microwave_fresnel", tmp_path, "--data", data_path("fresnel", "FoamDielExtTM.exp"))
    grid = pyvista.read(tmp_path / "result.vtu")
    places, values = 1e3 * grid.points @ [1, 1j, 0], grid["permittivity"]
    rod, foam = abs(places + 53.3 - 1.4j) - 15.5, abs(places - 2.3 - 1.6j) - 40  # fitted circles
    assert 2.7 < values[rod < -2].mean() < 3.5
    assert 1.3 < values[foam < -2].mean() < 1.6
    assert values[(rod > 2) & (foam > 2) & (abs(places) < 80)].mean() == pytest.approx(1, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["contaminant", "eit_admittivity", "dot_time_domain", "waveform", "aquifer_joint"]
)
def test_demo_recovers_its_phantom(tmp_path, name):
    summary = run_demo(name, tmp_path)
    assert summary["converged"]
    assert gain(summary) < 0.5


@pytest.mark.slow
def test_subsurface_work_does_not_grow_with_the_mesh(tmp_path):
    work = np.array(
        [list(row.values()) for row in run_demo("subsurface_flow", tmp_path)["work"].values()]
    )
    assert (work.max(axis=0) <= 1.2 * work.min(axis=0)).all()


@pytest.mark.slow
def test_intervals_cover_truths_from_the_prior(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from coverage_of_intervals import coverage, source

    assert coverage(source) == pytest.approx([0.95] * 2, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plastic_plate", "resonant_cube", "hidden_cavity"])
def test_the_intervals_hold_the_constants(name, tmp_path):
    summary = run_demo(name, tmp_path)
    assert summary["converged"]
    for quantity, truth in summary["truth"].items():
        low, high = np.array(summary["intervals"][quantity])
        assert (low < truth).all()
        assert (truth < high).all()
        assert (high - low < 0.2 * np.array(truth)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["damaged_beam", "corroded_wall"])
def test_the_damage_is_found(name, tmp_path):
    summary = run_demo(name, tmp_path)
    assert summary["converged"]
    assert gain(summary) < 0.2


@pytest.mark.slow
def test_the_mouses_tumour_has_the_highest_yield(tmp_path):
    assert run_demo("fdot_mouse", tmp_path, "--data", data_path("nirfast"))["converged"]
    assert pyvista.read(tmp_path / "result.vtu")["yield"].min() >= 0
    assert np.argmax(summary_in(tmp_path / "regions")["values"]["yield"]) == 2
