"""The derivative ∂F/∂m of the residual, for one parameter and all sources."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ...algebra.kernels import sampled_product, sparse_times_block
from ...assembly import symbolic
from ...assembly.cached import Cached
from ...assembly.local import LocalMatrix, Stack
from ...assembly.symbolic import Symbolic
from ...assembly.tensor import Pattern, Tensor, has_tensor, tensor_size
from ...model.parameter import Parameter
from ..equation import Equation
from ..states import States

_IN_CACHE, _BULKY = 2**15, 5e7  # numbers


class Term(ABC):
    """A part of ∂F/∂m. A change δm loads the local `rows` with `apply(δm) @ mixing`."""

    rows: Array
    mixing: Array | None

    @abstractmethod
    def apply(self, change: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, block: Array) -> Array: ...

    def apply_against(self, change: Array, fields: Array) -> Array:
        """`apply(δm).T @ fields`."""
        return self.apply(change).T @ fields

    def adjoint_of_product(self, fields: Array, weights: Array) -> Array:
        """`adjoint(fields @ weights)`."""
        return self.adjoint(fields @ weights)


type TermFactory = Callable[
    [States, list[int]], Term
]  # from some sources' states, and their numbers


class TensorTerm(Term):
    """δm ↦ A'(m)[δm] U, where the entries of A' are T δm."""

    def __init__(self, pattern: Pattern, tensor: sparse.csc_array, fields: States) -> None:
        self.rows, self.mixing = pattern.rows, fields.mixing
        self._pattern, self._tensor, self._transposed = pattern, tensor, tensor.T
        self._fields = np.ascontiguousarray(fields.basis)
        # The block between the sparse product and the GEMM is never held whole.
        length = max(_IN_CACHE // self._fields.shape[1], 256)
        self._parts = [slice(at, at + length) for at in range(0, len(self.rows), length)]

    def apply(self, change: Array) -> Array:
        return sparse_times_block(self._pattern.holding(self._tensor @ change), self._fields)

    def adjoint(self, block: Array) -> Array:
        entries = self._pattern.holding(np.empty(len(self._pattern.columns)))
        return self._transposed @ sampled_product(entries, block, self._fields)

    def apply_against(self, change: Array, fields: Array) -> Array:
        entries, product = self._tensor @ change, np.zeros((self._fields.shape[1], fields.shape[1]))
        for part in self._parts:
            loads = sparse_times_block(self._pattern.holding(entries, part), self._fields)
            product += loads.T @ fields[part]
        return product

    def adjoint_of_product(self, fields: Array, weights: Array) -> Array:
        entries, weights = np.empty(len(self._pattern.columns)), np.ascontiguousarray(weights)
        for part in self._parts:
            sampled_product(
                self._pattern.holding(entries, part), fields[part] @ weights, self._fields
            )
        return self._transposed @ entries


class MatrixTerm(Term):
    """δm ↦ [B₁δm, B₂δm, ...], with one assembled matrix B per source."""

    mixing: Array | None = None

    def __init__(self, matrices: Sequence[sparse.csr_array]) -> None:
        self.rows = np.flatnonzero(sum(np.diff(matrix.indptr) for matrix in matrices))
        self._count = len(matrices)
        self._stacked = sparse.vstack([matrix[self.rows] for matrix in matrices], format="csr")

    def apply(self, change: Array) -> Array:
        return (self._stacked @ change).reshape(self._count, len(self.rows)).T

    def adjoint(self, block: Array) -> Array:
        return self._stacked.T @ block.T.ravel()


def assembled_terms(
    equation: Equation, parameter: Parameter, residual: Sequence[Symbolic]
) -> list[TermFactory]:
    """∂F/∂m by one assembly per source, which suits every form."""
    slopes = [[symbolic.derivative(form, parameter, 1)] for form in residual]
    if all(slope is None for (slope,) in slopes):
        return []
    matrix = LocalMatrix(slopes, equation.stack, Stack([parameter.function_space]))

    def build(states: States, sources: list[int]) -> Term:
        matrices = []
        for source, state in zip(sources, states.block.T, strict=True):
            equation.select(source, state)
            matrices.append(matrix.assemble())
        return MatrixTerm(matrices)

    return [build]


def tensor_terms(equation: Equation, parameter: Parameter) -> list[TermFactory]:
    """∂F/∂m for F = A(m)u - S(m), through T wherever that applies."""
    # For a few sources, a matrix for each is smaller than T. Its assembly matters only if T is small.
    few = equation.sources.size <= 4 * max(space.dofmap.bs for space in equation.stack.spaces)
    is_bulky = few and tensor_size(equation.stack, parameter) > _BULKY
    if is_bulky or not has_tensor(equation.tangent, parameter):
        return assembled_terms(equation, parameter, equation.residual)
    terms, sources = [], equation.sources
    if symbolic.depends_on(equation.operator_forms, [parameter]):
        terms.append(_tensor_term(equation, equation.tangent, equation.stack, parameter, None))
    offsets = [symbolic.at_zero(form, equation.states) for form in equation.residual]
    if symbolic.depends_on(offsets, [parameter]) and sources.is_factor_of(offsets):
        table = [[symbolic.derivative(form, sources.placeholder, 1)] for form in offsets]
        if has_tensor(table, parameter):
            columns = Stack([sources.placeholder.function_space])
            return [*terms, _tensor_term(equation, table, columns, parameter, sources.block)]
    return terms + assembled_terms(equation, parameter, offsets)


def _tensor_term(
    equation: Equation,
    forms: Sequence[Sequence[Symbolic]],
    columns: Stack,
    parameter: Parameter,
    fields: Array | None,
) -> TermFactory:
    """The term for sources that share the forms, which act on some fields or else on the states."""
    tensor = Tensor(forms, equation.stack, columns, parameter)
    entries = Cached(equation.comm, tensor.inputs, tensor.assemble)

    def build(states: States, sources: list[int]) -> Term:
        equation.sources.select(sources[0])
        return TensorTerm(
            tensor.pattern, entries(), states if fields is None else States(fields).of(sources)
        )

    return build
