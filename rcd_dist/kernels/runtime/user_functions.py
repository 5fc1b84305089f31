"""Calling users' numba functions from inside the kernels.

The smooth part and the penalty of a composite problem reach a kernel as named tuples (`Model` and `Terms`). A
user's functions are stored on a subclass of that tuple. Numba sees a new type, and compiles the kernel again
with direct calls to those functions. For the plain tuples, the hooks `custom_partial`, `custom_move` and
`custom_prox` compile to nothing, and the kernel can be cached on disk.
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
    """Compile a user's function, with bounds checks unless it sets `boundscheck=False`.

    Without the checks, an index out of bounds could crash the process.
    """
    options = {
        key: value for key, value in getattr(function, "targetoptions", {}).items() if value is not None
    }
    defaults = {"boundscheck": True, "error_model": "numpy", "_nrt": True}
    return numba.jit(**defaults | options | {"nopython": True})(getattr(function, "py_func", function))


@functools.cache
def with_functions(plain: type, **functions: Any) -> Any:
    """Return a subclass of the named tuple `plain` that carries compiled copies of the given functions."""
    # Numba tells tuple classes apart only by name, so each subclass needs a unique one.
    name = f"{plain.__name__}{next(_serial_numbers)}"
    return type(
        name, (plain,), {"user_code": {key: compiled(code) for key, code in functions.items() if code}}
    )


def extensible_kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Like `kernel`, for a function that may have to call a user's numba functions.

    Its first two arguments are named tuples, such as a smooth part and a penalty. If either tuple holds
    a user's functions, the kernel is compiled again with direct calls to them.
    """

    def decorate(function: Function) -> Function:
        plain, for_any_types = kernel(*argument_types)(function), numba.njit(**OPTIONS)(function)

        def specialised(*arguments: Any) -> Any:
            try:
                return for_any_types(*arguments)
            except IndexError:  # Compiled code gives no traceback, so name every candidate.
                functions = [
                    code for part in arguments[:2] for code in getattr(part, "user_code", {}).values()
                ]
                if not functions:
                    raise
                suspects = " or ".join(definition_of(code.py_func) for code in functions)
                raise InputError(f"an index is out of bounds in {suspects}.") from None

        @functools.wraps(function)
        def call(first: Any, second: Any, *others: Any) -> Any:
            is_users = hasattr(first, "user_code") or hasattr(second, "user_code")
            return (specialised if is_users else plain)(first, second, *others)

        call.specialised = specialised  # type: ignore[attr-defined]
        return cast(Function, call)

    return decorate


def user_function(part_type: Any, name: str) -> Any:
    """Return the user's function `name` from the numba type of a named tuple, or None if it has none."""
    return getattr(part_type.instance_class, "user_code", {}).get(name)


def _partial(model: Any, x: Any, i: Any, state: Any) -> Any:
    if (code := user_function(model, "partial")) is None:
        return lambda model, x, i, state: 0.0
    return lambda model, x, i, state: float(code(x, numba.int64(i), state, model.data))


def _move(model: Any, i: Any, step: Any, state: Any) -> Any:
    if (code := user_function(model, "move")) is None:
        return lambda model, i, step, state: None
    return lambda model, i, step, state: code(numba.int64(i), step, state, model.data)


def _prox(penalty: Any, v: Any, step: Any, i: Any) -> Any:
    if (code := user_function(penalty, "prox")) is None:
        return lambda penalty, v, step, i: v
    return lambda penalty, v, step, i: float(code(v, step, numba.int64(i), penalty.data))


def hook(choose: Callable[..., Any]) -> Any:
    """Return a function for compiled code to call. `choose` picks its implementation by argument types."""

    def stub(*_: object) -> None:
        raise TypeError("only compiled code can call this")

    overload(stub, jit_options={"forceinline": True, "_nrt": False}, strict=False)(choose)
    return stub


custom_partial: Callable[[Any, Vector, int, Vector], float] = hook(_partial)
custom_move: Callable[[Any, int, float, Vector], None] = hook(_move)
custom_prox: Callable[[Any, float, float, int], float] = hook(_prox)
