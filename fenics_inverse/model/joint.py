"""Several experiments that share parameters."""

from collections.abc import Iterator, Mapping
from typing import Any

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array
from ..algebra.operators import Action
from ..geometry.evaluation import interpolation
from ..geometry.spaces import Regions, are_like_regions
from .base import Enrichment, Imbalance, Model
from .data.joint import JointData
from .matrix import LinearModel
from .parameter import Parameter
from .unknowns import Unknowns
from .warm_start import owned_parts


class JointModel(Model):
    """Models with their own equations, meshes and observations, inverted together.

    Parameters of one name are one unknown. It lives where the first model that has it puts it,
    and is interpolated from there to the others' spaces.

    The data are a mapping by the models' names. So is the noise, unless one serves all. Its
    relative parts then refer to each experiment's own data, and an unknown level is found for each.

    Args:
        models: By name.

    Attributes:
        models: The same.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> rod, data = fi.toy_problem()
        >>> probe = fi.LinearModel(np.eye(101)[[45]], rod.parameters["f"])  # reads f at one node
        >>> joint = fi.JointModel({"rod": rod, "probe": probe})
        >>> noise = {"rod": fi.Noise(absolute=0.002), "probe": fi.Noise(absolute=0.01)}
        >>> result = fi.reconstruct(joint, {"rod": data, "probe": [2.0]}, noise=noise)
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """

    layout: JointData

    def __init__(self, models: Mapping[str, Model]) -> None:
        named = isinstance(models, Mapping) and all(isinstance(name, str) for name in models)
        if not named or not models or not all(isinstance(m, Model) for m in models.values()):
            raise TypeError(
                'A JointModel takes models by name, as in {"heads": one, "dye": other}.'
            )
        self.models, shared = dict(models), dict[str, Parameter]()
        layout = JointData({name: model.layout for name, model in models.items()})
        for name, model in models.items():
            if model.layout.comm.Compare(layout.comm) not in (MPI.IDENT, MPI.CONGRUENT):
                raise ValueError(f"The model {name!r} is shared by other ranks than the first.")
            shared |= {n: p for n, p in model.parameters.items() if n not in shared}
        super().__init__(list(shared.values()), layout)
        self._links = {name: Link(self.unknowns, own, repr(name)) for name, own in models.items()}
        self.is_affine = all(model.is_affine for model in models.values())

    def __repr__(self) -> str:
        return f"JointModel({', '.join(self.models)}; parameters: {', '.join(self.parameters)})"

    def derivation(self, experiment: str, *arguments: Any, **options: Any) -> Any:
        """That of one experiment. The gradients of all of them add up."""
        return self.models[experiment].derivation(*arguments, **options)  # type: ignore[attr-defined]

    def forward(self, m: Array) -> Array:
        return self._stacked({name: model.forward(own) for name, model, own in self._parts_at(m)})

    def linearise(self, m: Array) -> tuple[Action, Action]:
        applies, adjoints, slices = {}, {}, self.layout.slices
        for name, model, own in self._parts_at(m):
            applies[name], adjoints[name] = model.linearise(own)
        return (
            lambda change: self._stacked(self._applied(applies, change)),
            lambda data: self._gathered({n: back(data[slices[n]]) for n, back in adjoints.items()}),
        )

    def pull_back(self, m: Array, weights: Array) -> Array:
        slices, parts = self.layout.slices, self._parts_at(m)
        pulled = {name: model.pull_back(own, weights[slices[name]]) for name, model, own in parts}
        return self._gathered(pulled)

    def curvature(self, m: Array, weights: Array) -> Action:
        slices, parts = self.layout.slices, self._parts_at(m)
        actions = {name: model.curvature(own, weights[slices[name]]) for name, model, own in parts}
        return lambda change: self._gathered(self._applied(actions, change))

    def imbalances(self, m: Array) -> list[Imbalance]:
        return [
            imbalance.through(self._links[name].spread, self._links[name].gathered)
            for name, model, own in self._parts_at(m)
            for imbalance in model.imbalances(own)
        ]

    def twin(self, how: Enrichment) -> Model:
        """A matrix beside a PDE, such as one that reads a parameter, is taken to be exact."""
        exact = {name: m for name, m in self.models.items() if isinstance(m, LinearModel)}
        return JointModel({name: exact.get(name) or m.twin(how) for name, m in self.models.items()})

    def seconds_per_solve(self, *, enriched: bool) -> float:
        return sum(model.seconds_per_solve(enriched=enriched) for model in self.models.values())

    def displacement_at(self, m: Array) -> Any:
        each = (model.displacement_at(own) for _, model, own in self._parts_at(m))
        return next((found for found in each if found is not None), None)

    def _parts_at(self, m: Array) -> Iterator[tuple[str, Model, Array]]:
        """Each model, with its name and its own vector m."""
        for name, model in owned_parts(self.models).items():
            yield name, model, self._links[name].spread(m)

    def _applied(self, actions: Mapping[str, Action], change: Array) -> dict[str, Array]:
        return {name: action(self._links[name].spread(change)) for name, action in actions.items()}

    def _stacked(self, parts: Mapping[str, Array]) -> Array:
        owning = [np.ravel(part) for name, part in parts.items() if self.layout.parts[name].owned]
        return np.concatenate([np.zeros(0), *owning])

    def _gathered(self, parts: Mapping[str, Array]) -> Array:
        return np.sum([self._links[name].gathered(part) for name, part in parts.items()], axis=0)


class Link:
    """From the vector m of some unknowns to that of a model whose parameters are among them."""

    def __init__(self, unknowns: Unknowns, model: Model, label: str) -> None:
        self._size = unknowns.owned
        self._parts: list[tuple[slice, slice, Action, Action]] = []
        for name, own in model.parameters.items():
            there, back = _link(unknowns.parameters[name], own, label)
            self._parts.append((unknowns.slices[name], model.unknowns.slices[name], there, back))

    def spread(self, m: Array) -> Array:
        return np.concatenate([np.zeros(0), *(there(m[rows]) for rows, _, there, _ in self._parts)])

    def gathered(self, own: Array) -> Array:
        """The transpose."""
        total = np.zeros(self._size)
        for rows, own_rows, _, back in self._parts:
            total[rows] = back(np.ravel(own)[own_rows])
        return total


def _link(shared: Parameter, own: Parameter, model: str) -> tuple[Action, Action]:
    """The map from the unknown's owned values to those of a model's parameter, and its transpose."""
    first, second = shared.space, own.space
    alike = shared.is_field == own.is_field and shared.ufl_shape == own.ufl_shape
    if isinstance(first, Regions) and isinstance(second, Regions):
        alike = alike and are_like_regions(first, second)
    if not alike or (shared.positive, shared.bounds) != (own.positive, own.bounds):
        raise ValueError(
            f"The parameter {own.name!r} of {model} differs in its regions, shape or bounds from an "
            "earlier model's of that name. Declare them alike, or give them different names."
        )
    if not own.is_field or first == second:
        return np.asarray, np.asarray
    return interpolation(shared.function_space, own.function_space, own.name)
