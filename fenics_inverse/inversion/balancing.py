"""Making several fields' priors comparable, whatever their units."""

from dataclasses import replace

import numpy as np

from ..algebra.arrays import global_dot, global_max
from ..algebra.operators import multiply
from ..priors.lagged import LaggedFields
from .linearisation import Linearisation
from .problem import Problem
from .state import State


def balance_fields(problem: Problem, state: State) -> State:
    """Give each field the unit in which its prior explains as much of the data as the others'.

    A logarithm has no unit, and is the measure for the rest. Weights that the user has set stand,
    so the fields of a joint penalty share one unit.
    """
    fields, unknowns, comm = problem.prior.fields, problem.model.unknowns, problem.comm
    slices = unknowns.slices
    groups = {names: np.r_[*(slices[n] for n in names)] for names in problem.prior.coupled.values()}
    plain = [names for names in groups if not any(unknowns.parameters[n].bounds for n in names)]
    if len(groups) < 2 or not plain or any(field.prior.weight != 1 for field in fields.values()):
        return state
    linear = Linearisation(problem, state, flat := LaggedFields.flat(problem.prior))
    data = linear.data.array_r
    step = flat.solve(pull := multiply(linear.matrix, data, transpose=True))
    shares = {names: global_dot(comm, pull[rows], step[rows]) for names, rows in groups.items()}
    logarithms = [share for names, share in shares.items() if names not in plain and share > 0]
    common = np.exp(np.mean(np.log(logarithms))) if logarithms else global_dot(comm, data, data)
    units: dict[str, float] = {}
    for names in plain:
        size = global_max(comm, abs(state.x[groups[names]]))
        unit = np.sqrt(common / shares[names]) if shares[names] > 0 and common > 0 else size
        units |= dict.fromkeys(names, float(unit) or 1.0)
    return replace(state, prior=LaggedFields.flat(problem.prior, units))
