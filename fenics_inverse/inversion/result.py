"""What a reconstruction returns."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from .. import __version__
from ..model.data.layout import Data
from ..notebook import card, extent_of, kind_of
from .constants import SLACK


class ConvergenceWarning(UserWarning):
    """A reconstruction ended above the noise level."""


class DataWarning(UserWarning):
    """The data have outliers, less noise than stated, or no bearing on some unknown."""


class DiscretisationWarning(UserWarning):
    """The error of the model's cells, wall or time steps is large enough to change the answer."""


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """One outer iteration.

    Attributes:
        number: Counts from 1.
        misfit: The root mean square residual, in units of the noise, after the step.
        penalty: The regulariser R after the step.
        inner_iterations: How many Krylov steps it took.
        step: The fraction of the proposed step that was taken.
        seconds: The time since the start.
        residuals: The linearised misfit before and after each inner step.
        details: What else the method tracks, such as thresholds.
    """

    number: int
    misfit: float
    penalty: float
    inner_iterations: int
    step: float = 1.0
    seconds: float = 0.0
    residuals: list[float] = field(default_factory=list, repr=False)
    details: dict[str, float] = field(default_factory=dict, repr=False)

    def in_units_of(self, level: float) -> "Iteration":
        """For the library: with its misfits divided by a noise level."""
        misfits = {n: v / level for n, v in self.details.items() if n in ("misfit_before", "aim")}
        residuals = [residual / level for residual in self.residuals]
        return replace(
            self, misfit=self.misfit / level, residuals=residuals, details=self.details | misfits
        )

    def __str__(self) -> str:
        shortened = f", step {self.step:g}" if self.step != 1 else ""
        return (
            f"iteration {self.number:2d}: misfit {self.misfit:8.3f}, penalty {self.penalty:9.4g}, "
            f"{self.inner_iterations:3d} inner steps{shortened}"
        )


@dataclass(frozen=True, kw_only=True)
class FoundObject:
    """One connected piece of a material.

    Attributes:
        material: Its name.
        value: The material's value, in the field's units.
        size: Its length, area or volume, in the mesh's units.
        centre: Its centre of volume.
        support: How much likelier the data are with it than without it, as a natural logarithm.
            Below about 5 it is in doubt.
    """

    material: str
    value: float
    size: float
    centre: tuple[float, ...]
    support: float

    def __str__(self) -> str:
        centre = ", ".join(f"{x:.3g}" for x in self.centre)
        return f"{self.material} of size {self.size:.3g} at ({centre}), with support {self.support:.0f}"


