"""The negative logarithm of a Gaussian posterior, ½‖r(centre + Sz)‖² + ½‖z‖².

In z its Hessian is the identity plus a part of low rank, so CG's steps do not grow with the mesh.
"""

import contextlib
from dataclasses import replace

from petsc4py import PETSc

from ...algebra.arrays import Array, global_dot
from ...algebra.operators import multiply, operator, vector
from ...priors.whitening import Whitening
from ...solvers.solver import SolveError
from ..problem import Problem
from ..state import State
from .confinement import confined_step
from .spectrum import leading_spectrum

_STIFF = 1e5  # CG works with the square of G's norm, and beyond this it loses the small eigenvalues


class Whitened:
    """Its states carry z beside x."""

    def __init__(self, problem: Problem, prior: Whitening) -> None:
        self._problem, self.prior, self._comm = problem, prior, problem.comm
        self._clip = problem.model.unknowns.clip
        self._solver = PETSc.KSP().create(problem.comm)
        self._solver.setType("cg")
        self._solver.getPC().setType("none")

    def cost(self, state: State) -> float:
        z = state.whitened
        return (state.norm_at(state.misfit) ** 2 + global_dot(self._comm, z, z)) / 2

    def gradient(self, state: State) -> Array:
        pull = multiply(self._problem.jacobian(state), state.residual, transpose=True)
        return self.prior.transposed(pull) + state.whitened

    def step(
        self, state: State, gradient: Array, tolerance: float, *, with_curvature: bool = False
    ) -> tuple[Array, int]:
        """Gauss–Newton's change of z, and its products. A vague prior or a bound needs the SVD."""
        problem, prior = self._problem, self.prior
        probe = multiply(problem.jacobian(state), prior.apply(prior.noise(1, 0)[:, 0]))
        if global_dot(self._comm, probe, probe) > _STIFF**2:
            spectrum = leading_spectrum(problem, state, prior, 1e-6)
            if spectrum.complete:
                return confined_step(problem, state, prior, spectrum), len(spectrum.values)
        change, count = self._solve(state, -gradient, tolerance, with_curvature=with_curvature)
        if problem.model.unknowns.is_beyond(prior.centre + prior.apply(state.whitened + change)):
            change = confined_step(
                problem, state, prior, leading_spectrum(problem, state, prior, 1e-6)
            )
        return change, count

    def _solve(
        self, state: State, load: Array, tolerance: float, *, with_curvature: bool = False
    ) -> tuple[Array, int]:
        """(GᵀG + I)⁻¹ times a vector, for G = JS, and the steps of CG that it took.

        If asked, the model's curvature is added, provided that it has one and the sum is positive.
        """
        prior, jacobian, curvature = self.prior, self._problem.jacobian(state), None
        if with_curvature:
            weights = state.measurements.whitening()[1](state.residual)
            with contextlib.suppress(NotImplementedError):
                curvature = self._problem.model.hessian(state.x, weights)

        def hessian(z: Array) -> Array:
            pull = multiply(jacobian, multiply(jacobian, change := prior.apply(z)), transpose=True)
            pull += 0.0 if curvature is None else multiply(curvature, change)
            return z + prior.transposed(pull)

        self._solver.setOperators(operator(self._comm, (prior.size,) * 2, hessian, hessian))
        self._solver.setTolerances(rtol=tolerance, divtol=1e30, max_it=2000)
        self._solver.solve(vector(self._comm, load), solution := vector(self._comm, 0 * load))
        if curvature is not None and self._solver.getConvergedReason() <= 0:
            return self._solve(state, load, tolerance)
        return solution.array_r.copy(), self._solver.getIterationNumber()

    def searched(self, state: State, change: Array, gain: float) -> State:
        """After as much of a change of z as brings a tenth of its promised gain."""
        before, proposal = self.cost(state), self._clip(state.x + self.prior.apply(change))

        def with_z(trial: State) -> State:
            return replace(trial, whitened=state.whitened + trial.step_length * change)

        def accepts(trial: State) -> bool:
            return self.cost(with_z(trial)) <= before - 0.1 * trial.step_length * gain

        return with_z(self._problem.backtrack(state, proposal, accepts, halvings=13, limited=False))

    def linearised_mode(self, state: State) -> State:
        """The mode of the problem as it is linearised at a state, or as near as the model can go."""
        problem, centre = self._problem, self.prior.centre
        data = multiply(problem.jacobian(state), state.x - centre) - state.residual
        linear = replace(state, residual=-data, whitened=0 * state.whitened)
        z, _ = self.step(linear, self.gradient(linear), 1e-6)
        origin = state if problem.model.is_linear else replace(state, x=centre)
        found = problem.backtrack(
            origin,
            self._clip(centre + self.prior.apply(z)),
            lambda _: True,
            halvings=29,
            limited=False,
        )
        if not found.step_length:
            raise SolveError("The model has no solution at the prior's mean.")
        return replace(found, whitened=found.step_length * z, step=None)
