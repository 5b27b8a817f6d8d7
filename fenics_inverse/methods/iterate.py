"""Running a method of your own, and the noise level for any method that cannot find it on its way."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Unpack

from ..inversion.driver.run import run
from ..inversion.options import DEFAULTS, IterateOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import Stage, State
from ..model.base import Model
from ..model.data.layout import Data
from ..priors.joint import JointPrior
from ..priors.lagged import LaggedFields
from .gauss_newton import default_steps


@method()
def iterate(
    steps: Callable[[Problem, State], Iterator[State]],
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

    def checked(problem: Problem, state: State) -> Iterator[State]:
        if state.step is None:
            yield (state := with_noise_level(problem, state))
        for state in steps(problem, state):  # noqa: B020
            if not isinstance(state, State) or state.step is None:
                raise TypeError(
                    "A method must yield states from problem.move or problem.backtrack."
                )
            yield state.ended(state.stop_reason or (None if state.step_length else "line_search"))

    name = getattr(steps, "__name__", "iterate")
    return run(name, checked, Problem.posed(model, data, options), {}, to_target=True)[0]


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
