"""Sixteen float32 numbers in a vector register, for Numba.

Numba vectorises long loops only, and a row of one region is a dozen samples. LLVM maps these
operations to whatever vector instructions the processor has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Lanes) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_lanes = _Lanes("lanes")


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Read LANES unsigned or float32 numbers of a flat array; those past its end are zero."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0])
        stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
        place = builder.bitcast(builder.gep(data.data, [values[1]]), stored.as_pointer())
        left, spare = builder.sub(data.nitems, values[1]), cgutils.alloca_once(builder, stored)
        short = builder.icmp_signed("<", left, left.type(LANES))
        with cgutils.if_unlikely(builder, short):
            builder.store(stored(None), spare)
            cgutils.raw_memcpy(builder, spare, place, left, data.itemsize)
        numbers = builder.load(builder.select(short, spare, place), align=1)
        return numbers if stored == _VECTOR else builder.uitofp(numbers, _VECTOR)

    return _lanes(array, types.intp), emit


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """Put one number in every lane."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[0], cgutils.int32_t(0))
        return _shuffled(builder, first, [0] * LANES)

    return _lanes(types.float32), emit


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    """Add up the lanes."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        sums = values[0]
        for half in (8, 4, 2, 1):
            sums = builder.fadd(sums, _shuffled(builder, sums, [k ^ half for k in range(LANES)]))
        return builder.extract_element(sums, cgutils.int32_t(0))

    return types.float32(_lanes), emit


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(cgutils.int32_t, LANES)(order))


def _lane_by_lane(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(_: Any, first: Any, second: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda _, builder, __, values: operation(builder, *values)

    return intrinsic(typed)


add = _lane_by_lane(ir.IRBuilder.fadd)
subtract = _lane_by_lane(ir.IRBuilder.fsub)
multiply = _lane_by_lane(ir.IRBuilder.fmul)
least = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
most = _lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
