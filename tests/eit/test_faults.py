"""What users' own files have had wrong with them."""

import json

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.cli import main
from fenics_inverse.eit.faults import without_faults
from fenics_inverse.eit.moving.dropouts import without_dropouts
from helpers import data_path

TOML = "radius=0.1\nheight=0.05\n[electrodes]\ncount=16\nwidth=0.01\n"
TANK = fi.Tank(radius=0.1, height=0.05, electrodes=fi.Electrodes(count=16, width=0.01))
ROD = fi.Phantom(0.02, (fi.Sphere((0.04, 0.03), 0.02), 0.004))
pytestmark = pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")


def measured(skip=0):
    """A frame and its reference, without the driven electrodes."""
    model = fi.EIT(TANK, fi.EITData.pairs(16, skip=skip), size=0.006)
    both = [
        model.simulate(v, 0.005, noise=fi.Noise(relative=0.002), seed=s)
        for s, v in enumerate((ROD, 0.02))
    ]
    idle = abs(both[0].measurements).T @ abs(both[0].currents) == 0
    return [data.with_voltages(np.where(idle, data.voltages, np.nan)) for data in both]


@pytest.fixture(scope="module")
def pair():
    return measured()


@pytest.fixture(scope="module")
def shared(pair):
    return fi.EIT(TANK, pair[0], size=0.009)


def rod_over_water(result):
    return np.divide(*fi.values_at(result["conductivity"], [(0.04, 0.03), (-0.04, -0.03)]))


def inspected(data, folder, capsys):
    fi.write_eit_data(data, folder / "frame.csv")
    assert main(["inspect", str(folder / "frame.csv")]) == 0
    return "".join(capsys.readouterr())


def spoil(data, fault):
    voltages, reading = data.voltages.copy(), data.measurements[4] != 0
    if fault == "dead":
        voltages[np.isnan(data.without_electrodes([5]).voltages) & np.isfinite(voltages)] = 0
    elif fault == "weak":
        voltages[reading] *= 0.7
    elif fault == "weak both ways":
        voltages[reading] *= 0.5
        voltages[:, reading] *= 0.5
    elif fault == "unmeasured":
        voltages = np.nan_to_num(voltages)
    else:
        voltages[9, 2] *= fault
    return data.with_voltages(voltages)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("dead", "Electrode 5 looks dead"),
        ("weak", "Electrode 5 looks faulty"),
        ("unmeasured", "48 voltages on driven electrodes are zero"),
        (10, "on electrodes 10-11 while driving electrodes 3-4"),
        (0.1, "on electrodes 10-11 while driving electrodes 3-4"),
    ],
)
def test_a_fault_is_named_by_both_commands_and_left_out(
    pair, tmp_path, capsys, caplog, fault, words
):
    data = spoil(pair[0], fault)
    assert rod_over_water(fi.EIT(TANK, data, size=0.009).reconstruct(data)) < 0.4
    assert words in caplog.text
    assert words in inspected(data, tmp_path, capsys)


def test_an_electrode_that_is_weak_both_ways_is_named(pair, tmp_path, capsys):
    assert "Electrode 5 looks weak" in inspected(spoil(pair[0], "weak both ways"), tmp_path, capsys)


def test_sound_data_raise_no_alarm(pair, tmp_path, capsys):
    assert "warning" not in inspected(pair[0], tmp_path, capsys)
    for name in ("kit4/datamat_4_4.mat", "kit4/datamat_2_2.mat", "kit4/datamat_2_4.mat"):
        assert main(["inspect", str(data_path(name))]) == 0
        assert "warning" not in capsys.readouterr().out


def test_a_table_without_its_last_electrode(pair, tmp_path, caplog):
    fi.write_eit_data(pair[0].without_electrodes([16]), tmp_path / "frame.csv")
    data = fi.read_eit_data(tmp_path / "frame.csv")
    assert rod_over_water(fi.EIT(TANK, data, size=0.009).reconstruct(data)) < 0.4
    assert "Electrode 16 is unused" in caplog.text
    with pytest.raises(ValueError, match="for 15 electrodes, but the tank has 16"):
        fi.EIT(TANK, fi.EITData.pairs(15))


