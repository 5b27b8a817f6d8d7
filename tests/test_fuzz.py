"""Seeded mutations of small valid files. Each gives data or a FileError.

FENICS_INVERSE_FUZZ sets how many each sample gets. The input that failed stays in pytest's folder.
"""

import os
import random
import re
import shutil
from contextlib import suppress
from pathlib import Path

import dolfinx
import h5py
import meshio
import numpy as np
import pytest
import pyvista
import scipy.io
from scipy import sparse

import fenics_inverse as fi
import recordings
from fenics_inverse.geometry.meshing import gmsh_model

pytestmark = pytest.mark.filterwarnings("ignore")
ROUNDS = int(os.environ.get("FENICS_INVERSE_FUZZ", 10))
RESULTS = Path(__file__).parent / "io" / "results"
WORDS = (
    b"0 1 2 3 -1 7 0.5 1e308 1e-320 1e999 nan inf 2147483648 99999999999999999999 x [] true".split()
)
WORDS += [b"", b'""', b"9" * 400, b"9" * 5000]
PAIRS = np.eye(4) - np.roll(np.eye(4), 1, axis=0)
PATTERNS = {"currents": PAIRS, "measurements": PAIRS, "voltages": PAIRS @ PAIRS}
TANK = "radius = 0.1\nheight = 0.1\n[electrodes]\ncount = 8\nwidth = 0.01\nfirst_angle = 90\n"
RINGS = (
    "outline = [[1, 1], [-1, 1], [-1, -1], [1, -1]]\nheight = 1\n[electrodes]\nangles = [0, 90, 180]\n"
    'width = 0.1\nheight = 0.1\nrings = [0.3, 0.6]\nshape = "rectangle"\nstagger = 10\n'
)
FRAME = "17\n2\nname\ndate\n1e3\n1e3\n0\n1\n0.005\n1\n0\n1\n1\n1\n1\nMeasurementChannels: 1,2,3\n"
FRAME += "MeasurementChannelsIndependentFromInjectionPattern: 1,2,3\n"
FRAME += "1 2\n1 0 -1 0 0.1 0\n2 3\n0.1 0 1 0 -1 0\n"


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at, kind = rng.randrange(len(content) + 1), rng.randrange(9)
        numbers = [match.span() for match in re.finditer(rb"-?\d[\d.e+-]*", content)]
        if kind < 4 and numbers:
            (start, end), other = rng.choice(numbers), slice(*rng.choice(numbers))
            content = (
                content[:start] + (rng.choice(WORDS) if kind else content[other]) + content[end:]
            )
        elif kind < 7:
            patch = rng.choice(
                [rng.randbytes(1), bytes([rng.randrange(20)]), b"\xff\xff\xff\x7f", bytes(4)]
            )
            content = content[:at] + patch + content[at + len(patch) :]
        elif kind == 7:
            content = content[:at] + content[at + rng.choice([1, 8, len(content)]) :]
        else:
            lines = content.split(b"\n")
            start = rng.randrange(len(lines))
            lines[start : start + rng.randrange(2)] = rng.choices(lines, k=rng.randrange(2))
            content = b"\n".join(lines)
    return content


def gmsh_file(path, dim=2, order=1, **options):
    with gmsh_model() as gmsh:
        gmsh.model.occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else gmsh.model.occ.addBox(
            0, 0, 0, 1, 1, 1
        )
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(dim, [1], name="body")
        gmsh.model.addPhysicalGroup(dim - 1, [1], name="side")
        for name, value in (options | {"MeshSizeMin": 2, "ElementOrder": order}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))


def meshio_file(path, **options):
    gmsh_file(source := path.with_name("source.msh"), order=2, MshFileVersion=2.2)
    meshio.write(path, meshio.read(source), **options)


def dolfinx_file(path, encoding):
    domain = fi.box((0, 0, 0), (1, 1, 1), (1, 1, 1))
    source = path.with_suffix(".xdmf")
    with dolfinx.io.XDMFFile(
        domain.comm, source, "w", dolfinx.io.XDMFFile.Encoding[encoding]
    ) as file:
        file.write_mesh(domain.mesh)
        file.write_meshtags(domain.facet_tags, domain.mesh.geometry)


def voxels(path, **options):
    pyvista.ImageData(dimensions=(3, 2, 2)).cast_to_unstructured_grid().save(path, **options)


def mat_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update(PATTERNS)


def saved(path, version):
    fi.save_result(fi.load_result(RESULTS / f"result_format_{version}.h5"), path)


def flat(path):
    return fi.read_eit_data(path, pyeit=fi.PyEITProtocol())


def heavy(path):
    return fi.read_mesh(path.with_suffix(".xdmf"))


def with_contents(path):
    """A saved result whose description is the given text."""
    source = shutil.copyfile(path.with_suffix(".whole"), path.with_suffix(".h5"))
    with h5py.File(source, "r+") as file:
        del file["fenics_inverse_result"]
        file["fenics_inverse_result"] = np.bytes_(path.read_bytes())
    return fi.load_result(source)


def contents(path, version):
    saved(path.with_suffix(".whole"), version)
    with h5py.File(path.with_suffix(".whole")) as file:
        path.write_bytes(file["fenics_inverse_result"][()])


