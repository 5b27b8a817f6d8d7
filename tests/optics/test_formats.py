"""NIRFAST's and SNIRF's files."""

import h5py
import numpy as np
import pytest

import fenics_inverse as fi
from helpers import data_path

SQUARE = {
    "node": "1 0 0 0\n1 10 0 0\n1 10 10 0\n1 0 10 0\n0 5 5 0\n",
    "elem": "1 2 5\n2 3 5\n3 4 5\n4 1 5\n",
    "region": "2\n2\n0\n0\n0\n",
    "param": "stnd\n" + "".join(f"0.0{k} 0.3 1.33\n" for k in range(1, 6)),
    "source": "fixed\nnum x y fwhm\n7 5 0.9 0\n3 10 5 0\n",
    "meas": "num x y\n1 5 10\n2 0 5\n",
    "link": "source detector active\n7 1 1\n7 2 0\n3 1 1\n3 2 1\n",
    "paa": "source det active phase amplitude\n3 1 1 90 2e-003\n7 1 1 0 5\n7 2 1 10 1\n3 2 0 10 1\n",
}


def square(folder, **changes):
    for suffix, text in (SQUARE | changes).items():
        (folder / f"square.{suffix}").write_text(text)
    return fi.read_nirfast(folder / "square.node", folder / "square.paa")


def test_a_nirfast_mesh_with_its_optodes_and_data(tmp_path):
    found = square(tmp_path)
    assert fi.Regions(found.domain, [0, 2], cells=True).sizes == pytest.approx([75, 25])
    assert found.sources.positions == pytest.approx(np.array([(5, 0), (10, 5)]))
    assert fi.values_at(found.excitation.absorption, [(10, 0), (5, 5)]) == pytest.approx(
        [0.02, 0.05]
    )
    assert fi.values_at(found.excitation.scattering, [(5, 5)]) == pytest.approx(1 / 0.9 - 0.05)
    np.testing.assert_allclose(found.data["readings"], [[5, np.nan], [-0.002j, np.nan]], atol=1e-12)
    assert fi.toolkit.read_columns(tmp_path / "square.source")[0][0] == ["fixed"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"elem": "0 1 4\n1 2 4\n2 3 4\n3 0 4\n"}, "from 1 to 5"),
        ({"elem": "1 2 5\n"}, "cut short"),
        ({"elem": "1 2 5\n2 3 5\n3 4 5\n"}, "flag"),
        ({"elem": "1 2 5\n2 3\n"}, "line 2"),
        ({"region": "1\n2\n"}, "each of the 5 nodes"),
        ({"param": "spec\nHbO\n1 2 3\n"}, "kind"),
        ({"param": "stnd\n0.01 0.3 1.33\n"}, "each of 5 nodes"),
        ({"paa": "source det active phase amplitude\n9 1 1 0 1\n"}, "does not have"),
        ({"paa": "source det active phase amplitude\n7 1 1 0 1\n"}, "lacks 2"),
        ({"paa": "7 1 1 0 1\n"}, "heading"),
    ],
)
def test_damaged_nirfast_files_are_named(changes, words, tmp_path):
    with pytest.raises(fi.FileError, match=words):
        square(tmp_path, **changes)


def test_the_mouses_own_files():
    head = fi.read_nirfast(
        *(data_path("nirfast", f"Mouse_head_{n}") for n in ("mesh.node", "data.paa"))
    )
    assert head.data["fluorescence"][0, 1] / head.data["excitation"][0, 1] == 105938 / 1.69346e9
    assert np.isnan(np.diag(head.data["excitation"])).all()
    assert (len(head.sources), head.refractive_index, head.domain.dim) == (8, 1.33, 3)


