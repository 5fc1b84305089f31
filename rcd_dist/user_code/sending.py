"""Pickling users' code, so that a worker which has never seen it can run it."""

import functools
import io
import linecache
import marshal
import pickle
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from enum import Enum
from importlib import import_module
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, is_typeddict

import cloudpickle
import numpy as np

from rcd_dist.base.bytecode import nested
from rcd_dist.base.plugin_files import load_plugin, plugin_of
from rcd_dist.base.tracebacks import (
    definition_of,
    describe,
    is_generated,
    keep_definition,
    label_of,
    register_user_code,
)
from rcd_dist.errors import InputError
from rcd_dist.redaction import redact, redact_value
from rcd_dist.user_code import parts, receiving
from rcd_dist.user_code.identity import digest_of, keep_digest, known_digest, token_of
from rcd_dist.user_code.origins import importable_as, is_own, is_written_in_python, library_of, member

_FUNCTION_DETAILS = ("__name__", "__qualname__", "__doc__", "__defaults__", "__kwdefaults__")
_PLAIN_VALUES = (int, float, complex, str, bytes, tuple, list, dict, set, np.ndarray, np.generic)
_ADVICE = "Create it inside the method or function that uses it."


def pickled(value: object, hide_secrets: bool = False) -> bytes:
    """Pickle `value` for `pickle.loads`, with the plug-in files and the user's own code that it uses.

    With `hide_secrets`, credentials in its texts are masked, so that the pickle can be stored.
    """
    pickler = (_SecretFinder if hide_secrets else _Pickler)(buffer := io.BytesIO())
    try:
        # The list fills while the value is pickled, and is written after it.
        pickler.dump((value, pickler.last_steps))
    except Exception as error:
        if culprit := _culprit(pickler.holders):
            raise InputError(culprit) from None
        if pickler.has_own_code:
            raise InputError(_refusal("your code", error)) from None
        raise
    python = sys.version_info[:2] if pickler.has_own_code else None
    data = buffer.getvalue()
    for text in sorted(pickler.secrets, key=len, reverse=True):
        # A pickle states the length of each text, so the masked one must be as long.
        secret, masked = (own.encode(errors="surrogatepass") for own in (text, pickler.secrets[text]))
        data = data.replace(
            secret, masked.ljust(len(secret)) if len(masked) <= len(secret) else b"*" * len(secret)
        )
    return pickle.dumps(_Call(receiving.load, python, data), pickle.HIGHEST_PROTOCOL)


def require_picklable(value: object) -> None:
    """Raise InputError unless a worker could load `value`."""
    try:
        pickle.loads(pickled(value))
    except InputError:
        raise
    except Exception as error:
        raise InputError(_refusal(definition_of(value), error)) from None


def _refusal(what: str, error: Exception) -> str:
    return f"{what} cannot be sent to the workers ({describe(error):.200}). {_ADVICE}"


