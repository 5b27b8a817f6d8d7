"""A model's richer twin, and whether a corrected run inverts that in its place."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...algebra.arrays import global_max
from ...model.base import Enrichment, Model, NoTwinError, check_model
from ...model.unknowns import Values
from ...options import require
from ..constants import SECONDS_OF_A_STEP

_SAME = 1e-5  # of the largest datum, by which two iterative solves may differ


def enriched(model: Model) -> Model:
    """A more accurate model, with the same parameters on the same spaces, and data of the same shape.

    The state gains one degree and the quadrature two. Where the form is made for its degree, as with
    DG penalties or stabilisation, the cells are split instead. The wall is curved onto the true shape,
    and each time step is cut into four. Functions that the form holds stay as they are.

    Example:
        >>> from ufl import dx, grad, inner
        >>> import fenics_inverse as fi
        >>> plate = fi.ForwardModel(  # -Δu = 4 in a disk, so that u = 1 - r²
        ...     lambda u, v: (inner(grad(u), grad(v)) - 4 * v) * dx, fi.disk(size=0.4).space("P", 1),
        ...     dirichlet=[fi.Dirichlet(0.0)], observe=fi.PointValues([(0.5, 0.0)]),
        ... )
        >>> plate.predict().round(2), fi.enriched(plate).predict().round(3)
        (array([[0.72]]), array([[0.75]]))
    """
    require(model, Model, "The model", "a Model, such as a ForwardModel")
    require_faithful_copy(model, None)
    return model.twin(Enrichment())


def require_faithful_copy(model: Model, values: Values | None) -> None:
    """A twin calls the user's functions again, so those must still give the same model."""
    x, copy = model.pack(values), model.twin(Enrichment(cells=False, wall=False, steps=False))
    ours, comm = model.evaluate(x), model.unknowns.comm
    theirs = copy.evaluate(copy.pack(values))
    if global_max(comm, abs(ours - theirs)) > _SAME * global_max(comm, abs(ours)):
        raise NoTwinError(
            "The functions that the model was made from now give another one, so something that "
            "they use has changed. Make the model again."
        )


@dataclass(frozen=True)
class Correction:
    """What a method gets as its option `correct`.

    Attributes:
        plain: The user's model.
        twins: Ever richer ones. That of shorter steps alone comes first, since its part of the error
            may cancel the rest while what each leaves does not.
        is_inverted: Whether the last of them is the method's model.
    """

    plain: Model
    twins: Sequence[Model]
    is_inverted: bool = False

    @staticmethod
    def of(model: Model, options: dict[str, Any]) -> "Correction":
        """Inverting the twin is surer, as the plain model's Jacobian has errors too. It may be slow."""
        if isinstance(given := options["correct"], Model):
            return Correction(model, [given])
        require_faithful_copy(model, options["start"])
        twins = [twin := model.twin(how := Enrichment())]
        if "time steps" in how.changed:
            twins.insert(0, model.twin(Enrichment(cells=False, wall=False)))
        rich, plain = (
            SECONDS_OF_A_STEP + own.seconds_per_solve(enriched=False) for own in (twin, model)
        )
        return Correction(model, twins, rich < 3 * plain and options["calibration"] is None)


def correctable[**P, R](method: Callable[P, R]) -> Callable[P, R]:
    """A method that gets a `Correction` if one is asked for, and then perhaps the twin as its model."""
    place = list(inspect.signature(method).parameters).index("model")

    @functools.wraps(method)
    def with_twin(*arguments: Any, **options: Any) -> R:
        for name, kind in {"check": bool | Model | None, "correct": bool | Model}.items():
            require(options.get(name, False), kind, name, "True, False or a richer model")
        if options.get("correct", False) is not False:
            check_model(model := arguments[place])
            options["correct"] = correction = Correction.of(model, options)
            model = correction.twins[-1] if correction.is_inverted else model
            arguments = (*arguments[:place], model, *arguments[place + 1 :])
        return method(*arguments, **options)

    return with_twin
