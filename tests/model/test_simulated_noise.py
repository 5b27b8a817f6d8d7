"""Simulated noise. These also run on several ranks."""

from mpi4py import MPI

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.geometry.nesting import refine

UNIT = fi.Noise(absolute=1.0)


def test_an_array_gets_the_draws_of_its_seed():
    draws = [np.random.default_rng(seed).standard_normal(5) for seed in (3, 6, 7)]
    assert np.array_equal(UNIT.add_to(np.zeros(5), seed=3), draws[0])
    joint = UNIT.add_to({"a": np.zeros(5), "b": np.zeros(5)}, seed=3)
    assert np.array_equal([joint["a"], joint["b"]], draws[1:])
    assert np.allclose(2**0.5 * UNIT.add_to(np.zeros(5, complex), seed=3), draws[1] + 1j * draws[2])


def test_experiments_parts_and_seeds_are_independent():
    real, parts = np.zeros(1000), []
    for seed in range(3):
        noisy = UNIT.add_to({"a": 1j * real, "b": real, "c": {"d": real, "e": real}}, seed=seed)
        parts += [noisy["a"].real, noisy["a"].imag, noisy["b"], *noisy["c"].values()]
    assert abs(np.corrcoef(parts) - np.eye(15)).max() < 0.15


@pytest.mark.parametrize("element", [("P", 1), ("P", 2, (2,)), ("DG", 0), ("DG", 1)])
def test_fields_get_the_same_noise_on_any_ranks_and_each_entry_its_own(element):
    seen = []
    for comm in (MPI.COMM_SELF, MPI.COMM_WORLD):
        V = refine(fi.box((0, 0), (1, 1), (6, 6), comm=comm)).space(*element)
        fields = UNIT.add_to([fi.interpolate(0.0, V)] * 2, seed=3)
        owned = V.dofmap.index_map.size_local * V.dofmap.bs
        seen.append(np.sort(np.hstack(comm.allreduce([f.x.array[:owned] for f in fields]))))
    assert np.array_equal(*seen) and np.diff(seen[0]).all() and abs(seen[0].std() - 1) < 0.1
