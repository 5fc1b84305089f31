"""Rebuilding a user's code from a pickle, apart from all of this process's own modules.

Each function, class and module is made once for its token. So two tasks of a sweep share their classes, and
never share any with another sweep, or with the user if the worker runs in the client's process.
"""

import builtins
import functools
import io
import linecache
import marshal
import pickle
import sys
import threading
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any
from weakref import WeakSet, WeakValueDictionary

from rcd_dist.base.auditing import RECEIVED
from rcd_dist.base.tracebacks import register_user_code
from rcd_dist.errors import InputError
from rcd_dist.user_code.parts import IMPORTED

_loading = threading.RLock()  # No other thread may see a class before it has its methods.
_made: WeakValueDictionary[str, Any] = WeakValueDictionary()
_filled: WeakSet[type] = WeakSet()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        # In format 1 of rcd.replay, this package is inside base/.
        return super().find_class(module.replace("rcd_dist.base.user_code.", "rcd_dist.user_code."), name)


def loads(data: bytes) -> Any:
    """Unpickle what `pickled` returned, in this release or an earlier one."""
    return _Unpickler(io.BytesIO(data)).load()


def load(python: tuple[int, int] | None, payload: bytes) -> Any:
    """Unpickle a value. If it holds compiled code, `python` is the version that compiled it."""
    if python is None:
        return _unpickled(payload)
    if python != sys.version_info[:2]:
        raise InputError(
            f"your code was compiled by Python {python[0]}.{python[1]}, but this worker has Python "
            f"{sys.version_info[0]}.{sys.version_info[1]}. Use the same version, or a plug-in file."
        )
    with _loading:
        before = set(_made)
        try:
            return _unpickled(payload)
        except BaseException:
            for token in set(_made) - before:  # These may be half made.
                _made.pop(token, None)
            raise


def _unpickled(payload: bytes) -> Any:
    value, last_steps = loads(payload)
    for step, *arguments in last_steps:
        step(*arguments)
    return value


def once(token: str, make: Callable[..., Any], *arguments: Any) -> Any:
    if (made := _made.get(token)) is None:
        made = make(*arguments)
        with suppress(TypeError):  # A ufunc allows no weak reference, and has no state to share.
            _made[token] = made
    return made


def new_module(names: dict[str, Any]) -> ModuleType:
    module = ModuleType(names.get("__name__", "__main__"))
    imported: dict[str, ModuleType] = {}
    own_builtins = vars(builtins) | {"__import__": functools.partial(_import, imported)}
    # The module refers to itself so that it lives as long as any function that has its globals.
    vars(module).update(names, __builtins__=own_builtins, **{RECEIVED: module, IMPORTED: imported})
    return module


def _import(
    imported: dict[str, ModuleType],
    name: str,
    globals: Any = None,
    locals: Any = None,
    fromlist: Any = (),
    level: int = 0,
) -> ModuleType:
    """Import as usual, but take the user's own modules from those that were sent."""
    full_name = resolve_name("." * level + name, globals.get("__package__")) if level else name
    if full_name in imported:
        return imported[full_name if fromlist else full_name.partition(".")[0]]
    return builtins.__import__(name, globals, locals, fromlist, level)


def add_missing(owner: object, attributes: dict[str, Any]) -> None:
    """Set the attributes that no earlier task has set, as running code may depend on those."""
    for name, value in attributes.items():
        vars(owner).setdefault(name, value)


def new_code(compiled: bytes, token: str, label: str, first: int, lines: list[str]) -> CodeType:
    """Return the code under a file name that no real file has, and let tracebacks find its lines there."""
    file = str(Path("/rcd_dist-received", token[:8], label).absolute())
    known = linecache.getlines(file)
    known = known + ["\n"] * (first - 1 + len(lines) - len(known))
    known[first - 1 : first - 1 + len(lines)] = lines
    linecache.cache[file] = 0, None, known, file  # With no time of change, the entry is never dropped.
    code = _moved(marshal.loads(compiled), file)
    register_user_code(code, label)
    return code


def _moved(code: CodeType, file: str) -> CodeType:
    constants = tuple(_moved(each, file) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_filename=file, co_consts=constants)


def new_function(
    code: CodeType, module: ModuleType, closure: tuple[CellType, ...] | None, details: dict[str, Any]
) -> FunctionType:
    function = FunctionType(code, vars(module), closure=closure)
    for name, value in details.items():
        setattr(function, name, value)
    return function


def fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    # The last item lists libraries, so that unpickling it imports them.
    attributes, imported, values, _ = state
    add_missing(function, attributes)
    function.__globals__.get(IMPORTED, {}).update(imported)
    for module, name, value in values:
        vars(module).setdefault(name, value)


def new_cell() -> CellType:
    return CellType()


def fill_cell(cell: CellType, state: tuple[Any]) -> None:
    (cell.cell_contents,) = state


def new_class(metaclass: Any, name: str, bases: tuple[type, ...], attributes: dict[str, Any]) -> Any:
    """Return a class that still lacks its methods, as they may refer to it."""
    _, namespace, _ = types.prepare_class(name, bases, {"metaclass": metaclass})
    for key, value in attributes.items():
        namespace[key] = value
    with _without_subclass_hooks(bases):
        return metaclass(name, bases, namespace)


@contextmanager
def _without_subclass_hooks(bases: tuple[type, ...]) -> Iterator[None]:
    """Keep the user's hooks from seeing an empty class. What they did to the original is sent with it."""
    hooks = {
        (owner, name): vars(owner)[name]
        for base in bases
        for owner in base.__mro__
        for name in ("__init_subclass__", "__pydantic_init_subclass__")
        if owner in _filled and name in vars(owner)
    }
    for owner, name in hooks:
        delattr(owner, name)
    try:
        yield
    finally:
        for (owner, name), hook in hooks.items():
            setattr(owner, name, hook)


def fill_class(defined: Any, state: tuple[dict[str, Any], dict[str, dict[str, Any]]]) -> None:
    if defined not in _filled:
        attributes, enum_members = state
        for name, value in attributes.items():
            type.__setattr__(defined, name, value)
        for name, member_attributes in enum_members.items():
            add_missing(defined[name], member_attributes)
        _filled.add(defined)


def new_dispatcher(function: FunctionType, local_types: dict[str, Any], options: dict[str, Any]) -> Any:
    """Return a numba function with no disk cache, and with bounds checks unless it sets `boundscheck`."""
    if options.get("boundscheck") is None:
        options = options | {"boundscheck": True}
    return import_module("numba.core.registry").CPUDispatcher(function, local_types, options)


def compile_signatures(dispatcher: Any, signatures: list[Any]) -> None:
    if dispatcher._can_compile:
        for signature in signatures:
            dispatcher.compile(signature)
        dispatcher.disable_compile()
