"""The step to the mode of a linearised posterior that is cut off at the bounds."""

import numpy as np
from scipy import optimize

from ...algebra.arrays import Array, global_any, global_sum
from ...priors.whitening import Whitening
from ..problem import Problem
from ..state import State
from .spectrum import Spectrum

_AT_A_TIME, _MOST_ROUNDS, _SLACK = 32, 500, 1e-8


def confined_step(problem: Problem, state: State, prior: Whitening, spectrum: Spectrum) -> Array:
    """The free change of z plus H^-½ y, for the shortest y that brings x within its bounds.

    Each round adds the worst crossings to the constraints Cᵀy ≥ v. That is Lawson and Hanson's
    least-distance problem, which needs no solve of the model.
    """
    comm, change = problem.comm, spectrum.step(state.residual, state.whitened)
    free = prior.centre + prior.apply(state.whitened + change)
    y, normals, gaps = np.zeros((prior.size, 1)), np.zeros((prior.size, 0)), np.zeros(0)
    for _ in range(_MOST_ROUNDS):
        x = free + prior.apply(spectrum.root(y))[:, 0]
        inside = problem.model.unknowns.clip(x)
        excess = abs(inside - x) * (abs(inside - x) > _SLACK * abs(inside - free))
        if not global_any(comm, excess > 0):
            break
        rows = np.argsort(-excess)[: min(_AT_A_TIME, np.count_nonzero(excess))]
        counts = comm.allgather(len(rows))
        picks = np.zeros((len(x), sum(counts)))
        picks[rows, sum(counts[: comm.rank]) + np.arange(len(rows))] = np.sign(inside - x)[rows]
        new = spectrum.root(prior.transposed(picks))
        norms = np.sqrt(global_sum(comm, np.sum(new**2, axis=0)))
        normals = np.hstack([normals, new / norms])
        gaps = np.append(gaps, global_sum(comm, (inside - free) @ picks) / norms)
        system = np.vstack([*comm.allgather(np.linalg.qr(normals, mode="r")), gaps / gaps.max()])
        weights = comm.bcast(optimize.nnls(system, np.eye(len(system))[-1])[0])
        y = normals @ weights[:, None] * gaps.max() / (1 - system[-1] @ weights)
        normals, gaps = normals[:, weights > 0], gaps[weights > 0]
    return change + spectrum.root(y)[:, 0]
