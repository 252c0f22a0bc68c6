"""Reach memory by its address, in Numba."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array


@intrinsic
def array_at(_: Any, address: Any, count: Any, number_type: Any) -> Any:
    """View memory that others own. Unlike `numba.carray`, it works without reference counting."""
    kind = types.Array(number_type.instance_type, 1, "C")

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(values[0], array.data.type)
        size = cgutils.intp_t(kind.dtype.bitwidth // 8)
        populate_array(array, data, [values[1]], [size], size, meminfo=None)
        return array._getvalue()

    return kind(types.int64, types.intp, number_type), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring a place into the cache. It may lie outside the array: nothing is read."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        place = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        for_reading, second_level, as_data = map(cgutils.int32_t, (0, 2, 1))
        kind = ir.FunctionType(ir.VoidType(), [place.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, for_reading, second_level, as_data])

    return types.void(array, types.intp), emit
