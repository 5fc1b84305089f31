"""A SIMD vector of four floats for kernels, with elementwise +, - and *.

The compiler vectorises a sum only if it may reorder the terms, and the order would then depend on the
processor's vector width. With a fixed width of four, a sum is fast and has the same bits on x86 and ARM.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from rcd_dist.kernels.runtime.arrays import Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline

WIDTH = 4
_MACHINE_TYPE = ir.VectorType(ir.DoubleType(), WIDTH)


class _SimdType(types.Type):  # type: ignore[misc]
    pass


_SIMD = _SimdType("rcd_dist.Simd")
register_model(_SimdType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _MACHINE_TYPE))


def _from_scalars(_context: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Build a SIMD vector from four floats."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = _MACHINE_TYPE(None)
        for lane, value in enumerate(arguments):
            vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
        return vector

    return _SIMD(*[types.float64] * WIDTH), generate


def _reduce_sum(_context: Any, vector: Any) -> Any:
    """Add up the four elements of a SIMD vector, always as (a + b) + (c + d)."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(WIDTH))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(_SIMD), generate


def _overload_operator(operation: Any, instruction: str) -> None:
    """Make the Python operator `operation` on two SIMD vectors compile to this LLVM instruction."""

    def lowered(_context: Any, left: Any, right: Any) -> Any:
        return _SIMD(_SIMD, _SIMD), lambda _, builder, __, both: getattr(builder, instruction)(*both)

    apply = intrinsic(lowered)
    overload(operation, jit_options={"forceinline": True, "_nrt": False})(
        lambda left, right: (lambda left, right: apply(left, right)) if left == right == _SIMD else None
    )


from_scalars: Any = intrinsic(_from_scalars)
reduce_sum: Any = intrinsic(_reduce_sum)
_overload_operator(operator.add, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")


@inline
def broadcast(value: float) -> Any:
    return from_scalars(value, value, value, value)


@inline
def load(values: Vector, i: int, count: int) -> Any:
    """Return values[i : i + count] as a SIMD vector, padded with zeros. `count` is from 1 to 4."""
    second = values[i + unsigned(1)] if count > 1 else 0.0
    third = values[i + unsigned(2)] if count > 2 else 0.0
    return from_scalars(values[i], second, third, values[i + unsigned(3)] if count > 3 else 0.0)