@functools.cache
def _versions() -> dict[str, str]:
    petsc = ".".join(map(str, PETSc.Sys.getVersion()))
    return {
        "fenics_inverse": __version__,
        "dolfinx": dolfinx.__version__,
        "petsc": petsc,
        "numpy": np.__version__,
    }


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A reconstruction. `result["kappa"]` is the same as `result.values["kappa"]`.

    Attributes:
        values: Physical values by name: a DOLFINx function for each field, and otherwise an array.
        units: Their units.
        converged: Whether the noise level was reached, within the misfit's own scatter, by all the data
            and by each experiment of a joint model.
        stop_reason: Why the loop ended. See the manual's page on methods.
        misfit: The root mean square residual in units of the noise, so 1 is the noise level.
        history: Each outer iteration.
        data: The data, with NaN for those that were missing or masked. The `outliers` are still there.
        predicted: What the model predicts for `values`.
        deviations: The standard deviation of each datum, as stated or as estimated. For complex data,
            the real and the imaginary part each have their own.
        settings: The method's name and its options, and under "findings" what it learnt.
        seconds: How long it took.
        versions: Those of the libraries that computed it.
        uncertainty: From `laplace` and `sample`: its "kind", the "deviations" and a few "samples".
            From `laplace` also the "eigenvalues". It is empty for other methods.
        segmentation: From `find_objects`: the fields behind `labels`, `probability` and `level_set`.
        weighting: In a checkpoint: each datum's weight, which are outliers or suspected of it, and how
            far relative noise has followed the prediction.
        displacement: For a model that has one, its values at the mesh's nodes, as a DOLFINx function.
            Fields stay on the mesh as it was given, and are drawn and written on the moved body.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.reconstruct(*fi.toy_problem())
        >>> result.converged, list(result.values), result.predicted.shape
        (True, ['f'], (1, 50))
        >>> print(f"{result.noise_level:.3f}")
        0.002
    """

    values: Mapping[str, Any]
    units: Mapping[str, str]
    converged: bool
    stop_reason: str
    misfit: float
    history: list[Iteration]
    data: Data
    predicted: Data
    deviations: Data
    settings: Mapping[str, Any]
    seconds: float
    versions: Mapping[str, str] = field(default_factory=lambda: dict(_versions()))
    uncertainty: Mapping[str, Any] = field(default_factory=dict)
    segmentation: Mapping[str, Any] = field(default_factory=dict)
    weighting: list[Data] = field(default_factory=list)
    displacement: Any = None

    def __getitem__(self, name: str) -> Any:
        if name not in self.values:
            raise KeyError(f"The result has no {name!r}, only {', '.join(map(repr, self.values))}.")
        return self.values[name]

    @property
    def fields(self) -> dict[str, Any]:
        """The values that are DOLFINx functions."""
        return {name: v for name, v in self.values.items() if not isinstance(v, np.ndarray)}

    @property
    def inner_iterations(self) -> list[int]:
        """The number of Krylov steps in each outer iteration."""
        return [iteration.inner_iterations for iteration in self.history]

    @property
    def noise_level(self) -> float | None:
        """The root mean square noise that the image rests on, in the data's units.

        It is the estimate if no level was stated, or if the stated one was too low.
        """
        return self._finding("noise_level", None)

    @property
    def discretisation_error(self) -> float | None:
        """The model's own error in the data, as a root mean square in standard deviations of the noise.

        It is None if it was not checked. After `correct=True` it is the error that was corrected.
        """
        return self._finding("discretisation", {}).get("error")

    @property
    def group_levels(self) -> dict[str, float]:
        """The same for each group of an `UnknownNoise`, by its label."""
        return self._finding("group_levels", {})

    @property
    def misfits(self) -> dict[str, float]:
        """The misfit of each experiment of a joint model, by its name."""
        return self._finding("misfits", {})

    @property
    def outliers(self) -> list[tuple[float, ...]]:
        """The data that were left out: their indices, or for fields their source and position."""
        return list(map(tuple, self._finding("outliers", [])))

    @property
    def unseen(self) -> list[str]:
        """What the data cannot see. It has stayed where it started."""
        return self._finding("unseen", [])

    def deviation(self, name: str) -> Any:
        """The posterior's standard deviation of a parameter, at each node or entry, in its units."""
        if not self.uncertainty:
            raise ValueError("This result has no uncertainty. Use laplace or sample for that.")
        self[name]
        return self.uncertainty["deviations"][name]

    def interval(self, quantity: Any, level: float = 0.95) -> tuple[Any, Any]:
        """For the library: it says why only a `Posterior` or `Chains` has intervals."""
        raise ValueError("This result has no uncertainty. Use laplace or sample for that.")

    @property
    def objects(self) -> list[FoundObject]:
        """What `find_objects` found, from the largest down."""
        self._segmented("labels")
        found = self._finding("objects", [])
        return [FoundObject(**entry | {"centre": tuple(entry["centre"])}) for entry in found]

    @property
    def materials(self) -> dict[str, float]:
        """The value of the "background" and of each material, in the order of their labels."""
        self._segmented("labels")
        return self._finding("materials", {})

    @property
    def labels(self) -> Any:
        """A DG0 function: 0 in the background, and 1, 2 and so on in the materials."""
        return self._segmented("labels")

    def probability(self, material: str) -> Any:
        """That of a material, or of the "background", at each vertex.

        It allows for doubt in the objects that were found, but not for one that was missed.
        """
        return self._segmented("probabilities", material)

    def level_set(self, material: str) -> Any:
        """The distance from a material's outlines where they are near, and positive inside."""
        return self._segmented("level_sets", material)

    def _segmented(self, kind: str, material: str | None = None) -> Any:
        if not self.segmentation:
            raise ValueError("This result has no objects or materials. Use find_objects for those.")
        found = self.segmentation[kind]
        if material is not None and material not in found:
            raise KeyError(f"There is no {material!r}, only {', '.join(map(repr, found))}.")
        return found if material is None else found[material]

    def _finding(self, name: str, default: Any) -> Any:
        return self.settings.get("findings", {}).get(name, default)

    def __repr__(self) -> str:
        if self.stop_reason == "not_mixed":
            return f"Result for {', '.join(self.values)} by sampling: the chains have NOT mixed."
        verdict = "reached" if self.converged else "did NOT reach"
        if self.converged and self.misfit > SLACK:
            verdict = "converged above"
        objects: list[object] = [f"{n}: misfit {m:.3f}" for n, m in self.misfits.items()]
        if self.segmentation:
            objects += self.objects
            objects += [] if self.objects else ["No objects."]
        if specks := self._finding("specks", 0):
            objects.append(f"The field also has {specks} speck(s), too small to count as objects.")
        if reason := self._finding("discretisation", {}).get("unchecked"):
            objects.append(f"The discretisation error was not checked. {reason}")
        return (
            f"Result for {', '.join(self.values)} by {self.settings['method']}: {verdict} the noise "
            f"level, with misfit {self.misfit:.3f}.\n"
            f"Stopped by '{self.stop_reason}' after {len(self.history)} outer and "
            f"{sum(self.inner_iterations)} inner iterations, in {self.seconds:.1f} s."
        ) + "".join(f"\n  {entry}" for entry in objects)

    def _repr_html_(self) -> str:
        lines = repr(self).splitlines()
        if self.noise_level is not None:
            lines.append(f"The noise level is {self.noise_level:.3g}, in the data's units.")
        if self.outliers:
            lines.append(f"{len(self.outliers)} outlier(s) were left out.")
        if self.unseen:
            lines.append(f"The data cannot see {', '.join(self.unseen)}.")
        headings = ["unknown", "is", "found", *(["deviation"] if self.uncertainty else []), "unit"]
        rows = []
        for name, value in self.values.items():
            shown = [value, *([self.deviation(name)] if self.uncertainty else [])]
            rows.append([name, kind_of(value), *map(extent_of, shown), self.units.get(name, "")])
        return card(lines, headings, rows)


def communicator(result: Result) -> MPI.Comm:
    """The ranks that share a result."""
    fields = [*result.fields.values(), result.displacement]
    meshes = (field.function_space.mesh for field in fields if field is not None)
    return next((mesh.comm for mesh in meshes), MPI.COMM_WORLD)
