"""Tables of solvers, problem kinds and generators, by name."""

import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, Generic, TypeVar

from rcd_dist.base.plugin_loading import installed_plugins, named_classes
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
            name, subject = vars(entry)["name"], f"{definition_of(entry)}: the {self._what}"
            if not name.replace("_", "").replace("-", "").isalnum():
                raise InputError(f"{subject} has the name {name!r}. Use letters, digits, - and _.")
            if registry._from_files.setdefault(name, entry) is not entry:
                raise InputError(f"{subject} name {name!r} is taken by another plug-in. Choose another.")
            if missing := sorted(getattr(entry, "__abstractmethods__", ())):
                raise InputError(f"{subject} {name!r} lacks a method. Define {' and '.join(missing)}.")
        return registry


def _by_name(entries: Iterable[type[Entry]]) -> dict[str, type[Entry]]:
    return {vars(entry)["name"]: entry for entry in entries}
