"""Markov chain Monte Carlo."""

import math
import time
import warnings
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, Protocol, Unpack

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array, global_any, global_sum
from ..algebra.parallel import collective_work, on_all
from ..interruption import until_interrupted
from ..inversion.discretisation.checking import checked
from ..inversion.driver.progress import Progress
from ..inversion.gaussian.spectrum import Spectrum
from ..inversion.options import CheckOptions, Outliers, method
from ..inversion.result import ConvergenceWarning, Result
from ..methods.maximum_posterior import Mode, find_mode
from ..model.base import Model, check_model
from ..model.data.layout import Data
from ..options import check_count
from .chain import MOST_LEARNT, Chain, Plan
from .chains import Chains
from .hamiltonian import Metric, Target
from .widening import shifts, widened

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
    **options: Unpack[CheckOptions],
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
    check_count(chains * (solves or draws), 10**8, "steps of all chains")
    team, own = comm or MPI.COMM_SELF, model.unknowns.comm
    if team.size > 1 and own.size > 1:
        raise ValueError("To share out chains, create the model's mesh with comm=MPI.COMM_SELF.")
    warm_up = max(draws // 2, 100)
    plan = Plan(draws + warm_up, warm_up, False)
    if solves is not None:
        plan = Plan(solves, solves // 5, True)
    began = time.perf_counter()
    is_hmc, is_first, runs = sampler == "hmc", team.rank == own.rank == 0, dict[int, Chain]()

    def run_own_chains() -> tuple[Mode, Result]:
        with until_interrupted(own) as done:
            fitting = {**options, "max_iterations": 100, "progress": progress, "outliers": outliers}
            mode, spectrum = widened(find_mode("sample", model, data, fitting), 1e-3)
            metric, residual = _laplace_metric(mode, spectrum), mode.state.residual
            effect = partial(shifts, mode, spectrum, None)
            done.append(checked(mode.problem, mode.state, mode.result, effect))
            cost = float(global_sum(own, residual @ residual + mode.z @ mode.z)) / 2
            mark = np.array([cost, plan.length, plan.warm_up, seed, is_hmc, own.size, len(mode.z)])
            for number in range(team.rank, chains, team.size):
                target = Target(mode, with_gradient=is_hmc)
                runs[number] = chain = Chain(target, metric, plan, (seed, number))
                with Progress(f"chain {number + 1}", plan.length, progress and is_first) as bar:
                    _run(chain, bar, checkpoint, f"chain{number}-rank{own.rank}", mark)
        return mode, done[0]

    with collective_work(own):
        mode, result = on_all(team, run_own_chains)
        mine = {number: chain.state() for number, chain in runs.items()}
        every = [state for _, state in sorted(ChainMap(*team.allgather(mine)).items())]
        if "interrupted" in team.allgather(result.stop_reason):
            # Chains are cut to the shortest, so one that has hardly begun is left out.
            least = max((len(state["draws"]) / 2 for state in every), default=0)
            if not (every := [state for state in every if len(state["draws"]) >= max(least, 8)]):
                raise KeyboardInterrupt
            result = replace(result, stop_reason="interrupted")
        result = replace(result, seconds=time.perf_counter() - began)
        found = Chains(result, mode, every, _KINDS[sampler])
    if is_first:
        _warn_about(found)
    return found


def _laplace_metric(mode: Mode, spectrum: Spectrum) -> Metric:
    comm, prior = mode.problem.comm, mode.prior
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


def _run(chain: Chain, bar: Progress, store: ArrayStore | None, label: str, mark: Array) -> None:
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
    while not chain.is_done:
        due, is_due = time.perf_counter() + _SAVE_EVERY, False
        try:
            while not is_due:
                chain.move()
                bar.update(min(chain.progress, bar.total) - bar.n)
                is_due = chain.is_done or global_any(comm, time.perf_counter() > due)
        finally:  # also after Ctrl-C
            if store is not None:
                on_all(comm, lambda: store.save_arrays(label, chain.state() | {"mark": mark}))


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
