"""Memory and MPI communicators over 200 reconstructions in one process, each on a new mesh."""

import gc
import os
import sys
import warnings
from pathlib import Path

import fenics_inverse as fi

# isort: split
from mpi4py import MPI  # after the library, which starts it: see docs/parallel.md


def communicators_in_use() -> int:
    """Up to a constant: MPICH has a fixed supply, so count how many more it gives."""
    spare = []
    try:
        while len(spare) < 4096:
            spare.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in spare:
        comm.Free()
    return -len(spare)


def megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


warnings.simplefilter("ignore")
tank, patterns, noise = fi.read_tank("kit4"), fi.EITData.pairs(16), fi.Noise(relative=0.003)
data = fi.EIT(tank, patterns).simulate(
    fi.Phantom(0.02, (fi.Sphere((0.05, 0), 0.03), 0.005)), 0.005, noise=noise
)
methods = [
    {},
    {"method": fi.lagged_diffusivity},
    {"method": fi.nfgk, "prior": fi.Sparsity()},
    {"method": fi.bregman_gradient, "split_steps": 1},
]
count = int(sys.argv[1]) if sys.argv[1:] else 200
for number in range(1, count + 1):
    fi.EIT(tank, patterns, size=0.02).reconstruct(
        data, noise=noise, max_iterations=2, **methods[number % 4]
    )
    if number % (count // 5) == 0:
        gc.collect()
        communicators = 2048 + communicators_in_use()
        if MPI.COMM_WORLD.rank == 0:
            print(f"{number} reconstructions: {megabytes():.0f} MB, {communicators} communicators")
