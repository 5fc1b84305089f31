"""Tables of solvers, problem kinds and generators, by name."""

from collections.abc import Iterator
from typing import Generic, TypeVar

from rcd_dist.errors import InputError, unknown

Entry = TypeVar("Entry")


class Registry(Generic[Entry]):
    def __init__(self, what: str, entries: dict[str, Entry]) -> None:
        self._what = what
        self.entries = entries

    def __getitem__(self, name: object) -> Entry:
        if not isinstance(name, str) or name not in self.entries:
            raise InputError(unknown(self._what, name, self.entries))
        return self.entries[name]

    def __iter__(self) -> Iterator[tuple[str, Entry]]:
        return iter(self.entries.items())
