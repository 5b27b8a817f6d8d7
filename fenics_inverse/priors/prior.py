"""Priors: what a field is expected to look like."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Self, SupportsFloat, TypedDict, Unpack

from .. import forms
from ..geometry.domain import Where
from ..geometry.transfer import Value
from ..solvers.solver import Options


@dataclass(frozen=True)
class MeanRule:
    """In each iteration, T = c·h·mean|∇f|, with h the cells' size over the domain's extent.

    It says that a slope may be an edge unless it is too small for the mesh to resolve.

    Attributes:
        factor: c.

    Example:
        >>> import fenics_inverse as fi
        >>> ramp = fi.interpolate(lambda x: 3 * x[0], fi.box([0], [1], [10]).space("P", 1))
        >>> print(f"{fi.LaggedPrior(fi.Huber(fi.MeanRule(2.0)), ramp).threshold:.1f}")
        0.6
    """

    factor: float = 1.0


@dataclass(frozen=True)
class MedianRule:
    """T = c·median| |∇f| - median|∇f| |, from robust statistics, found once on the start.

    A flat start has no such T, so then it is found on the first iterate.

    Attributes:
        factor: c.

    Example:
        >>> import fenics_inverse as fi
        >>> bowl = fi.interpolate(lambda x: x[0] ** 2, fi.box([0], [1], [100]).space("P", 1))
        >>> print(f"{fi.LaggedPrior(fi.Huber(fi.MedianRule()), bowl).threshold:.1f}")
        0.5
    """

    factor: float = 1.0


type Threshold = float | MeanRule | MedianRule | None


class PriorOptions(TypedDict, total=False):
    """The keyword arguments of `Prior`."""

    pinned: Where
    regions: Mapping[Any, Any] | None
    shift: float
    free_level: bool
    reference: Value | None
    sparsity: float
    weight: float
    density: Value | None
    solver: Literal["cholesky", "multigrid"] | None
    petsc_options: Options | None


@dataclass(frozen=True, eq=False)
class Prior:
    """A regulariser R(f) for a field f, or for its logarithm: ∫ r(|∇f|) dx, or any UFL form.

    Its gradient is M(f) f. For an r(t), M is the stiffness matrix with the diffusivity r'(t)/t, and
    across facets |∇f| is the jump divided by the distance between the cells. That M is singular,
    because constants cost nothing. `pinned`, `shift` and `free_level` say what fixes them. The
    default is that the data do.

    A form must rise with squares of f, such as f², |∇f|² or the square of a jump. If it charges for
    constants there is no free level, and a plain field's default reference is zero. Arguments that
    are named after several fields make it a joint penalty. It takes no `shift`, `sparsity` or
    `MedianRule`.

    Attributes:
        penalty: A function from t to r(t), with r'(0) = 0, or from the field to a form. It may take
            the threshold T as its last argument. A form in plain `Parameter`s will do too.
        threshold: T, in the units of t, or a rule for it. The default follows from the formula,
            and the image does not depend on units. It is `MeanRule` with c = ½, or with c = 1 if r
            is like Huber's. If r levels off, as Perona–Malik's does, or outgrows t², T = mean|∇f|.
        pinned: Where f equals the reference, plus any free level: facet tags, "boundary", the name
            of some cells, or a function of position.
        regions: For cell tags or functions of position, what f is there: its physical value (or
            one for each field's name), "constant" for one unknown value, or "free". A jump over a
            region's outline costs nothing. Later regions lie on top.
        shift: δ in M + δ c₀/L² · mass, with c₀ the diffusivity of a flat field and L the extent
            of the domain. It draws f towards the reference.
        free_level: Whether a constant, estimated from the data, is added to the reference.
        reference: The expected field, in physical values. The default is the start's mean,
            over the pinned places if those have no free level.
            A reference that varies is subtracted from f inside R.
        sparsity: s in the added term ∫ r(s|f - reference|/L) dx, which favours the background.
            With total variation this is an ℓ1 norm, and s near 5 is mild.
        weight: This field's weight against the other fields.
        density: A positive factor on all of R that varies in space, as anything that
            `interpolate` takes. Edges form more easily where it is small.
        solver: How M is inverted: exactly, or by one multigrid cycle. The default is the cycle
            above 100,000 unknowns in 3D, and above a million in 2D.
        petsc_options: Amend that solver. It must stay a fixed, symmetric and positive operator.

    Example:
        >>> import fenics_inverse as fi
        >>> prior = fi.Prior(lambda t, T: (t**2 + T**2) ** 0.25)
        >>> result = fi.reconstruct(*fi.toy_problem(), prior=prior)
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
        >>> from ufl import dx, sqrt
        >>> prior = fi.Prior(lambda f, T: sqrt(f.dx(0) ** 2 + T**2) * dx)
        >>> fi.values_at(fi.reconstruct(*fi.toy_problem(), prior=prior)["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """

    penalty: Callable[..., Any]
    threshold: Threshold = None
    pinned: Where = field(default=None, kw_only=True)
    regions: Mapping[Any, Any] | None = field(default=None, kw_only=True)
    shift: float = field(default=0.0, kw_only=True)
    free_level: bool = field(default=True, kw_only=True)
    reference: Value | None = field(default=None, kw_only=True)
    sparsity: float = field(default=0.0, kw_only=True)
    weight: float = field(default=1.0, kw_only=True)
    density: Value | None = field(default=None, kw_only=True)
    solver: Literal["cholesky", "multigrid"] | None = field(default=None, kw_only=True)
    petsc_options: Options | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.penalty):
            raise TypeError("The penalty must be a form or a function, such as lambda t: t**2 / 2.")
        size = getattr(self.threshold, "factor", self.threshold)
        if size is not None and not (isinstance(size, SupportsFloat) and float(size) > 0):
            raise ValueError(f"The threshold must be positive, or a rule, but it is {size!r}.")
        if not (self.shift >= 0 and self.sparsity >= 0 and self.weight > 0):
            raise ValueError("weight must be positive, and shift and sparsity not negative.")
        if self.solver not in (None, "cholesky", "multigrid"):
            raise ValueError(f'solver must be "cholesky" or "multigrid", not {self.solver!r}.')
        values = self.regions.values() if isinstance(self.regions, Mapping) else [""]
        if self.regions and {v for v in values if isinstance(v, str)} - {"constant", "free"}:
            raise ValueError('`regions` must map each place to a value, "constant" or "free".')

    def replace(self, **options: Unpack[PriorOptions]) -> Self:
        """A copy with other options."""
        if unknown := options.keys() - PriorOptions.__annotations__.keys():
            raise TypeError(f"A prior has no option {unknown.pop()!r}.")
        result = copy.copy(self)
        vars(result).update(options)
        result.__post_init__()
        return result

    def __repr__(self) -> str:
        given = ((f.name, getattr(self, f.name), f.default) for f in fields(self)[1:])
        chosen = [(k, v) for k, v, off in given if (v is not None if off is None else v != off)]
        texts = [f"{k}={'...' if callable(v) or k == 'regions' else repr(v)}" for k, v in chosen]
        return f"{type(self).__name__}({', '.join(texts)})"


class TotalVariation(Prior):
    """Smoothed total variation, r = √(T² + t²) - T. It is convex, and keeps edges.

    The options are those of `Prior`.

    Example:
        >>> import fenics_inverse as fi
        >>> prior = fi.TotalVariation(pinned="boundary", reference=1.0, free_level=False)
        >>> result = fi.reconstruct(*fi.toy_problem(), prior=prior)
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """

    def __init__(self, threshold: Threshold = None, **options: Unpack[PriorOptions]) -> None:
        super().__init__(forms.total_variation, threshold, **options)


class Huber(Prior):
    """Huber's penalty: quadratic below T, and total variation above it.

    The options are those of `Prior`.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.reconstruct(*fi.toy_problem(), prior=fi.Huber())
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """

    def __init__(self, threshold: Threshold = None, **options: Unpack[PriorOptions]) -> None:
        super().__init__(forms.huber, threshold, **options)


class PeronaMalik(Prior):
    """Perona and Malik's penalties. They give sharper edges than TV, but are not convex.

    `kind` chooses between r = ½T² log(1 + t²/T²) and r = ½T² (1 - exp(-t²/T²)). The other
    options are those of `Prior`.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.reconstruct(*fi.toy_problem(), prior=fi.PeronaMalik())
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """

    def __init__(
        self,
        threshold: Threshold = None,
        *,
        kind: Literal["log", "exponential"] = "log",
        **options: Unpack[PriorOptions],
    ) -> None:
        penalties = {"log": forms.perona_malik, "exponential": forms.perona_malik_exponential}
        if kind not in penalties:
            raise ValueError(f'kind must be "log" or "exponential", not {kind!r}.')
        super().__init__(penalties[kind], threshold, **options)


class Tikhonov(Prior):
    """The quadratic penalty r = ½t², which blurs edges. The options are those of `Prior`.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.reconstruct(*fi.toy_problem(), prior=fi.Tikhonov())
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """

    def __init__(self, **options: Unpack[PriorOptions]) -> None:
        super().__init__(forms.quadratic, None, **options)


class Sparsity(Prior):
    """The ℓp norm of the field's deviation from its reference, rather than of its gradient.

    The penalty is r = (T² + t²)^(p/2) / p with t = |f|/L, for 0 < p ≤ 2. With p = 2 it is the
    volume-weighted L2 penalty. The options are those of `Prior`.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.reconstruct(*fi.toy_problem(), prior=fi.Sparsity(1.0))
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1. , 1.9])
    """

    p: float

    def __init__(
        self, p: float = 1.0, threshold: Threshold = None, **options: Unpack[PriorOptions]
    ) -> None:
        if not 0 < p <= 2:
            raise ValueError(f"p must lie in (0, 2], but it is {p}.")
        super().__init__(lambda t, threshold: forms.power(t, threshold, p), threshold, **options)
        vars(self)["p"] = p

    def __repr__(self) -> str:
        return super().__repr__().replace("(", f"(p={self.p}, ", 1).replace(", )", ")")


@dataclass(frozen=True)
class Spread:
    """A prior for a short parameter: its entries scatter about a common, unknown value.

    Without it, such a parameter follows the data alone.

    Attributes:
        deviation: The entries' standard deviation, or that of their logarithms if positive.
        about_start: Whether each scatters about its own starting value instead.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> gains = fi.Parameter("gains", fi.box([0], [1], [1]), initial=[1.0, 1.0])
        >>> model, noise = fi.LinearModel(np.eye(2), gains), fi.Noise(absolute=1.0)
        >>> result = fi.reconstruct(model, [2.0, 4.0], noise=noise, prior={"gains": fi.Spread(1.0)})
        >>> result["gains"].round(1)
        array([2.5, 3.5])
    """

    deviation: float = 1.0
    about_start: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not self.deviation > 0:
            raise ValueError(f"The deviation must be positive, but it is {self.deviation}.")


@dataclass(frozen=True)
class Fixed:
    """In place of a prior: the parameter keeps its starting value.

    Example:
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> domain = fi.box([0], [1], [1])
        >>> a, b = (fi.Parameter(name, domain, initial=1.0) for name in "ab")
        >>> model = fi.ForwardModel(
        ...     lambda u, v: (u - a - b) * v * dx, domain.space("P", 1), observe=fi.PointValues([0.5])
        ... )
        >>> values = fi.fit_homogeneous(
        ...     model, [5.0], noise=fi.Noise(absolute=0.01), prior={"a": fi.Fixed()}
        ... )
        >>> print(f"{values['a']:.1f}, {values['b']:.1f}")
        1.0, 4.0
    """


def fixes_constants(prior: Prior) -> bool:
    """Whether its options make M regular."""
    pulls = prior.shift or prior.sparsity or isinstance(prior, Sparsity)
    return prior.pinned is not None or bool(pulls)
