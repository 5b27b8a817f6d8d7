import os
import subprocess
import sys

import pytest

from helpers import run

PROGRAM = """
import mmap, os
import fenics_inverse

def pages():
    return int(open("/proc/self/statm").read().split()[1])

before = pages()
for _ in range(50_000):
    mmap.mmap(-1, 16384).close()
print((pages() - before) * mmap.PAGESIZE, os.environ.get("UCX_RCACHE_ENABLE"))
"""


def test_a_lone_process_keeps_no_record_of_the_memory_that_it_frees():
    environment = {name: value for name, value in os.environ.items() if "UCX" not in name}
    output = subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, text=True)
    growth, setting = output.split()
    assert int(growth) < 1e6
    assert setting == "None"


@pytest.mark.parametrize(
    "imports",
    [
        "from fenics_inverse import reconstruct; import h5py",
        "import fenics_inverse, dolfinx.fem.petsc, h5py",
        "import mpi4py.MPI, dolfinx.fem.petsc, fenics_inverse, h5py",
    ],
)
def test_h5py_works_in_any_order(imports, tmp_path):
    use = "; print(h5py.File('a.h5', 'w').create_dataset('x', data=[1.5])[0])"
    assert run("-c", imports + use, cwd=tmp_path).stdout == "1.5\n"


def beside_another_build(folder, *arguments, builds=(), version="0.11.0", scalar="float64"):
    """What a run says last, when it finds a stand-in for DOLFINx."""
    (folder / "dolfinx").mkdir()
    (folder / "dolfinx" / "__init__.py").write_text(
        f"__version__, default_scalar_type, has_petsc4py = {version!r}, {scalar!r}, True"
    )
    for name in builds:
        (folder / f"{name}-{version}.dist-info").mkdir()
    done = run(*arguments, check=False, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)})
    assert done.returncode == 1
    return done.stderr


@pytest.mark.parametrize(
    "use", [("-c", "from fenics_inverse import disk"), ("-m", "fenics_inverse", "example", "a")]
)
@pytest.mark.parametrize(
    ("build", "cause", "remedy"),
    [
        ({"version": "0.10.0"}, "DOLFINx 0.11, but this is 0.10.0", '"fenics-dolfinx=0.11"'),
        ({"scalar": "complex128"}, "real scalars", '"petsc=*=real*"'),
        (
            {"builds": ["fenics_dolfinx", "dolfinx_solver_real"]},
            "over each other",
            "pip uninstall -y dolfinx-solver-real mpich",
        ),
    ],
)
def test_the_first_use_names_a_wrong_build_and_its_remedy(use, build, cause, remedy, tmp_path):
    said = beside_another_build(tmp_path, *use, **build)
    assert cause in said
    assert remedy in said
