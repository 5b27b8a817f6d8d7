"""A history's values at the moments of some time steps."""

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ...geometry.evaluation import Evaluation
from ...geometry.spaces import degree_of
from ...model.parameter import Parameter


class Table:
    """From a history's owned values to those at some moments, of shape (moments, components).

    Within a step that passes over some of its nodes, the history is replaced by the straight line that
    fits it best. The step then integrates it exactly.

    Args:
        ends: Those of the steps.
        centre: Where in a step the scheme takes a straight line's mean to be, as a share of the step.
            It is None for load steps, which integrate nothing.
    """

    def __init__(
        self, history: Parameter, moments: Array, ends: Array, centre: float | None
    ) -> None:
        first, last = history.domain.bounds[:, 0]
        if first - (slack := 1e-6 * (last - first)) > moments[0] or last + slack < moments[-1]:
            raise ValueError(
                f"The history {history.name!r} runs from {first:g} to {last:g}, not to every time."
            )
        nodes = np.concatenate(history.domain.comm.allgather(history.domain.mesh.geometry.x[:, 0]))
        places = np.interp(nodes, ends, np.arange(len(ends)))
        inner = (abs(places - places.round()) > 1e-6) & (centre is not None)
        passed, cuts = np.unique(places[inner].astype(int)), np.union1d(ends, nodes[inner])

        # Gauss's points in each piece, with their steps and their weights in those steps' means.
        roots, weights = np.polynomial.legendre.leggauss(1 + degree_of(history.ufl_element()))
        lengths, pieces = np.diff(ends), np.diff(cuts)[:, None]
        points = (cuts[:-1, None] + pieces * (roots + 1) / 2).ravel()
        steps = np.searchsorted(ends, points) - 1
        weights = (pieces * weights / 2).ravel() / lengths[steps]
        means = sparse.csr_array((weights, (steps, np.arange(len(points)))))
        slopes = means * 12 * ((points - ends[steps]) / lengths[steps] - 0.5)

        # An implicit step needs the values just before a jump.
        own = np.searchsorted(ends, moments).clip(1) - 1
        before = moments - 1e-6 * (moments - ends[own]) * (centre is not None)
        offsets = (moments - ends[own]) / lengths[own] - (centre or 0)
        is_fitted = (np.isin(own, passed) & (moments > ends[0]))[:, None]
        fitted = (means[own] + slopes[own] * offsets[:, None]) * is_fitted
        matrix = sparse.hstack([sparse.diags_array(1.0 * ~is_fitted[:, 0]), fitted], format="csr")
        matrix.eliminate_zeros()
        self._matrix = matrix[:, used := np.unique(matrix.indices)]
        wanted = np.pad(np.append(before, points)[used, None], ((0, 0), (0, 2)))
        self._evaluation = Evaluation(history.function_space, wanted, history.name)

    def apply(self, owned: Array) -> Array:
        return self._matrix @ self._evaluation.apply(owned).reshape(self._matrix.shape[1], -1)

    def adjoint(self, values: Array) -> Array:
        return self._evaluation.adjoint((self._matrix.T @ values).ravel())
