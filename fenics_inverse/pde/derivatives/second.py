"""The second derivative of a steady model's readings, by a tangent and a second adjoint."""

from collections.abc import Callable

import numpy as np

from ...algebra.arrays import Array
from ...assembly.directions import Curvature, Directions
from ..equation import Equation
from ..nodal import Variables
from ..observing.readings import Readings
from ..prescribed import Change, Contributions, Prescribed
from .products import GeneralProducts


class SecondDerivative:
    """With L = w·O(u, m) + λ·F(u, m), the Hessian is ZᵀL''Z for Z = (du/dm, 1)."""

    def __init__(
        self, equation: Equation, readings: Readings, boundary: Prescribed, unknowns: Variables
    ) -> None:
        self._equation, self._boundary, self._unknowns = equation, boundary, unknowns
        self._directions = Directions([*equation.states, *unknowns.values()])
        self._of_residual = Curvature(equation.residual, equation.stack, self._directions)
        self._of_readings = readings.curvature(self._directions)

    def at(
        self,
        products: GeneralProducts,
        states: Array,
        weights: Array,
        bending: Callable[[Array], Array] | None,
    ) -> Callable[[Change], Contributions]:
        """The Hessian of weights · readings. The parameters must hold its point in each call.

        Args:
            states: Their local values there, shape (local, sources).
            bending: How the weights move with the readings, if they do.
        """
        equation, directions, names = self._equation, self._directions, list(self._unknowns)
        multipliers, pull = products.multipliers(products.loads(weights))

        def apply(change: Change) -> Contributions:
            moved = products.states(change)
            bent = np.zeros((directions.stack.size, states.shape[1]))
            for source, state in enumerate(states.T):
                equation.select(source, state)
                directions.set([moved[:, source], *(change[name] for name in names)])
                bent[:, source] = self._of_residual(multipliers[:, source])
                bent[:, source] += self._of_readings(weights[source])
            own = directions.stack.split(bent.sum(axis=1))[len(equation.states) :]
            yield from zip(names, own, strict=True)
            yield from products.states_adjoint(bent[: equation.stack.size])
            if bending is not None:
                yield from products.adjoint(bending(products.read(moved, change)))
            if pull is not None:
                yield from self._boundary.curvature(self._unknowns, pull, change)

        return apply
