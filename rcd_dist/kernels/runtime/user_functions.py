"""Running users' numba functions inside our kernels.

A smooth part or a penalty reaches a kernel as a named tuple. One with functions of its own has a subclass
of that tuple, which holds them, so numba compiles the kernel anew with direct calls. For the plain tuple
the three hooks here compile to nothing, and the kernel can be cached.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, cast

import numba
from numba.extending import overload

from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.kernels.runtime.jit import OPTIONS, Function, kernel

_serial_numbers = itertools.count()


@functools.cache
def compiled(function: Any) -> Any:
    """With bounds checks unless it declines them: a stray index would otherwise end the process."""
    options = {
        key: value for key, value in getattr(function, "targetoptions", {}).items() if value is not None
    }
    defaults = {"boundscheck": True, "error_model": "numpy", "_nrt": True}
    return numba.jit(**defaults | options | {"nopython": True})(getattr(function, "py_func", function))


@functools.cache
def with_functions(plain: type, **functions: Any) -> Any:
    # Numba tells tuple classes apart by their names alone.
    name = f"{plain.__name__}{next(_serial_numbers)}"
    return type(name, (plain,), {"own": {key: compiled(code) for key, code in functions.items() if code}})


def extensible_kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """A `kernel` whose first two arguments may carry users' functions."""

    def decorate(function: Function) -> Function:
        plain, general = kernel(*argument_types)(function), numba.njit(**OPTIONS)(function)

        @functools.wraps(function)
        def call(first: Any, second: Any, *others: Any) -> Any:
            if not (hasattr(first, "own") or hasattr(second, "own")):
                return plain(first, second, *others)
            try:
                return general(first, second, *others)
            except IndexError:  # It comes with no traceback.
                own = [code for part in (first, second) for code in getattr(part, "own", {}).values()]
                suspects = " or ".join(definition_of(code.py_func) for code in own)
                raise InputError(f"an index is out of bounds in {suspects}.") from None

        return cast(Function, call)

    return decorate


def _own(part_type: Any, name: str) -> Any:
    return getattr(part_type.instance_class, "own", {}).get(name)


def _partial(model: Any, x: Any, i: Any, state: Any) -> Any:
    if (code := _own(model, "partial")) is None:
        return lambda model, x, i, state: 0.0
    return lambda model, x, i, state: float(code(x, numba.int64(i), state, model.data))


def _move(model: Any, i: Any, step: Any, state: Any) -> Any:
    if (code := _own(model, "move")) is None:
        return lambda model, i, step, state: None
    return lambda model, i, step, state: code(numba.int64(i), step, state, model.data)


def _prox(penalty: Any, v: Any, step: Any, i: Any) -> Any:
    if (code := _own(penalty, "prox")) is None:
        return lambda penalty, v, step, i: v
    return lambda penalty, v, step, i: float(code(v, step, numba.int64(i), penalty.data))


def _hook(choose: Callable[..., Any]) -> Any:
    """A name that compiled code can call, and for which `choose` gives the code by the arguments' types."""

    def hook(*_: object) -> None:
        raise TypeError("only compiled code can call this")

    overload(hook, jit_options={"forceinline": True, "_nrt": False}, strict=False)(choose)
    return hook


custom_partial: Callable[[Any, Vector, int, Vector], float] = _hook(_partial)
custom_move: Callable[[Any, int, float, Vector], None] = _hook(_move)
custom_prox: Callable[[Any, float, float, int], float] = _hook(_prox)
