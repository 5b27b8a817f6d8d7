"""Reaction forces: what is left of the residual where Dirichlet conditions hold the state."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...assembly import symbolic
from ...assembly.selector import SourceSelector
from ...geometry.domain import domain_of, find_facets
from ...geometry.spaces import holds_point_values, local_size, numbering_of, subspace
from ..equation import Equation
from ..states import States
from .observations import Reactions
from .readings import FunctionalReadings


class ReactionReadings(FunctionalReadings):
    """F(u; w), where w is one at some fixed nodes and zero at all others."""

    def __init__(self, observation: Reactions, equation: Equation) -> None:
        if observation.block not in range(count := len(equation.symbols)):
            raise ValueError(f"The state has no block {observation.block!r}. They count from 0.")
        self._weights = weights = _weights(observation, equation)
        shape = tuple(weights.shape[:-1]) + (2,) * equation.is_complex
        forms, self._loads = [], []
        for own in weights.reshape(int(np.prod(weights.shape[:-1])), weights.shape[-1]):
            # A complex equation has -Im F as its second part.
            for block, sign in zip(
                range(observation.block, len(equation.states), count), (1, -1), strict=False
            ):
                (test := fem.Function(equation.stack.spaces[block])).x.array[:] = sign * own
                forms.append(symbolic.weighted([equation.residual[block]], [test]))
                if equation.point_loads is not None:
                    self._loads.append(
                        test.x.array @ equation.point_loads[equation.stack.rows(block)]
                    )
        none = SourceSelector(None, equation.domain, 0, "detector")
        super().__init__(equation, forms, shape, none, is_complex=equation.is_complex)
        self._rows = equation.stack.rows(observation.block)
        # Only then does one matrix serve every source and time.
        is_alike = len(set(equation.operator_labels)) == 1 and not equation.clock
        self.is_affine &= is_alike
        self.is_linear &= is_alike

    def evaluate(self, states: States, group: Sequence[int]) -> Array:
        readings = super().evaluate(states, group)
        return readings - np.transpose(self._loads)[list(group)] if self._loads else readings

    def require_held(self, masks: Sequence[Array]) -> None:
        """At a free node the residual is zero, whatever force is applied there."""
        held = np.any(masks, axis=0)[self._rows]
        sums = self._equation.comm.allreduce(
            np.array([self._weights @ held, self._weights @ ~held])
        )
        by_place = sums.reshape(2, len(self._weights), -1)
        if ((by_place[0] == 0) | (by_place[1] > 0)).all(axis=1).any():
            raise ValueError(
                "A reaction is asked for where no Dirichlet condition holds the state. For the force "
                "or the flux on another boundary, integrate it with Functionals."
            )


def _weights(observation: Reactions, equation: Equation) -> Array:
    """The local values of w, shape (places, any components, local)."""
    space = whole = equation.stack.spaces[observation.block]
    rows: Any = np.arange(local_size(whole))
    if observation.component is not None:
        if observation.component not in range(whole.num_sub_spaces):
            raise ValueError(f"The state has no component {observation.component!r}.")
        space, rows = subspace(whole, observation.component)
    if not holds_point_values(space) or len(space.value_shape) > 1:
        raise ValueError(
            "Reactions need a scalar or a vector in a Lagrange space. Of a mixed state, say which "
            "`component`."
        )
    domain, width = domain_of(space), space.dofmap.bs
    weights = np.zeros((len(observation.places), width, local_size(whole)))
    for own, where in zip(weights, observation.places, strict=True):
        nodes = fem.locate_dofs_topological(space, domain.dim - 1, find_facets(domain, where))
        for entry in range(width):
            own[entry, rows[width * nodes + entry]] = 1
            own[entry] = numbering_of(whole).total(own[entry]) > 0
    return weights if space.value_shape else weights[:, 0]
