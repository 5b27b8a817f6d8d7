"""Where a reconstruction stands. A state never changes: each step makes a new one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ..algebra.arrays import Array
from ..krylov.iteration import KrylovResult
from ..model.measurements import Measurements
from ..priors.lagged import LaggedFields
from .constants import SLACK
from .noise.estimate import NoiseEstimate


def read_only(values: Array) -> Array:
    """A copy that nothing can change, unless they are one already."""
    if values.flags.writeable or values.base is not None:
        values = values.copy()
        values.flags.writeable = False
    return values


@dataclass(frozen=True, kw_only=True)
class Step:
    """How an iteration reached its state. The fields are those of an `Iteration`.

    Attributes:
        length: The fraction of the proposed step that was taken.
        penalty: R, if it is not that of the state's lagged prior.
    """

    length: float = 1.0
    inner_iterations: int = 0
    residuals: Sequence[float] = ()
    penalty: float | None = None
    details: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Stage:
    """How far the default method has got with sharpening.

    Attributes:
        retreat: The misfit to aim for, if the target has proved out of reach.
        slow_steps: How many in a row have hardly lowered the misfit.
        restoring: Which of the last steps, that restore the contrast, is next. Zero before those.
    """

    retreat: float | None = None
    slow_steps: int = 0
    restoring: int = 0

    @property
    def reason_if_cut_short(self) -> str:
        return "sharp" if self.restoring else "stalled" if self.retreat else "max_iterations"


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """The unknowns, how well they fit, and what is known of the noise and the edges so far.

    Attributes:
        x: This rank's unknowns, as `model.pack` gives them.
        predicted: F(x), flattened.
        residual: r = W(F(x) - d).
        misfit: The root mean square of r. It is infinite where the model has no solution.
        noise: W, and the misfit to reach.
        prior: The prior as it was last lagged.
        step: What led here, if it was an iteration.
        stop_reason: A method sets it on its last state.
        unseen: What the latest linearisation could not see.
        stage: How far the default method has got.
        whitened: Under a Gaussian prior, x in that prior's white coordinates.
        model_errors: After a correction, the parts of the error that it has removed.
    """

    x: Array
    predicted: Array
    residual: Array
    misfit: float
    noise: NoiseEstimate
    prior: LaggedFields
    step: Step | None = None
    stop_reason: str | None = None
    unseen: Sequence[str] = ()
    stage: Stage = field(default_factory=Stage)
    whitened: Any = None
    model_errors: Sequence[Array] = ()

    @property
    def measurements(self) -> Measurements:
        return self.noise.measurements

    @property
    def target(self) -> float:
        """The misfit to reach."""
        return self.noise.target

    @property
    def aim(self) -> float:
        """The misfit that the next step should have."""
        return self.stage.retreat or self.target

    @property
    def has_reached_target(self) -> bool:
        return self.misfit <= SLACK * self.target and not self.noise.unmet(self.residual)

    @property
    def step_length(self) -> float:
        """The fraction of the last step that was taken, or zero if there was none."""
        return self.step.length if self.step else 0.0

    def norm_at(self, misfit: float) -> float:
        """‖r‖ for a residual with this misfit."""
        return misfit * math.sqrt(self.measurements.count)

    def with_noise(self, noise: NoiseEstimate) -> Self:
        return replace(self, noise=noise).moved(self.x, self.predicted, self.step)

    def reweighed(self) -> Self:
        """With any relative noise taken from this state's prediction."""
        measurements = self.measurements.following(self.predicted, self.noise.level)
        if measurements is self.measurements or not math.isfinite(self.misfit):
            return self
        return self.with_noise(replace(self.noise, measurements=measurements))

    def moved(self, x: Array, predicted: Array, step: Step | None) -> Self:
        x, predicted, residual = map(
            read_only, (x, predicted, self.measurements.residual(predicted))
        )
        misfit = self.measurements.level(residual)
        return replace(self, x=x, predicted=predicted, residual=residual, misfit=misfit, step=step)

    def noting(
        self,
        solve: KrylovResult | int | None = None,
        details: Mapping[str, float] | None = None,
        penalty: float | None = None,
    ) -> Self:
        """With more for the history: the step's inner solve or its count of steps, and any details."""
        step = self.step or Step()
        if isinstance(solve, KrylovResult):
            residuals = [norm / self.norm_at(1.0) for norm in solve.residuals]
            step = replace(step, inner_iterations=solve.iterations, residuals=residuals)
        elif solve is not None:
            step = replace(step, inner_iterations=solve)
        details = {**step.details, **(details or {})}
        return replace(self, step=replace(step, details=details, penalty=penalty))

    def ended(self, reason: str | None) -> Self:
        """As the method's last state, if there is a reason."""
        return replace(self, stop_reason=reason)