def test_an_error_that_obeys_reciprocity_does_not_blow_up(pair, shared):
    error = 0.03 * np.random.default_rng(0).standard_normal((16, 16))
    frame = pair[0].with_voltages(pair[0].voltages * (1 + (error + error.T) / np.sqrt(2)))
    linear = shared.difference_imaging(pair[1], like=frame)(frame)
    for result in (linear, shared.reconstruct(frame, reference=pair[1])):
        assert abs(np.log(result["conductivity"].x.array / 0.02)).max() < np.log(10)
        assert rod_over_water(result) < 0.8
        assert result.noise_level > 5 * 0.002 * np.sqrt(np.nanmean(frame.voltages**2))


def test_a_frame_in_another_unit_gives_no_linear_image(pair, shared):
    image = shared.difference_imaging(pair[1])
    with pytest.raises(fi.SolveError, match="no linear image holds"):
        image(pair[0].with_voltages(15 * pair[0].voltages))
    with pytest.raises(ValueError, match="in one unit"):
        image(pair[0].with_voltages(1e-3 * pair[0].voltages))


@pytest.mark.parametrize(
    "gains", [-1, np.exp(0.6 * np.random.default_rng(0).standard_normal((16, 16)))]
)
def test_the_reference_supplies_gains_and_signs(pair, shared, gains):
    frame, water = (data.with_voltages(gains * data.voltages) for data in pair)
    assert rod_over_water(shared.reconstruct(frame, reference=water)) < 0.4


def test_magnitudes_under_an_opposite_drive(caplog):
    frame, water = (data.with_voltages(abs(data.voltages)) for data in measured(skip=7))
    assert rod_over_water(fi.EIT(TANK, frame, size=0.009).reconstruct(frame, reference=water)) < 0.6
    assert "magnitudes" in caplog.text


def test_a_wrong_order_of_a_flat_vector(pair, tmp_path):
    np.savetxt(tmp_path / "frame.txt", -pair[0].voltages.T[np.isfinite(pair[0].voltages.T)])
    with pytest.raises(fi.FileError, match=r"not in the order that was named.*1,1,std"):
        fi.read_eit_data(tmp_path / "frame.txt", pyeit=fi.PyEITProtocol(parser_meas="fmmu"))


def test_a_tanks_data_in_the_unified_format(pair, tmp_path):
    fi.write_eit_data(pair[0], tmp_path / "frame.csv")
    rows = (tmp_path / "frame.csv").read_text().replace(",", "\t").splitlines()[1:]
    head = ["16", "#x y", *(f"{x} {y}" for x, y in TANK.centres), "208", "#a b m n i u"]
    (tmp_path / "ring.ohm").write_text("\n".join(head + rows))
    found, same = (fi.read_eit_data(tmp_path / name).voltages for name in ("ring.ohm", "frame.csv"))
    assert np.array_equal(found, same, equal_nan=True)


