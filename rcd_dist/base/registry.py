"""Tables of solvers, problem kinds and generators, by name."""

import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, Generic, TypeVar

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import installed_plugins, named_classes
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError, InputWarning, unknown

Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    """The subclasses of `base` that users can name.

    Where names collide, a plug-in file wins over an installed plug-in, and both win over a built-in class.
    A new built-in name therefore never breaks a user's plug-in.
    """

    def __init__(self, what: str, base: Any, built_in: Iterable[type[Entry]]) -> None:
        self._what, self._base = what, base
        self._built_in = _by_name(built_in)
        self._from_files: dict[str, type[Entry]] = {}

    def __getitem__(self, name: object) -> type[Entry]:
        """Return the class of this name. In place of a name, Python code may give a subclass itself."""
        if callable(name) or isinstance(name, self._base):
            return self._checked(name)
        entries = dict(self)
        if not isinstance(name, str) or name not in entries:
            raise InputError(" ".join([unknown(self._what, name, entries), *installed_plugins().load_errors]))
        if entries[name] is not self._built_in.get(name, entries[name]):
            warnings.warn(
                f"{definition_of(entries[name])}: this {self._what} is used in place of the built-in "
                f"{name!r}. To use both, rename it.",
                InputWarning,
                stacklevel=1,
            )
        return entries[name]

    def __iter__(self) -> Iterator[tuple[str, type[Entry]]]:
        installed = (entry for plugin in installed_plugins().plugins for entry in self.found_in(plugin))
        return iter((self._built_in | _by_name(installed) | self._from_files).items())

    def found_in(self, plugin: ModuleType | type) -> list[type[Entry]]:
        return [entry for entry in named_classes(plugin) if issubclass(entry, self._base)]

    def extended(self, plugins: Iterable[ModuleType]) -> "Registry[Entry]":
        """Return a new registry with the classes of these plug-in files.

        This one stays as it is, since another workflow in this process may use the names otherwise.
        """
        registry: Registry[Entry] = Registry(self._what, self._base, self._built_in.values())
        for entry in (entry for plugin in plugins for entry in self.found_in(plugin)):
            name = vars(self._checked(entry))["name"]
            if registry._from_files.setdefault(name, entry) is not entry:
                raise InputError(
                    f"{definition_of(entry)}: the {self._what} name {name!r} is taken by another plug-in. "
                    "Choose another."
                )
        return registry

    def _checked(self, entry: Any) -> type[Entry]:
        if not (isinstance(entry, type) and issubclass(entry, self._base)):
            raise InputError(
                f"{entry!r:.80} is no {self._what}. Give a name, or a subclass of "
                f"rcd_dist.plugin.{self._base.__name__}: the class itself, and not an instance."
            )
        if entry in self._built_in.values():
            return entry
        fault, name = "", vars(entry).get("name", entry.__name__)
        if not isinstance(name, str) or not name.replace("_", "").replace("-", "").isalnum():
            fault = f"has the name {name!r}. Use letters, digits, - and _"
        elif missing := sorted(getattr(entry, "__abstractmethods__", ())):
            fault = f"{name!r} lacks a method. Define {' and '.join(missing)}"
        elif not hasattr(entry, "name") and issubclass(entry, Parameters):
            fault = f'{name} has no name. Give it a line like name = "mine"'
        if fault:
            raise InputError(f"{definition_of(entry)}: the {self._what} {fault}.")
        return entry


def _by_name(entries: Iterable[type[Entry]]) -> dict[str, type[Entry]]:
    return {vars(entry)["name"]: entry for entry in entries}
