"""Instructions that numba does not expose."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Ask for array[index] to be cached. Reads nothing, so any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], signature.args[1], types.uintp)
        address = builder.bitcast(builder.gep(start, [offset]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        # The second level takes more misses at once than the first.
        for_reading, into_second_level, as_data = word(0), word(2), word(1)
        builder.call(function, [address, for_reading, into_second_level, as_data])
        return context.get_dummy_value()

    return types.void(array, index), generate


def _float_bits(_context: Any, value: Any) -> Any:
    """The 64 bits of a float, as an unsigned integer."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.uint64(types.float64), generate


prefetch: Any = intrinsic(_prefetch)
float_bits: Any = intrinsic(_float_bits)
