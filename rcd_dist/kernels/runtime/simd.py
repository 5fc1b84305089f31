"""Four floats that are added and multiplied side by side.

The compiler does not vectorise a sum unless it may reorder it, and would then order it by the processor's
vector width. With a fixed number of lanes, the sum is quick, and the same on x86 and on ARM.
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


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("rcd_dist.Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _MACHINE_TYPE))


def _lanes(_context: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = _MACHINE_TYPE(None)
        for lane, value in enumerate(arguments):
            vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
        return vector

    return _LANES(*[types.float64] * WIDTH), generate


def _total(_context: Any, vector: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(WIDTH))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(_LANES), generate


def _define(operation: Any, instruction: str) -> None:
    def lowered(_context: Any, left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _, builder, __, both: getattr(builder, instruction)(*both)

    apply = intrinsic(lowered)
    overload(operation, jit_options={"forceinline": True, "_nrt": False})(
        lambda left, right: (lambda left, right: apply(left, right)) if left == right == _LANES else None
    )


lanes: Any = intrinsic(_lanes)
total: Any = intrinsic(_total)
_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@inline
def spread(value: float) -> Any:
    return lanes(value, value, value, value)


@inline
def load(values: Vector, i: int, count: int) -> Any:
    """`count` values from i on, and then zeros."""
    second = values[i + unsigned(1)] if count > 1 else 0.0
    third = values[i + unsigned(2)] if count > 2 else 0.0
    return lanes(values[i], second, third, values[i + unsigned(3)] if count > 3 else 0.0)
