"""Making several fields' priors comparable, whatever their units."""

from dataclasses import replace
from statistics import geometric_mean

import numpy as np

from ..algebra.arrays import global_dot, global_max
from ..algebra.operators import multiply
from .linearisation import Linearisation
from .problem import Problem
from .state import State


def balance_fields(problem: Problem, state: State) -> State:
    """Give each field the unit in which its prior explains as much of the data as the others'.

    First each R is weighed so that it costs the same to vary by one across the field's own domain,
    which removes the unit of length. A logarithm has no other unit, and is the measure for the rest.
    A joint penalty's fields share one. Beside a plain field, a user's weight has units and stands.
    """
    fields, unknowns, comm = problem.prior.fields, problem.model.unknowns, problem.comm
    slices = unknowns.slices
    groups = {names: np.r_[*(slices[n] for n in names)] for names in problem.prior.coupled.values()}
    plain = [names for names in groups if not any(unknowns.parameters[n].positive for n in names)]
    if len(groups) < 2 or (plain and any(field.prior.weight != 1 for field in fields.values())):
        return state
    costs = {name: field.cost() for name, field in fields.items()}
    cost = geometric_mean(costs.values())
    scales = {f"weight_{name}": cost / own for name, own in costs.items()}
    if not plain:
        return replace(state, prior=state.prior.with_thresholds(scales))
    slopes = {f"threshold_{name}": field.slope for name, field in fields.items()}
    linear = Linearisation(problem, state, flat := state.prior.with_thresholds(scales | slopes))
    data = linear.data.array_r
    step = flat.solve(pull := multiply(linear.matrix, data, transpose=True))
    shares = {names: global_dot(comm, pull[rows], step[rows]) for names, rows in groups.items()}
    logarithms = [share for names, share in shares.items() if names not in plain and share > 0]
    common = geometric_mean(logarithms) if logarithms else global_dot(comm, data, data) / cost
    for names in plain:
        size = global_max(comm, abs(state.x[groups[names]]))
        unit = np.sqrt(common / shares[names]) if shares[names] > 0 and common > 0 else size
        scales |= {f"unit_{name}": float(unit) or 1.0 for name in names}
    return replace(state, prior=state.prior.with_thresholds(scales))