class _Call:
    """Is unpickled as the result of a call."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._recipe = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._recipe


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles a library's code by name, a plug-in file's with its text, and the user's own by value.

    cloudpickle's own way with functions and classes does not serve. It takes a module beside the script to be
    installed, and it overwrites a class that the loading process already has.
    """

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.has_own_code = False
        self.last_steps: list[tuple[Any, ...]] = []  # The calls to make once everything is loaded.
        self.holders: list[Any] = []  # Where to look if something cannot be pickled.
        self.secrets: dict[str, str] = {}  # Each text that holds a credential, with its masked form.
        self._modules: dict[int, _Call] = {}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return self._reduce_module(value)
        if place := importable_as(value):
            is_plain = isinstance(value, type | FunctionType) and value.__module__ == place[0].__name__
            return NotImplemented if is_plain and not plugin_of(place[0]) else (member, place)
        if place := _place_of_sentinel(value):
            return member, place
        if isinstance(value, io.IOBase) and not isinstance(value, io.StringIO | io.BytesIO):
            raise pickle.PicklingError("it is an open file")  # cloudpickle would send a copy of its text.
        if isinstance(value, CellType):
            with suppress(ValueError):  # The cell may be empty.
                return receiving.new_cell, (), (value.cell_contents,), None, None, receiving.fill_cell
            return receiving.new_cell, ()
        if callable(value) and (digest := known_digest(value)) and digest.text:
            self.last_steps.append((keep_digest, value, digest))
        if recipe := parts.wrapper_recipe(value):
            return _once(value, recipe[0], *recipe[1])
        if isinstance(value, FunctionType):
            return self._reduce_function(value)
        if isinstance(value, type):
            return (
                self._reduce_class(value) if is_written_in_python(value) else super().reducer_override(value)
            )
        if parts.is_numba(value, "CPUDispatcher"):
            if signatures := parts.fixed_signatures(value):
                self.last_steps.append((receiving.compile_signatures, value, signatures))
            return _once(value, receiving.new_dispatcher, value.py_func, value.locals, value.targetoptions)
        if callable(value):
            self.holders.append(value)
        return NotImplemented

    def _reduce_module(self, module: ModuleType) -> tuple[Any, ...]:
        if not is_own(module):
            plugin = plugin_of(module)
            return (load_plugin, (plugin,)) if plugin else (import_module, (module.__name__,))
        self.holders.append(module)
        make, arguments = self._empty_module(vars(module)).__reduce__()
        return make, arguments, parts.module_attributes(module), None, None, receiving.add_missing

    def _empty_module(self, names: Mapping[str, Any]) -> _Call:
        if id(names) not in self._modules:
            basics = {name: names[name] for name in ("__name__", "__package__") if name in names}
            self._modules[id(names)] = _Call(receiving.once, token_of(names), receiving.new_module, basics)
        return self._modules[id(names)]

    def _reduce_function(self, function: FunctionType) -> tuple[Any, ...]:
        self.has_own_code = True
        self.holders.append(function)
        # Numba imports a function's module unless that is None.
        details = {name: getattr(function, name) for name in _FUNCTION_DETAILS} | {"__module__": None}
        code, library = function.__code__, library_of(function)
        module = library or self._empty_module(function.__globals__)
        needs = parts.Needs() if library else parts.needs_of(function)
        if needs.reads_any_global:
            needs.globals |= self._likely_globals(function.__globals__)
        values = [(module, name, self._bare(value)) for name, value in needs.globals.items()]
        values += [(self._bare(owner), name, self._bare(v)) for (owner, name), v in needs.attributes.items()]
        imported = {name: self._bare(each) for name, each in needs.modules.items()}
        state = parts.function_attributes(function), imported, values, needs.submodules
        if library or is_generated(code):
            sent_code = _Call(marshal.loads, marshal.dumps(code))
        else:
            register_user_code(code)
            label = label_of(code.co_filename)
            source = token_of(sys.intern(code.co_filename)), label, code.co_firstlineno, _lines_of(code)
            sent_code = _Call(receiving.new_code, marshal.dumps(code), *source)
        made = _once(function, receiving.new_function, sent_code, module, function.__closure__, details)
        return *made, state, None, None, receiving.fill_function

    def _bare(self, value: Any) -> Any:
        """Leave out the attributes of one of the user's modules, as those that are used are sent singly."""
        return self._empty_module(vars(value)) if isinstance(value, ModuleType) and is_own(value) else value

    def _likely_globals(self, names: Mapping[str, Any]) -> dict[str, Any]:
        """Return the globals that code which calls `eval` may ask for, as far as they can be sent."""
        return {
            name: value
            for name, value in list(names.items())
            if not name.startswith("_")
            and name not in ("In", "Out", "exit", "quit", "get_ipython")  # These are IPython's.
            and (callable(value) or isinstance(value, (ModuleType, *_PLAIN_VALUES)))
            and _failure(value, _Trial) is None
        }

    def _reduce_class(self, defined: Any) -> tuple[Any, ...]:
        self.has_own_code = True
        self.holders.append(defined)
        digest, place = digest_of(defined), definition_of(defined)
        keep_definition(defined, place)  # Cache it, as each task would otherwise parse the script.
        self.last_steps += [(keep_digest, defined, digest), (keep_definition, defined, place)]
        attributes, members = parts.class_attributes(defined), {}
        first = {"__module__": defined.__module__, "__qualname__": defined.__qualname__}
        first |= {
            name: attributes.pop(name) for name in ("__slots__", "__orig_bases__") if name in attributes
        }
        if issubclass(defined, Enum):
            first |= {name: each.value for name, each in defined.__members__.items()}
            for name, each in defined.__members__.items():
                members[name] = {key: value for key, value in vars(each).items() if key[0] != "_"}
            attributes = {
                name: value
                for name, value in attributes.items()
                if name not in members and name != "__new__" and not _is_enum_table(name, value)
            }
        bases = () if is_typeddict(defined) else defined.__bases__
        made = _once(defined, receiving.new_class, type(defined), defined.__name__, bases, first)
        return *made, (attributes, members), None, None, receiving.fill_class


