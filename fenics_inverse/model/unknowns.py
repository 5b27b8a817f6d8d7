"""All the parameters of a model as one vector."""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array, global_any
from ..geometry.spaces import Regions, new_function, numbering_of
from ..geometry.transfer import Value, interpolate
from ..solvers.solver import SolveError
from .parameter import Parameter, PlainPositive, check_values

type Values = Mapping[str, Value]

_STEEPEST_FALL = 0.1
_ANY = (-np.inf, np.inf)


class Unknowns:
    """The vector x holds each parameter in turn, as a logarithm where it is positive.

    Each rank has its owned part of every field. Rank 0 also has the short parameters.

    Attributes:
        lower: The least value of each owned entry of x, which may be infinite.
        upper: The greatest.
        is_bounded: Whether any of those is finite, on any rank.
    """

    def __init__(self, comm: MPI.Comm, parameters: Sequence[Parameter]) -> None:
        names = [parameter.name for parameter in parameters]
        if repeated := {name for name in names if names.count(name) > 1}:
            raise ValueError(f"Two parameters are both named {repeated.pop()!r}.")
        self.comm, self.parameters = comm, dict(zip(names, parameters, strict=True))
        self.numberings = {p.name: numbering_of(p.space) for p in parameters}
        ends = np.cumsum([0, *(numbering.owned for numbering in self.numberings.values())])
        self.slices = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(names)}
        self.owned = int(ends[-1])
        positive = np.array([p.positive for p in parameters], dtype=bool)
        plain = np.array([isinstance(p, PlainPositive) for p in parameters], dtype=bool)
        self.logarithms = np.repeat(positive, np.diff(ends))
        self._plain_positive = np.repeat(plain & ~positive, np.diff(ends))
        box = np.reshape([p.bounds.ends if p.bounds else _ANY for p in parameters], (-1, 2))
        self.lower, self.upper = np.repeat(box, np.diff(ends), axis=0).T
        self.is_bounded = bool(np.isfinite(box).any())

    def clip(self, x: Array) -> Array:
        """The nearest x within the bounds."""
        return np.clip(x, self.lower, self.upper)

    def touches(self, x: Array) -> bool:
        """Whether any entry has reached a bound, on any rank."""
        return global_any(self.comm, (x <= self.lower) | (x >= self.upper))

    def is_beyond(self, x: Array) -> bool:
        """Whether any entry is outside its bounds, on any rank."""
        return self.is_bounded and global_any(self.comm, self.clip(x) != x)

    def kept_positive(self, x: Array, origin: Array) -> Array:
        """The end x of a step, raised where a `PlainPositive` parameter would fall too far."""
        return np.where(self._plain_positive, np.maximum(x, _STEEPEST_FALL * origin), x)

    def has_lost_sign(self, x: Array) -> bool:
        """Whether a `PlainPositive` parameter is not positive, on any rank."""
        return global_any(self.comm, x[self._plain_positive] <= 0)

    def check_names(self, names: Iterable[str]) -> None:
        for name in names:
            if isinstance(name, Parameter):
                raise TypeError(f"Give the name {name.name!r} in place of the Parameter itself.")
            if name not in self.parameters:
                close = difflib.get_close_matches(str(name), self.parameters, n=1)
                hint = f" Did you mean {close[0]!r}?" if close else ""
                raise ValueError(
                    f"The model has no parameter {name!r}: its unknowns are "
                    f"{', '.join(map(repr, self.parameters)) or 'none'}.{hint}"
                )

    def check_size(self, x: Array) -> None:
        if global_any(self.comm, np.shape(x) != (self.owned,)):
            raise ValueError(f"Expected {self.owned} unknowns on this rank, but got {np.shape(x)}.")

    def pack(self, values: Values | None = None) -> Array:
        """x for some physical values. Parameters that are not named keep their own."""
        if values is None:
            values = {}
        elif not isinstance(values, Mapping):
            raise TypeError(
                f"Give values by name, as in {{{next(iter(self.parameters), 'kappa')!r}: 2.0}} or a "
                f"result's `.values`, not as a {type(values).__name__}."
            )
        self.check_names(values)
        m = np.zeros(self.owned)
        for name, parameter in self.parameters.items():
            function = interpolate(values[name], parameter.space) if name in values else parameter
            function.x.scatter_forward()
            check_values(parameter, function.x.array)
            m[self.slices[name]] = self.numberings[name].average(function.x.array)
        return self.free(m)

    def free(self, m: Array) -> Array:
        """x for the vector m."""
        return self.clip(np.log(m, out=m.copy(), where=self.logarithms))

    def unpack(self, x: Array, physical: bool = True) -> dict[str, fem.Function | Array]:
        """The physical values in x: a function for each field, and an array for the others."""
        self.check_size(x)
        values: dict[str, fem.Function | Array] = {}
        local = self.local(self.expansion(x)[0] if physical else x)
        for name, parameter in self.parameters.items():
            function = new_function(parameter.function_space, name)
            function.x.array[:] = local[name]
            space = parameter.space
            values[name] = space.values(function) if isinstance(space, Regions) else function
        return values

    def slopes(self, x: Array) -> Array:
        """The derivative of each physical value with respect to its entry of x."""
        return self.expansion(x)[1]

    def expansion(self, x: Array) -> Array:
        """The physical values, and their first and second derivatives, as three rows."""
        rows = np.array([x, np.ones(self.owned), np.zeros(self.owned)], dtype=float)
        for name, parameter in self.parameters.items():
            if parameter.bounds:
                rows[:, self.slices[name]] = parameter.bounds.expansion(rows[0, self.slices[name]])
        return rows

    def collect(self, contributions: Iterable[tuple[str, Array]], *columns: int) -> Array:
        """The transpose of `local`."""
        total = np.zeros((self.owned, *columns))
        for name, local in contributions:
            total[self.slices[name]] += self.numberings[name].collect(local)
        return total

    def physical(self, x: Array) -> Array:
        """The vector m of physical values."""
        self.check_size(x)
        m = self.expansion(x)[0]
        lost = ~np.isfinite(m)
        for name, parameter in self.parameters.items():
            lost[self.slices[name]] |= parameter.positive & (m[self.slices[name]] == 0)
        for name, rows in self.slices.items() if global_any(self.comm, lost) else ():
            if global_any(self.comm, lost[rows]):
                raise SolveError(f"The parameter {name!r} has left the range of numbers.")
        return m

    def local(self, vector: Array) -> dict[str, Array]:
        """Each parameter's part of a vector, on the degrees of freedom that this rank sees."""
        return {n: self.numberings[n].expand(vector[rows]) for n, rows in self.slices.items()}

    @contextmanager
    def holding(self, m: Array) -> Iterator[None]:
        """Let the parameters hold some physical values for a while."""
        before = [parameter.x.array.copy() for parameter in self.parameters.values()]
        try:
            for name, values in self.local(m).items():
                self.parameters[name].x.array[:] = values
            yield
        finally:
            for parameter, values in zip(self.parameters.values(), before, strict=True):
                parameter.x.array[:] = values
