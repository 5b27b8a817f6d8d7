"""The options that the methods share."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, Protocol, TypedDict

from ..krylov.iteration import KrylovResult
from ..krylov.mlsqr import mlsqr
from ..krylov.stopping import Stop
from ..model.base import Model
from ..model.correlated_noise import CorrelatedNoise
from ..model.data.layout import Data
from ..model.noise import Noise
from ..model.unknown_noise import UnknownNoise
from ..model.unknowns import Values
from ..options import Decorator, shared_options
from ..priors.joint import Priors
from .discretisation.twin import correctable
from .result import Iteration, Result

type AnyNoise = Noise | CorrelatedNoise | UnknownNoise | Mapping[str, AnyNoise] | None
type Callback = Callable[[Iteration, Mapping[str, Any]], object]
type Outliers = Literal["reject", "huber", "student", "keep"]
type KrylovMethod = Callable[..., KrylovResult]


class Store(Protocol):
    """Where a run keeps its result so far. `Checkpoint` is one."""

    def load(self, comm: Any) -> Result | None: ...

    def save(self, result: Result) -> None: ...


class FitOptions(TypedDict, total=False):
    """What states a problem, beside its model and data.

    Attributes:
        model: The forward model.
        data: In the shape that `model.predict` returns. NaN marks a missing datum.
        noise: A `Noise`, a `CorrelatedNoise` or an `UnknownNoise`. By default it is estimated.
        prior: One `Prior` for all fields, or a mapping from names to priors, with `Spread` for
            short parameters.
        mask: True for the data to use.
        start: Values to start from, in place of the parameters' own.
    """

    noise: AnyNoise
    prior: Priors
    mask: Data
    start: Values | None


class CheckOptions(FitOptions, total=False):
    """What to do about the error of the model's own cells, wall and time steps.

    Attributes:
        check: Whether to estimate the model's discretisation error after the run, and to warn if it
            matters. By default that is done if it is cheap. A richer model of your own may stand here.
        correct: Whether to correct for that error, by `enriched(model)` or by a model that stands here.
        calibration: If the data were calibrated to this model by a reference, the reference's values.
            The error there is then known to be gone.
    """

    check: bool | Model | None
    correct: bool | Model
    calibration: Values | None


class RunOptions(CheckOptions, total=False):
    """What every outer loop takes.

    Attributes:
        discrepancy: The misfit to aim for, η in Morozov's principle.
        trust_noise: Whether to take the noise as it is stated. By default it is checked against
            the data, and a level that is too low is not chased. A discrepancy below 1 implies it.
        outliers: "reject" leaves out gross outliers, and names them. "huber" and "student" also
            weigh the other data by that robust misfit. "keep" does neither. The default is
            "reject", or "keep" if the noise is trusted.
        progress: Whether a long run shows a progress bar in a terminal or a notebook.
        max_iterations: The most outer iterations.
        callback: Called with each `Iteration` and its values. Return True to stop.
        first_fit: Whether to begin by fitting one constant per field.
    """

    discrepancy: float
    trust_noise: bool
    outliers: Outliers | None
    progress: bool
    max_iterations: int
    callback: Callback | None


class ModeOptions(CheckOptions, total=False):
    """What the search for a posterior's mode takes.

    Attributes:
        tolerance: Stop when a step would raise the posterior's logarithm by less than this.
        outliers: As for `reconstruct`. By default gross ones are left out, and named.
        progress: Whether a long run shows a progress bar in a terminal or a notebook.
        max_iterations: The most outer iterations.
        callback: Called with each `Iteration` and its values. Return True to stop.
    """

    tolerance: float
    outliers: Outliers | None
    progress: bool
    max_iterations: int
    callback: Callback | None


class IterateOptions(RunOptions, total=False):
    """What a loop that can be resumed takes.

    Attributes:
        checkpoint: A `Checkpoint` to save to after each iteration, and to resume from.
    """

    checkpoint: Store | None


class SharpeningOptions(IterateOptions, total=False):
    """What the loops around a priorconditioned Krylov method take.

    Attributes:
        sharpening: Stop when an iteration at the misfit aimed for lowers R by less than this
            fraction. With None, stop as soon as that misfit is reached or the misfit does not fall.
        restoring: How many iterations follow, in which total variation charges less for the edges
            that it has found. That restores the contrast which it takes from small objects.
        inner: The inner solves' stopping rules, beside the discrepancy.
        damping: τ, the weight of the prior's matrix in the inner problem.
        reorthogonalise: Whether the inner solves keep their bases orthogonal.
        krylov: The inner solver.
    """

    sharpening: float | None
    restoring: int
    inner: Stop
    damping: float
    reorthogonalise: bool
    krylov: KrylovMethod


DEFAULTS: dict[str, Any] = {
    "noise": None,
    "trust_noise": False,
    "outliers": None,
    "progress": True,
    "prior": None,
    "mask": None,
    "start": None,
    "discrepancy": 1.0,
    "max_iterations": 30,
    "callback": None,
    "tolerance": 1e-3,
    "sharpening": 0.01,
    "restoring": 3,
    "inner": Stop(stall=0.02),
    "damping": 0.0,
    "reorthogonalise": True,
    "krylov": mlsqr,
    "checkpoint": None,
    "check": None,
    "correct": False,
    "calibration": None,
}


def method(**defaults: Any) -> Decorator:
    """Give a method the options above, with any defaults of its own."""
    share = shared_options(**DEFAULTS | defaults)
    return lambda function: share(correctable(function))