def _place_of_sentinel(value: object) -> tuple[ModuleType, str] | None:
    """Return the library's global that is this object, if it has no state. It is compared by identity."""
    kind = type(value)
    if kind.__mro__[1:] not in ((), (object,)) or callable(value) or getattr(value, "__dict__", None):
        return None
    for key in list(sys.modules) if kind is object else [kind.__module__]:
        if type(module := sys.modules.get(key)) is ModuleType and module.__name__ == key != "builtins":
            for name, own in list(vars(module).items()):
                if own is value and not is_own(module):
                    return module, name
    return None


def _is_enum_table(name: str, value: object) -> bool:
    """Return whether this is one of the attributes, named like `_member_map_`, that an enum makes itself."""
    return name[0] == name[-1] == "_" and name[1:2] != "_" and not isinstance(value, classmethod)


def _once(value: object, make: Any, *arguments: Any) -> tuple[Any, ...]:
    return receiving.once, (token_of(value), make, *arguments)


def _lines_of(code: CodeType) -> list[str]:
    """Return the source lines of a function, if Python has them, with credentials hidden."""
    last = max((end or 0 for part in nested(code) for _, end, _, _ in part.co_positions()), default=0)
    return _redacted(tuple(linecache.getlines(code.co_filename)[code.co_firstlineno - 1 : last]))


@functools.lru_cache(maxsize=1024)
def _redacted(lines: tuple[str, ...]) -> list[str]:
    hidden = io.StringIO(redact("".join(lines))).readlines()
    return hidden if len(hidden) == len(lines) else []  # A secret took several lines.


class _SecretFinder(_Pickler):
    def persistent_id(self, value: Any) -> None:
        """Look at every object that is pickled. Unlike `reducer_override`, this hook also sees texts."""
        named: list[tuple[Any, Any]] = []
        if type(value) is str:
            named = [("", value)]
        elif type(value) is dict:
            named = list(value.items())
        elif isinstance(value, FunctionType) and not importable_as(value):
            constants = [constant for code in nested(value.__code__) for constant in code.co_consts]
            constants += [item for constant in constants if type(constant) is tuple for item in constant]
            named = [("", constant) for constant in constants] + [*parts.closure_of(value)]
            named += () if library_of(value) else parts.needs_of(value).globals.items()
        for name, text in named:
            if type(text) is str and (masked := redact_value(str(name), text)) != text:
                self.secrets.setdefault(text, masked)


class _Trial(_Pickler):
    """Tries one of the globals that `eval` may need, without trying all others again."""

    def _likely_globals(self, names: Mapping[str, Any]) -> dict[str, Any]:
        return {}


class _DataTrial(_Pickler):
    """Tries a value without the user's functions and classes in it, which are tried in their turn."""

    def _reduce_function(self, function: FunctionType) -> tuple[Any, ...]:
        return int, ()

    def _reduce_class(self, defined: Any) -> tuple[Any, ...]:
        return type, (0,)

    def _reduce_module(self, module: ModuleType) -> tuple[Any, ...]:
        return int, ()


def _failure(value: object, pickler: type[_Pickler]) -> Exception | None:
    try:
        pickler(io.BytesIO()).dump(value)
    except Exception as error:
        return error
    return None


def _culprit(holders: list[Any]) -> str | None:
    """Return a message that names the global or the attribute which cannot be pickled, if there is one."""
    for holder in reversed(holders):
        for what, value in _held_by(holder):
            if error := _failure(value, _DataTrial):
                place = holder.__name__ if isinstance(holder, ModuleType) else definition_of(holder)
                return _refusal(f"{place}: {what}", error)
    return None


def _held_by(holder: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(holder, FunctionType):
        needs = parts.Needs() if library_of(holder) else parts.needs_of(holder)
        yield from ((f"the global {name}", value) for name, value in needs.globals.items())
        yield from ((f"the global {m.__name__}.{name}", v) for (m, name), v in needs.attributes.items())
        yield from ((f"the variable {name}", value) for name, value in parts.closure_of(holder))
        yield f"a default of {holder.__name__}", (holder.__defaults__, holder.__kwdefaults__)
    if isinstance(holder, functools.partial):
        yield "an argument of the partial", (holder.args, holder.keywords)
    if isinstance(holder, ModuleType):
        attributes = parts.module_attributes(holder)
    elif isinstance(holder, type):
        fields = {name: field.default for name, field in vars(holder).get("__pydantic_fields__", {}).items()}
        attributes = fields | parts.class_attributes(holder)
    else:
        attributes = getattr(holder, "__dict__", {})
    yield from ((f"the attribute {name}", value) for name, value in attributes.items())
