"""How far a model is from the data, in units of the noise."""

import functools
import warnings

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_dot
from ..algebra.operators import multiply, operator
from ..algebra.parallel import check_in_step
from ..solvers.checked_solver import SingularError
from .balance import balanced
from .base import Model, check_model
from .correlated_noise import CorrelatedNoise
from .data.layout import Data
from .measurements import Measurements
from .noise import Noise
from .sensitivity import sensitivity_density, squared_column_norms
from .warm_start import warm_started


class Misfit:
    """Φ(x) = ½‖W(F(x) - d)‖², where W makes the noise white, with a deviation of one.

    Vectors are NumPy arrays of each rank's owned entries, as `model.pack` gives them. A nonlinear
    solve starts from the last state of this misfit, which changes no other answer of the model.

    Args:
        model: F.
        data: d, in the shape that `model.predict` returns. NaN marks a missing datum.
        noise: A `Noise` or a `CorrelatedNoise`. W is fixed, so a relative part refers to the data.
        mask: True for the data to use.

    Attributes:
        count: How many data are used.

    Example:
        >>> from scipy.optimize import minimize
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem()
        >>> misfit = fi.Misfit(model, data, fi.Noise(absolute=0.002))
        >>> fit = minimize(misfit.value_and_gradient, model.pack(), jac=True, method="L-BFGS-B")
        >>> fit.fun < 1e-3 * misfit.value(model.pack())
        True
    """

    def __init__(
        self, model: Model, data: Data, noise: Noise | CorrelatedNoise, *, mask: Data = None
    ) -> None:
        check_model(model)
        self.model, self.measurements = model, Measurements.of(model.layout, data, noise, mask)
        self._comm, self.count = model.layout.comm, self.measurements.count
        self._warm, self._highest = warm_started(balanced(model, model.pack())), 0.0
        self._hessian: tuple[Array, PETSc.Mat] | None = None

    def unpack(self, x: Array) -> dict[str, fem.Function | Array]:
        """As `model.unpack`, with any unknown load on a null space balanced, as it is for Φ(x)."""
        return self._warm.unpack(x)

    def residual(self, x: Array) -> Array:
        """W(F(x) - d), which is zero for missing data."""
        return self.measurements.residual(self._warm.evaluate(x))

    def value(self, x: Array) -> float:
        """Φ(x)."""
        return self._trial(x)[0]

    def gradient(self, x: Array) -> Array:
        """The partial derivatives of Φ with respect to the entries of x."""
        return self.value_and_gradient(x)[1]

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        """Both, from one forward solve, as `scipy.optimize.minimize(..., jac=True)` wants them.

        Where an optimiser's step makes the operator singular, this warns and gives twice the
        highest value so far, with no slope. Line searches retreat from that, but not from infinity.
        """
        value, residual = self._trial(x)
        if residual is None:
            return value, np.zeros(len(x))
        return value, self._warm.gradient(x, self.measurements.whitening()[1](residual))

    def jacobian(self, x: Array) -> PETSc.Mat:
        """WF'(x), the derivative of `residual`, as a PETSc operator."""
        return whitened(self._warm.jacobian(x), self.measurements)

    def hessian(self, x: Array) -> PETSc.Mat:
        """The full second derivative of Φ, as a symmetric PETSc operator.

        It is JᵀJ, which is all that Gauss–Newton uses, plus the curvature of F times the residual.
        """
        weights = self.measurements.whitening()[1](self.residual(x))
        jacobian, rest = self.jacobian(x), self._warm.hessian(x, weights)

        def apply(change: Array) -> Array:
            square = multiply(jacobian, multiply(jacobian, change), transpose=True)
            return square + multiply(rest, change)

        return operator(self._comm, (len(x), len(x)), apply, apply)

    def hessian_action(self, x: Array, change: Array) -> Array:
        """The Hessian at x times a vector, as `scipy.optimize.minimize(..., hessp=)` wants it."""
        check_in_step(self._comm, "misfit.hessian_action")
        point = np.append(x, self.residual(x))  # which also moves with the model's constants
        if self._hessian is None or global_any(self._comm, self._hessian[0] != point):
            self._hessian = point, self.hessian(x)
        return multiply(self._hessian[1], change)

    def attach(self, tao: PETSc.TAO) -> None:
        """Give one of PETSc's optimisers Φ, its gradient and its Hessian."""
        size = self.model.unknowns.owned
        at = np.zeros(size)

        def value_and_gradient(_: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
            value, gradient.array_w[:] = self.value_and_gradient(x.array_r.copy())
            return value

        def move(_: PETSc.TAO, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
            at[:] = x.array_r

        action = functools.partial(self.hessian_action, at)
        tao.setObjectiveGradient(value_and_gradient, None)
        tao.setHessian(move, operator(self._comm, (size, size), action, action))

    def sensitivity(self, x: Array, name: str, *, probes: int = 256) -> fem.Function:
        """How strongly the data see a field at each place, per volume and with a median of one.

        A power of it, as a prior's `density`, evens out the bias towards places that are seen
        well: see the manual's page on methods. With more data than `probes` it is an estimate.

        Args:
            x: Where, such as `model.pack()`. For a positive field it is the sensitivity to the
                logarithm, so take a uniform one.
            name: The field's.
            probes: How many products with Jᵀ to spend.
        """
        unknowns, layout = self.model.unknowns, self.model.layout
        unknowns.check_names([name])
        columns = squared_column_norms(self.jacobian(x), layout, probes)[unknowns.slices[name]]
        return sensitivity_density(columns, unknowns.parameters[name].function_space)

    def _trial(self, x: Array) -> tuple[float, Array | None]:
        check_in_step(self._comm, "misfit.value")
        try:
            residual = self.residual(x)
        except SingularError:
            if not self._highest:  # the model is at fault, and not the step
                raise
            message = (
                "The operator is singular at this point, so its misfit only stands for 'worse'."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=3)
            return 2 * self._highest, None
        value = global_dot(self._comm, residual, residual) / 2
        self._highest = max(self._highest, value)
        return value, residual


def whitened(jacobian: PETSc.Mat, measurements: Measurements) -> PETSc.Mat:
    whiten, transposed = measurements.whitening()
    return operator(
        measurements.comm,
        jacobian.local_size,
        lambda change: whiten(multiply(jacobian, change)),
        lambda data: multiply(jacobian, transposed(data), transpose=True),
    )
