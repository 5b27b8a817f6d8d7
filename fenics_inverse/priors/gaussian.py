"""Gaussian priors, for fields and for short parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from ..algebra.arrays import Array
from ..geometry.transfer import Value
from ..geometry.values import as_numbers
from ..model.parameter import Parameter
from ..model.unknowns import Unknowns
from .matern_factor import MaternFactor
from .prior import Fixed
from .whitening import Factor, ShortFactor, Whitening


@dataclass(frozen=True, kw_only=True, eq=False)
class Matern:
    """A Gaussian field of Matérn's family, with the smoothness ν = 2 - dimension/2.

    It describes the logarithm of a positive parameter. Bounds cut it off.

    Attributes:
        length: The distance at which the correlation has fallen to 0.14. By default the data
            choose it, by their evidence. A vector field may have one for each component.
        deviation: The standard deviation at each point, likewise.
        mean: In physical values, as anything that `interpolate` takes. For a positive parameter it
            is the median. The default is the parameter's own value.
        anisotropy: A symmetric positive matrix. Lengths along its eigenvectors are in the ratio of
            the roots of its eigenvalues, and `length` is their geometric mean.

    Example:
        >>> import fenics_inverse as fi
        >>> field = fi.Parameter("f", fi.box([0], [1], [100]).space("P", 1))
        >>> prior = fi.Matern(length=0.1, deviation=2.0)
        >>> draws = prior.samples(field, 3)
        >>> fi.values_at(prior.variance(field), [0.5]).round(1)
        array([4.])
    """

    length: ArrayLike | None = None
    deviation: ArrayLike | None = None
    mean: Value | None = None
    anisotropy: ArrayLike | None = None
    _plain_wall = False

    def __post_init__(self) -> None:
        _check_sizes(self, ("length", "deviation"), "anisotropy")

    @classmethod
    def from_coefficients(
        cls,
        gamma: float,
        delta: float,
        tensor: ArrayLike = ((1, 0), (0, 1)),
        mean: Value | None = None,
    ) -> "Matern":
        """hIPPYlib's prior, whose operator is -γ∇·Θ∇ + δ with the Robin term √(γδ)/1.42.

        Args:
            gamma: γ.
            delta: δ.
            tensor: Θ, whose size gives the dimension and whose determinant must be one.
            mean: As above.
        """
        matrix = as_numbers(tensor, "entries of the tensor")
        if not (gamma > 0 and delta > 0 and abs(np.linalg.det(matrix) - 1) < 1e-9):
            raise ValueError("γ and δ must be positive, and the tensor's determinant must be one.")
        dim, decay = len(matrix), math.sqrt(delta / gamma)
        length, deviation = (
            math.sqrt(16 - 4 * dim) / decay,
            MaternFactor.deviation(dim, decay) / gamma,
        )
        prior = cls(length=length, deviation=deviation, mean=mean, anisotropy=matrix)
        vars(prior)["_plain_wall"] = True
        return prior

    def samples(self, parameter: Parameter, count: int = 1, *, seed: int = 0) -> list[fem.Function]:
        """Draws of a field, in physical values."""
        unknowns, whitening = self._alone(parameter)
        draws = whitening.centre[:, None] + whitening.apply(whitening.noise(count, seed))
        return [unknowns.unpack(x)[parameter.name] for x in draws.T]

    def variance(self, parameter: Parameter) -> fem.Function:
        """The variance at each node, of the logarithm if the field is positive."""
        unknowns, whitening = self._alone(parameter)
        return unknowns.unpack(whitening.variance(), physical=False)[parameter.name]

    def factor(self, parameter: Parameter, rows: slice) -> MaternFactor:
        """For the library: the map from white noise to a field of deviation one."""
        length = None if self.length is None else _each(self.length, parameter, "length")
        return MaternFactor(parameter, rows, length, self.anisotropy, self._plain_wall)

    def _alone(self, parameter: Parameter) -> tuple[Unknowns, Whitening]:
        if not isinstance(parameter, Parameter):
            raise TypeError('Give the Parameter that this prior is for, such as Parameter("m", V).')
        if self.length is None or self.deviation is None:
            raise ValueError(
                "With no data to choose them, the prior needs a length and a deviation."
            )
        unknowns = Unknowns(parameter.domain.comm, [parameter])
        return unknowns, whitening_of({parameter.name: self}, unknowns, unknowns.pack())


@dataclass(frozen=True, kw_only=True, eq=False)
class Gaussian:
    """Gaussian entries for a short parameter, or for its logarithm if it is positive.

    It goes with any prior on the fields.

    Attributes:
        deviation: For independent entries: one for all, or one each.
        covariance: Or else the matrix, with a row for each entry.
        mean: In physical values. The default is the parameter's own.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> line = fi.Parameter("line", fi.box([0], [1], [1]), initial=[0.0, 0.0])
        >>> model = fi.LinearModel(np.array([[1.0, 0.0]]), line)  # which sees only the first entry
        >>> posterior = fi.laplace(
        ...     model, [1.0], noise=fi.Noise(absolute=0.1), prior=fi.Gaussian(deviation=2.0)
        ... )
        >>> posterior.deviation("line").round(2)
        array([0.1, 2. ])
    """

    deviation: ArrayLike | None = None
    covariance: ArrayLike | None = None
    mean: ArrayLike | None = None

    def __post_init__(self) -> None:
        if (self.deviation is None) == (self.covariance is None):
            raise TypeError("Gaussian takes either a deviation or a covariance.")
        _check_sizes(self, ("deviation",), "covariance")

    def centre(self, unknowns: Unknowns, name: str) -> Array:
        """For the library: the mean, as the parameter's owned entries of x."""
        x = unknowns.pack(None if self.mean is None else {name: self.mean})
        return x[unknowns.slices[name]]

    def root(self, parameter: Parameter) -> Array:
        """For the library: L, where LLᵀ is the covariance."""
        size = math.prod(parameter.space.shape)
        if self.covariance is None:
            return _each(self.deviation, parameter, "deviation") * np.eye(size)
        if len(root := np.linalg.cholesky(np.asarray(self.covariance, float))) != size:
            raise ValueError(f"The covariance of {parameter.name!r} must be {size} by {size}.")
        return root


