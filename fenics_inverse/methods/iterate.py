"""Running a method of your own, and the noise level for any method that cannot find it on its way."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Unpack

from ..inversion.driver.run import Method, run
from ..inversion.options import DEFAULTS, IterateOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import Stage, State
from ..model.base import Model
from ..model.data.layout import Data
from ..priors.joint import JointPrior
from ..priors.lagged import LaggedFields
from ..solvers.solver import SolveError
from .gauss_newton import default_steps


@method()
def iterate(
    steps: Method,
    model: Model,
    data: Data,
    **options: Unpack[IterateOptions],
) -> Result:
    """Run a method of your own until the misfit is at the noise level.

    The level is checked or estimated first, as the default method would. The history, the callback,
    checkpoints, Ctrl-C and the result are those of any other method.

    Args:
        steps: A generator function of a `Problem` and a `State`, that yields each next state.

    Example:
        >>> import fenics_inverse as fi
        >>> def steepest_descent(problem, state):
        ...     while True:
        ...         J = fi.to_scipy(problem.jacobian(state))
        ...         gradient = J.T @ state.residual
        ...         length = (gradient @ gradient) / sum((J @ gradient) ** 2)
        ...         yield (state := problem.backtrack(state, state.x - length * gradient))
        >>> noise = fi.Noise(absolute=0.02)
        >>> fi.iterate(steepest_descent, *fi.toy_problem(), noise=noise, trust_noise=True).converged
        True
    """
    if not callable(steps):
        raise TypeError("Give the method's generator function itself, without calling it.")
    function, given = steps, {}
    if isinstance(steps, functools.partial):  # its arguments tell one run from another
        function, given = steps.func, {"arguments": dict(enumerate(steps.args)) | steps.keywords}
    name, problem = getattr(function, "__name__", "iterate"), Problem.posed(model, data, options)
    return run(name, functools.partial(_checked, steps), problem, given, to_target=True)[0]


def _checked(steps: Method, problem: Problem, state: State) -> Iterator[State]:
    """A user's method, from a state whose noise is settled."""
    if state.step is None:
        yield (state := with_noise_level(problem, state))
    if not isinstance(states := steps(problem, state), Iterator):
        raise TypeError("A method must yield states, and not return one.")
    for state in states:
        if not isinstance(state, State) or not (state.step or state.stop_reason):
            raise TypeError("A method must yield states from problem.move or problem.backtrack.")
        if not math.isfinite(state.misfit):
            raise SolveError("The method moved to where the model has no solution.")
        yield state
    yield replace(state, step=None).ended("method_ended")


def with_noise_level[S: State](problem: Problem, state: S) -> S:
    """The same state with its noise settled, by as many steps of the default method as that takes."""
    if state.noise.is_settled:
        return state
    noise = default_image(problem, state, lambda state, _: state.noise.is_settled).noise
    if not noise.is_unknown:  # these methods go no further than a stated level
        noise = replace(noise, target=max(noise.target, noise.discrepancy))
    return state.with_noise(noise)


def default_image(problem: Problem, state: State, is_enough: Callable[[State, int], bool]) -> State:
    """The default method's state after enough iterations, with its noise fixed. None is recorded."""
    prior = JointPrior(problem.options["prior"], problem.model.unknowns, problem.start)
    problem = replace(problem, prior=prior, options=DEFAULTS)
    states = default_steps(problem, replace(state, prior=LaggedFields.flat(prior)))
    for count, state in enumerate(itertools.islice(states, 1 + DEFAULTS["max_iterations"])):
        if state.stop_reason or (count and is_enough(state, count)):
            break
    state = replace(state, step=None, stop_reason=None, stage=Stage())
    return state.with_noise(state.noise.fixed())
