"""The noise level for a method that cannot find it on its way."""

from collections.abc import Callable, Iterator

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


def default_steps(run: Run, prior: JointPrior) -> Iterator[str | None]:
    """Those of `reconstruct`, for a run that is `unrecorded`."""
    if not (linear := run.model.is_linear):
        fit_constants(run, prior)
    return sharpen(run, prior, inner_solve(run, 0.0 if linear else 0.3), exact=linear)


def _pilot(run: Run) -> None:
    for reason in default_steps(run, JointPrior(run.options["prior"], run.unknowns, run.start)):
        if reason or run.noise.settled:
            return
