"""Seeing what a user's code takes from outside, through Python's audit events.

Code may keep what it has read, so that a later run uses a file without opening it. Each access is therefore
remembered under the code that made it: a module's file, or the names of the functions on the stack and of
the globals in which they could keep it. The access counts for every run that can reach that code.
"""

import functools
import os
import sys
import sysconfig
import threading
import time
import weakref
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path, PurePath
from types import CodeType, FrameType, ModuleType
from typing import Any, Literal, NamedTuple, TypeVar

from rcd_dist.base.file_states import FileState, file_state, listing_hash, pattern_hash, variable_hash
from rcd_dist.base.tracebacks import USER_FILES

# In a module that was rebuilt from a pickle, this name holds the module itself.
RECEIVED = "__rcd_dist_module__"

Value = TypeVar("Value")
# The code that made an access: (sweep, name) for a script's function or global, or ("", file) for a module.
Place = tuple[str, str]
# A "path" was handled but not seen to be opened, as if compiled code opens it. A "source" was imported.
# A "doubt" is an action whose inputs cannot be seen, such as starting a program.
Kind = Literal["file", "path", "source", "folder", "declared", "variable", "doubt"]

_STATES: dict[str, Callable[[str], Any]] = {
    "file": file_state,
    "path": file_state,
    "source": file_state,
    "folder": listing_hash,
    "declared": pattern_hash,
    "variable": variable_hash,
    "doubt": lambda _: None,
}
# These packages read code and caches, on which no result depends.
_IGNORED_PACKAGES = {
    "importlib",
    "zipimport",
    "linecache",
    "inspect",
    "logging",
    "numba",
    "llvmlite",
    "kernels",
}
# A call that passes through only these packages is the user's own, and not a library's.
_PASS_THROUGH_PACKAGES = {"os", "collections", "_collections_abc", "subprocess", "ctypes"}
_INSTALLED_FOLDERS = tuple(
    f"{folder}{os.sep}"
    for folder in (
        *(
            Path(root, name)
            for root in ("/", "/usr", sys.prefix, sys.base_prefix)
            for name in ("lib", "lib64")
        ),
        *("/proc", "/sys", sysconfig.get_path("stdlib"), Path(__file__).parents[1]),
    )
)
_ADVICE = ", whose inputs we cannot see (list them in depends_on, even if there are none)"
_CLOCK_TICK_NS = 20_000_000  # The times of files come from a clock that lags by less than this.


class Access(NamedTuple):
    kind: Kind
    name: str  # For a file or a folder, its absolute path.
    state: FileState | str | None
    is_relative: bool = False  # Whether the code gave a relative path.
    is_fresh: bool = False  # Whether the file was written while the run went on.
    has_declaration: bool = False  # Whether the code that made it has `depends_on`.


accesses: dict[Place, set[Access]] = defaultdict(set)
written_files: set[str] = set()  # by any user's code in this process

_current: ContextVar["Audit | None"] = ContextVar("audit", default=None)
_threads: "weakref.WeakKeyDictionary[threading.Thread, Audit]" = weakref.WeakKeyDictionary()
_handling = threading.local()


