"""Starting a nonlinear solve from the last state, without a model's answers depending on its past.

A model is a function of its argument, so it starts Newton's method from `initial_state`. Whoever
makes many nearby calls, such as a run, asks for a view of the model that remembers its own states.
"""

from collections.abc import Callable, Mapping
from contextvars import ContextVar

from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.operators import Action
from .base import Imbalance, Model
from .data.layout import Data
from .unknowns import Values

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

    def forward(self, m: Array) -> Array:
        return self._as_owner(self.model.forward, m)

    def linearise(self, m: Array) -> tuple[Action, Action]:
        return self._as_owner(self.model.linearise, m)

    def linearise_blocks(self, m: Array) -> tuple[Action, Action]:
        return self._as_owner(self.model.linearise_blocks, m)

    def pull_back(self, m: Array, weights: Array) -> Array:
        return self._as_owner(self.model.pull_back, m, weights)

    def curvature(self, m: Array, weights: Array) -> Action:
        return self._as_owner(self.model.curvature, m, weights)

    def imbalances(self, m: Array) -> list[Imbalance]:
        return self.model.imbalances(m)

    def predict(self, values: Values | None = None) -> Data:
        return self._as_owner(self.model.predict, values)

    def evaluate(self, x: Array) -> Array:
        return self._as_owner(self.model.evaluate, x)

    def jacobian(self, x: Array) -> PETSc.Mat:
        return self._as_owner(self.model.jacobian, x)

    def jacobian_of_blocks(self, x: Array) -> tuple[Action, Action]:
        return self._as_owner(self.model.jacobian_of_blocks, x)

    def gradient(self, x: Array, weights: Array) -> Array:
        return self._as_owner(self.model.gradient, x, weights)

    def hessian(self, x: Array, weights: Array) -> PETSc.Mat:
        return self._as_owner(self.model.hessian, x, weights)

    def _as_owner[T](self, method: Callable[..., T], *arguments: object) -> T:
        token = warm_owner.set(self)
        try:
            return method(*arguments)
        finally:
            warm_owner.reset(token)
