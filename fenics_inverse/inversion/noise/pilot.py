"""The noise level for a method that cannot find it on its way."""

from collections.abc import Callable

from ...priors.joint import JointPrior
from ..first_fit import fit_constants
from ..krylov_steps import inner_solve, sharpen
from ..run import Run


def with_noise_level(run: Run, loop: Callable[[], str]) -> Callable[[], str]:
    """A loop that first runs the default method, for as long as that needs to settle the level."""

    def both() -> str:
        if not run.noise.settled:
            with run.unrecorded():
                _pilot(run)
            for field in run.prior.fields.values() if run.prior else ():
                field.reset()
        return loop()

    return both


def _pilot(run: Run) -> None:
    prior, linear = JointPrior(run.options["prior"], run.unknowns, run.start), run.model.is_linear
    if not linear:
        fit_constants(run, prior)
    for reason in sharpen(run, prior, inner_solve(run, 0.0 if linear else 0.3), exact=linear):
        if reason or run.noise.settled:
            return
