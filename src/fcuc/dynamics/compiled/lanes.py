"""A number for each of eight samples, as a numba type that one vector instruction works on.

An array of them is a float array with `WIDTH` columns. A condition is 1 or 0 in each lane.
Nothing but `any_lane` looks across lanes, so a sample's result cannot depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from fcuc.arrays import Floats

WIDTH = 8
Lanes = Any  # it exists only in compiled code

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS, _ONES = _VECTOR([0.0] * WIDTH), _VECTOR([1.0] * WIDTH)
_BYTES = 8 * WIDTH
_intrinsic: Callable[[Any], Any] = intrinsic  # callers leave out the first argument


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def zeros(rows: int) -> Floats:
    """An array of lanes, each row within one line of the processor's cache."""
    raw = np.zeros((rows + 1) * WIDTH)
    skipped = -raw.ctypes.data % _BYTES // 8
    return raw[skipped : skipped + rows * WIDTH].reshape(rows, WIDTH)


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    number, index = context.cast(builder, value, kind, types.float64), ir.IntType(32)
    first = builder.insert_element(_ZEROS, number, index(0))
    return builder.shuffle_vector(first, _ZEROS, ir.VectorType(index, WIDTH)([0] * WIDTH))


def _row(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    data = context.make_array(kinds[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], kinds[1], types.int64)
    first = builder.gep(data, [builder.mul(row, row.type(WIDTH))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _holds(builder: Any, condition: Any) -> Any:
    return builder.fcmp_unordered("!=", condition, _ZEROS)


def _number(builder: Any, truth: Any) -> Any:
    return builder.select(truth, _ONES, _ZEROS)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """A code generator that first spreads any plain number over the lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return generate


@_intrinsic
def load(_typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, signature.args, values), typ=_VECTOR, align=8)

    return _LANES(array, row), generate


@_intrinsic
def store(_typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _as_vector(context, builder, signature.args[2], values[2])
        builder.store(vector, _row(context, builder, signature.args, values), align=8)

    return types.void(array, row, value), generate


@_intrinsic
def spread(_typing: Any, number: Any) -> Any:
    return _LANES(number), _lanewise(lambda _, vector: vector)


@_intrinsic
def where(_typing: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    def emit(builder: Any, test: Any, first: Any, second: Any) -> Any:
        return builder.select(_holds(builder, test), first, second)

    return _LANES(condition, then, otherwise), _lanewise(emit)


@_intrinsic
def any_lane(_typing: Any, value: Any) -> Any:
    """Whether it is not zero in some lane."""

    def emit(builder: Any, vector: Any) -> Any:
        bits = builder.bitcast(_holds(builder, vector), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(value), _lanewise(emit)


@_intrinsic
def magnitude(_typing: Any, value: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])

    return _LANES(value), _lanewise(emit)


def _define(emit: Callable[[Any, Any, Any], Any], *operations: Any) -> None:
    @_intrinsic
    def applied(_typing: Any, left: Any, right: Any) -> Any:
        return _LANES(left, right), _lanewise(emit)

    def implementation(left, right):  # type: ignore[no-untyped-def]
        if _LANES in (left, right):
            return lambda left, right: applied(left, right)
        return None

    for operation in operations:
        overload(operation)(implementation)


_FUSED = ("contract",)
_define(lambda b, x, y: b.fadd(x, y, flags=_FUSED), operator.add, operator.iadd)
_define(lambda b, x, y: b.fsub(x, y, flags=_FUSED), operator.sub, operator.isub)
_define(lambda b, x, y: b.fmul(x, y, flags=_FUSED), operator.mul, operator.imul)
_define(lambda b, x, y: b.fdiv(x, y), operator.truediv)
_define(lambda b, x, y: _number(b, b.fcmp_ordered("<", x, y)), operator.lt)
_define(lambda b, x, y: _number(b, b.fcmp_ordered(">", x, y)), operator.gt)
_define(lambda b, x, y: _number(b, b.fcmp_ordered("<=", x, y)), operator.le)
_define(lambda b, x, y: _number(b, b.fcmp_ordered(">=", x, y)), operator.ge)
_define(lambda b, x, y: _number(b, b.and_(_holds(b, x), _holds(b, y))), operator.and_)
_define(lambda b, x, y: _number(b, b.or_(_holds(b, x), _holds(b, y))), operator.or_)
_define(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), min)
_define(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), max)
