"""Linear difference imaging: one linearisation, prepared once for many frames."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array, global_any, global_max, global_sum
from ..algebra.operators import multiply
from ..algebra.parallel import collective_work
from ..interruption import check_interruption
from ..inversion.constants import SLACK
from ..inversion.driver.run import described
from ..inversion.driver.verdict import warn_about_one_step
from ..inversion.filtering import Filter
from ..inversion.linearisation import Linearisation
from ..inversion.options import AnyNoise
from ..inversion.problem import Problem
from ..inversion.result import Iteration, Result
from ..model.base import Model
from ..model.data.layout import Data
from ..model.noise import Noise
from ..model.unknown_noise import UnknownNoise, one_noise
from ..model.unknowns import Values
from ..priors.field import FieldPrior
from ..priors.joint import Priors
from ..priors.lagged import LaggedField
from ..priors.prior import Sparsity, Tikhonov
from ..solvers.solver import CHOLESKY, BlockSolver, SolveError

_MOST_DATA, _MOST_CHECKED = 20_000, 3000  # the second for outliers
_LARGEST_LOG_CHANGE, _ABSURD_LOG_CHANGE, _MOST_RETREATS = 2.0, 7.0, 80
# The damping's factor and the blur's length in resolution cells, which together keep the resolution.
_SHARPER, _BLUR = 0.1, 0.45


class OneStep:
    """Images small changes from a known state, at the cost of two matrix products each.

    With A the Jacobian there and M the prior's matrix for a flat field, a frame's image is
    M⁻¹Aᵀ(AM⁻¹Aᵀ + λ)⁻¹b, with λ from the discrepancy. It is smooth, and misjudges large contrasts.
    No linearisation holds where a positive field changes sevenfold, so λ is raised until none does.
    Lone gross outliers are left out, and named.

    Args:
        model: A model with short data.
        data: Data of the known state. Their NaNs mark what every frame lacks.
        noise: The noise, which is taken from these data for all frames. By default it is the same
            for all data, at a level that each frame tells. A level that is too low is not chased.
        start: The known state.
        prior: The default for a field is `Tikhonov()`.
        linearisation_error: The fraction of a frame's change that is not expected to be fitted.
        trust_noise: Whether to take the noise as it is stated.
        apodise: Whether to suppress ringing, which comes from the sharp cut that λ makes in the
            spectrum. The fit then has a tenth of λ, and its fields are blurred back to about the
            same resolution, also over pinned places. The prediction and the misfit are the fit's.

    Example:
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem(linear=False)
        >>> imager = fi.OneStep(model, model.predict(), noise=fi.Noise(absolute=0.002))
        >>> result = imager(data)
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1. , 1.9])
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
        apodise: bool = False,
    ) -> None:
        noise = one_noise(noise, model.layout)
        if isinstance(noise, UnknownNoise):
            noise = replace(noise, shape=noise.shape or Noise(absolute=1.0))
        options = {"noise": noise, "start": start, "prior": prior, "trust_noise": trust_noise}
        self._problem = problem = Problem.posed(model, data, options, default=Tikhonov())
        if problem.noise.names:
            raise ValueError(
                "One-step imaging finds one noise level, so it takes no groups. "
                "For a JointModel, state the noise."
            )
        self._layout, self._is_trusted = model.layout, trust_noise
        self._measurements = measurements = problem.noise.measurements
        if not model.layout.is_short or measurements.count > _MOST_DATA:
            raise ValueError(f"One-step imaging needs an array of at most {_MOST_DATA} data.")
        self._described = described(
            "one_step", problem, {"linearisation_error": linearisation_error, "apodise": apodise}
        )
        fields = problem.prior.fields if apodise else {}
        self._blurs = {name: _Blur(bound.space) for name, bound in fields.items()}
        with collective_work(problem.comm):
            state = problem.first_state()
            # The short parameters' prior needs a level now.
            guess = max(0.01 * measurements.signal() / state.norm_at(1.0), 1.0)
            level = guess if isinstance(noise, UnknownNoise) else 1.0
            known = replace(state, noise=state.noise.assuming(level), misfit=level)
            self._linear = linear = Linearisation(problem, known, state.prior)
            matrix, rows = linear.matrix, np.arange(model.layout.owned)
            jacobian, joint = problem.model_jacobian(state), problem.prior
            pulls = (multiply(matrix, rows == i, transpose=True) for i in range(matrix.size[0]))
            images = np.array([state.prior.solve(pull) for pull in pulls])
            effects = np.array([multiply(jacobian, image) for image in images])
            self._whiten, size = self._measurements.whitening()[0], len(images)
            square = [self._projected(self._whiten(effect), size) for effect in effects]
            values, vectors = problem.comm.bcast(np.linalg.eigh(np.array(square)))
        self._filter = Filter(
            values, vectors, self._measurements.count, linearisation_error, self._projection
        )
        # With the effects of the images and of the short parameters at hand, a frame needs no J.
        self._images, self._effects = (self._filter.vectors.T @ each for each in (images, effects))
        self._levels = joint.levels
        self._level_effects = np.reshape(
            [multiply(jacobian, column) for column in joint.levels.T],
            (joint.levels.shape[1], len(rows)),
        )
        self._prediction, self._deviations = state.predicted, self._measurements.deviations
        self._known = state.residual
        self._used, self._noise_size = measurements.used, problem.noise.root_mean_square()
        self._seeks_outliers = not trust_noise and len(vectors) <= _MOST_CHECKED

    def __call__(self, data: Data) -> Result:
        """The image of one frame. Its misfit is that of the linearised model."""
        values = self._layout.flatten(data)
        if self._problem.comm.bcast(not np.isfinite(values[self._used]).all()):
            raise ValueError(
                "This frame lacks data that the known state has. Leave them out of both."
            )
        (result,) = self.series([data])
        if result.stop_reason == "solve_failed":
            raise SolveError("The frame is so far from the known state that no linear image holds.")
        if self._problem.comm.rank == 0:
            warn_about_one_step(result)
        return result

    def series(self, frames: Iterable[Data]) -> Iterator[Result]:
        """The images of many frames, with one noise level and one damping, so that they compare.

        A frame may lack some data. Nothing is warned of: see each result's `outliers` and `converged`.
        """
        problem, spectrum = self._problem, self._filter
        rows = np.array([self._layout.flatten(frame) for frame in frames])
        with collective_work(problem.comm):
            missing = problem.comm.bcast(self._used & ~np.isfinite(rows))
            if missing.any() and len(spectrum.vectors) > _MOST_CHECKED:
                raise ValueError(
                    "A frame lacks data that the known state has. Leave them out of both."
                )
            changes, wild = np.array([self._change(row) for row in rows]), [list[int]()] * len(rows)
            level, damping = self._settings(changes)
            if self._seeks_outliers or missing.any():
                least = 0.0 if problem.noise.is_unknown else min(level, 1.0)
                clean = spectrum.cleaner(damping, least)
                mended, wild = zip(*map(clean, changes, missing), strict=True)  # type: ignore[assignment]
                if any(wild) or missing.any():
                    changes = np.array(mended)
                    level, damping = self._settings(changes)
            damping *= _SHARPER if self._blurs else 1.0
        for row, change, outliers in zip(rows, changes, wild, strict=True):
            check_interruption(problem.comm)
            yield self._result(row, change, outliers, level, damping)

    def _residual(self, values: Array) -> Array:
        change = self._measurements.values - values
        return self._known + self._whiten(np.where(np.isfinite(change), change, 0.0))

    def _change(self, values: Array) -> Array:
        """b, whole."""
        change = self._linear.level_step.project(self._residual(values))
        return self._layout.expand(change, len(self._filter.vectors))

    def _projected(self, data: Array, size: int) -> Array:
        """Q times some data, whole."""
        return self._layout.expand(self._linear.elimination.project(data), size)

    def _projection(self) -> Array:
        rows, size = np.arange(self._layout.owned), len(self._filter.vectors)
        return np.array(
            [self._projected(1.0 * self._used * (rows == i), size) for i in range(size)]
        )

    def _settings(self, changes: Array) -> tuple[float, float]:
        """The noise's level, and the damping."""
        spectrum, squares = self._filter, self._filter.squares(changes)
        # Frames that a fault has spoilt must not blur all the others.
        rough = squares[:, : len(spectrum.values) // 3].sum(axis=1) + squares[:, -1]
        typical = squares[rough <= 25 * np.quantile(rough, 0.75)].mean(axis=0)
        level, within = 1.0, None
        if not self._is_trusted:
            level = spectrum.level(typical, is_stated=not self._problem.noise.is_unknown)
            within = spectrum.level_within(typical, level)
        damping, level = spectrum.damping(typical, level, within), max(level, within or 0.0)
        if self._problem.noise.is_unknown or self._problem.noise.is_least:
            level = math.hypot(level, spectrum.allowance(typical))  # which is an error too
        return level, damping

    def _image(self, change: Array, damping: float) -> tuple[Array, Array, float]:
        """The fields' change, its effect on the data, and the damping that keeps it in bounds."""
        problem, coordinates = self._problem, change @ self._filter.vectors
        fitted = np.sum(self._filter.values / (self._filter.values + damping))
        for _ in range(_MOST_RETREATS):
            weights = coordinates / (self._filter.values + damping)
            fields = weights @ self._images
            for name, blur in self._blurs.items():
                rows = problem.model.unknowns.slices[name]
                fields[rows] = blur(fields[rows], fitted)
            logarithms = fields[problem.model.unknowns.logarithms]
            if global_max(problem.comm, abs(logarithms)) <= _LARGEST_LOG_CHANGE:
                break
            damping *= 1.5
        return fields, weights @ self._effects, damping

    def _result(
        self, values: Array, change: Array, wild: list[int], level: float, damping: float
    ) -> Result:
        began, problem, layout = time.perf_counter(), self._problem, self._layout
        used = self._used & np.isfinite(values)
        used[wild if layout.owned else []] = False
        fields, effect, damping = self._image(change, damping)
        residual, logarithms = self._residual(values), problem.model.unknowns.logarithms
        for _ in range(4 if global_any(problem.comm, used != self._used) else 1):
            levels = self._linear.level_step.best(residual + self._whiten(effect))
            explained = effect + levels @ self._level_effects
            # Data that are left out have no say.
            residual = np.where(used, residual, -self._whiten(explained))
        moved = fields + self._levels @ levels
        is_absurd = global_max(problem.comm, abs(moved[logarithms])) > _ABSURD_LOG_CHANGE
        moved[logarithms] = moved[logarithms].clip(-_ABSURD_LOG_CHANGE, _ABSURD_LOG_CHANGE)
        unit = level if problem.noise.is_unknown or problem.noise.is_least else 1.0
        misfit = self._measurements.level(residual + self._whiten(explained)) / unit
        findings: dict[str, Any] = {"noise_level": level * self._noise_size}
        if level > unit:
            findings["understated"] = level
        places = np.unravel_index(np.array(wild, int), layout.shape)
        findings["outliers"] = np.transpose(places).tolist()
        seconds = time.perf_counter() - began
        details = {"lambda": damping}
        step: dict[str, Any] = {"misfit": misfit, "seconds": seconds}
        return Result(
            values=problem.model.unpack(problem.model.unknowns.clip(problem.start + moved)),
            units={name: parameter.unit for name, parameter in problem.model.parameters.items()},
            converged=misfit <= SLACK and not is_absurd,
            stop_reason="solve_failed" if is_absurd else "one_step",
            history=[Iteration(number=1, penalty=0.0, inner_iterations=0, details=details, **step)],
            data=layout.restore(np.where(self._used, values, np.nan)),
            predicted=layout.restore(np.where(self._used, self._prediction + explained, np.nan)),
            deviations=layout.restore(unit * self._deviations),
            settings=self._described | {"findings": findings},
            **step,
        )


class _Blur:
    """Solves (1 - ℓ²Δ)u = f with no flux through the wall, which keeps f's integral."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        slopes, values = (LaggedField.flat(FieldPrior(p, space)) for p in (Tikhonov(), Sparsity(2)))
        domain, one = values.bound.domain, values.bound.constants[:, 0]
        self._stiffness, self._mass = slopes.matrix, values.matrix * domain.extent**2
        self._volume = global_sum(domain.comm, one @ multiply(self._mass, one))
        self._solver, self._dim = BlockSolver(self._stiffness.copy(), CHOLESKY), domain.dim
        self._length = math.nan

    def __call__(self, field: Array, fitted: float) -> Array:
        """ℓ follows the size of a cell, if the `fitted` degrees of freedom share the domain."""
        length = _BLUR * float(self._volume / max(fitted, 1)) ** (1 / self._dim)
        if length != self._length:
            self._stiffness.copy(self._solver.matrix)
            self._solver.matrix.aypx(length**2, self._mass)
            self._solver.update()
            self._length = length
        return self._solver.solve(multiply(self._mass, field)[:, None])[:, 0]
