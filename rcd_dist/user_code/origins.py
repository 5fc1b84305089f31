"""Telling the user's own code from that of libraries and plug-ins, which workers can import."""

import functools
import hashlib
import importlib.metadata
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from rcd_dist.base.auditing import RECEIVED
from rcd_dist.base.plugin_files import plugin_digest, plugin_of

_IMMUTABLE_TYPE, _HEAP_TYPE = 1 << 8, 1 << 9
# These belong to their process, or are compared by identity, so a copy would be wrong.
_SINGLETONS = (
    ("os", "environ"),
    ("sys", "stdout"),
    ("sys", "stderr"),
    ("dataclasses", "MISSING"),
    ("numpy.random.mtrand", "_rand"),
)
# The functions of these modules do not say where they can be imported from.
_MODULES_TO_SEARCH = ("random", "numpy.random", "scipy.special")


def is_own(module: ModuleType) -> bool:
    """Return whether this is the user's script or notebook, or a module that is local or editable."""
    return RECEIVED in vars(module) or (plugin_of(module) is None and _library_version(module) is None)


def version_of(module: ModuleType) -> str | None:
    """Return a text that changes whenever the code of a library's or a plug-in's module does."""
    return plugin_digest(module) if plugin_of(module) else _library_version(module)


def _library_version(module: ModuleType) -> str | None:
    names = vars(module)
    if file := names.get("__file__") or next(iter(names.get("__path__", ())), None):
        return _version_at(module.__name__.partition(".")[0], file)
    # An extension can make submodules that have no file.
    package = sys.modules.get(module.__name__.partition(".")[0], module)
    return _version_at(module.__name__, None) if package is module else _library_version(package)


def version_before_import(package: str) -> str | None:
    """Return the version of a top-level package without importing it, or None if it is the user's own."""
    if module := sys.modules.get(package):
        return _library_version(module)
    if (spec := find_spec(package)) is None:
        return "absent"
    folders = spec.submodule_search_locations or ()
    return _version_at(package, spec.origin if spec.has_location else next(iter(folders), None))


@functools.cache
def _version_at(package: str, file: str | None) -> str | None:
    if package in ("__main__", "__mp_main__"):
        return None
    if package == "rcd_dist":  # Our classes state their own revisions.
        return ""
    if file is None:
        return "" if package in (*sys.stdlib_module_names, *sys.builtin_module_names) else None
    path = Path(file).resolve()
    is_in_site = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    if not is_in_site and path.is_relative_to(_standard_library(package)):
        return ""
    found = _distributions([package])
    if is_in_site and not found:
        found = _distributions(_distribution_names().get(package, []))
    if versions := [_release(each, package) for each in found if is_in_site or _holds(each, package, path)]:
        return " ".join(sorted(versions))
    if path.is_file() and (is_in_site or file.endswith(tuple(EXTENSION_SUFFIXES))):
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return None


def _standard_library(package: str) -> Path:
    folder = Path(sysconfig.get_path("stdlib")).resolve()
    # Windows keeps the compiled standard modules beside that folder.
    return folder.parent if sys.platform == "win32" and package in sys.stdlib_module_names else folder


_distribution_names = functools.cache(importlib.metadata.packages_distributions)


def _distributions(names: list[str]) -> list[importlib.metadata.Distribution]:
    found = []
    for name in names:
        with suppress(importlib.metadata.PackageNotFoundError, ValueError):
            found.append(importlib.metadata.distribution(name))
    return found


def _installed_files(distribution: importlib.metadata.Distribution, package: str) -> list[str]:
    """Return the lines of the installer's record, with a hash in each, for the package's own files."""
    lines = (distribution.read_text("RECORD") or "").splitlines()
    return sorted(
        line for line in lines if line.startswith((f"{package}/", f"{package}.")) and ",sha" in line
    )


def _holds(distribution: importlib.metadata.Distribution, package: str, path: Path) -> bool:
    folder = Path(str(distribution.locate_file(""))).resolve()
    return path.is_relative_to(folder) and bool(_installed_files(distribution, package))


def _release(distribution: importlib.metadata.Distribution, package: str) -> str:
    if distribution.read_text("direct_url.json") is None:
        return distribution.version
    # A package from a folder or a repository can be installed again with other code and the same version.
    return hashlib.sha256(repr(_installed_files(distribution, package)).encode()).hexdigest()


def forget_versions() -> None:
    _version_at.cache_clear()
    _distribution_names.cache_clear()


def importable_as(value: Any) -> tuple[ModuleType, str] | None:
    """Return the library's or plug-in's module from which a worker can take `value`, and its name there."""
    if not callable(value):
        for name, path in _SINGLETONS:
            if getattr(sys.modules.get(name), path, None) is value is not None:
                return sys.modules[name], path
        return None
    try:
        places = [(getattr(value, "__module__", ""), getattr(value, "__qualname__", value.__name__))]
        places += [(name, value.__name__) for name in _MODULES_TO_SEARCH]
    except Exception:  # A callable object may have no name, or any __getattr__.
        return None
    for name, path in places:
        with suppress(AttributeError, KeyError):
            if member(module := sys.modules[name], path) is value and not is_own(module):
                return module, path
    return None


def member(module: ModuleType, path: str) -> Any:
    return functools.reduce(getattr, path.split("."), module)


def is_written_in_python(defined: type) -> bool:
    return defined.__flags__ & (_HEAP_TYPE | _IMMUTABLE_TYPE) == _HEAP_TYPE


def library_of(function: FunctionType) -> ModuleType | None:
    """Return the module in which a function looks up its globals, unless that is the user's own."""
    names: Mapping[str, Any] = function.__globals__
    module = sys.modules.get(names.get("__name__", ""))
    return module if module and vars(module) is names and not is_own(module) else None
