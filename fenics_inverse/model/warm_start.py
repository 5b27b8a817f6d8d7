"""Starting a nonlinear solve from the last state, without a model's answers depending on its past.

A model is a function of its argument, so it starts Newton's method from `initial_state`. Whoever
makes many nearby calls, such as a run, asks for a view of the model that remembers its own states.
"""

from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any

from ..algebra.arrays import Array
from .base import Enrichment, Imbalance, Model

# The view whose call is under way, if any. It is no argument, because it must reach the state's
# solver through any model that a user wraps around a `ForwardModel`.
warm_owner: ContextVar["WarmStarted | None"] = ContextVar("warm_owner", default=None)


def warm_started(model: Model) -> Model:
    """The same model, with nonlinear solves that start from the last state of this view.

    Its first solve starts from `initial_state`. It changes no answer of the model itself or of
    another view. A view is returned as it is, so that the parts of one run share their states.
    """
    return model if isinstance(model, WarmStarted) else WarmStarted(model)


def owned_parts(parts: Mapping[str, Model]) -> Mapping[str, Model]:
    """A model's parts as it should call them. Under a view each has its own, as two may share a PDE."""
    if (owner := warm_owner.get()) is None:
        return parts
    return {
        n: owner.parts.setdefault((n, id(part)), WarmStarted(part)) for n, part in parts.items()
    }


def _as_owner(name: str) -> Any:
    """The method that calls the model's own of this name, with the view as the states' owner."""

    def method(view: "WarmStarted", *arguments: object, **options: object) -> Any:
        token = warm_owner.set(view)
        try:
            return getattr(view.model, name)(*arguments, **options)
        finally:
            warm_owner.reset(token)

    return method


class WarmStarted(Model):
    """Passes on every call that may solve for a state, as that state's owner."""

    def __init__(self, model: Model) -> None:
        self.model, self.layout, self.unknowns = model, model.layout, model.unknowns
        self.parts: dict[tuple[str, int], WarmStarted] = {}

    def __repr__(self) -> str:
        return repr(self.model)

    @property
    def is_affine(self) -> bool:  # type: ignore[override]
        return self.model.is_affine

    def imbalances(self, m: Array) -> list[Imbalance]:
        return self.model.imbalances(m)

    def twin(self, how: Enrichment) -> Model:
        return self.model.twin(how)

    def seconds_per_solve(self, *, enriched: bool) -> float:
        return self.model.seconds_per_solve(enriched=enriched)

    displacement_at = _as_owner("displacement_at")
    forward = _as_owner("forward")
    linearise = _as_owner("linearise")
    linearise_blocks = _as_owner("linearise_blocks")
    pull_back = _as_owner("pull_back")
    curvature = _as_owner("curvature")
    predict = _as_owner("predict")
    evaluate = _as_owner("evaluate")
    jacobian = _as_owner("jacobian")
    jacobian_of_blocks = _as_owner("jacobian_of_blocks")
    gradient = _as_owner("gradient")
    hessian = _as_owner("hessian")