def test_inspect_knows_tanks_meshes_and_results(pair, tmp_path, capsys):
    (tmp_path / "cm.toml").write_text(TOML.replace("0.1\n", "10\n"))
    (tank := tmp_path / "tank.toml").write_text(TOML)
    fi.write_eit_data(pair[0], frame := tmp_path / "frame.csv")
    command = ["eit", str(frame), "--tank", str(tank), "--out", str(tmp_path), "--size"]
    assert main([*command, "0.012"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["inputs"] == {"data": str(frame), "tank": str(tank), "size": 0.012}
    assert summary["noise_level"] > 0
    kinds = {
        "cm.toml": "in metres",
        "result.h5": "a saved result",
        "result.vtu": "Domain(2D",
        "summary.json": "summary",
    }
    for name, words in kinds.items():
        capsys.readouterr()
        assert main(["inspect", str(tmp_path / name)]) == 0
        assert words in "".join(capsys.readouterr())
    assert main([*command, "5e-5"]) == 1
    assert "hours" in capsys.readouterr().err


def test_a_failed_write_names_its_file(pair, tmp_path):
    (tmp_path / "frame.csv").mkdir()
    with pytest.raises(OSError, match=r"frame\.csv cannot be written"):
        fi.write_eit_data(pair[0], tmp_path / "frame.csv")


@pytest.mark.ci
@pytest.mark.slow
def test_misplaced_electrodes_are_found():
    angles, off = 22.5 * np.arange(16), 1.5 * np.random.default_rng(0).normal(size=16)
    blind = np.column_stack([np.ones(16), np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    off -= blind @ np.linalg.lstsq(blind, off)[0]
    real = fi.Tank(
        radius=0.1, height=0.05, electrodes=fi.Electrodes(width=0.01, angles=list(angles + off))
    )
    data = fi.EIT(real, fi.EITData.pairs(16), size=0.004).simulate(
        ROD, 0.005, noise=fi.Noise(relative=0.002)
    )
    problem = fi.EIT(TANK, data, size=0.008, misplacement=0.003)
    result, rigid = problem.reconstruct(data), fi.EIT(TANK, data, size=0.008).reconstruct(data)
    assert problem.moved_tank(result).centres == pytest.approx(real.centres, abs=5e-4)
    assert fi.relative_error(result["conductivity"], ROD) < 0.6 * fi.relative_error(
        rigid["conductivity"], ROD
    )


@pytest.mark.slow
def test_the_contacts_excess_is_the_meshs_own():
    patterns, excess = fi.EITData.pairs(16), []
    fine = fi.EIT(TANK, patterns, size=0.003, edge_size=2e-5)
    for contact, size in ((0.001, None), (0.01, None), (0.001, 0.0025)):
        model, data = (
            fi.EIT(TANK, patterns, size=size).model,
            fine.simulate(0.02, contact).voltages.T,
        )
        start = {"conductivity": 0.02, "contact": contact}
        fit = fi.fit_homogeneous(
            model, data, noise=fi.Noise(relative=0.003), prior={"contact": fi.Spread()}, start=start
        )
        excess.append((fit["contact"][0] - contact) * 0.02 / 0.01)
    assert excess == pytest.approx([0.01, 0.01, 0.0033], rel=0.35)


def test_an_amplifiers_common_mode_is_projected_out():
    model, random = fi.EIT(TANK, fi.EITData.pairs(16), size=0.02), np.random.default_rng(0)
    clean, leak = (
        [model.simulate(f, 0.01) for f in (lambda x: 1 + 5 * x[0], 1.0)],
        random.random(16),
    )
    leak -= leak.mean()
    spoilt = [
        d.with_voltages(d.voltages + 0.01 * np.outer(leak, random.normal(size=16))) for d in clean
    ]
    before = np.linalg.norm(spoilt[0].voltages - clean[0].voltages)
    data, _ = fi.without_common_mode(*spoilt)
    expected = np.linalg.lstsq(clean[0].measurements, data.measurements)[0].T @ clean[0].voltages
    assert np.linalg.norm(data.voltages - expected) < 0.3 * before


@pytest.mark.parametrize(("gain", "is_weak"), [(0.9, False), (0.7, True), (0.5, True)])
def test_a_frame_and_a_recording_agree_on_what_is_weak(pair, gain, is_weak):
    water, its = pair[1], np.isnan(pair[1].without_electrodes([5]).voltages)
    voltages = np.where(its, gain, 1) * water.voltages
    _, alone = without_faults(water.with_voltages(voltages), np.nan_to_num(water.voltages))
    _, among = without_dropouts(np.array([water.voltages, voltages]), water, np.arange(2))
    assert [notice[:22] for notice in alone + among] == ["Electrode 5 looks weak"] * 2 * is_weak