def _check_sizes(prior: Matern | Gaussian, positive: tuple[str, ...], definite: str) -> None:
    given = {
        n: as_numbers(v, n) for n in (*positive, definite) if (v := vars(prior)[n]) is not None
    }
    if (matrix := given.pop(definite, None)) is not None:
        is_square = matrix.shape == (matrix.ndim and len(matrix),) * 2
        if is_valid := is_square and np.isfinite(matrix).all() and (np.diag(matrix) > 0).all():
            unit = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
            is_valid = np.allclose(unit, unit.T) and np.linalg.eigvalsh(unit)[0] > 1e-14
        if not is_valid:
            raise ValueError(f"The {definite} must be a symmetric, positive definite matrix.")
    for name, sizes in given.items():
        if not ((sizes > 0) & np.isfinite(sizes)).all():
            raise ValueError(f"The {name} must be positive and finite, but it is {sizes}.")


def _each(sizes: Any, parameter: Parameter, name: str) -> Any:
    """One number, or one for each of a field's components or of a short parameter's entries."""
    shape = parameter.ufl_shape if parameter.is_field else parameter.space.shape
    try:
        return np.broadcast_to(sizes, shape).ravel() * 1.0 if np.ndim(sizes) else float(sizes)
    except ValueError:
        raise ValueError(
            f"The {name} of {parameter.name!r} must be a number or have its shape, {shape}."
        ) from None


def is_gaussian(priors: Any, unknowns: Unknowns) -> bool:
    """Whether a Gaussian posterior is meant, and not only a Gaussian number beside other priors."""
    if not isinstance(priors, Mapping):
        return isinstance(priors, Matern | Gaussian)
    given = [priors.get(name) for name in unknowns.parameters]
    has_gaussian = any(isinstance(prior, Gaussian) for prior in given)
    return any(isinstance(prior, Matern) for prior in priors.values()) or (
        has_gaussian and all(isinstance(prior, Gaussian | Fixed) for prior in given)
    )


def gaussian_priors(priors: Any, unknowns: Unknowns) -> dict[str, Matern | Gaussian | Fixed]:
    """Each parameter's, from one for all or from a mapping."""
    named = priors if isinstance(priors, Mapping) else dict.fromkeys(unknowns.parameters, priors)
    unknowns.check_names(named)
    for name, parameter in unknowns.parameters.items():
        if not isinstance(named.get(name), (Matern if parameter.is_field else Gaussian, Fixed)):
            kind = "Matern()" if parameter.is_field else "Gaussian(deviation=...)"
            raise TypeError(
                f"Here every unknown needs a Gaussian prior. Give {name!r} one, as in "
                f"prior={{{name!r}: {kind}, ...}}, or Fixed()."
            )
    if all(isinstance(prior, Fixed) for prior in named.values()):
        raise ValueError("Every parameter is Fixed, so nothing is unknown.")
    return {name: named[name] for name in unknowns.parameters}


def whitening_of(priors: Mapping[str, Any], unknowns: Unknowns, start: Array) -> Whitening:
    """A `Fixed` parameter keeps its start. A deviation that the data must choose starts as one."""
    means = {n: p.mean for n, p in priors.items() if getattr(p, "mean", None) is not None}
    centre, given, factors = start.copy(), unknowns.pack(means), dict[str, Factor]()
    for name, prior in priors.items():
        rows, parameter = unknowns.slices[name], unknowns.parameters[name]
        centre[rows] = start[rows] if isinstance(prior, Fixed) else given[rows]
        if isinstance(prior, Matern):
            factors[name] = prior.factor(parameter, rows)
        elif isinstance(prior, Gaussian):
            columns = prior.root(parameter)[: len(start[rows])]
            factors[name] = ShortFactor(unknowns.comm, rows, columns)
    whitening = Whitening(unknowns.comm, centre, factors)
    for name, prior in priors.items():
        if isinstance(prior, Matern) and prior.deviation is not None:
            sizes = _each(prior.deviation, unknowns.parameters[name], "deviation")
            whitening.scales[name] = np.resize(sizes, (factors[name].size, 1))
    return whitening
