"""Processor instructions that numba does not expose. Only compiled code can call them."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    """Ask the processor to load array[index] into its cache. This is only a hint, so any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], signature.args[1], types.uintp)
        address = builder.bitcast(builder.gep(start, [offset]), cgutils.voidptr_t)
        word = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        # Prefetch into the L2 cache, which can have more misses outstanding than L1.
        for_reading, into_second_level, as_data = word(0), word(2), word(1)
        builder.call(function, [address, for_reading, into_second_level, as_data])
        return context.get_dummy_value()

    return types.void(array, index), generate


def _float_bits(_context: Any, value: Any) -> Any:
    """Reinterpret the 64 bits of a float as an unsigned integer."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.uint64(types.float64), generate


def _bits_float(_context: Any, bits: Any) -> Any:
    """Reinterpret the 64 bits of an unsigned integer as a float."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.uint64), generate


def _high_product(_context: Any, left: Any, right: Any) -> Any:
    """Return the upper 64 bits of the 128-bit product of two unsigned integers."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


def _leading_zeros(_context: Any, bits: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], cgutils.false_bit)

    return types.uint64(types.uint64), generate


def _trailing_zeros(_context: Any, bits: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.uint64(types.uint64), generate


def _eight_bytes(_context: Any, array: Any, index: Any) -> Any:
    """Read array[index : index + 8] as one little-endian integer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = builder.load(_word_at(context, builder, signature, arguments), align=1)
        return word if sys.byteorder == "little" else builder.bswap(word)

    return types.uint64(array, types.uint64), generate


def _word_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Return the address of array[index] as that of a 64-bit integer."""
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(start, [arguments[1]]), ir.IntType(64).as_pointer())


def _fetch_add(_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Add to the integer in array[index] atomically, and return what it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw(
            "add", _word_at(context, builder, signature, arguments), arguments[2], "monotonic"
        )

    return types.int64(array, types.int64, types.int64), generate


def _store_release(_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Store an integer, so that a thread that sees it by `load_acquire` sees all earlier stores too."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store_atomic(arguments[2], _word_at(context, builder, signature, arguments), "release", 8)
        return context.get_dummy_value()

    return types.void(array, types.int64, types.int64), generate


def _load_acquire(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_word_at(context, builder, signature, arguments), "acquire", 8)

    return types.int64(array, types.int64), generate


prefetch: Any = intrinsic(_prefetch)
fetch_add: Any = intrinsic(_fetch_add)
store_release: Any = intrinsic(_store_release)
load_acquire: Any = intrinsic(_load_acquire)
float_bits: Any = intrinsic(_float_bits)
bits_float: Any = intrinsic(_bits_float)
high_product: Any = intrinsic(_high_product)
leading_zeros: Any = intrinsic(_leading_zeros)
trailing_zeros: Any = intrinsic(_trailing_zeros)
eight_bytes: Any = intrinsic(_eight_bytes)
