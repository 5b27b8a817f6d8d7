"""A prior's matrices at one field, for use with the Krylov solvers directly."""

from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.operators import operator
from ..geometry.spaces import owned_size
from .field import FieldPrior
from .lagged import LaggedField
from .prior import Prior


class LaggedPrior:
    """A prior with its diffusivity frozen at a field f. Vectors hold owned degrees of freedom.

    Here the reference is zero and there is no free level, so M has an inverse only if the prior
    has pins, a shift or sparsity.

    Attributes:
        matrix: M(f).
        threshold: The T in use.

    Example:
        >>> import fenics_inverse as fi
        >>> ramp = fi.interpolate(lambda x: 3 * x[0], fi.box([0], [1], [10]).space("P", 1))
        >>> frozen = fi.LaggedPrior(fi.Tikhonov(), ramp)
        >>> frozen.matrix.size
        (11, 11)
        >>> print(f"{frozen.value(ramp.x.array):.1f}")
        4.5
    """

    def __init__(self, prior: Prior, field: fem.Function) -> None:
        bound = FieldPrior(prior, field.function_space)
        values = field.x.array[: owned_size(field.function_space)].copy()
        self._lagged = lagged = LaggedField.flat(bound).at(values)
        self.threshold = lagged.scale.threshold
        self.matrix = operator(bound.domain.comm, (len(values),) * 2, lagged.apply, lagged.apply)

    @property
    def inverse(self) -> PETSc.Mat:
        """M(f)⁻¹, which is zero where the field is pinned."""
        bound, solve = self._lagged.bound, self._lagged.solve
        if not bound.fixes_constants:
            raise ValueError(
                "M is singular, because constants cost nothing. Set `pinned` or `shift`."
            )
        return operator(bound.domain.comm, self.matrix.local_size, solve, solve)

    def value(self, values: Array) -> float:
        """The regulariser R of any field, with this threshold."""
        return self._lagged.value(values)
