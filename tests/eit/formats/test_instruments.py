import logging
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from pyeit import mesh as pyeit_mesh
from pyeit.eit import fem as pyeit_fem
from pyeit.eit import protocol as pyeit_protocol
from scipy import sparse

import fenics_inverse as fi
from helpers import data_path

DATA = fi.EITData.pairs(6).with_voltages(np.arange(36.0).reshape(6, 6) - 9)


def write_v73(path, arrays):
    """As MATLAB lays it out: a header of 512 bytes, and every array transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def test_matlab_73(tmp_path):
    narrow = fi.EITData(DATA.currents[:, :4], DATA.measurements, DATA.voltages[:, :4])
    write_v73(tmp_path / "a.mat", vars(narrow))
    assert np.array_equal(fi.read_eit_data(tmp_path / "a.mat").voltages, narrow.voltages)


@pytest.mark.parametrize(
    ("distance", "step", "parser"),
    [(1, 1, "std"), (8, 1, "fmmu"), (3, 2, ["meas_current", "rotate_meas"])],
)
def test_flat_vector_from_pyeit_itself(tmp_path, distance, step, parser):
    mesh = pyeit_mesh.create(16, h0=0.1)
    mesh.perm = np.where(mesh.elem_centers[:, 0] > 0.3, 5.0, 1.0)
    flat = pyeit_fem.EITForward(mesh, pyeit_protocol.create(16, distance, step, parser)).solve_eit()
    np.savetxt(tmp_path / "a.txt", flat)
    protocol = fi.PyEITProtocol(dist_exc=distance, step_meas=step, parser_meas=parser)
    data = fi.read_eit_data(tmp_path / "a.txt", pyeit=protocol)
    solver = pyeit_fem.Forward(mesh)
    potentials = [
        solver.solve(np.array([i.argmax(), i.argmin()]))[mesh.el_pos] for i in data.currents.T
    ]
    used = np.isfinite(data.voltages)
    assert used.sum() == len(flat)
    assert data.voltages[used] == pytest.approx(
        (data.measurements.T @ np.transpose(potentials))[used]
    )


@pytest.mark.slow
def test_sciospec_cup_shows_against_water(caplog):
    water, cup = (fi.read_eit_data(data_path("sciospec", f"setup_{n:05d}.eit")) for n in (1, 100))
    assert "32 voltages on driven electrodes are clipped" in caplog.text
    problem = fi.EIT(fi.Tank(radius=0.1, electrodes=fi.Electrodes(count=16, width=0.01)), cup)
    for result in (
        problem.reconstruct(cup, reference=water),
        problem.difference_imaging(water, like=cup)(cup),
    ):
        contrast = np.log(
            result["conductivity"].x.array / np.median(result["conductivity"].x.array)
        )
        assert contrast.min() < -0.3
        assert contrast.max() < -contrast.min() / 3


def test_an_archive_that_expands_enormously_is_refused(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "a.npz", "w") as archive,
        archive.open("currents.npy", "w") as entry,
    ):
        np.lib.format.write_array_header_1_0(
            entry, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file.create_dataset("currents", (10**6, 10**6), float, compression="gzip")
    scipy.io.savemat(tmp_path / "b.mat", {"currents": sparse.csc_array((10**6, 10**3))})
    np.savez_compressed(tmp_path / "b.npz", currents=np.broadcast_to(0.0, 2**25 + 1))
    with pytest.raises(fi.FileError, match=r"a\.npz: the file is damaged"):
        fi.read_eit_data(tmp_path / "a.npz")
    for name in ("a.mat", "b.mat", "b.npz"):
        with pytest.raises(fi.FileError, match="the limit is 256 MiB"):
            fi.read_eit_data(tmp_path / name)


@pytest.mark.parametrize(
    "name", ["a.csv", "a.npz", pytest.param("a.mat", marks=pytest.mark.slow), "b.mat", "a.eit"]
)
def test_damaged_files_load_or_give_a_file_error(tmp_path, name, caplog):
    caplog.set_level(logging.ERROR)
    path, random = tmp_path / name, np.random.default_rng(0)
    if name == "a.eit":
        header = [
            "18",
            "2",
            "name",
            "date",
            "1e4",
            "1e4",
            "0",
            "1",
            "0.001",
            "1",
            "0",
            "1",
            "1",
            "1",
            "1",
            "1",
        ]
        body = [f"{i} {i % 4 + 1}\n" + "0.5\t0.1\t" * 4 for i in (1, 2, 3, 4)]
        path.write_text("\n".join([*header, "MeasurementChannels: 1,2,3,4", "Other: 0", *body]))
    elif name == "b.mat":
        write_v73(path, vars(DATA))
    else:
        fi.write_eit_data(DATA, path)
    whole, refused = path.read_bytes(), 0
    fi.read_eit_data(path)
    for trial in range(120):
        content = bytearray(whole[: random.integers(len(whole))] if trial % 2 else whole)
        if not trial % 2 and name.endswith((".csv", ".eit", ".npz")):
            content[random.integers(len(content))] = random.choice(list(b'0-e.,;"\n \xff\x00x'))
        path.write_bytes(content)
        try:
            fi.read_eit_data(path)
        except fi.FileError as error:
            assert name in str(error)
            refused += 1
    assert refused > 20
