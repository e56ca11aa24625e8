"""Sixteen numbers at a time, for the default method's two inner loops, which the compiler leaves several times slower.

LLVM's vector types work on any processor, in as many pieces as its registers need.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
COMPARED = 64  # At once, into the bits of one word.
DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _VectorType(types.Type):
    pass


VECTOR = _VectorType("vector of float64")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, DOUBLES))


def _broadcast(builder: Any, value: Any, lanes: int = LANES) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    vector = ir.Constant(ir.VectorType(value.type, lanes), None)
    for lane in range(lanes):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _first_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(
        context.make_array(signature.args[0])(context, builder, arguments[0]).data, DOUBLES.as_pointer()
    )


def _where_positive(builder: Any, test: Any, value: Any) -> Any:
    zeros = ir.Constant(DOUBLES, None)
    return builder.select(builder.fcmp_ordered(">", test, zeros), value, zeros)


@intrinsic
def load(typing: Any, array: Any) -> Any:
    """The first sixteen of contiguous float64 values."""
    return VECTOR(array), lambda *call: call[1].load(_first_lanes(*call), align=8)


@intrinsic
def store(typing: Any, array: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[1], _first_lanes(context, builder, signature, arguments), align=8)

    return types.none(array, VECTOR), generate


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, each a vector or a float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x, y, z = (_broadcast(builder, argument) for argument in arguments)
        return builder.fadd(builder.fmul(x, y), z)

    return VECTOR(a, b, c), generate


@intrinsic
def where_positive(typing: Any, test: Any, value: Any) -> Any:
    """`value` where `test` is above 0, and 0 elsewhere."""
    return VECTOR(VECTOR, VECTOR), lambda context, builder, signature, arguments: _where_positive(builder, *arguments)


@intrinsic
def largest(typing: Any, vector: Any) -> Any:
    """Of sixteen numbers, none of them NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        across = ir.FunctionType(ir.DoubleType(), [DOUBLES])
        reduce = cgutils.get_or_insert_function(builder.module, across, f"llvm.vector.reduce.fmax.v{LANES}f64")
        return builder.call(reduce, arguments, fastmath=("nnan",))

    return types.float64(VECTOR), generate


@intrinsic
def count_below(typing: Any, array: Any, limit: Any) -> Any:
    """`(array < limit).sum()` for contiguous float32 values whose number is a multiple of 64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, bits = ir.VectorType(ir.FloatType(), COMPARED), ir.IntType(COMPARED)
        source = context.make_array(signature.args[0])(context, builder, arguments[0])
        vectors, limits = builder.bitcast(source.data, floats.as_pointer()), _broadcast(builder, arguments[1], COMPARED)
        total = cgutils.alloca_once_value(builder, bits(0))
        with cgutils.for_range(builder, builder.udiv(source.nitems, source.nitems.type(COMPARED))) as loop:
            below = builder.fcmp_ordered("<", builder.load(builder.gep(vectors, [loop.index]), align=4), limits)
            builder.store(builder.add(builder.load(total), builder.ctpop(builder.bitcast(below, bits))), total)
        return builder.load(total)

    return types.int64(array, types.float32), generate
