"""The default method's rules: how far each inner solve goes, and when the outer loop ends.

First the misfit falls to the noise level. Then it stays there while R falls. A level below the model's
own error cannot be reached, and chasing it fills the image with artefacts. So when the misfit stalls,
the aim retreats to just above it, and the sharpening goes on there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..algebra.arrays import Array
from ..krylov.iteration import KrylovResult
from ..krylov.stopping import Stop
from .constants import RETREAT, SLACK, SLOW
from .linearisation import Linearisation
from .options import KrylovMethod
from .problem import Problem, step_lengths
from .state import Stage, State


@dataclass(frozen=True, kw_only=True)
class InnerSolve:
    """How each step's least-squares problem is solved. The fields are the methods' options."""

    method: KrylovMethod
    stop: Stop
    damping: float
    reorthogonalise: bool
    forcing: float

    @classmethod
    def of(cls, options: Mapping[str, Any], forcing: float) -> "InnerSolve":
        if not isinstance(stop := options["inner"], Stop):
            raise TypeError("inner must be a Stop, such as Stop(max_iterations=20).")
        if stop.discrepancy is not None:
            raise ValueError("The outer loop sets the inner discrepancy. Pass `discrepancy` to it.")
        if not 0 <= forcing < 1:
            raise ValueError(f"forcing must lie in [0, 1), but it is {forcing}.")
        if options["sharpening"] is not None and not options["sharpening"] >= 0:
            raise ValueError(f"sharpening must not be negative, but it is {options['sharpening']}.")
        shared = {name: options[name] for name in ("damping", "reorthogonalise")}
        return cls(method=options["krylov"], stop=stop, forcing=forcing, **shared)

    def settings(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """What a result records of these rules."""
        return {"inner": self} | {name: options[name] for name in ("sharpening", "restoring")}

    def __call__(self, linear: Linearisation, misfit: float) -> KrylovResult:
        """g, from zero until the linearised misfit has fallen to this one."""
        return self.method(
            linear.matrix,
            linear.data,
            prior_inverse=linear.prior_inverse,
            damping=self.damping * linear.state.noise.unit**2,
            stop=replace(self.stop, discrepancy=linear.state.norm_at(misfit), interpolate=True),
            reorthogonalise=self.reorthogonalise,
        )


def is_homogeneous(problem: Problem, first: State, revised: State) -> bool:
    """Whether flat fields fit before any step is taken, as judged with the weights that they fitted."""
    if first.step or not problem.prior.fields or not problem.prior.is_flat(first.x):
        return False
    if first.noise.is_settled:
        return first.noise.is_met_by(first.residual)
    return revised.has_reached_target and revised.measurements is first.measurements


def no_rougher(before: State, proposal: Array) -> Array:
    """At the aim, the proposal, or else the point of least R on the way if it would raise R.

    It may, because the inner solve stops early, and M does not bound a penalty that grows faster
    than t². From just above the aim, R may rise as much as the squared misfit falls.
    """
    if not before.step or before.stage.restoring or before.misfit > SLACK * before.aim:
        return proposal
    penalty, x = before.prior.value, before.x
    if penalty(proposal) <= penalty(x) * max(1, before.misfit / before.aim) ** 2:
        return proposal
    return min([x, *(x + length * (proposal - x) for length in step_lengths())], key=penalty)


def is_acceptable(before: State, trial: State) -> bool:
    """Whether a step has lowered the misfit, or has kept it at the aim."""
    return trial.misfit <= max(before.misfit, SLACK * before.aim)


def judged(problem: Problem, before: State, after: State) -> State:
    """The state after a step, with the next aim or with the reason to stop."""
    noise = after.noise
    penalties = after.prior.value(before.x), after.prior.value(after.x)
    details = {
        "misfit_before": before.misfit,
        "penalty_before": penalties[0],
        "aim": after.aim,
        "slow_steps": after.stage.slow_steps,
        "restoring": after.stage.restoring,
    }
    stage, reason = _next_stage(problem, before, after, penalties)
    is_settled = noise.is_settled or not after.step_length or bool(stage.retreat or stage.restoring)
    after = replace(after, stage=stage, noise=replace(noise, is_settled=is_settled))
    after = after.noting(None, details, penalties[1])
    return after.ended(reason if is_settled or not noise.is_raised else None)


def _next_stage(
    problem: Problem, before: State, after: State, penalties: tuple[float, float]
) -> tuple[Stage, str | None]:
    stage, length, tolerance = after.stage, after.step_length, problem.options["sharpening"]
    # A retreat from an aim below the level must not pass the level.
    level = after.noise.discrepancy * after.noise.unit
    retreat = RETREAT * after.misfit
    retreated = Stage(retreat=min(retreat, level) if after.misfit < SLACK * level else retreat)
    if stage.restoring:
        is_last = not length or stage.restoring >= problem.options["restoring"]
        return replace(stage, restoring=stage.restoring + 1), "sharp" if is_last else None
    is_above_aim = after.misfit > SLACK * after.aim
    if not length:
        if is_above_aim and tolerance is not None:
            return retreated, None
        return stage, "line_search" if after.has_reached_target else "stalled"
    if tolerance is None:
        if after.has_reached_target:
            return stage, "discrepancy"
        return stage, "stalled" if after.misfit >= before.misfit else None
    if is_above_aim:
        # Close to the aim, small steps are all that is needed.
        enough = SLOW * min(1, 2 * math.log(after.misfit / after.aim))
        is_slow = math.log(before.misfit / after.misfit) < enough * length
        if is_slow and stage.slow_steps:
            return retreated, None
        return replace(stage, slow_steps=int(is_slow)), None
    if penalties[1] < (1 - tolerance * length) * penalties[0] or before.misfit > SLACK * after.aim:
        return stage, None
    if not (after.has_reached_target or after.misfit <= SLACK * level):
        return stage, "stalled"
    has_edges = any(f.regulariser.restores for f in problem.prior.fields.values())
    aim_stands = after.noise.is_settled or not after.noise.is_raised
    if has_edges and problem.options["restoring"] and aim_stands:
        return replace(stage, restoring=1), None
    return stage, "sharp"
