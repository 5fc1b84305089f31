"""Plug-in files and installed plug-ins, which count in a run's id by the whole text of their module."""

import functools
import hashlib
import inspect
import sys
import threading
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from rcd_dist.base.auditing import Audit, accesses, has_changed
from rcd_dist.base.cleanup import scratch_folder
from rcd_dist.base.tracebacks import USER_FILES, describe
from rcd_dist.errors import InputError

ENTRY_POINT_GROUP = "rcd_dist.plugins"
_loading = threading.RLock()
_is_importing = ContextVar("is_importing", default=False)
_loaded: dict[str, "PluginFile"] = {}  # by module name
_imported_files: set[str] = set()  # the files of the importable modules that define plug-ins' classes


@dataclass(frozen=True)
class PluginFile:
    """The source code of a plug-in file, and the `label` by which messages refer to it."""

    label: str
    source: str = field(repr=False)

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.source.encode(errors="backslashreplace")).hexdigest()[:24]

    def load(self) -> ModuleType:
        """Run the source as a module, once in each process, and return the module.

        The module is named after a hash of the source, so an edited file never shares state with its earlier
        version. It is run again if a file that its code has read has changed, as it may keep the content.
        """
        name = f"rcd_plugin_{self.digest}"
        # Numba and tracebacks read the source from a file, and a worker may not have the original.
        path = scratch_folder() / f"{name}.py"
        with _loading:
            USER_FILES[str(path)] = self.label
            if name not in _loaded or has_changed(("", str(path))):
                _loaded.pop(name, None)
                accesses.pop(("", str(path)), None)
                path.write_text(self.source, "utf-8", "backslashreplace")
                sys.modules[name] = module = ModuleType(name)
                module.__file__ = str(path)
                try:
                    _imported(exec, compile(self.source, path, "exec", dont_inherit=True), vars(module))
                except BaseException as error:
                    del sys.modules[name]
                    if isinstance(error, KeyboardInterrupt):
                        raise
                    raise InputError(_describe_with_label(error, self.label)) from None
                _enable_bounds_checks(module)
                _loaded[name] = self
                _register_modules(module)
            return sys.modules[name]


def _imported(load: Callable[..., Any], *arguments: Any) -> Any:
    token = _is_importing.set(True)
    try:
        return Audit().call(functools.partial(load, *arguments))
    finally:
        _is_importing.reset(token)


def is_importing_plugin() -> bool:
    """Return whether a plug-in's top-level code is running in this context."""
    return _is_importing.get()


def _describe_with_label(error: BaseException, label: str) -> str:
    message = describe(error)
    return message if message.startswith(label) else f"{label}: {message}"


def _enable_bounds_checks(module: ModuleType) -> None:
    """Turn on bounds checks in the module's numba functions, unless they set `boundscheck=False`.

    Without the checks, an index out of bounds could crash the worker.
    """
    classes = (item for item in vars(module).values() if inspect.isclass(item))
    for owner in (module, *classes):
        for member in vars(owner).values():
            function: Any = member.__func__ if isinstance(member, staticmethod) else member
            is_plugin_function = (
                type(function).__name__ == "CPUDispatcher" and function.__module__ == module.__name__
            )
            if is_plugin_function and function.targetoptions.get("boundscheck") is None:
                function.targetoptions["boundscheck"] = True


def named_classes(plugin: ModuleType | type) -> list[Any]:
    """Return the classes that a plug-in defines or imports and that set a `name` themselves.

    Built-in classes are left out, as are classes that only inherit a name.
    """
    members = vars(plugin).values() if isinstance(plugin, ModuleType) else [plugin]
    classes = dict.fromkeys(filter(inspect.isclass, members))
    return [item for item in classes if isinstance(vars(item).get("name"), str) and not is_built_in(item)]


def is_built_in(defined: object) -> bool:
    return str(getattr(defined, "__module__", "")).startswith("rcd_dist.")


class Installed(NamedTuple):
    """The plug-ins that installed packages declare as entry points."""

    plugins: list[Any]  # the modules and classes that were loaded
    load_errors: list[str]  # a message for each entry point that failed to load


@functools.cache
def installed_plugins() -> Installed:
    """Import all installed plug-ins. A failure is recorded in the result, and not raised."""
    found = Installed([], [])
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            found.plugins.append(member := _imported(entry.load))
        except (Exception, SystemExit) as error:
            place = describe(error, anywhere=True)
            found.load_errors.append(f"The installed plug-in {entry.name!r} cannot be imported: {place}.")
        else:
            _register_modules(member)
    return found


def _register_modules(plugin: ModuleType | type) -> None:
    for defined in named_classes(plugin):
        if defined.__module__ not in (*_loaded, "__main__"):
            _register(sys.modules.get(defined.__module__))


def _register(module: ModuleType | None) -> None:
    """Record an importable module as a plug-in's, so that error messages point to its lines."""
    if file := getattr(module, "__file__", None):
        _imported_files.add(file)
        USER_FILES.setdefault(file, file)


def plugin_of(module: ModuleType) -> PluginFile | str | None:
    """Return what `load_plugin` needs to load this module in another process, or None if it is no plug-in."""
    if module.__name__ in _loaded:
        return _loaded[module.__name__]
    return module.__name__ if vars(module).get("__file__") in _imported_files else None


def load_plugin(plugin: PluginFile | str) -> ModuleType:
    """Return the module of a plug-in file, or the installed plug-in module with this name."""
    if isinstance(plugin, PluginFile):
        return plugin.load()
    module: ModuleType = Audit().call(functools.partial(import_module, plugin))
    _register(module)
    return module


@functools.cache  # The file may be edited later, but the code that was loaded stays.
def plugin_digest(module: ModuleType, defined: type | None = None) -> str:
    """Return a hash of a plug-in module's text. A class `defined` by a reload has the file read again."""
    if plugin := _loaded.get(module.__name__):
        return plugin.digest
    return hashlib.sha256(Path(str(module.__file__)).read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:24]
