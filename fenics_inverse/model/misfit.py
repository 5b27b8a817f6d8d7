"""How far a model is from the data, in units of the noise."""

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_sum
from ..algebra.operators import multiply, operator
from .base import Model, vector_spaces
from .data import Data
from .noise import Noise, deviations
from .sensitivity import sensitivity_density, squared_column_norms


class Misfit:
    """Φ(x) = ½‖W(F(x) - d)‖², where W divides each datum by its standard deviation.

    Vectors are NumPy arrays of each rank's owned entries, as `model.pack` gives them.

    Args:
        model: F.
        data: d, in the shape that `model.predict` returns. NaN marks a missing datum.
        noise: The standard deviations.
        mask: True for the data to use.

    Attributes:
        count: How many data are used.
    """

    def __init__(self, model: Model, data: Data, noise: Noise, *, mask: Data = None) -> None:
        self.model, layout = model, vector_spaces(model)[1]
        if not isinstance(noise, Noise):
            raise TypeError(f"noise must be a Noise, such as Noise(relative=0.01), not {noise!r}.")
        self._comm = comm = layout.comm
        values = layout.flatten(data)
        if mask is not None:
            values[layout.flatten(mask, "mask's values", broadcast=True) == 0] = np.nan
        used = ~np.isnan(values)
        self.count = comm.allreduce(int(used.sum()))
        if global_any(comm, np.isinf(values)):
            raise ValueError("Some data are infinite. Mark missing data with NaN.")
        if not self.count:
            raise ValueError("No data are left: all are NaN or masked.")
        spread = deviations(noise, values, layout)[used]
        if exact := comm.allreduce(int(np.sum(~(spread > 0)))):
            raise ValueError(
                f"The noise level is zero for {exact} of the {self.count} data, which would count "
                "as exact. Give the noise a floor, as in Noise(relative=0.01, floor=1e-3)."
            )
        self._weights = np.zeros(len(values))
        self._weights[used] = 1 / spread
        self._data = np.where(used, values, 0.0)

    def residual(self, x: Array) -> Array:
        """W(F(x) - d), which is zero for missing data."""
        return self._weights * (self.model.evaluate(x) - self._data)

    def value(self, x: Array) -> float:
        """Φ(x)."""
        residual = self.residual(x)
        return float(global_sum(self._comm, residual @ residual)) / 2

    def gradient(self, x: Array) -> Array:
        """The partial derivatives of Φ with respect to the entries of x."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Both, from one forward solve, as `scipy.optimize.minimize(..., jac=True)` wants them."""
        residual = self.residual(x)
        gradient = multiply(self.jacobian(x), residual, transpose=True)
        return float(global_sum(self._comm, residual @ residual)) / 2, gradient

    def jacobian(self, x: Array) -> PETSc.Mat:
        """WF'(x), the derivative of `residual`, as a PETSc operator."""
        jacobian, weights = self.model.jacobian(x), self._weights
        return operator(
            self._comm,
            jacobian.local_size,
            lambda change: weights * multiply(jacobian, change),
            lambda data: multiply(jacobian, weights * data, transpose=True),
        )

    def sensitivity(self, x: Array, name: str, *, probes: int = 256) -> fem.Function:
        """How strongly the data see a field at each place, per volume and with a median of one.

        A power of it, as a prior's `density`, evens out the bias towards places that are seen
        well. With more data than `probes` it is an estimate.
        """
        unknowns, layout = vector_spaces(self.model)
        unknowns.check_names([name])
        columns = squared_column_norms(self.jacobian(x), layout, probes)[unknowns.slices[name]]
        return sensitivity_density(columns, unknowns.parameters[name].function_space)


def level(misfit: Misfit, residual: Array) -> float:
    """The root mean square of a residual. At the noise level it is 1."""
    return float(np.sqrt(global_sum(misfit._comm, residual @ residual) / misfit.count))


def measured(misfit: Misfit) -> tuple[Array, Array]:
    """The owned data and their standard deviations, with NaN for those that are not used."""
    used = misfit._weights > 0
    return np.where(used, misfit._data, np.nan), 1 / np.where(used, misfit._weights, np.nan)


def scale_noise(misfit: Misfit, factor: float) -> None:
    misfit._weights = misfit._weights / factor
