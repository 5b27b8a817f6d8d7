"""The best homogeneous fit."""

from typing import Any, Unpack

from ..algebra.parallel import collective_work
from ..inversion.first_fit import fit_constants
from ..inversion.options import FitOptions, method
from ..inversion.problem import Problem
from ..model.base import Model
from ..model.data.layout import Data


@method()
def fit_homogeneous(model: Model, data: Data, **options: Unpack[FitOptions]) -> dict[str, Any]:
    """The values that fit best when each field may only shift by a constant (or a factor).

    Entries under a `Spread` move together.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> model, _ = fi.toy_problem(linear=False)
        >>> values = fi.fit_homogeneous(model, np.full(50, 0.25), noise=fi.Noise(absolute=0.002))
        >>> fi.values_at(values["f"], [0.5]).round(2)
        array([4.])
    """
    problem = Problem.posed(model, data, options)
    with collective_work(problem.comm):
        return problem.model.unpack(fit_constants(problem, problem.first_state()).x)
