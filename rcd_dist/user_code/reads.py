"""What a run has read besides its problem, and whether that is still as it was."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path, PurePath
from typing import Any, Literal, NamedTuple

from rcd_dist.base import auditing, file_states
from rcd_dist.base.auditing import Access, Audit, Place, Value
from rcd_dist.user_code.identity import digest_of
from rcd_dist.user_code.modules import modules_of, source_of

_HASHES: dict[str, Callable[[str], str | None]] = {
    "file": file_states.file_hash,
    "optional file": file_states.file_hash,
    "folder": file_states.listing_hash,
    "declared": file_states.pattern_hash,
}


class Read(NamedTuple):
    """One thing that a run has read. An "optional file" is compared only on a machine that has it."""

    kind: Literal["file", "optional file", "folder", "declared", "module", "variable", "doubt", "stop rule"]
    name: str
    hash: str | None = None  # None if it did not exist.
    folder: str = ""  # The run's working directory, if `name` is a relative path.

    def why_outdated(self) -> str:
        """Return why a run that read this may be out of date, or "" if this machine has the same content."""
        if self.kind == "doubt":
            return self.name
        if self.kind == "variable":
            is_same = file_states.variable_hash(self.name) == self.hash
            return "" if is_same else f"the environment variable {self.name} differs from the workers'"
        if self.kind == "stop rule":
            return ""
        if self.kind == "module":
            found = {file_states.file_hash(_file_of_module(self.name))} - {None}
        else:  # The project may have been copied or moved since, so both places count.
            paths = {str(Path(folder, self.name)) for folder in (self.folder, Path.cwd())}
            found = {_HASHES[self.kind](path) for path in paths} - {None}
            if not found and self.kind == "declared":  # It may be a program on the PATH.
                found = {file_states.pattern_hash(self.name)} - {None}
        if not found:
            may_be_absent = self.hash is None or self.kind in ("optional file", "module")
            return "" if may_be_absent else f"{self.name} is not on this machine"
        what = f"the module {self.name}" if self.kind == "module" else self.name
        return "" if found == {self.hash} else f"{what} has changed"


def _file_of_module(name: str) -> str:
    with suppress(ImportError, ValueError, AttributeError):
        return str(getattr(sys.modules.get(name), "__file__", None) or find_spec(name).origin)  # type: ignore[union-attr]
    return ""


def declared_files(code: object) -> list[str] | None:
    """Return the names in `depends_on`, or None if the code has no such list."""
    names = getattr(code, "depends_on", None)
    names = [names] if isinstance(names, str | PurePath) else names
    if isinstance(names, list | tuple | set | frozenset) and all(
        isinstance(n, str | PurePath) for n in names
    ):
        return sorted(os.path.expanduser(name) for name in names)  # noqa: PTH111 (keeps a leading ./)
    return None


def absent_files(code: object) -> list[str]:
    return [name for name in declared_files(code) or () if file_states.pattern_hash(name) is None]


class Observation:
    """Collects what the user's classes and functions in `code` read during one run of a sweep.

    Built-in code reads nothing but its problem. A run with no other code is not audited.
    """

    def __init__(self, code: Iterable[Any], sweep: str) -> None:
        self.earlier: set[Read] = set()  # read before the run's checkpoint, or by its generators
        self._code, self.sweep = [own for own in code if digest_of(own).text], sweep
        # A declaration that names an absent file is wrong, or means something else, so it is not trusted.
        self._declaring = [
            own for own in self._code if declared_files(own) is not None and not absent_files(own)
        ]
        self._note_declared()
        self._audit = Audit(
            sweep,
            {place for own in self._code for place in self._places(own)},
            {place for own in self._declaring for place in self._places(own)},
            [self._own_place(own) for own in self._code],
        )

    @property
    def has_users_code(self) -> bool:
        return bool(self._code)

    def call(self, function: Callable[[], Value]) -> Value:
        return self._audit.call(function) if self._code else function()

    def _own_place(self, code: object) -> Place:
        digest = digest_of(code)
        is_script = bool(digest.names)
        return (self.sweep, str(digest.text)) if is_script else ("", str(modules_of(code)[0].__file__))

    def _places(self, code: object) -> list[Place]:
        in_script = [(self.sweep, name) for name in digest_of(code).names]
        return [self._own_place(code), *in_script, *(("", str(own.__file__)) for own in modules_of(code))]

    def _note_declared(self) -> None:
        for code in self._code:
            for name in declared_files(code) or ():
                access = Access("declared", name, file_states.pattern_hash(name))
                auditing.accesses[self._own_place(code)].add(access)

    def reads(self) -> list[Read] | None:
        """Return all that the run has read so far, or None if it has no user's code."""
        if not self._code:
            return None
        self._note_declared()  # A file may have changed meanwhile.
        found = self.earlier | {Read("stop rule", rule) for rule in self._audit.stop_rules.copy()}
        for code in self._code:
            is_declaring = any(code is own for own in self._declaring)
            for place in self._places(code):
                for access in auditing.accesses.get(place, set()).copy():
                    found.update(_as_read(access, is_declaring or access.has_declaration))
            sources = map(source_of, modules_of(code))
            found.update(Read("module", own.name, own.hash) for own in sources if own.hash)
        return sorted(found, key=str)


def _as_read(access: Access, is_declared: bool) -> Iterator[Read]:
    """Yield what an access stands for, unless it does not count."""
    kind, name, state = access[:3]
    if kind == "declared":
        yield Read(kind, name, state, "" if Path(name).is_absolute() else str(Path.cwd()))  # type: ignore[arg-type]
    elif kind == "doubt" or kind == "variable":
        if not is_declared:
            yield Read(kind, name, state)  # type: ignore[arg-type]
    elif kind == "folder":
        if not is_declared:
            yield _file_read(kind, access, state)  # type: ignore[arg-type]
    else:
        is_written = name in auditing.written_files
        if is_declared and (is_written or access.is_fresh or file_states.file_state(name) != state):
            return  # It is the output of the run, or of its program.
        if not (is_written and kind == "path"):
            digest = file_states.past_file_hash(name, state)
            yield _file_read("optional file" if is_declared or kind == "source" else "file", access, digest)


def _file_read(kind: Any, access: Access, digest: str | None) -> Read:
    if access.is_relative or Path(access.name).is_relative_to(Path.cwd()):
        with suppress(ValueError):  # Windows has no relative path to another drive.
            return Read(kind, os.path.relpath(access.name), digest, str(Path.cwd()))
    return Read(kind, access.name, digest)
