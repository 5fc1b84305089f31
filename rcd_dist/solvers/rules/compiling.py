"""Compiling a user's rules, once in each process, and naming the rule that is at fault."""

import functools
import hashlib
import re
from collections import namedtuple
from collections.abc import Hashable, Mapping
from types import CellType, FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numba
import numpy as np

from rcd_dist.base.tracebacks import definition_of, label_of, numba_summary
from rcd_dist.errors import InputError
from rcd_dist.kernels.rules import MOVE, RULE_NAMES, NotANumberError, Rules
from rcd_dist.kernels.runtime.jit import compile_time
from rcd_dist.kernels.runtime.user_functions import compiled, with_functions
from rcd_dist.user_code.parts import closure_of, is_numba, needs_of

_NUMBERS = numba.types.Float, numba.types.Integer, numba.types.Boolean
_prepared: dict[Hashable, Any] = {}  # by `_content`
_passed: set[tuple[Any, Any]] = set()  # each prepared rule with the types of data for which it is checked
_by_run: WeakKeyDictionary[object, dict[Hashable, Any]] = WeakKeyDictionary()


def compile_rules(functions: Mapping[str, Any], data: tuple[Any, ...], run: object) -> Any:
    """Return the subclass of `Rules` that carries these functions, compiled for the types in `data`.

    `run` is an object that lasts as long as the run. The functions' globals are looked at once for each.
    """
    known = _by_run.setdefault(run, {})
    types = type(data), *((own.dtype, own.ndim) for own in data if isinstance(own, np.ndarray))
    if types not in known:
        with compile_time:
            checked = {name: _checked(name, own, numba.typeof(data)) for name, own in functions.items()}
            known[types] = with_functions(Rules, **checked)
    return known[types]


@functools.cache
def data_class(names: tuple[str, ...]) -> Any:
    return namedtuple("Data", names)


def blame(error: Exception, rules: Rules, functions: Mapping[str, Any]) -> Exception:
    """Return the error to raise for one from a kernel. It names the rule that was running, if one was."""
    # On a problem with a user's functions, the kernel has turned an IndexError into one that suspects those.
    cause = error.__context__ if isinstance(error, InputError) else error
    if (name := RULE_NAMES[rules.running[0]]) is None or cause is None:
        return error
    if isinstance(error, NotANumberError):
        fault = "returned NaN. Look for 0 / 0, inf - inf, or the root or logarithm of a negative number"
    elif isinstance(cause, IndexError):
        fault = "used an index that is out of bounds. Check the lengths of its arrays"
    else:
        fault = f"raised {type(error).__name__}: {error}".rstrip(":. ")
    return InputError(f"{definition_of(_plain(functions[name]))}: the rule `{name}` {fault}.")


def _checked(name: str, function: Any, data_type: Any) -> Any:
    plain = _plain(function)
    rule = f"{definition_of(plain)}: the rule `{name}`"
    if not isinstance(plain, FunctionType) or plain.__code__.co_argcount != 2:
        raise InputError(f"{rule} must be a @staticmethod with the two arguments (move, data).")
    if (key := _content(function, frozenset())) not in _prepared:
        _prepared[key] = numba.jit(**_options(function) | {"forceinline": True})(_with_helpers(plain, {}))
    prepared = _prepared[key]
    if (prepared, data_type) in _passed:
        return prepared
    dispatcher, signature = compiled(prepared), (MOVE, data_type)
    try:
        dispatcher.compile(signature)
    except Exception as error:  # Not all of numba's errors derive from one class.
        # Numba's message lists the innermost frame first.
        places = re.findall(r'File "(.+?)", line (\d+)', str(error))
        place = f"{label_of(places[0][0])}, line {places[0][1]}" if places else definition_of(plain)
        raise InputError(
            f"{place}: the rule `{name}` does not compile: {numba_summary(error).rstrip('.:')}. A rule can "
            f"use `math`, much of NumPy, and these fields of data: {', '.join(data_type.fields) or 'none'}."
        ) from None
    if not isinstance(returned := dispatcher.overloads[signature].signature.return_type, _NUMBERS):
        raise InputError(f"{rule} returns {returned}. Return one real number in every case.")
    if "random_state" in dispatcher.inspect_llvm(signature):
        raise InputError(
            f"{rule} draws random numbers, which the run's seed would not reproduce. Let `draw` fill an "
            "array from self.random, and name that in `arrays`."
        )
    _passed.add((prepared, data_type))
    return prepared


def _plain(function: Any) -> Any:
    return function.py_func if is_numba(function, "CPUDispatcher") else function


def _options(function: Any) -> dict[str, Any]:
    return dict(getattr(function, "targetoptions", {}))


def _is_helper(value: object, caller: FunctionType) -> bool:
    is_beside = isinstance(value, FunctionType) and value.__module__ == caller.__module__
    return is_beside or is_numba(value, "CPUDispatcher")


def _content(value: Any, callers: frozenset[Any]) -> Hashable:
    """Return all that decides a function's compiled code. Numba freezes the globals that it reads."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple):
        return type(value), *(_content(item, callers) for item in value)
    if not isinstance(plain := _plain(value), FunctionType) or plain in callers:
        return repr(value)
    needs = needs_of(plain)
    reads = [*needs.globals.values(), *needs.attributes.values(), *dict(closure_of(plain)).values()]
    parts = (
        _content(own, callers | {plain}) if _is_helper(own, plain) or not callable(own) else repr(own)
        for own in (*reads, plain.__defaults__)
    )
    return plain.__code__, plain.__code__.co_filename, repr(_options(value)), *parts


def _with_helpers(function: FunctionType, done: dict[FunctionType, Any]) -> FunctionType:
    """Return a copy of the function whose helpers are compiled too, and so get bounds checks."""
    needs, modules = needs_of(function), dict[ModuleType, ModuleType]()

    def prepared(value: Any) -> Any:
        if isinstance(value, ModuleType):
            return modules.get(value, value)
        if not _is_helper(value, function):
            return value
        if (plain := _plain(value)) not in done:
            done[plain] = value  # It may call itself.
            done[plain] = compiled(numba.jit(**_options(value))(_with_helpers(plain, done)))
        return done[plain]

    # A helper may be reached through a module of the user's, which therefore gets a copy too.
    for module, _ in needs.attributes:
        vars(modules.setdefault(module, ModuleType(module.__name__))).update(vars(module))
    for (module, name), own in needs.attributes.items():
        setattr(modules[module], name, prepared(own))
    names = function.__globals__ | {name: prepared(own) for name, own in needs.globals.items()}
    cells = tuple(CellType(prepared(cell.cell_contents)) for cell in function.__closure__ or ())
    return FunctionType(function.__code__, names, function.__name__, function.__defaults__, cells)
