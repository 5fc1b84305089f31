"""The files, programs and environment variables that a user's code names in its constants."""

import functools
import hashlib
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from types import FunctionType, ModuleType
from typing import Any

from rcd_dist.base.bytecode import Use, uses

_READS = re.compile(r"open|load\w*|read_\w+|fromfile|genfromtxt|mmread")
_WRITES = re.compile(
    r"write\w*|save\w*|dump|mmwrite|tofile|touch|truncate|copyfile|connect|basicConfig|\w*FileHandler|O_CREAT"
    r"|O_APPEND|O_WRONLY|O_RDWR|FileLock|to_(csv|json|parquet|pickle|hdf|netcdf|excel|feather|zarr)"
)
_OPENS = re.compile(r"\w*open\w*|\w*File|memmap")
_RUNS = re.compile(r"subprocess|Popen|check_call|check_output|system|popen|posix_spawnp?")
_WRITING_MODE = re.compile(r"[wax][bt]?\+?[bt]?|r[bt]?\+[bt]?")
_PROGRAM_SUFFIXES = {".py", ".sh", ".r", ".jl", ".m", ".pl", ".jar", ".so", ".dylib", ".dll", ".exe"}
_LONGEST_PATH = 4096


class Surroundings:
    """Collects the texts and names in some code, and then finds what they refer to outside Python.

    A file that the code itself writes must not count, or its runs would be repeated every time. So if the
    code writes any file or runs any program, only programs count, and files that it does nothing but read.
    """

    def __init__(self) -> None:
        self.texts: dict[str, None] = {}  # in the order in which they were met
        self.names: set[str] = set()
        self._folders: dict[Path, None] = {Path(): None}
        self._is_only_read: dict[str, bool] = {}

    def add_text(self, text: str) -> None:
        if len(text) < _LONGEST_PATH:
            self.texts[text] = None

    def add_function(self, function: FunctionType) -> None:
        used, names = uses(function.__code__), function.__globals__
        self.names.update(name for use in used for name in use.names)
        for position, use in enumerate(used):
            value, attributes = _value_of(use, names)
            if not isinstance(value, str | PurePath):
                continue
            text, before, after = str(value), used[max(position - 2, 0) : position], used[position + 1 :][:2]
            if use.name == "__file__" or os.path.isdir(text):  # noqa: PTH112, as Path.is_dir can raise
                self._folders[Path(text).parent if use.name == "__file__" else Path(text)] = None
            if attributes[:1] not in (("exists",), ("is_file",)):
                is_read = _is_read(attributes, before, after)
                self._is_only_read[text] = self._is_only_read.get(text, True) and is_read

    def _mentions(self, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, self.names))

    def contents(self) -> Iterator[tuple[str, str]]:
        """Yield the name and the value of each variable that counts, and the name and hash of each file."""
        texts = list(self.texts)
        if self.names & {"environ", "getenv"}:
            variables = [(name, os.environ[name]) for name in texts if name in {*os.environ}]
            yield from variables
            texts += [value for _, value in variables]
        runs = self._mentions(_RUNS)
        opens_to_write = self._mentions(_OPENS) and any(map(_WRITING_MODE.fullmatch, texts))
        writes = runs or opens_to_write or self._mentions(_WRITES)
        for text in texts:
            all_count = not writes or self._is_only_read.get(text, False)
            words = text.split() if runs else []  # A text may be a whole command.
            paths = [folder / name for name in dict.fromkeys([text, *words]) for folder in self._folders]
            with suppress(ValueError):
                paths += [Path(found) for word in words[:1] if (found := shutil.which(word))]
            for path in paths:
                with suppress(OSError, ValueError, RuntimeError):
                    if (path := path.expanduser()).is_file() and (all_count or _is_program(path)):
                        yield path.name, _file_digest(path.resolve())


def _value_of(use: Use, names: dict[str, Any]) -> tuple[Any, tuple[str, ...]]:
    """Return the constant that a use stands for, also through modules, and the attributes taken of it."""
    value = use.name if use.kind == "constant" else names.get(use.name) if use.kind == "global" else None
    attributes = use.attributes
    while attributes and isinstance(value, ModuleType | type):
        value, attributes = vars(value).get(attributes[0]), attributes[1:]
    return value, attributes


def _is_read(attributes: tuple[str, ...], before: tuple[Use, ...], after: tuple[Use, ...]) -> bool:
    """Return whether a path is used as in `load(path)`, `path.read_text()` or `Path(path).read_text()`."""
    if any(use.kind == "constant" and _WRITING_MODE.fullmatch(str(use.name)) for use in after):
        return False
    calls = attributes[:1] or (before[-1].names[-1:] if before else ())
    if calls == ("Path",) and after and after[0].kind == "attribute":
        calls = after[0].names[:1]
    return any(map(_READS.fullmatch, calls))


def _is_program(path: Path) -> bool:
    if path.suffix.lower() in _PROGRAM_SUFFIXES:
        return True
    # Some file systems mark every file as executable, so the first bytes decide: a script, ELF or Mach-O.
    with path.open("rb") as file:
        return file.read(4).startswith((b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe"))


@functools.cache
def _file_digest(path: Path) -> str:
    if path.parts[1:2] in (("proc",), ("sys",)):  # These show the machine's state, which always changes.
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


forget_files = _file_digest.cache_clear