class Audit:
    """Notes the accesses of one run, or of one import.

    `places` are those that the run's code can reach, and `declaring` those of its code with `depends_on`. An
    access from none of them is noted under `own_places`.
    """

    def __init__(
        self,
        sweep: str = "",
        places: Collection[Place] = (),
        declaring: Collection[Place] = (),
        own_places: Collection[Place] = (),
    ) -> None:
        self.stop_rules: set[str] = set()
        self._sweep, self._places, self._declaring, self._own_places = sweep, places, declaring, own_places
        self._outputs: set[str] = set()
        self._new_folders: set[str] = set()
        self._thread, self._began_ns = 0, time.time_ns() - _CLOCK_TICK_NS

    def call(self, function: Callable[[], Value]) -> Value:
        token, self._thread = _current.set(self), threading.get_ident()
        try:
            with _hooks():
                return function()
        finally:
            self._thread = 0
            _current.reset(token)

    def _callers(self) -> tuple[list[FrameType], set[str]]:
        """Return the user's frames, innermost first, and the packages between them and the event."""
        stacks: list[FrameType | None] = [sys._getframe()]
        if self._thread != threading.get_ident():  # The run's thread started this one.
            stacks.append(sys._current_frames().get(self._thread))
        frames, packages = [], set()
        for frame in stacks:
            while frame and frame.f_code is not Audit.call.__code__:
                if _is_users(frame.f_globals):
                    frames.append(frame)
                elif not frames and frame.f_globals is not globals():
                    name = str(frame.f_globals.get("__name__"))
                    packages.add("kernels" if name.startswith("rcd_dist.kernels") else name.partition(".")[0])
                frame = frame.f_back
        return frames, packages

    def _note(self, kind: Kind, name: str, frames: list[FrameType], is_relative: bool = False) -> None:
        places = {place for frame in frames for place in _places_of(frame, self._sweep)}
        if places.isdisjoint(self._places):
            places.update(self._own_places)
        state, has_declaration = _STATES[kind](name), not places.isdisjoint(self._declaring)
        is_fresh = isinstance(state, FileState) and state.changed_ns >= self._began_ns
        for place in places:
            accesses[place].add(Access(kind, name, state, is_relative, is_fresh, has_declaration))

    def _read(self, kind: Kind, given: Any, ignored: set[str] = _IGNORED_PACKAGES) -> None:
        path = _absolute(given)
        if path in self._outputs or path.startswith(tuple(self._new_folders)):
            return
        if path in USER_FILES or _is_installed(path) or "__pycache__" in path:
            return
        frames, packages = self._callers()
        if frames and packages.isdisjoint(ignored):
            self._note(kind, path, frames, not os.path.isabs(given))  # noqa: PTH117

    def _doubt(self, action: str, by_library_too: bool = True) -> None:
        frames, packages = self._callers()
        if frames and (
            packages.isdisjoint(_IGNORED_PACKAGES) if by_library_too else packages <= _PASS_THROUGH_PACKAGES
        ):
            self._note("doubt", f"{frames[0].f_code.co_qualname} {action}{_ADVICE}", frames)

    def _wrote(self, path: Any) -> None:
        self._outputs.add(_absolute(path))
        written_files.add(_absolute(path))

    def on_open(self, path: Any, _: object, flags: int) -> None:
        is_made = flags & os.O_CREAT and not os.path.exists(path)  # noqa: PTH110
        if is_made or flags & (os.O_WRONLY | os.O_TRUNC):
            self._wrote(path)
        else:
            self._read("file", path)

    def on_path(self, path: str) -> None:
        if "://" in path and not path.startswith("file:"):
            self._doubt("uses a URL")
        elif (state := file_state(path)) and state.size:  # An empty file is a lock or a flag.
            self._read("path", path, _IGNORED_PACKAGES | {"pathlib"})

    def on_rename(self, _: object, target: Any, *__: object) -> None:
        self._wrote(target)

    def on_mkdir(self, path: Any, *_: object) -> None:
        if not os.path.exists(path):  # noqa: PTH110
            self._outputs.add(_absolute(path))
            self._new_folders.add(_absolute(path) + os.sep)

    def on_listing(self, path: Any) -> None:
        self._read("folder", "." if path is None else path)

    def on_database(self, path: Any) -> None:
        self._read("file", path)

    def on_code(self, code: Any) -> None:
        if file_state(file := getattr(code, "co_filename", "")):
            self._read("source", file, {"numba"})

    def on_program(self, *_: object) -> None:
        self._doubt("starts a program", by_library_too=False)

    def on_fork(self) -> None:
        self._doubt("starts a process")

    def on_library(self, path: Any) -> None:
        if file_state(path) and not _is_installed(_absolute(path)):
            self._read("file", path)
            self._doubt(f"loads {Path(path).name}")

    def on_connection(self, *_: object) -> None:
        self._doubt("connects to a server")

    def on_thread(self, thread: threading.Thread) -> None:
        if self._callers()[0]:
            _threads[thread] = self

    def on_variable(self, name: str) -> None:
        frames, packages = self._callers()
        if frames and packages <= _PASS_THROUGH_PACKAGES:
            self._note("variable", name, frames)

    def on_stop_rule(self, *rules: str) -> None:
        if not self.stop_rules.issuperset(rules) and self._callers()[0]:
            self.stop_rules.update(rules)


