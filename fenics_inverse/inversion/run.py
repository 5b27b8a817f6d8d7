"""The bookkeeping that all outer loops share."""

import contextlib
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_dot
from ..algebra.lifetime import free_dropped
from ..algebra.parallel import collective_work
from ..krylov.iteration import KrylovResult
from ..model.base import Model
from ..model.data.layout import Data
from ..model.misfit import Misfit, whitened
from ..model.noise import Noise
from ..model.unknown_noise import UnknownNoise, one_noise
from ..model.warm_start import warm_started
from ..priors.joint import JointPrior
from ..priors.prior import Prior
from ..solvers.solver import SolveError
from .interruption import Interrupted, Interruption
from .noise.level import SLACK, NoiseLevel
from .options import DEFAULTS, Store
from .progress import Progress
from .result import Iteration, Result
from .verdict import warn_about

# No linearisation holds over more, and where the data see little nothing else would stop it.
_LONGEST_LOG_STEP = 5.0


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
        noise: What is known of the noise level.
        unseen: What the latest linearisation could not see.
    """

    def __init__(self, method: str, model: Model, data: Data, options: Mapping[str, Any]) -> None:
        self.options = options = DEFAULTS | dict(options)
        self.max_iterations, self._began = options["max_iterations"], time.perf_counter()
        noise = one_noise(options["noise"], model.layout)
        shape = (noise.shape or Noise(of_rms=1.0)) if isinstance(noise, UnknownNoise) else noise
        model = warm_started(model)
        self.misfit = Misfit(model, data, shape, mask=options["mask"])
        self.model, self.unknowns, self.layout = model, model.unknowns, model.layout
        self.comm, self.measurements = self.unknowns.comm, self.misfit.measurements
        self.noise = NoiseLevel(noise, self.measurements, self.layout, options)
        self.settings: dict[str, Any] = {"method": method, "discrepancy": options["discrepancy"]}
        self.history: list[Iteration] = []
        self.unseen: list[str] = []
        self.start = self.unknowns.inside(model.pack(options["start"]))
        self.point: Point
        self.prior: JointPrior | None = None
        self.interruption = Interruption(self.comm)
        self._store: Store | None = None
        self._jacobian: tuple[Array, PETSc.Mat] | None = None
        wanted = options["progress"] and self.comm.rank == 0
        self._progress = Progress(method, self.max_iterations, wanted)

    @property
    def target(self) -> float:
        """The misfit to reach."""
        return self.noise.target

    @property
    def reached(self) -> bool:
        return self.point.misfit <= SLACK * self.target

    @property
    def root_count(self) -> float:
        """The norm of a residual whose misfit is one."""
        return math.sqrt(self.measurements.count)

    def note(self, **settings: Any) -> None:
        """Record options in the result, as plain values."""
        self.settings |= _plain(settings)

    def bind_prior(self, default: Prior | None = None) -> JointPrior:
        """The priors that were asked for, with a default for the other fields."""
        self.prior = JointPrior(self.options["prior"], self.unknowns, self.start, default)
        self.note(prior=self.prior.choices)
        return self.prior

    def at(self, x: Array, residual: Array | None = None) -> Point:
        residual = self.misfit.residual(x) if residual is None else residual
        return Point(x, residual, self.measurements.level(residual))

    def jacobian(self) -> PETSc.Mat:
        """That of the residual at the present point."""
        return whitened(self.model_jacobian(), self.measurements)

    def model_jacobian(self) -> PETSc.Mat:
        """F' at the present point. A change of the noise does not renew it."""
        if self._jacobian is None or not (
            self.model.is_linear or self._jacobian[0] is self.point.x
        ):
            self._jacobian = None  # its fields may be most of the memory
            self._jacobian = self.point.x, self.model.jacobian(self.point.x)
        return self._jacobian[1]

    def resume(self, store: Store | None) -> bool:
        """Keep the result in a store from now on, and take up any that it holds."""
        if isinstance(store, str | os.PathLike):
            raise TypeError("checkpoint must be a Checkpoint(path), not the path itself.")
        self._store, saved = store, None if store is None else store.load(self.comm)
        if saved is None:
            return False
        ignored = {"max_iterations": None, "failure": None, "findings": None}
        same = json.loads(json.dumps(self.settings | ignored)) == dict(saved.settings) | ignored
        with contextlib.suppress(ValueError):  # such as for another mesh
            x, flatten = self.model.pack(saved.values), self.layout.flatten
            pairs = [
                (self.measurements.values, saved.data),
                (self.model.evaluate(x), saved.predicted),
            ]
            if not (self.noise.is_unknown or self.noise.is_least):
                pairs.append((self.measurements.deviations, saved.deviations))
            if same and all(self._agree(ours, flatten(theirs)) for ours, theirs in pairs):
                self.noise.restore(flatten(saved.deviations), saved.settings.get("findings", {}))
                self.point, self.history = self.at(x), list(saved.history)
                self._began -= saved.seconds
                return True
        raise ValueError(
            f"{store} is from other data, settings or mesh. Delete it to start afresh."
        )

    def attempt(self, x: Array) -> Point:
        self.interruption.check()
        with contextlib.suppress(SolveError):
            if not self.unknowns.has_lost_sign(x):
                return self.at(x)
        return Point(x, self.point.residual, math.inf)

    def attempt_step(self, origin: Array, end: Array) -> Point:
        """The end of a step, cut short where a `PlainPositive` parameter would fall too far."""
        return self.attempt(self.unknowns.kept_positive(end, origin))

    def shortened(self, x: Array, halvings: int = 6) -> Iterator[tuple[float, Point]]:
        """The step from the present point to x, and then half of it, a quarter, and so on."""
        origin, logarithms = self.point.x, self.unknowns.logarithms
        change = x - origin
        change[logarithms] = np.clip(change[logarithms], -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        for halving in range(halvings + 1):
            step = 0.5**halving
            yield step, self.attempt_step(origin, origin + step * change)

    def accept(self, point: Point, solve: KrylovResult | None = None, **record: Any) -> bool:
        """Move on to a point. Returns whether the callback asks to stop, on any rank."""
        self.point = point
        if solve is not None:
            record["inner_iterations"] = solve.iterations
            record["residuals"] = [residual / self.root_count for residual in solve.residuals]
        seconds = time.perf_counter() - self._began
        self.history.append(
            Iteration(number=len(self.history) + 1, misfit=point.misfit, seconds=seconds, **record)
        )
        free_dropped(self.comm)
        if self._store is not None:
            self._store.save(self.result("checkpoint"))
        answer = None
        with self._progress.advancing(iteration := _in_units(self.history[-1], self.noise.unit)):
            if (callback := self.options["callback"]) is not None:
                answer = callback(iteration, self.model.unpack(point.x))
        self.interruption.check()
        return any(self.comm.allgather(isinstance(answer, bool | np.bool_) and answer))

    @contextlib.contextmanager
    def unrecorded(self) -> Iterator[None]:
        """Iterate in passing. Afterwards the run is back at its point, with no history."""
        before = self.options, self.settings, self.max_iterations, self.point.x
        self.options = DEFAULTS | {"prior": self.options["prior"]}
        self.settings, self.max_iterations = dict(self.settings), DEFAULTS["max_iterations"]
        try:
            yield
        finally:
            self.options, self.settings, self.max_iterations, x = before
            self.history.clear()
            self.noise.adopt()
            self.point = self.at(x)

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
            finally:
                self._progress.close()
            result = self.result(reason)
        if self.comm.rank == 0:
            warn_about(result)
        return result

    def result(self, reason: str) -> Result:
        restore, noise = self.layout.restore, self.noise
        converged = noise.is_met_by(self.point.misfit)
        if not converged and reason in ("sharp", "discrepancy"):  # but at a higher level
            reason = "stalled"
        findings = noise.findings(self.point.residual) | {"unseen": self.unseen}
        return Result(
            values=self.model.unpack(self.point.x),
            units={name: parameter.unit for name, parameter in self.model.parameters.items()},
            converged=converged,
            stop_reason=reason,
            misfit=self.point.misfit / noise.unit,
            history=[_in_units(iteration, noise.unit) for iteration in self.history],
            data=restore(self.measurements.values),
            predicted=restore(self.model.evaluate(self.point.x)),
            deviations=restore(noise.unit * self.measurements.deviations),
            settings=self.settings | {"findings": findings},
            seconds=time.perf_counter() - self._began,
        )

    def _agree(self, ours: Array, theirs: Array) -> bool:
        gap, size = np.nan_to_num(ours) - np.nan_to_num(theirs), np.nan_to_num(ours)
        return global_dot(self.comm, gap, gap) <= 1e-12 * global_dot(self.comm, size, size)


def _in_units(iteration: Iteration, unit: float) -> Iteration:
    """An iteration with its misfits in units of the estimated noise."""
    misfits = {n: v / unit for n, v in iteration.details.items() if n in ("misfit_before", "aim")}
    return replace(
        iteration,
        misfit=iteration.misfit / unit,
        residuals=[residual / unit for residual in iteration.residuals],
        details=iteration.details | misfits,
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if is_dataclass(value) and not isinstance(value, Prior):
        # A checkpoint is compared by its settings, so an option that is off must not show.
        return _plain({k: v for k, v in vars(value).items() if k != "about_start" or v})
    return getattr(value, "__name__", repr(value))
