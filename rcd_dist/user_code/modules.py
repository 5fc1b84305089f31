"""The plug-ins that some code uses, and the user's own modules that those import."""

import functools
import sys
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import NamedTuple

from rcd_dist.base.bytecode import imports, uses
from rcd_dist.base.file_states import file_hash
from rcd_dist.base.plugin_files import PluginFile, plugin_of
from rcd_dist.user_code.identity import digest_of
from rcd_dist.user_code.origins import is_own
from rcd_dist.user_code.surroundings import suggests_reading


class Source(NamedTuple):
    name: str
    code: CodeType | None
    hash: str | None  # None for a plug-in file, whose text is part of a run's id.


@functools.cache  # The file may be edited later, but the code that was loaded stays.
def source_of(module: ModuleType) -> Source:
    file, code, plugin = str(module.__file__), None, plugin_of(module)
    with suppress(OSError, SyntaxError, ValueError):  # An extension has no source.
        text = plugin.source if isinstance(plugin, PluginFile) else Path(file).read_bytes()
        code = compile(text, file, "exec", dont_inherit=True)
    return Source(module.__name__, code, None if isinstance(plugin, PluginFile) else file_hash(file))


def modules_of(code: object) -> list[ModuleType]:
    """Return the modules that a class or a function needs and that are not sent, first of all its own."""
    names = sorted(digest_of(code).names) or [getattr(code, "__module__", "")]
    found = [module for name in names if (module := sys.modules.get(name)) and plugin_of(module)]
    for module in found:  # The list grows meanwhile.
        found += dict.fromkeys(own for own in _imported_by(module) if own not in found)
    return found


def mentioned_names(code: object) -> set[str]:
    """Return the names in a class or a function of the user's, and in all the code that it can reach."""
    sources = (source_of(module).code for module in modules_of(code))
    in_modules = {name for source in sources if source for use in uses(source) for name in use.names}
    return in_modules | digest_of(code).names


def may_read_unseen_files(code: object) -> bool:
    """Guess whether a run that was not observed has read a file that is not part of its id."""
    return not digest_of(code).has_its_files and suggests_reading(mentioned_names(code))


def _imported_by(module: ModuleType) -> list[ModuleType]:
    modules = filter(None, map(sys.modules.get, _imported_names(module)))
    return [own for own in modules if _is_users(own, module.__name__.partition(".")[0])]


@functools.cache
def _is_users(module: ModuleType, package: str) -> bool:
    """The other modules of an installed plug-in's package count too, as its version is in no id."""
    is_beside = module.__name__.partition(".")[0] == package
    return bool(vars(module).get("__file__")) and (is_beside or bool(plugin_of(module)) or is_own(module))


@functools.cache
def _imported_names(module: ModuleType) -> list[str]:
    names, code = [], source_of(module).code
    for statement in imports(code) if code else ():
        with suppress(ImportError):
            name = resolve_name("." * statement.level + statement.module, module.__package__)
            names += [name.partition(".")[0], name, *(f"{name}.{member}" for member in statement.members)]
    return names
