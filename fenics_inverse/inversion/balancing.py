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

    A logarithm has no unit, and is the measure for the rest. Weights that the user has set stand.
    """
    fields, unknowns, comm = problem.prior.fields, problem.model.unknowns, problem.comm
    plain = [name for name in fields if not unknowns.parameters[name].bounds]
    if len(fields) < 2 or not plain or any(field.prior.weight != 1 for field in fields.values()):
        return state
    linear = Linearisation(problem, state, flat := LaggedFields.flat(problem.prior))
    data, slices = linear.data.array_r, unknowns.slices
    step = flat.solve(pull := multiply(linear.matrix, data, transpose=True))
    shares = {name: global_dot(comm, pull[slices[name]], step[slices[name]]) for name in fields}
    logarithms = [share for name, share in shares.items() if name not in plain and share > 0]
    common = np.exp(np.mean(np.log(logarithms))) if logarithms else global_dot(comm, data, data)
    units = {}
    for name in plain:
        size = global_max(comm, abs(state.x[slices[name]]))
        unit = np.sqrt(common / shares[name]) if shares[name] > 0 and common > 0 else size
        units[name] = float(unit) or 1.0
    return replace(state, prior=LaggedFields.flat(problem.prior, units))
