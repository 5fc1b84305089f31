"""A SIMD vector of four floats for kernels, with elementwise +, -, * and /.

The compiler vectorises a sum only if it may reorder the terms, and the order would then depend on the
processor's vector width. With a fixed width of four, a sum is fast and has the same bits on x86 and ARM.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rcd_dist.kernels.runtime.arrays import Vector, unsigned
from rcd_dist.kernels.runtime.jit import inline

WIDTH = 4
_MACHINE_TYPE = ir.VectorType(ir.DoubleType(), WIDTH)


class _SimdType(types.Type):  # type: ignore[misc]
    pass


_SIMD = _SimdType("rcd_dist.Simd")
register_model(_SimdType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _MACHINE_TYPE))


def _filled(builder: Any, values: Any) -> Any:
    vector = _MACHINE_TYPE(None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


def _from_scalars(_context: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """Build a SIMD vector from four floats."""
    return _SIMD(*[types.float64] * WIDTH), lambda _, builder, __, values: _filled(builder, values)


def _reduce_sum(_context: Any, vector: Any) -> Any:
    """Add up the four elements of a SIMD vector, always as (a + b) + (c + d)."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], ir.IntType(32)(lane)) for lane in range(WIDTH))
        return builder.fadd(builder.fadd(a, b), builder.fadd(c, d))

    return types.float64(_SIMD), generate


def _broadcast(_context: Any, value: Any) -> Any:
    """Build a SIMD vector of four equal floats."""
    return _SIMD(types.float64), lambda _, builder, __, given: _filled(builder, [given[0]] * WIDTH)


def _where_less(_context: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Return np.where(left < right, then, otherwise) for SIMD vectors."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _SIMD(_SIMD, _SIMD, _SIMD, _SIMD), generate


def _transposed(_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Return the four columns of the 4 x 4 matrix that has these SIMD vectors as its rows."""
    result = types.UniTuple(_SIMD, WIDTH)

    def generate(context: Any, builder: Any, _signature: Any, rows: Any) -> Any:
        def shuffled(pair: Any, *places: int) -> Any:
            return builder.shuffle_vector(*pair, ir.VectorType(ir.IntType(32), WIDTH)(list(places)))

        even, odd = (
            [shuffled(pair, k, 4 + k, 2 + k, 6 + k) for pair in (rows[:2], rows[2:])] for k in (0, 1)
        )
        columns = [shuffled(pair, k, k + 1, k + 4, k + 5) for k in (0, 2) for pair in (even, odd)]
        return context.make_tuple(builder, result, columns)

    return result(*[_SIMD] * WIDTH), generate


def _lanes_at(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, int]:
    """Return a pointer to four entries, for the arguments (array, index), and the size of one entry."""
    array_type = signature.args[0]
    start = context.make_array(array_type)(context, builder, arguments[0]).data
    lanes = ir.VectorType(context.get_data_type(array_type.dtype), WIDTH)
    return builder.bitcast(
        builder.gep(start, [arguments[1]]), lanes.as_pointer()
    ), array_type.dtype.bitwidth // 8


def _load_lanes(_context: Any, array: Any, index: Any) -> Any:
    """Read array[index : index + 4], of float32 or float64, as a SIMD vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _check_lanes(context, builder, signature, arguments)
        address, size = _lanes_at(context, builder, signature, arguments)
        lanes = builder.load(address, align=size)
        return lanes if size == 8 else builder.fpext(lanes, _MACHINE_TYPE)

    return _SIMD(array, types.int64), generate


def _store_lanes(_context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a SIMD vector to array[index : index + 4], of float32 or float64."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _check_lanes(context, builder, signature, arguments)
        address, size = _lanes_at(context, builder, signature, arguments)
        single = ir.VectorType(ir.FloatType(), WIDTH)
        builder.store(
            arguments[2] if size == 8 else builder.fptrunc(arguments[2], single), address, align=size
        )
        return context.get_dummy_value()

    return types.void(array, types.int64, _SIMD), generate


def _gather_lanes(_context: Any, array: Any, indices: Any, index: Any) -> Any:
    """Read array[indices[index : index + 4]], of float32 or float64, as a SIMD vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, places = (
            context.make_array(kind)(context, builder, given)
            for kind, given in zip(signature.args[:2], arguments, strict=False)
        )
        lanes, position = ir.VectorType(context.get_data_type(array.dtype), WIDTH)(None), arguments[2]
        for lane in range(WIDTH):
            place = builder.zext(
                _entry(context, builder, places, builder.add(position, position.type(lane))), position.type
            )
            value = _entry(context, builder, values, place)
            lanes = builder.insert_element(lanes, value, ir.IntType(32)(lane))
        return lanes if array.dtype == types.float64 else builder.fpext(lanes, _MACHINE_TYPE)

    return _SIMD(array, indices, types.int64), generate


def _entry(context: Any, builder: Any, array: Any, index: Any) -> Any:
    """Read array[index], and check the index if numba's bounds checks are on."""
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.load(builder.gep(array.data, [index]))


def _check_lanes(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Check the last of the four entries, if numba's bounds checks are on."""
    if context.enable_boundscheck:
        size = context.make_array(signature.args[0])(context, builder, arguments[0]).nitems
        cgutils.do_boundscheck(context, builder, builder.add(arguments[1], size.type(WIDTH - 1)), size)


def _overload_operator(operation: Any, instruction: str) -> None:
    """Make the Python operator `operation` on two SIMD vectors compile to this LLVM instruction."""
    type_callable(operation)(lambda _: lambda left, right: _SIMD if left == right == _SIMD else None)
    lower_builtin(operation, _SIMD, _SIMD)(lambda _, builder, __, both: getattr(builder, instruction)(*both))


from_scalars: Any = intrinsic(_from_scalars)
broadcast: Any = intrinsic(_broadcast)
load_lanes: Any = intrinsic(_load_lanes)
gather_lanes: Any = intrinsic(_gather_lanes)
where_less: Any = intrinsic(_where_less)
store_lanes: Any = intrinsic(_store_lanes)
transposed: Any = intrinsic(_transposed)
reduce_sum: Any = intrinsic(_reduce_sum)
_overload_operator(operator.add, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")
_overload_operator(operator.truediv, "fdiv")


@inline
def load(values: Vector, i: int, count: int) -> Any:
    """Return values[i : i + count] as a SIMD vector, padded with zeros. `count` is from 1 to 4."""
    second = values[i + unsigned(1)] if count > 1 else 0.0
    third = values[i + unsigned(2)] if count > 2 else 0.0
    return from_scalars(values[i], second, third, values[i + unsigned(3)] if count > 3 else 0.0)
