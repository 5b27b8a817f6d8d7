"""The most probable unknowns under a Gaussian prior, by priorconditioned Gauss–Newton."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...algebra.arrays import Array, global_dot
from ...algebra.operators import multiply, operator, vector
from ...model.base import Model
from ...model.data.layout import Data
from ...model.unknown_noise import UnknownNoise, one_noise
from ...priors.gaussian import Matern, gaussian_priors, whitening_of
from ...priors.matern_factor import MaternFactor
from ...priors.prior import Fixed
from ...solvers.solver import SolveError
from ..noise.pilot import with_noise_level
from ..result import Result
from ..run import Point, Run
from .evidence import Open, choose, guess_scales

_MOST_ROUNDS, _STEADY = 12, 0.03


class Mode:
    """Minimises ½‖r(centre + Sz)‖² + ½‖z‖², the negative logarithm of the posterior.

    In z the Hessian is the identity plus a part of low rank, so CG's steps do not grow with the mesh.

    Attributes:
        run: It holds the point and the noise.
        prior: The map S.
        z: The present point.
    """

    def __init__(self, method: str, model: Model, data: Data, options: Mapping[str, Any]) -> None:
        self._choices = choices = gaussian_priors(options["prior"], model.unknowns)
        noise = one_noise(options["noise"], model.layout)
        is_unknown = isinstance(noise, UnknownNoise) and not noise.at_least
        fixed = {name: prior for name, prior in choices.items() if isinstance(prior, Fixed)}
        self.run = run = Run(
            method, model, data, {**options, "prior": fixed, "trust_noise": not is_unknown}
        )
        self.prior = whitening_of(choices, run.unknowns, run.start)
        self._is_warm, self.z = bool(options["start"]), np.zeros(self.prior.size)
        run.start = run.start if self._is_warm else self.prior.centre
        fields = {name: prior for name, prior in choices.items() if isinstance(prior, Matern)}
        self._open = Open(
            [name for name, prior in fields.items() if prior.deviation is None],
            [name for name, prior in fields.items() if prior.length is None],
            is_unknown,
        )
        self._is_slow = False
        self._solver = PETSc.KSP().create(run.comm)
        self._solver.setType("cg")
        self._solver.getPC().setType("none")

    def find(self, tolerance: float) -> Result:
        """Iterate until a step would lower the cost by less than a tolerance."""
        self.run.note(seeks="mode", tolerance=tolerance)
        return self.run.complete(with_noise_level(self.run, lambda: self._loop(tolerance)))

    def cost(self, point: Point, z: Array) -> float:
        return (point.misfit**2 * self.run.measurements.count + global_dot(self.run.comm, z, z)) / 2

    def _loop(self, tolerance: float) -> str:
        run, prior = self.run, self.prior
        plain = [name for name in self._open.scales if not run.unknowns.parameters[name].bounds]
        guess_scales(run, prior, plain, max(run.point.misfit, 1.0) * run.root_count)
        if self._is_warm:
            self._restart()
        reason = None
        for _ in range(_MOST_ROUNDS if self._open else 0):
            if (reason := self._descend(0.5)) != "settled":
                break
            change = choose(run, prior, self._open)
            self._restart()
            reason = None if change < _STEADY else "unsteady"
            if reason is None:
                break
        self._note_prior()
        if reason in (None, "unsteady") and (last := self._descend(tolerance)) != "settled":
            return last
        return reason or "settled"

    def _restart(self) -> None:
        """Go to the mode of the problem as it is linearised where the run is."""
        run, prior, jacobian = self.run, self.prior, self.run.jacobian()
        data = multiply(jacobian, run.point.x - prior.centre) - run.point.residual
        z = self._solve(prior.transposed(multiply(jacobian, data, transpose=True)), 1e-6)
        for _ in range(30):
            if math.isfinite((point := run.attempt(prior.centre + prior.apply(z))).misfit):
                run.point, self.z = point, z
                return
            z = z / 2
        raise SolveError("The model has no solution at the prior's mean.")

    def _descend(self, tolerance: float) -> str:
        run, prior, first, gains = self.run, self.prior, None, [math.inf] * 2
        while len(run.history) < run.max_iterations:
            pull = prior.transposed(multiply(run.jacobian(), run.point.residual, transpose=True))
            gradient = pull + self.z
            size = math.sqrt(global_dot(run.comm, gradient, gradient))
            first = first or size
            if size**2 / 2 <= tolerance:  # the Hessian is at least the identity
                return "settled"
            # Eisenstat and Walker's rule.
            forcing = 1e-8 if run.model.is_linear else min(0.3, math.sqrt(size / first))
            # Near the mode, a large residual makes Gauss–Newton slow, and Newton does not mind it.
            self._is_slow |= 0.3 * gains[-2] < gains[-1] < 1
            change = self._newton_step(gradient, forcing) if self._is_slow else None
            change = self._solve(-gradient, forcing) if change is None else change
            gain, before = -global_dot(run.comm, gradient, change), self.cost(run.point, self.z)
            moved, gains = prior.apply(change), [gains[-1], gain]
            for step in 0.5 ** np.arange(14):
                point, z = run.attempt(run.point.x + step * moved), self.z + step * change
                if self.cost(point, z) <= before - 0.1 * step * gain:
                    break
            else:
                return "settled" if gain < max(1e-3, 1e-9 * before) else "line_search"
            self.z, penalty = z, global_dot(run.comm, z, z) / 2
            steps, details = self._solver.getIterationNumber(), {"cost": self.cost(point, z)}
            if run.accept(
                point, penalty=penalty, inner_iterations=steps, step=step, details=details
            ):
                return "callback"
            if gain / 2 <= tolerance and forcing < 0.1:
                return "settled"
        return "max_iterations"

    def _newton_step(self, gradient: Array, tolerance: float) -> Array | None:
        """None if the model has no second derivative, or the Hessian is not positive."""
        run = self.run
        try:
            curvature = run.model.hessian(
                run.point.x, run.measurements.whitening()[1](run.point.residual)
            )
        except NotImplementedError:
            return None
        step = self._solve(-gradient, tolerance, curvature)
        return step if self._solver.getConvergedReason() > 0 else None

    def _solve(self, load: Array, tolerance: float, curvature: PETSc.Mat | None = None) -> Array:
        """(GᵀG + I)⁻¹ times a vector, with any more terms of the Hessian."""
        run, prior, jacobian = self.run, self.prior, self.run.jacobian()

        def hessian(z: Array) -> Array:
            pull = multiply(jacobian, multiply(jacobian, change := prior.apply(z)), transpose=True)
            return z + prior.transposed(
                pull if curvature is None else pull + multiply(curvature, change)
            )

        self._solver.setOperators(operator(run.comm, (prior.size,) * 2, hessian, hessian))
        self._solver.setTolerances(rtol=tolerance, divtol=1e30, max_it=2000)
        self._solver.solve(vector(run.comm, load), solution := vector(run.comm, 0 * load))
        return solution.array_r.copy()

    def _note_prior(self) -> None:
        described: dict[str, Any] = {}
        for name, choice in self._choices.items():
            described[name] = {"kind": type(choice).__name__}
            if isinstance(factor := self.prior.factors.get(name), MaternFactor):
                described[name] |= {"length": factor.length, "deviation": self.prior.scales[name]}
        self.run.note(prior=described)
