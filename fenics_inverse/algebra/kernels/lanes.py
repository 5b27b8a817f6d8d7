"""A few neighbouring entries of a row as one number, for Numba's kernels.

A sparse product sums whole rows of a block. As a loop over the columns, the sum goes through memory at
each term. As `Lanes` it stays in the processor's vector registers, which is four times as fast.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

type Width = tuple[int, ...]  # Numba compiles a kernel for each length of a tuple


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes({count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.count))


@intrinsic
def spread(_: Any, number: Any, width: Any) -> Any:
    """A number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        blank = context.get_value_type(signature.return_type)(None)
        first = builder.insert_element(blank, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, blank, ir.VectorType(ir.IntType(32), len(width))(None))

    return Lanes(len(width))(types.float64, width), generate


@intrinsic
def load(_: Any, block: Any, row: Any, first: Any, width: Any) -> Any:
    """`block[row, first : first + len(width)]`, with no check of the bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, block, arguments, len(width)), align=8)

    return _is_block(block) and (Lanes(len(width))(block, types.intp, types.intp, width), generate)


@intrinsic
def store(_: Any, block: Any, row: Any, first: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, block, arguments, lanes.count)
        builder.store(arguments[3], address, align=8)
        return context.get_dummy_value()

    return _is_block(block) and (types.void(block, types.intp, types.intp, lanes), generate)


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [
            builder.extract_element(arguments[0], ir.IntType(32)(k)) for k in range(lanes.count)
        ]
        while len(terms) > 1:
            terms.append(builder.fadd(terms.pop(0), terms.pop(0), flags=["fast"]))
        return terms[0]

    return types.float64(lanes), generate


def _is_block(block: Any) -> bool | None:
    return (block.ndim, block.layout, block.dtype) == (2, "C", types.float64) or None


def _address(context: Any, builder: Any, block: Any, arguments: Any, count: int) -> Any:
    array = context.make_array(block)(context, builder, arguments[0])
    start = builder.mul(arguments[1], builder.extract_value(array.shape, 1))
    entry = builder.gep(array.data, [builder.add(start, arguments[2])])
    return builder.bitcast(entry, ir.VectorType(ir.DoubleType(), count).as_pointer())


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, Lanes) and a == b else None)
    lower_builtin(operation, Lanes, Lanes)(
        lambda _, builder, __, pair: getattr(builder, instruction)(*pair, flags=["contract"])
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
