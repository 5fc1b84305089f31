"""Loading plug-ins, in the client and again in any process that is sent something of theirs."""

import functools
import hashlib
import inspect
import io
import pickle
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from rcd_dist.base.tracebacks import USER_FILES, describe
from rcd_dist.errors import InputError

ENTRY_POINT_GROUP = "rcd_dist.plugins"
_loading = threading.RLock()
_is_importing = ContextVar("is_importing", default=False)
_loaded: dict[str, "PluginFile"] = {}  # by module name


@dataclass(frozen=True)
class PluginFile:
    label: str
    source: str = field(repr=False)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source.encode(errors="backslashreplace")).hexdigest()[:24]

    def load(self) -> ModuleType:
        """The module is named by its content, so an edited file never meets what its forerunner left."""
        name = f"rcd_plugin_{self.digest}"
        # Numba and tracebacks read the source from a file, which a worker lacks.
        path = Path(_scratch_folder().name, f"{name}.py")
        with _loading:
            USER_FILES[str(path)] = self.label
            if name not in _loaded:
                path.write_text(self.source, "utf-8", "backslashreplace")
                sys.modules[name] = module = ModuleType(name)
                module.__file__ = str(path)
                try:
                    with _importing():
                        exec(compile(self.source, path, "exec", dont_inherit=True), vars(module))
                except BaseException as error:
                    del sys.modules[name]
                    if isinstance(error, KeyboardInterrupt):
                        raise
                    raise InputError(_located(error, self.label)) from None
                _check_bounds(module)
                _loaded[name] = self
            return sys.modules[name]


@contextmanager
def _importing() -> Iterator[None]:
    token = _is_importing.set(True)
    try:
        yield
    finally:
        _is_importing.reset(token)


def is_importing_plugin() -> bool:
    """Whether the caller is a plug-in's top-level code."""
    return _is_importing.get()


def _located(error: BaseException, label: str) -> str:
    message = describe(error)
    return message if message.startswith(label) else f"{label}: {message}"


@functools.cache
def _scratch_folder() -> "tempfile.TemporaryDirectory[str]":
    return tempfile.TemporaryDirectory(prefix="rcd_plugins_")


def _check_bounds(module: ModuleType) -> None:
    """A stray index in a numba function would end its worker. `boundscheck=False` declines this."""
    classes = (item for item in vars(module).values() if inspect.isclass(item))
    for owner in (module, *classes):
        for member in vars(owner).values():
            function: Any = member.__func__ if isinstance(member, staticmethod) else member
            is_its_own = type(function).__name__ == "CPUDispatcher" and function.__module__ == module.__name__
            if is_its_own and function.targetoptions.get("boundscheck") is None:
                function.targetoptions["boundscheck"] = True


def named_classes(plugin: ModuleType | type) -> list[Any]:
    """Those that a plug-in defines or gathers from its package, and that have a `name` of their own."""
    members = vars(plugin).values() if isinstance(plugin, ModuleType) else [plugin]
    classes = dict.fromkeys(filter(inspect.isclass, members))
    return [item for item in classes if isinstance(vars(item).get("name"), str) and not is_built_in(item)]


def is_built_in(defined: type) -> bool:
    return defined.__module__.startswith("rcd_dist.")


class Installed(NamedTuple):
    members: list[Any]  # modules and classes
    faults: list[str]


@functools.cache
def installed_plugins() -> Installed:
    found = Installed([], [])
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            with _importing():
                found.members.append(member := entry.load())
        except (Exception, SystemExit) as error:
            place = describe(error, anywhere=True)
            found.faults.append(f"The installed plug-in {entry.name!r} cannot be imported: {place}.")
        else:
            for defined in named_classes(member):
                _note_source(defined.__module__)
    return found


@functools.cache
def source_digest(defined: type) -> str | None:
    """Of the plug-in file that defines a class. None for our own."""
    if plugin := _loaded.get(defined.__module__):
        return plugin.digest
    if (file := _file_of(defined.__module__)) is None or is_built_in(defined):
        return None
    return hashlib.sha256(Path(file).read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:24]


def source_identity(defined: type) -> dict[str, str]:
    """What a class adds to the ids of its runs."""
    return {"source": digest} if (digest := source_digest(defined)) else {}


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if not inspect.isclass(value) or _file_of(value.__module__) not in USER_FILES:
            return NotImplemented
        return _class_in, (_loaded.get(value.__module__, value.__module__), value.__qualname__)


def _class_in(plugin: PluginFile | str, path: str) -> Any:
    """Of a file, or of the installed module with that name."""
    module = import_module(plugin) if isinstance(plugin, str) else plugin.load()
    _note_source(module.__name__)
    return functools.reduce(getattr, path.split("."), module)


def _file_of(module: str) -> str | None:
    return getattr(sys.modules.get(module), "__file__", None)


def _note_source(module: str) -> None:
    if file := _file_of(module):
        USER_FILES.setdefault(file, file)


def pickled(value: object) -> bytes:
    """With the source of every plug-in file that it needs."""
    _Pickler(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(value)
    return buffer.getvalue()
