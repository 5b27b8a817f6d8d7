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
from ...assembly.family import Family, FamilyVectors
from ...assembly.local import Stack
from ...assembly.sampling import Sampling
from ...assembly.symbolic import Symbolic
from ...geometry.spaces import cell_dofs, local_size
from ..equation import Equation
from ..states import States


class Readings(ABC):
    """This rank's share of the readings of one state.

    For short data the share is a contribution to every reading. For field data it is the owned
    readings.

    Attributes:
        shape: The shape of the share.
        value_shape: Its last axes, which belong to one detector or point.
        space: The space of field data.
        inputs: The functions and constants in O, other than the state.
    """

    space: fem.FunctionSpace | None = None

    def __init__(
        self,
        equation: Equation,
        forms: Sequence[Symbolic],
        places: tuple[int, ...],
        value_shape: tuple[int, ...],
        switch: object = None,
    ) -> None:
        if not symbolic.depends_on(forms, equation.states):
            raise ValueError("The observation does not use the state.")
        self._equation, self.forms = equation, forms
        self.shape, self.value_shape = (*places, *value_shape), value_shape
        self.inputs = [term for term in equation.inputs(forms) if term is not switch]
        self.is_linear = symbolic.is_linear(forms, equation.states)
        self.is_affine = symbolic.is_affine(forms, equation.states)
        self._shared_matrix = Cached(equation.comm, self.inputs, lambda: self._state_matrix())
        self._parameter_matrices: dict[fem.Function, Callable[[], sparse.csr_array]] = {}

    def evaluate(self, states: States) -> Array:
        """Shape (sources, readings)."""
        if self.is_linear:
            readings = self.state_matrix() @ states.basis
            return (readings if states.mixing is None else readings @ states.mixing).T
        rows = []
        for source, state in enumerate(states.block.T):
            self._equation.select(source, state)
            rows.append(self._value())
        return np.array(rows)

    def state_matrix(self) -> sparse.csr_array:
        """∂O/∂u at the selected state, shape (readings, local)."""
        return self._shared_matrix() if self.is_affine else self._state_matrix()

    def parameter_matrix(self, parameter: fem.Function) -> sparse.csr_array:
        """∂O/∂m at the selected state, shape (readings, local)."""
        if parameter not in self._parameter_matrices:
            self._parameter_matrices[parameter] = self._derivative([parameter])
        return self._parameter_matrices[parameter]()

    @functools.cached_property
    def _state_matrix(self) -> Callable[[], sparse.csr_array]:
        return self._derivative(self._equation.states)

    @abstractmethod
    def _value(self) -> Array: ...

    @abstractmethod
    def _derivative(self, functions: Sequence[fem.Function]) -> Callable[[], sparse.csr_array]:
        """Compile the derivative with respect to some functions."""


class FunctionalReadings(Readings):
    def __init__(
        self,
        equation: Equation,
        forms: Sequence[ufl.Form],
        value_shape: tuple[int, ...],
        detectors: Family,
    ) -> None:
        places = (detectors.size,) if detectors.arguments else ()
        super().__init__(equation, forms, places, value_shape, detectors.switch)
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

    def _derivative(self, functions: Sequence[fem.Function]) -> Callable[[], sparse.csr_array]:
        stack = Stack([function.function_space for function in functions])
        components = [
            FamilyVectors(
                [symbolic.derivative(form, f, 0) for f in functions], stack, self._detectors
            )
            for form in self.forms
        ]

        def assemble() -> sparse.csr_array:
            columns = np.stack([component.assemble() for component in components], axis=2)
            return sparse.csr_array(columns.reshape(stack.size, int(np.prod(self.shape)))).T.tocsr()

        return assemble


class SampledReadings(Readings):
    def __init__(
        self,
        equation: Equation,
        expression: Symbolic,
        sampling: Sampling,
        space: fem.FunctionSpace | None = None,
    ) -> None:
        super().__init__(equation, [expression], sampling.weights.shape[:1], expression.ufl_shape)
        self._sampling, self.space = sampling, space
        identity = sparse.eye_array(int(np.prod(self.value_shape)))
        self._weights = sparse.kron(sampling.weights, identity, format="csr")

    @functools.cached_property
    def _compiled(self) -> Callable[[], Array]:
        return self._compile(self.forms[0])

    def _value(self) -> Array:
        return self._weights @ self._compiled().ravel()

    def _derivative(self, functions: Sequence[fem.Function]) -> Callable[[], sparse.csr_array]:
        slopes = [symbolic.derivative(self.forms[0], function, 0) for function in functions]
        compiled = [None if slope is None else self._compile(slope) for slope in slopes]

        def assemble() -> sparse.csr_array:
            spaces = (function.function_space for function in functions)
            return sparse.hstack(list(map(self._block, compiled, spaces)), format="csr")

        return assemble

    def _block(
        self, slope: Callable[[], Array] | None, space: fem.FunctionSpace
    ) -> sparse.csr_array:
        rows, cells = self._weights.shape[1], self._sampling.cells
        if slope is None or not rows:
            return sparse.csr_array((self._weights.shape[0], local_size(space)))
        dofs = np.repeat(cell_dofs(space)[cells], rows // len(cells), axis=0)
        starts = np.arange(rows + 1) * dofs.shape[1]
        values = sparse.csr_array(
            (slope().ravel(), dofs.ravel(), starts), (rows, local_size(space))
        )
        return self._weights @ values

    def _compile(self, expression: Symbolic) -> Callable[[], Array]:
        mesh, sampling = self._equation.domain.mesh, self._sampling
        compiled = fem.Expression(expression, sampling.reference, comm=mesh.comm)
        return lambda: compiled.eval(mesh, sampling.cells)
