"""Markov chain Monte Carlo."""

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Protocol, Unpack

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array, global_any, global_sum
from ..algebra.parallel import collective_work, on_all
from ..inversion.driver.progress import Progress
from ..inversion.gaussian.spectrum import leading_spectrum
from ..inversion.options import FitOptions, Outliers, method
from ..inversion.result import ConvergenceWarning
from ..methods.maximum_posterior import Mode, find_mode
from ..model.base import Model, check_model
from ..model.data.layout import Data
from .chain import MOST_LEARNT, Chain, Plan
from .chains import Chains
from .hamiltonian import Metric, Target

_KINDS = {"hmc": "Hamiltonian Monte Carlo", "pcn": "Crank–Nicolson MCMC"}
_SAVE_EVERY = 20.0  # seconds


class ArrayStore(Protocol):
    """Where chains keep their state. `Checkpoint` is one."""

    def load_arrays(self, label: str) -> dict[str, Array] | None: ...

    def save_arrays(self, label: str, arrays: Mapping[str, Array]) -> None: ...


@method()
def sample(
    model: Model,
    data: Data,
    *,
    draws: int = 500,
    chains: int = 2,
    solves: int | None = None,
    sampler: Literal["hmc", "pcn"] = "hmc",
    outliers: Outliers | None = None,
    seed: int = 0,
    comm: MPI.Comm | None = None,
    checkpoint: ArrayStore | None = None,
    progress: bool = True,
    **options: Unpack[FitOptions],
) -> Chains:
    """Draw from the posterior, with nothing linearised and nothing to tune.

    The chains start from the Laplace approximation, and adapt it in a warm-up that is not kept.
    A failed solve is a rejected move. Chains that have not mixed are warned of.

    Args:
        prior: As for `maximum_posterior`. What that chooses by evidence is then held.
        draws: How many moves each chain makes after its warm-up, which takes half as many more.
            The draws of a large field are thinned, to 160 MB a chain.
        chains: How many.
        solves: In place of `draws`, how many forward and adjoint runs each chain may use, of which
            the warm-up takes a fifth.
        sampler: "hmc" is Hamiltonian Monte Carlo. "pcn" is preconditioned Crank–Nicolson, which needs
            no gradient and many more moves. Neither slows down as the mesh is refined.
        outliers: As for `maximum_posterior`. The weights that it finds are then held.
        seed: Chooses the random numbers.
        comm: Ranks that share out the chains. Each must hold the whole model, on `MPI.COMM_SELF`.
        checkpoint: A `Checkpoint`, beside whose path each chain is saved every 20 s. Run the same
            program again to resume.
        progress: Whether a long run shows a progress bar in a terminal or a notebook.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> p = fi.Parameter("p", fi.box([0], [1], [1]), initial=[0.0, 0.0])
        >>> model = fi.LinearModel(np.array([[1.0, 1.0]]), p)  # only the sum is measured
        >>> chains = fi.sample(
        ...     model, [4.0], noise=fi.Noise(absolute=0.1), prior=fi.Gaussian(deviation=1.0)
        ... )
        >>> chains["p"].round(), chains.deviation("p").round(1)
        (array([2., 2.]), array([0.7, 0.7]))
    """
    check_model(model)
    if sampler not in _KINDS:
        raise ValueError(f'sampler must be "hmc" or "pcn", not {sampler!r}.')
    if chains < 1 or draws < 8:
        raise ValueError("Sampling needs at least one chain and eight draws.")
    team, own = comm or MPI.COMM_SELF, model.unknowns.comm
    if team.size > 1 and own.size > 1:
        raise ValueError("To share out chains, create the model's mesh with comm=MPI.COMM_SELF.")
    warm_up = max(draws // 2, 100)
    plan = Plan(draws + warm_up, warm_up, False)
    if solves is not None:
        plan = Plan(solves, solves // 5, True)
    began = time.perf_counter()
    with collective_work(own):
        fitting = {**options, "max_iterations": 100, "progress": progress, "outliers": outliers}
        mode = find_mode("sample", model, data, fitting)
        result, metric, residual = mode.result, _laplace_metric(mode), mode.state.residual
        cost = float(global_sum(own, residual @ residual + mode.z @ mode.z)) / 2
        is_hmc, is_first = sampler == "hmc", team.rank == own.rank == 0

        def run(number: int) -> dict[str, Array]:
            chain = Chain(Target(mode, with_gradient=is_hmc), metric, plan, (seed, number))
            bar = Progress(f"chain {number + 1}", plan.length, progress and is_first)
            mark = [cost, plan.length, plan.warm_up, seed, is_hmc, own.size, len(mode.z)]
            return _run(chain, bar, checkpoint, f"chain{number}-rank{own.rank}", np.array(mark))

        numbers = range(team.rank, chains, team.size)
        mine = on_all(team, lambda: {number: run(number) for number in numbers})
        every = {number: state for part in team.allgather(mine) for number, state in part.items()}
        result = replace(result, seconds=time.perf_counter() - began)
        found = Chains(result, mode, [every[number] for number in range(chains)], _KINDS[sampler])
    if is_first:
        _warn_about(found)
    return found


def _laplace_metric(mode: Mode) -> Metric:
    comm, prior = mode.problem.comm, mode.prior
    spectrum = leading_spectrum(mode.problem, mode.state, prior, 1e-3)
    values, vectors = spectrum.values**2, spectrum.right
    values, vectors = values[values > 1e-3], vectors[:, values > 1e-3]
    if (size := comm.allreduce(prior.size)) <= MOST_LEARNT:  # then every direction is adapted
        start = sum(comm.allgather(prior.size)[: comm.rank])
        whole = np.zeros((size, len(values)))
        whole[start : start + prior.size] = vectors
        completed = comm.bcast(np.linalg.qr(global_sum(comm, whole), mode="complete")[0])
        values = np.pad(values, (0, size - len(values)))
        vectors = completed[start : start + prior.size]
    return Metric(comm, mode.z, vectors, np.diag((1 + values) ** -0.5))


def _run(
    chain: Chain, bar: Progress, store: ArrayStore | None, label: str, mark: Array
) -> dict[str, Array]:
    """Run a chain to its end. The mark tells its saved state from that of another problem."""
    comm = chain.target.comm
    saved = None if store is None else on_all(comm, lambda: store.load_arrays(label))
    moves = set(comm.allgather(saved and len(saved["costs"])))
    if saved is not None and len(moves) == 1:  # a kill between two ranks' saves loses the chain
        if not _is_from(chain.target, saved, mark):
            raise ValueError(
                f"{store} is from other data, settings or ranks. Delete its chains to start afresh."
            )
        chain.restore(saved)
    last = time.perf_counter()
    try:
        while not chain.is_done:
            chain.move()
            bar.reach(chain.progress)
            is_due = chain.is_done or global_any(comm, time.perf_counter() - last > _SAVE_EVERY)
            if store is not None and is_due:
                on_all(comm, lambda: store.save_arrays(label, chain.state() | {"mark": mark}))
                last = time.perf_counter()
    finally:
        bar.close()
    return chain.state()


def _is_from(target: Target, saved: Mapping[str, Array], mark: Array) -> bool:
    """The saved position must still have its saved cost, which any other data would change."""
    if global_any(target.comm, not np.allclose(saved["mark"], mark, rtol=1e-7, atol=0)):
        return False
    return math.isclose(target(saved["position"][0]).cost, saved["numbers"][0], rel_tol=1e-7)


def _warn_about(chains: Chains) -> None:
    if chains.stop_reason != "mixed":
        note = f"{chains} Their means and deviations cannot be trusted yet. Ask for more draws."
        warnings.warn(note, ConvergenceWarning, stacklevel=4)
    share = chains.settings["chains"]["divergences"]
    if share > 0.1 and "Hamiltonian" in chains.uncertainty["kind"]:
        note = (
            f"{share:.0%} of the moves diverged or failed to solve, so some values may be missed."
        )
        warnings.warn(note, ConvergenceWarning, stacklevel=4)
