"""The check after a run, which warns and changes nothing."""

import warnings
from dataclasses import replace
from typing import Any

from ...assembly.sources.in_place import UNSUITED
from ...model.base import Enrichment, Model
from ..constants import SECONDS_FOR_A_CHECK, SHARE_FOR_A_CHECK
from ..driver.verdict import warn_about_discretisation
from ..problem import Problem
from ..result import Result
from ..state import State
from .effect import Shifts, effect_of
from .estimate import ModelError, in_noise, shares_of_blame
from .twin import require_faithful_copy

CUT_SHORT = "interrupted", "callback", "solve_failed"


def checked(problem: Problem, state: State, result: Result, shifts: Shifts | None = None) -> Result:
    """The result with its finding "discretisation", unless nothing can or should be said."""
    asked = problem.options["check"]
    if asked is False or problem.options["correct"] or result.stop_reason in CUT_SHORT:
        return result
    if asked is None:
        cost = problem.model.seconds_per_solve(enriched=True)
        if not cost:  # A matrix has no cost, and no mesh.
            return result
        if cost > max(SECONDS_FOR_A_CHECK, SHARE_FOR_A_CHECK * _cost_of_run(problem, result)):
            reason = f"That would take about {cost:.0f} s. Ask for it with check=True."
            return with_finding(result, {"unchecked": reason})
    deviations = problem.model.layout.flatten(result.deviations)
    noise = replace(state.noise, measurements=replace(state.measurements, deviations=deviations))
    try:
        with warnings.catch_warnings(action="ignore"):  # A twin's own are no news to the user.
            result = with_finding(result, _findings(problem, replace(state, noise=noise), shifts))
    except UNSUITED as error:
        if asked is not None:  # A run that nobody asked to have checked must not fail by it.
            raise
        return with_finding(result, {"unchecked": f"{error} Give a richer model as `check`."})
    if problem.comm.rank == 0:
        warn_about_discretisation(result)
    return result


def with_finding(result: Result, found: dict[str, Any]) -> Result:
    findings = result.settings["findings"] | {"discretisation": found}
    return replace(result, settings={**result.settings, "findings": findings})


def _findings(problem: Problem, state: State, shifts: Shifts | None) -> dict[str, Any]:
    given, how = problem.options["check"], Enrichment()
    twin = given if isinstance(given, Model) else problem.model.twin(how)
    error = ModelError(problem, twin)(state)
    effect = effect_of(problem, state, error, shifts)
    found = {"error": in_noise(state.measurements, error), "shifts": effect.shifts}
    if effect.matters and how.made:
        require_faithful_copy(problem.model, problem.model.unpack(state.x))
        found["blame"] = shares_of_blame(problem, state, error, how)
    return found | {"matters": effect.matters}


def _cost_of_run(problem: Problem, result: Result) -> float:
    """In seconds. A linearisation costs about two solves, and an inner step a tenth of one."""
    solves = 3 * (len(result.history) + 1) + sum(result.inner_iterations) / 10
    return solves * problem.model.seconds_per_solve(enriched=False)
