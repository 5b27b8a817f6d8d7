"""What an inversion needs of a model."""

from abc import ABC, abstractmethod

from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.parallel import collective_work
from .data import Data, DataLayout
from .parameter import Parameter
from .unknowns import Unknowns, Values


class Model(ABC):
    """A map F from parameters to data.

    `predict` works with physical values. `evaluate` and `jacobian` work with the vector x of
    unknowns, which holds each parameter in turn, as a logarithm where it is positive. Under MPI,
    x and F(x) are each rank's owned entries.

    Attributes:
        is_linear: Whether F is affine in x.
    """

    is_linear: bool

    def __init__(self, unknowns: Unknowns, layout: DataLayout) -> None:
        self._unknowns, self._layout = unknowns, layout

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The unknown parameters by name, in their order in x."""
        return dict(self._unknowns.parameters)

    def pack(self, values: Values | None = None) -> Array:
        """The vector x for physical values. Parameters that are not named keep their own."""
        return self._unknowns.pack(values)

    def unpack(self, x: Array, *, physical: bool = True) -> dict[str, fem.Function | Array]:
        """The physical values in x: a function for each field, and an array for the others.

        With `physical=False` logarithms stay as they are, which suits a direction or a gradient.
        """
        return self._unknowns.unpack(x, physical)

    def predict(self, values: Values | None = None) -> Data:
        """The data, free of noise, for values such as `{"kappa": phantom}`.

        Returns:
            An array with the sources along its first axis, on every rank. Field data are a list
            of DOLFINx functions.
        """
        with collective_work(self._unknowns.comm):
            return self._layout.restore(self.evaluate(self.pack(values)))

    @abstractmethod
    def evaluate(self, x: Array) -> Array:
        """F(x), flattened."""

    @abstractmethod
    def jacobian(self, x: Array) -> PETSc.Mat:
        """F'(x), as a matrix-free PETSc operator with `mult` and `multTranspose`."""


def vector_spaces(model: Model) -> tuple[Unknowns, DataLayout]:
    """How a model lays out x and F(x)."""
    if not isinstance(model, Model):
        raise TypeError(
            f"Expected a ForwardModel or a LinearModel, but got {type(model).__name__}."
        )
    if not model._unknowns.parameters:
        raise ValueError("The model has no unknowns. Make a coefficient of its form a Parameter.")
    return model._unknowns, model._layout
