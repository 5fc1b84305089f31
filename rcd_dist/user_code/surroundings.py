"""The files, programs and environment variables that a user's code names in its constants.

These are a guess, on which nothing relies: `reads.py` has what a run really reads. But stored run ids include
them, so any change to the patterns here would change ids.
"""

import functools
import hashlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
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
        self.names: set[str] = set()
        self.functions: set[str] = set()  # as `function_key` names them
        self.has_its_files = False  # Whether `contents` has found files, and has left none out.
        self._texts: dict[str, set[str]] = {}  # For each text, the globals and attributes that hold it.
        self._folders: dict[Path, None] = {Path(): None}
        self._is_only_read: dict[str, bool] = {}  # by the text of a literal, or by a name

    def add_text(self, text: str, holder: str) -> None:
        if len(text) < _LONGEST_PATH:
            self._texts.setdefault(text, set()).add(holder)

    def add_function(self, function: FunctionType) -> None:
        used = uses(function.__code__)
        self.names.update(name for use in used for name in use.names)
        values = [_value_of(use, function.__globals__) for use in used]
        for position, (use, value) in enumerate(zip(used, values, strict=True)):
            before = used[position - 1].names[-1:] if position else ()
            if use.name == "__file__" and isinstance(value, str):
                self._folders[Path(value).parent] = None
                if before == ("executable",):  # The script runs itself as a program.
                    self.add_text(value, "")
            elif isinstance(value, str | PurePath) and os.path.isdir(value):  # noqa: PTH112 (never raises)
                self._folders[Path(value)] = None
            next_call = used[position + 1].names[:1] if position + 1 < len(used) else ()
            has_writing_mode = any(map(_is_writing_mode, values[position + 1 : position + 3]))
            path = (use.name, *use.attributes)
            for index, key in enumerate(path):
                # This finds a path that is used as in load(p), p.read_text() or Path(p).read_text().
                call = path[index + 1 :][:1] or (next_call if before == ("Path",) else before)
                if isinstance(key, str) and call not in (("exists",), ("is_file",)):
                    is_read = any(map(_READS.fullmatch, call)) and not has_writing_mode
                    self._is_only_read[key] = self._is_only_read.get(key, True) and is_read

    def _is_input(self, text: str) -> bool:
        names = (holder.rpartition(".")[2] for holder in self._texts.get(text, ()))
        verdicts = {self._is_only_read.get(key) for key in (text, *names)}
        return True in verdicts and False not in verdicts

    def _mentions(self, pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, self.names))

    def contents(self) -> Iterator[tuple[str, str]]:
        """Yield the name and the value of each variable that counts, and the name and hash of each file."""
        texts = list(self._texts)
        if self.names & {"environ", "getenv"}:
            known = set(os.environ)
            variables = [(name, os.environ[name]) for name in texts if name in known]
            yield from variables
            texts += [value for _, value in variables]
        runs = self._mentions(_RUNS)
        opens_to_write = self._mentions(_OPENS) and any(map(_is_writing_mode, texts))
        writes = runs or opens_to_write or self._mentions(_WRITES)
        for text in texts:
            all_count = not writes or self._is_input(text)
            words = text.split() if runs else []  # A text may be a whole command.
            paths = [folder / name for name in dict.fromkeys([text, *words]) for folder in self._folders]
            with suppress(ValueError):
                paths += [Path(found) for word in words[:1] if (found := shutil.which(word))]
            for path in paths:
                with suppress(OSError, ValueError, RuntimeError):
                    if (path := path.expanduser()).is_file() and (all_count or _is_program(path)):
                        self.has_its_files = not writes
                        yield path.name, _file_digest(path.resolve())


def suggests_reading(names: Iterable[str]) -> bool:
    """Return whether code with these names may read a file. `open` alone is too often that of a log."""
    return any(name == "read" or _READS.fullmatch(name) for name in names if name != "open")


def _value_of(use: Use, names: dict[str, Any]) -> Any:
    """Return the constant with which a use starts, also if it is taken from a module or a class."""
    value = use.name if use.kind == "constant" else names.get(use.name) if use.kind == "global" else None
    for attribute in use.attributes:
        if isinstance(value, ModuleType | type):
            value = vars(value).get(attribute)
    return value


def _is_writing_mode(value: object) -> bool:
    return isinstance(value, str) and bool(_WRITING_MODE.fullmatch(value))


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
