"""`ert`: a resistivity survey's section."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..algebra.parallel import from_root, on_root
from ..eit.survey.problem import ERT
from ..eit.survey.reading import read_survey
from ..reports import write_survey_report
from .inputs import PRIORS
from .outputs import finish, prepare, recorded

log = logging.getLogger("fenics_inverse")


def ert(
    *, data: Path, out: Path, error: float | None, prior: str | None, correct: bool, **mesh: Any
) -> None:
    comm = MPI.COMM_WORLD
    survey = from_root(comm, lambda: read_survey(data, surface=mesh["surface"]))
    on_root(comm, lambda: prepare(out, [out], series=False, checkpoint=False))
    problem = ERT(survey, **mesh)
    log.info("%s\n%s", survey, problem.section)
    result = problem.reconstruct(
        error=error,
        correct=correct,
        prior=None if prior in (None, "tv") else PRIORS[prior](),
        callback=lambda iteration, _: log.info("%s", iteration),
        progress=log.isEnabledFor(logging.INFO),
    )
    inputs = recorded(data=data, error=error, prior=prior, correct=correct, **mesh)
    finish(result, out, partial(write_survey_report, problem, result, out, extra=inputs))