_HANDLERS: dict[str, Callable[..., None]] = {
    "open": Audit.on_open,
    "os.rename": Audit.on_rename,
    "os.mkdir": Audit.on_mkdir,
    "os.listdir": Audit.on_listing,
    "os.scandir": Audit.on_listing,
    "sqlite3.connect": Audit.on_database,
    "exec": Audit.on_code,
    "subprocess.Popen": Audit.on_program,
    "os.system": Audit.on_program,
    "os.posix_spawn": Audit.on_program,
    "os.spawn": Audit.on_program,
    "os.fork": Audit.on_fork,
    "ctypes.dlopen": Audit.on_library,
    "socket.connect": Audit.on_connection,
    # Python has no events for these.
    "rcd_dist.thread": Audit.on_thread,
    "rcd_dist.path": Audit.on_path,
    "rcd_dist.variable": Audit.on_variable,
    "rcd_dist.stop_rule": Audit.on_stop_rule,
}


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in _HANDLERS or getattr(_handling, "is_active", False):
        return
    audit = _current.get() or (_threads.get(threading.current_thread()) if _threads else None)
    if audit and audit._thread:
        _handling.is_active = True
        try:
            with suppress(OSError, TypeError, ValueError):  # An argument may be a descriptor, or invalid.
                _HANDLERS[event](audit, *arguments)
        finally:
            _handling.is_active = False


def is_auditing() -> bool:
    return _current.get() is not None


def has_changed(place: Place) -> bool:
    """Return whether this code has read something that is now different, and that it has not written."""
    return any(
        _STATES[access.kind](access.name) != access.state
        for access in accesses[place].copy()
        if access.name not in written_files and not (access.is_fresh and access.has_declaration)
    )


_plain_fspath, _plain_start, _PlainEnviron = os.fspath, threading.Thread.start, type(os.environ)
_installing = threading.Lock()
_active_audits = 0
_add_audit_hook = functools.cache(sys.addaudithook)  # A hook cannot be removed.


def _fspath(path: Any) -> Any:
    """Libraries such as h5py and pyarrow call this before their compiled code opens a file."""
    text = _plain_fspath(path)
    _on_event("rcd_dist.path", (text,))
    return text


def _start(thread: threading.Thread) -> None:
    _on_event("rcd_dist.thread", (thread,))
    _plain_start(thread)


class _Environ(_PlainEnviron):  # type: ignore[misc, valid-type]
    def __getitem__(self, name: str) -> Any:
        _on_event("rcd_dist.variable", (name,))
        return super().__getitem__(name)


@contextmanager
def _hooks() -> Iterator[None]:
    """Raise our own events while any audit lasts."""
    global _active_audits
    with _installing:
        _add_audit_hook(_on_event)
        _active_audits += 1
        _install(_fspath, _start, _Environ)
    try:
        yield
    finally:
        with _installing:
            _active_audits -= 1
            if not _active_audits:
                _install(_plain_fspath, _plain_start, _PlainEnviron)


def _install(fspath: Any, start: Any, environ: Any) -> None:
    os.fspath, threading.Thread.start, os.environ.__class__ = fspath, start, environ  # type: ignore[method-assign]


def _absolute(path: Any) -> str:
    return os.path.abspath(os.fsdecode(path))  # noqa: PTH100 (a link must stay, as its target may change)


def _is_users(names: dict[str, Any]) -> bool:
    if RECEIVED in names or (file := names.get("__file__")) in USER_FILES:
        return True
    # A user's script arrives in a pickle, so these modules belong to whatever started the worker.
    is_main = names.get("__name__") in ("__main__", "__mp_main__", "sitecustomize", "usercustomize")
    return isinstance(file, str) and not is_main and not _is_installed(file)


def _is_installed(path: str) -> bool:
    """Return whether a file belongs to a library, to Python or to the system."""
    return "site-packages" in path or "dist-packages" in path or path.startswith(_INSTALLED_FOLDERS)


def _places_of(frame: FrameType, sweep: str) -> list[Place]:
    names, code = frame.f_globals, frame.f_code
    if RECEIVED not in names:
        return [("", names["__file__"])]
    constants = str | PurePath | int | float | ModuleType
    holders = [
        name
        for name in code.co_names
        if name in names and not callable(names[name]) and not isinstance(names[name], constants)
    ]
    return [(sweep, name) for name in (function_key(code), *holders)]


def function_key(code: CodeType) -> str:
    """Return a name for a function that is the same in every process, and tells lambdas apart."""
    return f"{code.co_qualname}:{code.co_firstlineno}"
