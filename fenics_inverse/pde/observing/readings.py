"""An observation O(u, m) bound to an equation: its value, and its derivatives from UFL."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ...algebra.arrays import Array
from ...assembly import symbolic
from ...assembly.cached import Cached
from ...assembly.compilation import compile_form
from ...assembly.directions import Directions
from ...assembly.local import Stack
from ...assembly.sampling import Sampling
from ...assembly.selector import LoadVectors, SourceSelector
from ...assembly.symbolic import Symbolic
from ...geometry.spaces import cell_dofs, local_size
from ...jit import compiled
from ..equation import Equation
from ..states import States


class Readings(ABC):
    """This rank's share of the readings of one state.

    For short data the share is a contribution to every reading. For field data it is the owned
    readings.

    Attributes:
        shape: The shape of the share.
        value_shape: Its last axes, which belong to one detector or point.
        is_complex: Whether the very last of those holds a real and an imaginary part.
        space: The space of field data.
        inputs: The functions and constants in O, other than the state.
        levels: How many of the equation's levels O takes: the state alone, or all. A state here is
            the local values of those, one above the other.
        arguments: Their blocks.
    """

    space: fem.FunctionSpace | None = None

    def __init__(
        self,
        equation: Equation,
        forms: Sequence[Symbolic],
        places: tuple[int, ...],
        value_shape: tuple[int, ...],
        is_complex: bool,
        detectors: SourceSelector | None = None,
    ) -> None:
        inputs = equation.inputs(forms)
        if not symbolic.depends_on(forms, equation.evolving):
            raise ValueError("The observation does not use the state.")
        self._equation, self.forms, self.is_complex = equation, forms, is_complex
        self.shape, self.value_shape = (*places, *value_shape), value_shape
        self.inputs = inputs if detectors is None else detectors.dependencies(inputs)
        takes_all = symbolic.depends_on(forms, equation.evolving[len(equation.states) :])
        self.levels = len(equation.levels) if takes_all else 1
        self.arguments = equation.evolving[: self.levels * len(equation.states)]
        self.is_linear = symbolic.is_linear(forms, self.arguments)
        self.is_affine = symbolic.is_affine(forms, self.arguments)
        self._shared_matrix = Cached(equation.comm, self.inputs, lambda: self._state_matrix())
        self._parameter_matrices: dict[fem.Function, Callable[[], sparse.csr_array]] = {}

    def evaluate(self, states: States, group: Sequence[int]) -> Array:
        """Those of some sources, shape (sources, readings)."""
        if self.is_linear:
            readings = self.state_matrix() @ states.basis
            return (readings if states.mixing is None else readings @ states.mixing).T
        rows = []
        for source, state in zip(group, states.block.T, strict=True):
            self.select(source, state)
            rows.append(self._value())
        return np.array(rows)

    def select(self, source: int, state: Array) -> None:
        self._equation.select(source, *state.reshape(self.levels, self._equation.stack.size))

    def state_matrix(self) -> sparse.csr_array:
        """∂O/∂u at the selected state, shape (readings, local)."""
        return self._shared_matrix() if self.is_affine else self._state_matrix()

    def parameter_matrix(self, parameter: fem.Function) -> sparse.csr_array:
        """∂O/∂m at the selected state, shape (readings, local)."""
        if parameter not in self._parameter_matrices:
            self._parameter_matrices[parameter] = self._derivative(self.forms, [parameter])
        return self._parameter_matrices[parameter]()

    def curvature(self, directions: Directions) -> Callable[[Array], Array] | None:
        """From w to the local Hessian of w·O times the directions, unless that is zero."""
        slopes = [directions.along(form) for form in self.forms]
        if not symbolic.depends_on(slopes, directions.variables):
            return None
        matrix = self._derivative(slopes, directions.variables)
        return lambda weights: matrix().T @ weights

    @functools.cached_property
    def _state_matrix(self) -> Callable[[], sparse.csr_array]:
        return self._derivative(self.forms, self.arguments)

    @abstractmethod
    def _value(self) -> Array: ...

    @abstractmethod
    def _derivative(
        self, forms: Sequence[Symbolic], functions: Sequence[fem.Function]
    ) -> Callable[[], sparse.csr_array]:
        """Compile the derivative of one form per component, with respect to some functions."""


class FunctionalReadings(Readings):
    def __init__(
        self,
        equation: Equation,
        forms: Sequence[ufl.Form],
        value_shape: tuple[int, ...],
        detectors: SourceSelector,
        *,
        is_complex: bool,
    ) -> None:
        places = (detectors.size,) if detectors.listed is not None else ()
        super().__init__(equation, forms, places, value_shape, is_complex, detectors)
        self._detectors = detectors

    @functools.cached_property
    def _compiled(self) -> list[fem.Form]:
        return [compile_form(form) for form in self.forms]

    def _value(self) -> Array:
        values = []
        for detector in range(self._detectors.size):
            self._detectors.select(detector)
            values += [fem.assemble_scalar(form) for form in self._compiled]
        return np.array(values)

    def _derivative(
        self, forms: Sequence[Symbolic], functions: Sequence[fem.Function]
    ) -> Callable[[], sparse.csr_array]:
        stack = Stack([function.function_space for function in functions])
        slopes = ([symbolic.derivative(form, f, 0) for f in functions] for form in forms)
        components = [LoadVectors(own, stack, self._detectors) for own in slopes]

        def assemble() -> sparse.csr_array:
            blocks = [component.assemble() for component in components]
            columns = np.stack(blocks, axis=2) if len(blocks) > 1 else blocks[0]
            return sparse.csr_array(columns.reshape(stack.size, int(np.prod(self.shape)))).T.tocsr()

        return assemble


class SampledReadings(Readings):
    def __init__(
        self,
        equation: Equation,
        expression: Symbolic,
        samplings: Sequence[Sampling],
        space: fem.FunctionSpace | None = None,
        *,
        is_complex: bool,
    ) -> None:
        places = samplings[0].weights.shape[:1]
        super().__init__(equation, [expression], places, expression.ufl_shape, is_complex)
        self._samplings, self.space = samplings, space
        identity = sparse.eye_array(int(np.prod(self.value_shape)))
        weights = sparse.kron(sparse.hstack([s.weights for s in samplings]), identity, format="csr")
        # Of the values at all reference points in all cells, only these are read.
        self._read = np.unique(weights.indices)
        self._weights = weights[:, self._read]

    @functools.cached_property
    def _compiled(self) -> Callable[[], Array]:
        return self._compile(self.forms[0], 1)

    def _value(self) -> Array:
        return self._weights @ self._compiled()[:, 0]

    def _derivative(
        self, forms: Sequence[Symbolic], functions: Sequence[fem.Function]
    ) -> Callable[[], sparse.csr_array]:
        blocks = [self._block(forms[0], function) for function in functions]
        return lambda: sparse.hstack([block() for block in blocks], format="csr")

    def _block(
        self, expression: Symbolic, function: fem.Function
    ) -> Callable[[], sparse.csr_array]:
        space, width = function.function_space, int(np.prod(self.value_shape))
        if (slope := symbolic.derivative(expression, function, 0)) is None:
            return lambda: sparse.csr_array((self._weights.shape[0], local_size(space)))
        cells = [np.repeat(s.cells, width * len(s.reference)) for s in self._samplings]
        dofs = cell_dofs(space)[np.concatenate(cells)[self._read]]
        values = self._compile(slope, dofs.shape[1])
        starts = np.arange(len(dofs) + 1) * dofs.shape[1]
        shape = (len(dofs), local_size(space))
        return lambda: (
            self._weights @ sparse.csr_array((values().ravel(), dofs.ravel(), starts), shape)
        )

    def _compile(self, expression: Symbolic, columns: int) -> Callable[[], Array]:
        mesh = self._equation.domain.mesh
        kernels = [
            (compiled(mesh.comm, fem.Expression, expression, s.reference, comm=mesh.comm), s.cells)
            for s in self._samplings
        ]

        def evaluate() -> Array:
            values = [kernel.eval(mesh, cells).reshape(-1, columns) for kernel, cells in kernels]
            return np.concatenate(values)[self._read]

        return evaluate
