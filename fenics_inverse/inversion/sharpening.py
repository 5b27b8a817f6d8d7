"""When a lagged-diffusivity loop has done what it can."""

import math

from .noise.level import RETREAT, SLACK
from .run import Run

_SLOW = 0.05


class Sharpening:
    """First the misfit falls to the noise level. Then it stays there while R(f) falls.

    A level below the model's own error cannot be reached, and chasing it fills the image with
    artefacts. So when the misfit stalls, the aim retreats to just above it, and the sharpening
    goes on there.

    Args:
        run: The run to judge.
        tolerance: Stop when an iteration lowers R by less than this fraction. None is the
            plain rule: stop at the noise level, or when the misfit does not fall.
        restoring_steps: How many steps follow once R has settled.

    Attributes:
        aim: The misfit that the next step should have.
        restoring: Which of the last steps, that restore the contrast, is next. Zero before those.
    """

    def __init__(self, run: Run, tolerance: float | None, restoring_steps: int) -> None:
        if tolerance is not None and not tolerance >= 0:
            raise ValueError(f"sharpening must not be negative, but it is {tolerance}.")
        self._run, self._tolerance = run, tolerance
        self.aim, self._slow_steps = run.target, 0
        self.restoring, self._restoring_steps = 0, restoring_steps

    @property
    def ceiling(self) -> float:
        """The highest misfit that a step may end at."""
        return max(self._run.point.misfit, SLACK * self.aim)

    def state(self, misfit_before: float, penalty_before: float) -> dict[str, float]:
        """What `judge` needs in an iteration's details. A resumed run has nothing else."""
        return {
            "misfit_before": misfit_before,
            "penalty_before": penalty_before,
            "aim": self.aim,
            "slow_steps": self._slow_steps,
            "restoring": self.restoring,
        }

    def judge(self) -> str | None:
        """The reason to stop after the latest iteration, if there is one."""
        latest = self._run.history[-1]
        misfit_before, penalty_before = (
            latest.details["misfit_before"],
            latest.details["penalty_before"],
        )
        self.aim, self._slow_steps = latest.details["aim"], int(latest.details["slow_steps"])
        if done := int(latest.details.get("restoring", 0)):
            self.restoring = done + 1
            return None if latest.step and done < self._restoring_steps else "sharp"
        if not latest.step:
            return self._blocked()
        if self._tolerance is None:
            stalled = latest.misfit >= misfit_before
            return "discrepancy" if self._run.reached else "stalled" if stalled else None
        if latest.misfit > SLACK * self.aim:
            # Close to the aim, small steps are all that is needed.
            enough = min(_SLOW, 0.15 * math.log(latest.misfit / self.aim))
            slow = math.log(misfit_before / latest.misfit) < enough * latest.step
            self._slow_steps = self._slow_steps + 1 if slow else 0
            if self._slow_steps == 2:
                self._retreat()
            return None
        settled = latest.penalty >= (1 - self._tolerance * latest.step) * penalty_before
        if settled and misfit_before <= SLACK * self.aim:
            if not self._run.reached:
                return "stalled"
            noise = self._run.noise
            if self._restoring_steps and (noise.settled or not noise.is_raised):
                self.restoring, noise.settled = 1, True
                return None
            return "sharp"
        return None

    def _blocked(self) -> str | None:
        """The reason to stop when no step was acceptable, if there is one."""
        if self._tolerance is not None and self._run.point.misfit > SLACK * self.aim:
            self._retreat()
            return None
        return "line_search" if self._run.reached else "stalled"

    def _retreat(self) -> None:
        self.aim, self._slow_steps = RETREAT * self._run.point.misfit, 0
