import numpy as np
import pytest
import scipy.io

import fenics_inverse as fi
import recordings
from helpers import data_path
from recordings import FIXED, HALF, ROTATING, flat, tables


def values(recording, order):
    return flat(recording.voltages.mT, order)


@pytest.mark.parametrize(
    ("name", "write", "order", "current"),
    [
        ("a.get", recordings.write_goemf, ROTATING, 0.00256),
        ("a.eit", recordings.write_draeger, ROTATING, 0.004),
        ("a.RAW", recordings.write_sheffield, HALF, 0.001),
    ],
)
def test_an_instruments_file(tmp_path, caplog, name, write, order, current):
    write(path := tmp_path / name, tables())
    frames = fi.read_eit_frames(path)
    assert values(frames, order) == pytest.approx(flat(tables(), order), rel=1e-6)
    assert (len(frames), np.isfinite(frames[0].voltages).sum()) == (3, len(order))
    assert frames[1].currents.max() == pytest.approx(current)
    path.write_bytes(path.read_bytes()[:-10])
    assert (len(fi.read_eit_frames(path)), "cut short" in caplog.text) == (2, True)
    with pytest.raises(fi.FileError, match="read_eit_frames"):
        fi.read_eit_data(path)


def test_goemfs_half_frames_and_frame_rate(tmp_path):
    recordings.write_goemf(tmp_path / "a.get", tables(), halved=True)
    (tmp_path / "a.prl").write_text("Framerate = 25 per second\n")
    frames = fi.read_eit_frames(tmp_path / "a.get")
    for order in (HALF, [pair[::-1] for pair in HALF]):
        assert values(frames, order) == pytest.approx(flat(tables(), HALF), rel=1e-6)
    assert (frames[1:].times.tolist(), frames[1:].numbers.tolist()) == ([0.04, 0.08], [1, 2])


def test_draegers_get_is_read_and_other_makers_are_named(tmp_path):
    recordings.write_goemf(path := tmp_path / "a.get", tables())
    path.write_bytes(b"---Draeger EIT-Software---\r\n\r\nFrames: 3\r\n\r\n\r\n" + path.read_bytes())
    assert values(fi.read_eit_frames(path), FIXED) == pytest.approx(flat(tables(), FIXED), rel=1e-6)
    xml = '\ufeff<?xml version="1.0" ?>\n<EIT_File>'.encode("utf-16-le")
    for maker, start in (("Carefusion", xml), ("Swisstom", b"\4\0\0\0"), ("Swisstom", b"\0\0\0\2")):
        (tmp_path / "a.eit").write_bytes(start + bytes(500))
        with pytest.raises(fi.FileError, match=maker):
            fi.read_eit_frames(tmp_path / "a.eit")


def test_other_bytes_are_no_recording(tmp_path):
    np.exp(3 * np.random.default_rng(0).normal(size=1024)).astype("<f4").tofile(tmp_path / "a.get")
    with pytest.raises(fi.FileError, match="do not look like those of a Goe-MF"):
        fi.read_eit_frames(tmp_path / "a.get")


@pytest.mark.parametrize("order", [FIXED, ROTATING, HALF, [*np.ndindex(16, 16)]], ids=len)
@pytest.mark.parametrize("count", [1, 5, 208])
def test_a_matrix_in_any_order_and_either_way_up(tmp_path, order, count):
    np.save(tmp_path / "a.npy", matrix := flat(tables(count), order))
    scipy.io.savemat(tmp_path / "a.mat", {"note": "words", "v": 1j * matrix.T})
    for name in ("a.npy", "a.mat"):
        found = values(fi.read_eit_frames(tmp_path / name), HALF)
        assert abs(found) == pytest.approx(flat(tables(count), HALF))


@pytest.mark.parametrize("word", ["std", "fmmu"])
@pytest.mark.parametrize("driven", [True, False])
def test_frames_with_a_gain_on_each_channel(tmp_path, word, driven):
    """Their order shows in the zeros on the driven electrodes, or in how they change."""
    rng, apart = np.random.default_rng(0), abs((np.subtract.outer(*[range(16)] * 2) + 8) % 16 - 8)
    gains = np.array([0, 0, 1, 3, 14, 14, 14, 14, 14])[apart] * rng.lognormal(0, 0.3, (16, 16))
    changes = 0.05 * (not driven) * rng.normal(size=(6, 16, 16))
    frames = tables(6) * gains * np.exp(changes + changes.mT)
    order = [(d, (k + d * (word == "fmmu")) % 16) for d, k in np.ndindex(16, 16)]
    np.save(tmp_path / "a.npy", flat(frames, [p for p in order if driven or apart[p] > 1]))
    for named in (None, fi.PyEITProtocol(parser_meas=[word, *["meas_current"] * driven])):
        found = fi.read_eit_frames(tmp_path / "a.npy", pyeit=named)
        assert values(found, FIXED) == pytest.approx(flat(frames, FIXED))


def test_variables_and_orders_are_named(tmp_path):
    np.savez(path := tmp_path / "a.npz", rod=flat(tables(), FIXED), water=flat(tables(1), FIXED))
    with pytest.raises(fi.FileError, match=r"rod \(3 × 208\), water \(1 × 208\)"):
        fi.read_eit_frames(path)
    with pytest.raises(fi.FileError, match="no variable 'cup', only rod, water"):
        fi.read_eit_frames(path, variable="cup")
    with pytest.raises(fi.FileError, match="They fit --pyeit 1,1,std"):
        fi.read_eit_frames(path, variable="rod", pyeit=fi.PyEITProtocol(parser_meas="fmmu"))
    np.save(tmp_path / "b.npy", np.random.default_rng(0).permutation(flat(tables(1), FIXED)[0]))
    with pytest.raises(fi.FileError, match="neither the fixed nor the rotating order"):
        fi.read_eit_frames(tmp_path / "b.npy")


@pytest.mark.parametrize(
    ("name", "count", "start", "peak"),
    [
        ("goemf/p1130107.get", 1500, [1.078749, 0.2816072, 0.0755349], 784),
        ("draeger/recording001.eit", 60, [0.04255385, 0.01167064, 0.00533784], 36),
        ("sheffield/1-control.RAW", 241, [849 * 1013.6887, 213 * 1559.1421], None),
    ],
)
def test_real_files_have_their_published_values(name, count, start, peak):
    frames = fi.read_eit_frames(data_path("recordings", name))
    assert len(frames) == count
    assert frames[0].voltages[2 : 2 + len(start), 0] == pytest.approx(start, rel=1e-6)
    assert peak in (None, np.nansum(frames.voltages, axis=(1, 2)).argmax())
