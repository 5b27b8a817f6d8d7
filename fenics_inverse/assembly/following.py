"""Functions in forms that follow a parameter of another mesh, such as the table of a law k(u)."""

import itertools
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from ..algebra.arrays import Array
from ..algebra.lifetime import kept_with
from ..algebra.operators import Action
from ..geometry.domain import Domain, embedding, registered_domain
from ..geometry.evaluation import Evaluation
from ..geometry.gather import is_continuous
from ..geometry.spaces import holds_point_values, local_size, numbering_of
from ..options import check_count
from .cached import Cached
from .symbolic import Symbolic
from .symbols import StandIn

_MOST_VALUES = 1000  # of a law, each of which is a term of the form


class Follower(StandIn):
    """A linear function of one parameter. A model differentiates by it, and uses the chain rule.

    Args:
        apply: From the parameter's owned values to the local values of this function.
        adjoint: The transpose, from local contributions.
    """

    def __init__(
        self, space: fem.FunctionSpace, parameter: Any, apply: Action, adjoint: Action
    ) -> None:
        super().__init__(space)
        self.name = f"{parameter.name} ({self.count()})"
        self.parameter, self.apply, self.adjoint = parameter, apply, adjoint
        numbering = numbering_of(parameter.space)
        self._values = Cached(
            numbering.comm, [parameter], lambda: apply(numbering.average(parameter.x.array))
        )
        self.refresh()

    def refresh(self) -> None:
        """Take the values that the parameter now gives."""
        self.x.array[:] = self._values()


def law(parameter: Any, at: Symbolic) -> Symbolic:
    """k(s) for a field k on a line: a polynomial in each of its cells, and constant beyond its ends.

    It is written as k(s₀) plus each cell's rise up to s, so its slope is UFL's too.
    """
    space, name = parameter.function_space, parameter.name
    if not (holds_point_values(space) and is_continuous(space.ufl_element())):
        raise ValueError(f'The law {name!r} must be continuous. Give it a space such as ("P", 1).')
    if len(parameter.ufl_shape) > 1:
        raise ValueError(f"The law {name!r} must be a scalar or a vector.")
    if at.ufl_shape or not ufl.domain.extract_domains(at):
        raise ValueError(f"The law {name!r} takes one scalar of the state, or of the position.")
    ends = np.unique(np.concatenate(space.mesh.comm.allgather(space.mesh.geometry.x[:, 0])))
    degree, domain = space.ufl_element().degree, _domain_under(at)
    nodes = np.interp(np.arange((len(ends) - 1) * degree + 1) / degree, range(len(ends)), ends)
    if (key := (law, id(domain.mesh))) not in (known := kept_with(parameter)):
        known[key] = _table(parameter, nodes, domain)
    (table := known[key]).refresh()
    table = table("+") if extract_type(at, ufl.classes.Restricted) else table
    width = space.dofmap.bs
    # From a cell's values to the factors on the powers of the way across it.
    to_powers = np.linalg.inv(np.vander(np.linspace(0, 1, degree + 1), increasing=True))

    def component(entry: int) -> Symbolic:
        values = [table[node * width + entry] for node in range(len(nodes))]
        total = values[0]
        for cell, (low, high) in enumerate(itertools.pairwise(ends)):
            way = ufl.min_value(ufl.max_value(0, (at - low) / (high - low)), 1)
            own = values[cell * degree :]
            for power in range(1, degree + 1):
                factor = sum(c * value for c, value in zip(to_powers[power], own, strict=False))
                total += factor * way**power
        return total

    return ufl.as_vector([*map(component, range(width))]) if parameter.ufl_shape else component(0)


def _domain_under(expression: Symbolic) -> Domain:
    """The whole one, if some of the expression lives on a part."""
    domains: Any = [registered_domain(mesh) for mesh in ufl.domain.extract_domains(expression)]
    inside = embedding(domains[0])
    return inside.parent if inside and len(domains) > 1 else domains[0]


def _table(parameter: Any, nodes: Array, domain: Domain) -> Follower:
    """A law's values at its nodes, which every cell of the domain holds."""
    count = len(nodes) * parameter.function_space.dofmap.bs
    check_count(count, _MOST_VALUES, f"values in the law {parameter.name!r}", "Take fewer cells.")
    points = np.pad(nodes[:, None], ((0, 0), (0, 2)))
    evaluation = Evaluation(parameter.function_space, points, parameter.name)
    space = domain.space("DG", 0, (count,))
    cells = local_size(space) // count
    return Follower(
        space,
        parameter,
        lambda owned: np.tile(evaluation.apply(owned), cells),
        lambda local: evaluation.adjoint(local.reshape(cells, count).sum(axis=0)),
    )
