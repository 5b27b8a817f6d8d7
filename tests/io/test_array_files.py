import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from scipy import sparse

import fenics_inverse as fi
from fenics_inverse.toolkit import read_arrays, read_npy

TABLE = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_what_scipy_writes(tmp_path, options):
    arrays = {"a": TABLE, "b": TABLE * 1j + 1, "c": np.int16(-TABLE), "d": TABLE > 2}
    scipy.io.savemat(
        tmp_path / "a.mat", arrays | {"e": sparse.csc_array(TABLE), "t": "text"}, **options
    )
    found, names = read_arrays(tmp_path / "a.mat", set("abcde"))
    assert all(np.array_equal(found[name], a) for name, a in (arrays | {"e": TABLE}).items())
    assert names == list("abcdet")
    with pytest.raises(fi.FileError, match="t is not an array of numbers"):
        read_arrays(tmp_path / "a.mat", {"t"})


@pytest.mark.filterwarnings("ignore")
def test_matlab_s_own_files_are_read_as_scipy_reads_them():
    if not (
        paths := sorted(Path(scipy.io.__file__).parent.glob("matlab/tests/data/test*_[67].*.mat"))
    ):
        pytest.skip("this SciPy has no test data")
    for path in (path for path in paths if "hdf5" not in path.name):
        for name, value in scipy.io.loadmat(path).items():
            value = value.toarray() if sparse.issparse(value) else np.asarray(value)
            if value.dtype.kind in "biufc" and not name.startswith("_"):
                assert np.array_equal(read_arrays(path, {name.lower()})[0][name.lower()], value), (
                    path
                )


def test_an_object_is_passed_over_unless_it_is_wanted(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": TABLE})
    body = struct.pack("=4IHH4sHH4s", 6, 8, 17, 0, 1, 4, b"when", 1, 4, b"MCOS")
    whole = path.read_bytes()
    path.write_bytes(whole[:128] + struct.pack("=II", 14, len(body)) + body + whole[128:])
    assert np.array_equal(read_arrays(path, {"a"})[0]["a"], TABLE)
    with pytest.raises(fi.FileError, match="when is not an array of numbers"):
        read_arrays(path, {"when"})


@pytest.mark.parametrize("locking", [None, False, True])
def test_format_7_3_is_read_while_it_is_open(tmp_path, locking):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512, locking=locking) as file:
        file["a"], file["t"] = TABLE.T, np.uint16([104, 105])
        file["t"].attrs["MATLAB_class"] = np.bytes_("char")
        file.flush()
        assert np.array_equal(read_arrays(path, {"a"})[0]["a"], TABLE)
        with pytest.raises(fi.FileError, match="t is not an array of numbers"):
            read_arrays(path, {"t"})


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_a_recording_that_is_cut_short_is_not_passed_over(tmp_path, options):
    frames = np.random.default_rng(0).random((3, 208))
    scipy.io.savemat(path := tmp_path / "a.mat", {"first": frames, "second": frames}, **options)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(fi.FileError, match=r"a\.mat: the file is damaged, cut short"):
        fi.read_eit_frames(path)


def test_a_byte_that_would_crash_scipy(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"a": np.eye(2)})
    whole = path.read_bytes()
    path.write_bytes(whole[:176] + b"\0" + whole[177:])  # the type of the values
    with pytest.raises(fi.FileError, match=r"a\.mat: the file is damaged"):
        read_arrays(path, {"a"})


def test_numpy_s_files(tmp_path):
    np.savez(path := tmp_path / "a.npz", a=np.asfortranarray(TABLE.astype(">f4")), b={"x": 1})
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("notes.txt", "no array")
    assert np.array_equal(read_arrays(path, {"a"})[0]["a"], TABLE)
    with pytest.raises(fi.FileError, match="pickle"):
        read_arrays(path, {"b"})
    with pytest.raises(fi.FileError, match="another kind"):
        read_npy(path)
