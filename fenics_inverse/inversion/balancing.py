"""Making several fields' priors comparable, whatever their units."""

import numpy as np

from ..algebra.arrays import global_dot, global_max
from ..algebra.operators import multiply
from ..priors.joint import JointPrior
from .run import Run
from .step_problem import StepProblem


def balance_fields(run: Run, prior: JointPrior, problem: StepProblem) -> None:
    """Give each field the unit in which its prior explains as much of the data as the others'.

    A logarithm has no unit, and is the measure for the rest. Weights that the user has set stand.
    """
    fields = prior.fields
    plain = [name for name in fields if not run.unknowns.parameters[name].bounds]
    if len(fields) < 2 or not plain or any(field.prior.weight != 1 for field in fields.values()):
        return
    for field in fields.values():
        field.reset()
    prior.update(prior.reference, adapt=False)
    data = problem.data.array_r
    pull = multiply(problem.matrix, data, transpose=True)
    step, slices = prior.solve(pull), run.unknowns.slices
    shares = {n: global_dot(run.comm, pull[slices[n]], step[slices[n]]) for n in fields}
    logarithms = [share for name, share in shares.items() if name not in plain and share > 0]
    common = np.exp(np.mean(np.log(logarithms))) if logarithms else global_dot(run.comm, data, data)
    for name in plain:
        size = global_max(run.comm, abs(run.point.x[slices[name]]))
        unit = np.sqrt(common / shares[name]) if shares[name] > 0 and common > 0 else size
        fields[name].reset(float(unit) or 1.0)
