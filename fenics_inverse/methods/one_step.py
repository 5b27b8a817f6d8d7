"""Linear difference imaging: one linearisation, prepared once for many frames."""

import math
import time

import numpy as np
from scipy import optimize

from ..algebra.arrays import Array
from ..algebra.operators import multiply
from ..algebra.parallel import collective_work
from ..inversion.noise.level import SLACK
from ..inversion.options import AnyNoise
from ..inversion.result import Iteration, Result
from ..inversion.run import Run
from ..inversion.step_problem import StepProblem
from ..inversion.verdict import warn_about_level
from ..krylov.evidence import Spectrum, likeliest
from ..model.base import Model
from ..model.data.layout import Data
from ..model.noise import Noise
from ..model.unknown_noise import UnknownNoise, one_noise
from ..model.unknowns import Values
from ..priors.joint import Priors
from ..priors.prior import Tikhonov

_MOST_DATA = 20_000


class OneStep:
    """Images small changes from a known state, at the cost of two matrix products each.

    With A the Jacobian there and M the prior's matrix for a flat field, a frame's image is
    M⁻¹Aᵀ(AM⁻¹Aᵀ + λ)⁻¹b, with λ from the discrepancy. It is smooth, and misjudges large contrasts.

    Args:
        model: A model with short data.
        data: Data of the known state. Their NaNs mark what every frame lacks.
        noise: The noise, which is taken from these data for all frames. By default it is the same
            for all data, at a level that each frame tells. A level that is too low is not chased.
        start: The known state.
        prior: The default for a field is `Tikhonov()`.
        linearisation_error: The fraction of a frame's change that is not expected to be fitted.
        trust_noise: Whether to take the noise as it is stated.
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        *,
        noise: AnyNoise = None,
        start: Values | None = None,
        prior: Priors = None,
        linearisation_error: float = 0.05,
        trust_noise: bool = False,
    ) -> None:
        noise = one_noise(noise, model.layout)
        if isinstance(noise, UnknownNoise):
            if noise.groups is not None:
                raise ValueError(
                    "One-step imaging finds one noise level, so it takes no groups. "
                    "For a JointModel, state the noise."
                )
            noise = UnknownNoise(noise.shape or Noise(absolute=1.0))
        self._is_trusted = trust_noise
        self._run = run = Run(
            "one_step",
            model,
            data,
            {"noise": noise, "start": start, "prior": prior, "trust_noise": trust_noise},
        )
        if not run.layout.is_short or run.misfit.count > _MOST_DATA:
            raise ValueError(f"One-step imaging needs an array of at most {_MOST_DATA} data.")
        self._error = linearisation_error
        with collective_work(run.comm):
            run.point = run.at(run.start)
            joint = run.bind_prior(default=Tikhonov())
            run.note(linearisation_error=linearisation_error)
            joint.update(joint.reference)
            self._problem, self._fields = (
                StepProblem(run, joint, exact=True),
                joint.split(run.start)[0],
            )
            self._jacobian = run.model_jacobian()
            matrix, rows = self._problem.matrix, np.arange(run.layout.owned)
            images = np.array(
                [
                    joint.solve(multiply(matrix, rows == i, transpose=True))
                    for i in range(matrix.size[0])
                ]
            )
            square = np.array([run.layout.expand(multiply(matrix, x), len(images)) for x in images])
            values, vectors = run.comm.bcast(np.linalg.eigh(square))
        kept = values > 1e-12 * values[-1]
        self._values, self._vectors = values[kept], vectors[:, kept]
        self._images = self._vectors.T @ images
        self._prediction, self._deviations = model.evaluate(run.start), run.measurements.deviations
        self._known = run.measurements.residual(self._prediction)
        self._nodes = np.append(self._values, 0.0)

    def __call__(self, data: Data) -> Result:
        """The image of one frame. Its misfit is that of the linearised model."""
        began, run, problem = time.perf_counter(), self._run, self._problem
        values, used = run.layout.flatten(data), np.isfinite(self._deviations)
        if run.comm.bcast(not np.isfinite(values[used]).all()):
            raise ValueError(
                "This frame lacks data that the known state has. Leave them out of both."
            )
        whiten = run.measurements.whitening()[0]
        residual = self._known + whiten(np.where(used, run.measurements.values - values, 0.0))
        problem.retarget(residual)
        change = run.layout.expand(problem.left_by(self._fields), len(self._vectors))
        coordinates = change @ self._vectors
        squares = np.append(coordinates**2, max(change @ change - coordinates @ coordinates, 0.0))
        level = self._level(squares)
        damping = self._damping(squares, level)
        x = problem.unknowns(self._fields + coordinates / (self._values + damping) @ self._images)
        explained = multiply(self._jacobian, x - run.start)
        unit = level if run.noise.is_unknown else 1.0
        misfit = run.measurements.level(residual + whiten(explained)) / unit
        findings = {"noise_level": level * run.noise.weights.root_mean_square()}
        if level > unit:
            findings["understated"] = level
        seconds = time.perf_counter() - began
        result = Result(
            values=run.model.unpack(x),
            units={name: parameter.unit for name, parameter in run.model.parameters.items()},
            converged=misfit <= SLACK,
            stop_reason="one_step",
            misfit=misfit,
            history=[
                Iteration(
                    number=1,
                    misfit=misfit,
                    penalty=0.0,
                    inner_iterations=0,
                    seconds=seconds,
                    details={"lambda": damping},
                )
            ],
            data=run.layout.restore(np.where(used, values, np.nan)),
            predicted=run.layout.restore(np.where(used, self._prediction + explained, np.nan)),
            deviations=run.layout.restore(unit * self._deviations),
            settings=run.settings | {"findings": findings},
            seconds=seconds,
        )
        if run.comm.rank == 0:
            warn_about_level(result)
        return result

    def _level(self, squares: Array) -> float:
        """The noise in units of the deviations, from the change's squares along each eigenvector."""
        count, is_unknown = self._run.measurements.count, self._run.noise.is_unknown
        counts = np.append(np.ones(len(self._values)), max(count - len(self._values), 0))
        allowed = 1 + self._error**2 * squares.sum() / count
        # What the unknowns explain least is nearly all noise, and clears most stated levels at once.
        least = np.append(np.arange(len(self._values)) < count // 4 - counts[-1], True)
        if not is_unknown and (self._is_trusted or squares @ least <= allowed * (counts @ least)):
            return 1.0
        evidence = likeliest(Spectrum(self._nodes, squares), Spectrum(self._nodes, counts), count)
        if is_unknown:
            return max(evidence.deviation, 1e-3)
        is_too_low = evidence.misfit > SLACK * math.sqrt(allowed * (count + math.sqrt(8 * count)))
        return evidence.deviation if is_too_low else 1.0

    def _damping(self, squares: Array, level: float) -> float:
        noise, beyond = self._run.measurements.count * level**2, squares[-1]
        allowed = max(noise, 1.1 * beyond) + self._error**2 * squares.sum() - beyond

        def excess(log_damping: float) -> float:
            return np.sum(squares[:-1] / (1 + self._values / np.exp(log_damping)) ** 2) - allowed

        low, high = np.log(self._values[[0, -1]]) + np.array([-20, 20])
        return float(np.exp(high if excess(high) <= 0 else optimize.brentq(excess, low, high)))