SAMPLES = {
    "format_1.json": (with_contents, lambda p: contents(p, 1)),
    "format_2.json": (with_contents, lambda p: contents(p, 2)),
    "text_2.msh": (fi.read_mesh, lambda p: gmsh_file(p, order=2, MshFileVersion=2.2)),
    "text_4.msh": (fi.read_mesh, lambda p: gmsh_file(p, 3)),
    "binary_2.msh": (fi.read_mesh, lambda p: gmsh_file(p, MshFileVersion=2.2, Binary=1)),
    "binary_4.msh": (fi.read_mesh, lambda p: gmsh_file(p, order=3, Binary=1, RecombineAll=1)),
    "text.vtu": (fi.read_mesh, lambda p: voxels(p, binary=False)),
    "packed.vtu": (fi.read_mesh, lambda p: voxels(p, compression="lz4")),
    "curved.vtu": (fi.read_mesh, lambda p: meshio_file(p, binary=False)),
    "mixed.xdmf": (fi.read_mesh, lambda p: meshio_file(p, data_format="XML")),
    "text.xdmf": (fi.read_mesh, lambda p: dolfinx_file(p, "ASCII")),
    "heavy.h5": (heavy, lambda p: dolfinx_file(p, "HDF5")),
    "table.csv": (fi.read_eit_data, lambda p: fi.write_eit_data(fi.EITData(**PATTERNS), p)),
    "frame.eit": (fi.read_eit_data, lambda p: p.write_text(FRAME)),
    "packed.mat": (
        fi.read_eit_data,
        lambda p: scipy.io.savemat(
            p, PATTERNS | {"currents": sparse.csc_array(PAIRS)}, do_compression=True
        ),
    ),
    "old.mat": (fi.read_eit_data, lambda p: scipy.io.savemat(p, PATTERNS, format="4")),
    "new.mat": (fi.read_eit_data, mat_7_3),
    "arrays.npz": (fi.read_eit_data, lambda p: np.savez(p, **PATTERNS)),
    "vector.npy": (flat, lambda p: np.save(p, np.arange(10.0))),
    "vector.txt": (flat, lambda p: np.savetxt(p, np.arange(10.0), "%g")),
    "frames.get": (fi.read_eit_frames, lambda p: recordings.write_goemf(p, recordings.tables())),
    "frames.RAW": (
        fi.read_eit_frames,
        lambda p: recordings.write_sheffield(p, recordings.tables()),
    ),
    "frames.eit": (fi.read_eit_frames, lambda p: recordings.write_draeger(p, recordings.tables())),
    "frames.npy": (fi.read_eit_frames, lambda p: np.save(p, recordings.tables().reshape(3, -1))),
    "frames.mat": (
        fi.read_eit_frames,
        lambda p: scipy.io.savemat(p, {"v": recordings.tables().reshape(3, -1)}),
    ),
    "line.ohm": (fi.read_survey, lambda p: p.write_text(recordings.SURVEY + "2\n0 0\n6 0\n")),
    "line.dat": (fi.read_survey, lambda p: p.write_text(recordings.RES2DINV)),
    "syscal.csv": (fi.read_survey, lambda p: p.write_text(recordings.SYSCAL)),
    "ring.ohm": (fi.read_eit_data, lambda p: p.write_text(recordings.SURVEY.replace("rhoa", "r"))),
    "round.toml": (fi.read_tank, lambda p: p.write_text(TANK)),
    "rings.toml": (fi.read_tank, lambda p: p.write_text(RINGS)),
    "format_1.h5": (fi.load_result, lambda p: saved(p, 1)),
    "format_2.h5": (fi.load_result, lambda p: saved(p, 2)),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_mutated_file_gives_data_or_a_file_error(tmp_path, name):
    read, write = SAMPLES[name]
    write(path := tmp_path / name)
    read(path)
    valid = path.read_bytes()
    for seed in range(ROUNDS):
        path.write_bytes(mutated(valid, random.Random(f"{name} {seed}")))
        with suppress(fi.FileError):
            read(path)


@pytest.mark.slow
def test_files_with_no_checksum_are_refused_when_cut_short(tmp_path):
    """Other damage can hang HDF5, and each .mat takes a process, so they are not among the samples."""
    scipy.io.savemat(tmp_path / "a.mat", PATTERNS)
    shutil.copyfile(RESULTS / "result_format_1.h5", tmp_path / "a.h5")
    for name, read in (("a.mat", fi.read_eit_data), ("a.h5", fi.load_result)):
        whole = (tmp_path / name).read_bytes()
        for length in range(1, len(whole), len(whole) // 15):
            (tmp_path / name).write_bytes(whole[:length])
            with pytest.raises(fi.FileError, match=name):
                read(tmp_path / name)


@pytest.mark.parametrize("number", ["1e308", "9" * 20, "9" * 400, "9" * 5000], ids=range(4))
@pytest.mark.parametrize("key", ["radius", "count"])
def test_huge_numbers_in_a_tank_file(tmp_path, key, number):
    (tmp_path / "a.toml").write_text(re.sub(f"{key} = .*", f"{key} = {number}", TANK))
    with pytest.raises(fi.FileError):
        fi.read_tank(tmp_path / "a.toml")


def test_a_voltage_that_overflows(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,m,n,current,voltage\n1,2,3,4,1e-9,1e308\n1,2,2,3,1,1\n")
    with pytest.raises(fi.FileError, match="infinite"):
        fi.read_eit_data(tmp_path / "a.csv")
