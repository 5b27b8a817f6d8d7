"""The draws of Markov chains, and what they say."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ufl

from ..algebra.arrays import Array, global_max
from ..algebra.parallel import collective_work
from ..inversion.result import Result
from ..methods.maximum_posterior import Mode
from ..model.balance import Balanced
from ..model.base import Model
from .diagnostics import diagnose
from .quantities import Quantity
from .summary import KEPT_SAMPLES, beside, summary, tails_of

_KEPT_LEVELS = (0.5, 0.68, 0.9, 0.95, 0.99)


class Chains(Result):
    """What `sample` returns: a `Result` whose values are the posterior's means.

    Its `misfit`, `predicted` and `history` are those of the most probable point. `converged` also
    says that the chains have mixed. Saved, it keeps its deviations, its diagnostics, three samples,
    the usual intervals, and all draws of the short parameters.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> p = fi.Parameter("p", fi.box([0], [1], [1]), initial=[0.0, 0.0])
        >>> model = fi.LinearModel(np.array([[1.0, 1.0]]), p)  # only the sum is measured
        >>> chains = fi.sample(
        ...     model, [4.0], noise=fi.Noise(absolute=0.1), prior=fi.Gaussian(deviation=1.0)
        ... )
        >>> chains.draws("p").shape
        (2, 500, 2)
        >>> chains.r_hat["p"] < 1.05
        True
    """

    def __init__(
        self, result: Result, mode: Mode, runs: Sequence[Mapping[str, Array]], kind: str
    ) -> None:
        self._unknowns = unknowns = mode.problem.model.unknowns
        comm, count = unknowns.comm, min(len(run["draws"]) for run in runs)
        if count < 8:
            raise ValueError(
                f"The chains ended with {count} draws, which is too few. Let them run longer."
            )
        self._draws = np.array(
            [mode.prior.centre + mode.prior.apply(run["draws"][:count].T).T for run in runs]
        )
        if isinstance(model := mode.problem.model, Balanced):
            self._draws = np.array([[model.project(x) for x in chain] for chain in self._draws])
        every = self._draws.reshape(len(runs) * count, -1)
        physical = self._physical()
        moving = [name for name in unknowns.parameters if name in mode.prior.factors]
        found = {name: diagnose(self._draws[..., unknowns.slices[name]]) for name in moving}
        acceptances = np.concatenate([run["acceptances"] for run in runs])
        r_hat = {name: global_max(comm, r_hats) for name, (r_hats, _) in found.items()}
        effective_size = {name: -global_max(comm, -sizes) for name, (_, sizes) in found.items()}
        figures = {
            "r_hat": r_hat,
            "effective_size": effective_size,
            "acceptance": float(acceptances.clip(0).mean()),
            "divergences": float(np.mean(acceptances < 0)),
            "solves": int(sum(run["counts"][-1] for run in runs)),
        }
        short = [name for name in moving if not unknowns.parameters[name].is_field]
        kept = summary(
            kind,
            unknowns,
            physical.std(axis=0, ddof=1),
            every[np.linspace(0, len(every) - 1, KEPT_SAMPLES + 1, dtype=int)[1:]].T,
            draws={name: self.draws(name) for name in short},
            effective_sizes={name: comm.bcast(found[name][1]) for name in short},
            intervals={str(level): self._ends(level) for level in _KEPT_LEVELS},
            costs=[run["costs"][-len(run["acceptances"]) :] for run in runs],
        )
        has_mixed = max(r_hat.values()) < 1.05 and min(effective_size.values()) >= 100
        verdict = "mixed" if has_mixed else "not_mixed"
        changes: dict[str, Any] = {
            "values": unknowns.unpack(physical.mean(axis=0), physical=False),
            "uncertainty": kept,
            "converged": result.converged and has_mixed,
            "stop_reason": "interrupted" if result.stop_reason == "interrupted" else verdict,
            "settings": {**result.settings, "chains": figures},
        }
        super().__init__(**vars(result) | changes)

    @property
    def r_hat(self) -> dict[str, float]:
        """Each parameter's worst R-hat. Chains that have mixed give less than 1.05."""
        return self.settings["chains"]["r_hat"]

    @property
    def effective_size(self) -> dict[str, float]:
        """Each parameter's least effective sample size."""
        return self.settings["chains"]["effective_size"]

    def draws(self, quantity: str | ufl.Form | Model) -> Array:
        """Shape (chains, draws), and then that of a quantity as for `Posterior.interval`.

        A field gives this rank's owned values. A model is solved for each draw.
        """
        unknowns, leading = self._unknowns, self._draws.shape[:2]
        if not isinstance(quantity, str):
            bound = Quantity(unknowns, quantity)
            with collective_work(unknowns.comm):
                return np.array([[bound.value(x) for x in chain] for chain in self._draws])
        unknowns.check_names([quantity])
        values = self._physical().reshape(self._draws.shape)[..., unknowns.slices[quantity]]
        if (parameter := unknowns.parameters[quantity]).is_field:
            return values
        return unknowns.comm.bcast(values).reshape(*leading, *parameter.space.shape)

    def interval(self, quantity: str | ufl.Form | Model, level: float = 0.95) -> tuple[Any, Any]:
        """As `Posterior.interval`, from the draws' quantiles and with nothing linearised."""
        if not isinstance(quantity, str):
            return tuple(np.quantile(self.draws(quantity), tails_of(level), axis=(0, 1)))
        self._unknowns.check_names([quantity])
        return tuple(beside(self, end)[quantity] for end in self._ends(level))

    def to_arviz(self) -> Any:
        """The draws for ArviZ 1.0 or newer, which must be installed. Every rank gets whole fields."""
        try:
            import arviz
        except ImportError:
            raise ImportError("This needs ArviZ: pip install arviz.") from None
        comm, draws = self._unknowns.comm, {}
        for name in self.r_hat:
            own, is_field = self.draws(name), self._unknowns.parameters[name].is_field
            draws[name] = np.concatenate(comm.allgather(own), axis=2) if is_field else own
        return arviz.from_dict({"posterior": draws})

    def __repr__(self) -> str:
        verdict = "have mixed" if self.stop_reason == "mixed" else "have NOT mixed"
        return (
            f"{self._draws.shape[0]} chain(s) of {self._draws.shape[1]} draws for "
            f"{', '.join(self.r_hat)}, "
            f"which {verdict}: R-hat is at most {max(self.r_hat.values()):.3f}, and the effective "
            f"sample size at least {min(self.effective_size.values()):.0f}."
        )

    def _physical(self) -> Array:
        """A row for each draw of every chain."""
        return np.array([self._unknowns.expansion(x)[0] for chain in self._draws for x in chain])

    def _ends(self, level: float) -> list[dict[str, Any]]:
        ends = np.quantile(self._physical(), tails_of(level), axis=0)
        return [self._unknowns.unpack(end, physical=False) for end in ends]