def written_by_snirf(path, channels, values, probe, units=("cm", "s", "GHz")):
    """By the format's own library, whose validator must accept it."""
    snirf = pytest.importorskip("snirf")
    with snirf.Snirf(str(path), "w") as file:
        file.formatVersion = "1.1"
        file.nirs.appendGroup()
        tags, run = file.nirs[0].metaDataTags, file.nirs[0]
        tags.LengthUnit, tags.TimeUnit, tags.FrequencyUnit = units
        tags.SubjectID, tags.MeasurementDate, tags.MeasurementTime = (
            "phantom",
            "2020-01-01",
            "12:00:00",
        )
        places = {"sourcePos3D": [[1.0, 2, 0]], "detectorPos3D": [[4.0, 2, 0], [1, 5, 0]]}
        for name, own in (places | {"wavelengths": [690.0, 830.0]} | probe).items():
            setattr(run.probe, name, np.array(own))
        run.data.appendGroup()
        run.data[0].time, run.data[0].dataTimeSeries = (
            np.arange(len(values)) / 2,
            np.array(values, float),
        )
        for detector, wave, kind, index, unit in channels:
            run.data[0].measurementList.appendGroup()
            own = run.data[0].measurementList[-1]
            own.sourceIndex, own.detectorIndex, own.wavelengthIndex = 1, detector, wave
            own.dataType, own.dataTypeIndex, own.dataUnit = kind, index, unit
        file.save()
        assert file.validate().is_valid()
    return path


@pytest.fixture
def modulated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # That library keeps a log.
    channels = [(2, 1, 101, 1, "V"), (2, 1, 102, 1, "deg")]
    return written_by_snirf(tmp_path / "fd.snirf", channels, [[2, 90]] * 3, {"frequencies": [0.11]})


def test_modulated_light_in_snirf(modulated):
    found = fi.read_snirf(modulated)
    assert found.detectors == pytest.approx(np.array([(40, 20, 0), (10, 50, 0)]))
    assert (found.frequencies, found.times[-1]) == (pytest.approx([110]), 1)
    assert found.readings().shape == (2, 1, 1, 2)
    np.testing.assert_allclose(found.readings().ravel(), [np.nan, -2j, np.nan, np.nan], atol=1e-12)


def test_twelve_time_gates_in_snirf(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    channels, probe = (
        [(1, 2, 201, k, "counts") for k in range(1, 13)],
        {"timeDelays": np.arange(12) / 10},
    )
    path = written_by_snirf(
        tmp_path / "td.snirf", channels, [100 * np.arange(12)] * 3, probe, ("mm", "ns", "Hz")
    )
    found = fi.read_snirf(path)
    assert found.delays == pytest.approx(100 * np.arange(12))
    assert found.values[0] == pytest.approx(100 * found.channels[:, 4])
    assert found.histograms().components(np.zeros(1)).values[1, 0, 0, 0] == 3 * 6600


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("metaDataTags/LengthUnit", "inch", "LengthUnit"),
        ("probe/wavelengths", None, "probe/wavelengths"),
        ("data1/measurementList1/detectorIndex", 3, "probe lacks"),
        ("data1/dataTimeSeries", np.ones((3, 5)), "2 columns"),
        ("data1/measurementList2/dataUnit", None, "degrees"),
    ],
)
def test_a_damaged_snirf_file_is_named(name, value, words, modulated):
    with h5py.File(modulated, "a") as file:
        run = next(group for key, group in file.items() if key.startswith("nirs"))
        del run[name]
        if value is not None:
            run[name] = value
    with pytest.raises(fi.FileError, match=words):
        fi.read_snirf(modulated)


def test_a_snirf_file_that_is_cut_short(modulated):
    assert fi.toolkit.read_hdf5(modulated)["formatVersion"] == "1.1"
    modulated.write_bytes(modulated.read_bytes()[:2000])
    with pytest.raises(fi.FileError, match="damaged"):
        fi.read_snirf(modulated)


def test_the_formats_own_samples():
    found = fi.read_snirf(data_path("snirf", "Simple_Probe.snirf"))
    assert (found.sources.tolist(), found.wavelengths.tolist()) == ([[20, 20]], [690, 830])
    assert np.isfinite(found.readings()).sum() == 8
    with pytest.raises(fi.FileError, match="no numbers"):
        fi.read_snirf(data_path("snirf", "minimum_example.snirf"))
