"""The bookkeeping that all outer loops share."""

import contextlib
import json
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np

from ..algebra.arrays import Array
from ..algebra.lifetime import free_dropped
from ..algebra.parallel import collective_work
from ..algebra.solver import SolveError
from ..krylov.iteration import KrylovResult
from ..model.base import Model
from ..model.data import Data
from ..model.misfit import Misfit
from ..priors.joint import JointPrior
from ..priors.prior import Prior
from .interruption import Interrupted, Interruption
from .options import DEFAULTS, Store
from .result import ConvergenceWarning, Iteration, Result

# The linearised misfit is aimed at the level itself, so the true one scatters about it.
SLACK = 1.02
# No linearisation holds over more, and where the data see little nothing else would stop it.
_LONGEST_LOG_STEP = 5.0
# A warning names the line of the user's program.
_PACKAGE = (os.path.dirname(os.path.dirname(__file__)) + os.sep,)


@dataclass(frozen=True, eq=False)
class Point:
    """Unknowns with their weighted residual and its level. A failed solve has an infinite one."""

    x: Array
    residual: Array
    misfit: float


class Run:
    """Holds the last good iterate and the history of one reconstruction.

    Attributes:
        point: The last good iterate.
        target: The misfit to reach.
    """

    def __init__(self, method: str, model: Model, data: Data, options: Mapping[str, Any]) -> None:
        self.options = options = DEFAULTS | dict(options)
        discrepancy, self.max_iterations = options["discrepancy"], options["max_iterations"]
        if not discrepancy > 0:
            raise ValueError(f"discrepancy must be positive, but it is {discrepancy}.")
        self._began = time.perf_counter()
        self.misfit = Misfit(model, data, options["noise"], mask=options["mask"])
        self.measurements = self.misfit.measurements
        self.model, self.unknowns, self.layout = model, model.unknowns, model.layout
        self.comm, self.target = self.unknowns.comm, discrepancy
        self.root_count = math.sqrt(self.misfit.count)
        self.settings: dict[str, Any] = {"method": method, "discrepancy": discrepancy}
        self.history: list[Iteration] = []
        self.start = model.pack(options["start"])
        self.point: Point
        self.interruption = Interruption(self.comm)
        self._store: Store | None = None

    @property
    def reached(self) -> bool:
        return self.point.misfit <= SLACK * self.target

    def note(self, **settings: Any) -> None:
        """Record options in the result, as plain values."""
        self.settings |= _plain(settings)

    def bind_prior(self, default: Prior | None = None) -> JointPrior:
        """The priors that were asked for, with a default for the other fields."""
        joint = JointPrior(self.options["prior"], self.unknowns, self.start, default)
        self.note(prior=joint.choices)
        return joint

    def at(self, x: Array, residual: Array | None = None) -> Point:
        residual = self.misfit.residual(x) if residual is None else residual
        return Point(x, residual, self.measurements.level(residual))

    def resume(self, store: Store | None) -> bool:
        """Keep the result in a store from now on, and take up any that it holds."""
        if isinstance(store, str | os.PathLike):
            raise TypeError("checkpoint must be a Checkpoint(path), not the path itself.")
        self._store, saved = store, None if store is None else store.load(self.comm)
        if saved is None:
            return False
        ignored = {"max_iterations": None, "failure": None}
        same = json.loads(json.dumps(self.settings | ignored)) == dict(saved.settings) | ignored
        with contextlib.suppress(ValueError):  # such as for another mesh
            point = self.at(self.model.pack(saved.values))
            if same and math.isclose(point.misfit, saved.misfit, rel_tol=1e-4):
                self.point, self.history = point, list(saved.history)
                self._began -= saved.seconds
                return True
        raise ValueError(
            f"{store} is from other data, settings or mesh. Delete it to start afresh."
        )

    def attempt(self, x: Array) -> Point:
        self.interruption.check()
        try:
            return self.at(x)
        except SolveError:
            return Point(x, self.point.residual, math.inf)

    def shortened(self, x: Array, halvings: int = 6) -> Iterator[tuple[float, Point]]:
        """The step from the present point to x, and then half of it, a quarter, and so on."""
        origin, logarithms = self.point.x, self.unknowns.logarithms
        change = x - origin
        change[logarithms] = np.clip(change[logarithms], -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        for halving in range(halvings + 1):
            step = 0.5**halving
            yield step, self.attempt(origin + step * change)

    def accept(self, point: Point, solve: KrylovResult | None = None, **record: Any) -> bool:
        """Move on to a point. Returns whether the callback asks to stop, on any rank."""
        self.point = point
        if solve is not None:
            record["inner_iterations"] = solve.iterations
            record["residuals"] = [residual / self.root_count for residual in solve.residuals]
        iteration = Iteration(
            number=len(self.history) + 1,
            misfit=point.misfit,
            seconds=time.perf_counter() - self._began,
            **record,
        )
        self.history.append(iteration)
        free_dropped(self.comm)
        if self._store is not None:
            self._store.save(self._result("checkpoint"))
        answer = None
        if (callback := self.options["callback"]) is not None:
            answer = callback(iteration, self.model.unpack(point.x))
        self.interruption.check()
        return any(self.comm.allgather(isinstance(answer, bool | np.bool_) and answer))

    def adopt_misfit_as_noise(self) -> None:
        """For an unknown noise level: take what is left of the data to be the noise."""
        if factor := self.point.misfit:
            self.measurements.scale_noise(factor)
            self.point = self.at(self.point.x)
            self.history[:] = [
                replace(i, misfit=i.misfit / factor, residuals=[r / factor for r in i.residuals])
                for i in self.history
            ]

    def complete(self, loop: Callable[[], str]) -> Result:
        """Run a loop that returns its reason to stop, and report on the last good iterate."""
        with collective_work(self.comm), self.interruption.listening():
            self.point = self.at(self.start)
            try:
                reason = loop()
            except Interrupted:
                reason = "interrupted"
            except SolveError as error:
                reason, self.settings["failure"] = "solve_failed", str(error)
            result = self._result(reason)
        if not result.converged and self.comm.rank == 0:
            warnings.warn(_explanation(result), ConvergenceWarning, skip_file_prefixes=_PACKAGE)
        return result

    def _result(self, reason: str) -> Result:
        restore = self.layout.restore
        return Result(
            values=self.model.unpack(self.point.x),
            units={name: parameter.unit for name, parameter in self.model.parameters.items()},
            converged=self.reached,
            stop_reason=reason,
            misfit=self.point.misfit,
            history=self.history,
            data=restore(self.measurements.values),
            predicted=restore(self.model.evaluate(self.point.x)),
            deviations=restore(self.measurements.deviations),
            settings=self.settings,
            seconds=time.perf_counter() - self._began,
        )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if is_dataclass(value) and not isinstance(value, Prior):
        return _plain(vars(value))
    return getattr(value, "__name__", repr(value))


def _explanation(result: Result) -> str:
    causes = {
        "stalled": "the misfit stopped falling. The noise level may be set too low, or the model "
        "may differ from the experiment by more than the noise",
        "max_iterations": "the limit on outer iterations came first",
        "solve_failed": f"a solve failed. {result.settings.get('failure', '').rstrip('.')}",
        "interrupted": "Ctrl-C stopped it",
        "callback": "the callback asked to stop",
        "settled": "the iteration settled above it, so the prior's weight may be too large",
        "line_search": "no step lowered the misfit",
    }
    target = result.settings["discrepancy"]
    aim = "" if target == 1 else f" and {target:g} the aim"
    return (
        f"The noise level was not reached (misfit {result.misfit:.3g}, where 1 is the noise{aim}): "
        f"{causes.get(result.stop_reason, result.stop_reason)}. The image is the last good iterate."
    )
