"""Tables of solvers, problem kinds and generators, by name."""

from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, Generic, TypeVar

from rcd_dist.base.plugin_loading import installed_plugins, named_classes
from rcd_dist.errors import InputError, definition_of, unknown

Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    """Each class has a `name`. Installed plug-ins are imported only for a name that is not among `entries`.

    `latecomers` are built in too, but give way to a plug-in of their name, which may be older than they are.
    """

    def __init__(
        self, what: str, base: Any, entries: Iterable[type[Entry]], latecomers: Iterable[type[Entry]] = ()
    ) -> None:
        self._what, self._base = what, base
        self._entries: dict[str, type[Entry]] = {vars(entry)["name"]: entry for entry in entries}
        self._latecomers = {vars(entry)["name"]: entry for entry in latecomers}

    def __getitem__(self, name: object) -> type[Entry]:
        if isinstance(name, str) and name in self._entries:
            return self._entries[name]
        entries = dict(self)
        if not isinstance(name, str) or name not in entries:
            raise InputError(" ".join([unknown(self._what, name, entries), *installed_plugins().faults]))
        return entries[name]

    def __iter__(self) -> Iterator[tuple[str, type[Entry]]]:
        installed = (entry for plugin in installed_plugins().members for entry in self.found_in(plugin))
        others = {vars(entry)["name"]: entry for entry in installed}
        return iter((self._entries | self._latecomers | others | self._entries).items())

    def found_in(self, plugin: ModuleType | type) -> list[type[Entry]]:
        return [entry for entry in named_classes(plugin) if issubclass(entry, self._base)]

    def extended(self, plugins: Iterable[ModuleType]) -> "Registry[Entry]":
        """A new table. Another workflow in this process may give the same names other meanings."""
        table: Registry[Entry] = Registry(
            self._what, self._base, self._entries.values(), self._latecomers.values()
        )
        for entry in (entry for plugin in plugins for entry in self.found_in(plugin)):
            name, subject = vars(entry)["name"], f"{definition_of(entry)}: the {self._what}"
            if not name.replace("_", "").replace("-", "").isalnum():
                raise InputError(f"{subject} has the name {name!r}. Use letters, digits, - and _.")
            if table._entries.setdefault(name, entry) is not entry:
                raise InputError(f"{subject} name {name!r} is taken. Choose another.")
            if missing := sorted(getattr(entry, "__abstractmethods__", ())):
                raise InputError(f"{subject} {name!r} lacks a method. Define {' and '.join(missing)}.")
        return table
