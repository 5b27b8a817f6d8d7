"""The tests that hold on any number of ranks, run on two."""

import numpy as np
import pytest
import pyvista

from helpers import ROOT, run

pytestmark = pytest.mark.ranks
EACH_LAYER = [
    "geometry/test_geometry.py",
    "geometry/test_subdomains.py",
    "io/meshes/test_slabs.py",
    "plotting/test_cuts.py",
    "eit/tank",
    "model/test_drivers.py",
    "pde/test_forward.py",
    "pde/test_solvers.py",
    "pde/test_history.py::test_derivatives_of_plasticity",
    "pde/test_eigen.py::test_measured_shapes_pair_with_modes_in_any_order_sign_and_scale",
    "pde/test_shapes.py::test_an_extension_of_a_field_on_the_boundary",
    "methods/test_loops.py::test_gauss_newton_finds_a_field_and_a_scalar_from_a_poor_start",
    "discretisation/test_twins.py::test_refining_by_the_map_lowers_the_error",
    "materials/test_find_objects.py::test_ranks_do_not_change_the_objects",
]
THE_REST = [
    *(
        name
        for folder in ("model", "pde", "priors", "methods", "uncertainty", "discretisation")
        for path in sorted((ROOT / "tests" / folder).glob("test_*.py"))
        if (name := f"{folder}/{path.name}") not in EACH_LAYER
    ),
    "analysis/test_projection.py",
    "geometry/test_owners.py",
    "materials/test_outlines.py",
    "materials/test_find_objects.py::test_objects_are_saved_and_reported",
    "materials/test_find_objects.py::test_a_patch_of_the_boundary_beside_an_unknown_number",
]


@pytest.mark.parametrize("names", [EACH_LAYER, pytest.param(THE_REST, marks=pytest.mark.slow)])
def test_on_two_ranks(names):
    paths = [ROOT / "tests" / name for name in names]
    done = run(
        "-m",
        "mpi4py",
        "-m",
        "pytest",
        "-xv",
        "-p",
        "no:cacheprovider",
        *paths,
        ranks=2,
        timeout=560,
    )
    assert done.stdout.count(" passed") == 2


SCRIPT = """
import json, numpy as np, fenics_inverse as fi
tank = fi.Tank(radius=1, electrodes=fi.Electrodes(width=0.1, angles=[0, 10, 20, 30]))  # all on one side
patterns = fi.EITData.pairs(4)
data = fi.EIT(tank, patterns, size=0.1).simulate(lambda x: 1 + x[0] ** 2, 0.1)
result = fi.EIT(tank, patterns, size=0.2).reconstruct(data, noise=1e-4, max_iterations=2)
fi.write_report(result, "out")
"""


@pytest.mark.parametrize("ranks", [pytest.param(3, marks=pytest.mark.ci), 4])
@pytest.mark.slow
def test_ranks_that_own_no_electrode(tmp_path, ranks):
    images = []
    for count in (1, ranks):
        run("-c", SCRIPT, ranks=count, cwd=tmp_path)
        images.append(pyvista.read(tmp_path / "out" / "result.vtu")["conductivity"])
    assert np.ptp(images[0]) > 0.01
    assert images[1] == pytest.approx(images[0], rel=1e-5)


@pytest.mark.ci
@pytest.mark.slow
def test_reconstructions_on_new_meshes_leave_nothing_behind():
    script = """
import gc, fenics_inverse as fi
tank, patterns = fi.read_tank("kit4"), fi.EITData.pairs(16)
data = fi.EIT(tank, patterns, size=0.03).simulate(lambda x: 1 + x[0], 0.1)
for _ in range(4):
    fi.EIT(tank, patterns, size=0.04).reconstruct(data, noise=1e-6, max_iterations=2)
    gc.collect()
    count = sum(type(alive) is fi.Domain for alive in gc.get_objects())
    print(f"{count} ", end="")  # in one write, because the ranks share the output
"""
    counts = run("-c", script, ranks=2).stdout.split()
    assert len(counts) == 8
    assert max(map(int, counts)) <= 2  # the last tank and its electrodes


def test_an_error_on_one_rank_ends_the_job():
    script = """
import fenics_inverse as fi
domain = fi.box((0, 0), (1, 1), (4, 4))
fi.interpolate(lambda x: x[0] if domain.comm.rank == 0 else 1 / 0, domain.space("P", 1))
fi.Regions(domain, ["top"]).sizes
"""
    done = run("-c", script, ranks=2, check=False, timeout=60)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr


def test_a_rank_that_ends_early_does_not_leave_the_others_waiting():
    script = """
import numpy as np, fenics_inverse as fi
domain = fi.box([0], [1], [4])
model = fi.LinearModel(np.eye(1), fi.Parameter("p", domain, 1.0))
for _ in range(1 + domain.comm.rank):
    model.predict()
"""
    done = run("-c", script, ranks=2, check=False, timeout=60)
    assert done.returncode != 0
    assert "rank 0 is at the end of the program, rank 1 is at model.pack" in done.stderr


def test_a_slow_rank_is_waited_for_with_a_word():
    script = """
import time, numpy as np, fenics_inverse as fi
from fenics_inverse.algebra import parallel
parallel._PATIENCE = 0.1
domain = fi.box([0], [1], [4])
model = fi.LinearModel(np.eye(1), fi.Parameter("p", domain, 1.0))
for _ in range(2):
    assert model.predict() == 1
    time.sleep(1 - domain.comm.rank)
"""
    assert "Rank 1 is waiting for others at model.pack" in run("-c", script, ranks=2).stderr
