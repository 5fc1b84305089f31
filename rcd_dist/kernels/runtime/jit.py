"""The decorators that compile kernels. They set numba's options, lock its cache and measure compile time."""

import functools
import gc
import hashlib
import os
import socket
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core import event
from numba.extending import overload, register_jitable

from rcd_dist.base.installation import users_cache

if sys.platform != "win32":
    import fcntl

Function = TypeVar("Function", bound=Callable[..., Any])

# fastmath stays off: it would make sums depend on the processor's vector width, and would hide NaN.
# Numba's runtime (_nrt) is off: kernels allocate nothing, and reference counting slows inner calls.
# The wrapper for C callers is off: there are no such callers, and it takes time to compile.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_compiling = threading.Lock()
compiling_threads: set[int] = set()  # The ids of the threads whose `compile_time` is running.


class _CompileTime(threading.local):
    """The seconds that this thread has spent compiling numba code, loading it, or waiting for either.

    It counts the time inside `with` blocks, which may be nested. Timers subtract it from their readings.
    """

    wall = 0.0
    cpu = 0.0
    _depth = 0

    def __enter__(self) -> None:
        if not self._depth:
            self._started = time.perf_counter(), time.thread_time()
            compiling_threads.add(threading.get_ident())
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        # This thread was already compiling when the listener was registered.
        if not self._depth:
            return
        self._depth -= 1
        if not self._depth:
            compiling_threads.discard(threading.get_ident())
            self.wall += time.perf_counter() - self._started[0]
            self.cpu += time.thread_time() - self._started[1]


compile_time = _CompileTime()


class _CompilerListener(event.Listener):  # type: ignore[misc]
    """Adds all of numba's compiling to `compile_time`.

    This covers users' numba functions, which are compiled during the iterations of their solvers.
    """

    def on_start(self, _event: Any) -> None:
        compile_time.__enter__()

    def on_end(self, _event: Any) -> None:
        compile_time.__exit__()


class _CompilationReporter(event.Listener, threading.local):  # type: ignore[misc]
    """Tells a thread's `callback` when it starts and stops compiling code that is not in numba's cache."""

    callback: Callable[[bool], object] | None = None
    depth = 0

    def on_start(self, _event: Any) -> None:
        self.depth += 1
        if self.callback and self.depth == 1:
            self.callback(True)

    def on_end(self, _event: Any) -> None:
        self.depth = max(self.depth - 1, 0)
        if self.callback and not self.depth:
            self.callback(False)


event.register("numba:compiler_lock", _CompilerListener())
event.register("numba:compile", _reporter := _CompilationReporter())


@contextmanager
def reporting_compilation(notify: Callable[[bool], object]) -> Iterator[None]:
    """Inside `with`, call `notify(True)` when this thread starts to compile, and `notify(False)` after."""
    before, _reporter.callback = _reporter.callback, notify
    try:
        yield
    finally:
        _reporter.callback = before


def on_first_compilation(notify: Callable[[], object]) -> AbstractContextManager[None]:
    once = functools.cache(notify)
    return reporting_compilation(lambda _: once())


def inline(function: Function) -> Function:
    """Decorate a function that kernels call, so that it is inlined into them.

    Unlike `njit`, this compiles no entry point for Python: a call from Python runs the plain function.
    """
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def kernel(*argument_types: Any) -> Callable[[Function], Function]:
    """Decorate a function that Python calls, so that it is compiled for these types on first use.

    Another kernel may call it too, and then inlines it.
    """

    def decorate(function: Function) -> Function:
        compiled: Any = None

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal compiled
            if compiled is None:
                with compile_time, _compiling, _collector_paused():
                    compiled = compiled or _compile(function, argument_types)
            return compiled(*arguments)

        overload(call, jit_options={"forceinline": True, **OPTIONS}, strict=False)(lambda *_: function)
        return cast(Function, call)

    return decorate


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Numba makes millions of objects, and each full collection would visit all those of Dask too."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compile(function: Callable[..., Any], signature: tuple[Any, ...]) -> Any:
    folder = _cache_folder()
    if folder is None:
        return numba.njit(signature, **OPTIONS)(function)
    # Numba does not lock its cache against other processes. It also takes the folder from a global setting,
    # which is therefore changed only while this function compiles.
    with FileLock(folder / f"{function.__name__}.lock"):
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(signature, cache=True, **OPTIONS)(function)
        finally:
            numba.config.CACHE_DIR = users_folder


def _cache_folder() -> Path | None:
    """Return a cache folder whose files can be written and locked, or None if there is none."""
    for parent in (users_cache, _private_temporary_folder):
        with suppress(OSError, RuntimeError):
            folder = parent() / _cache_name()
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as file:
                # Some network file systems have no flock. FileLock would then raise, or fall back to a
                # marker file, which a killed process leaves behind.
                if sys.platform != "win32":
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return folder
    return None


def _private_temporary_folder() -> Path:
    """Return a temporary folder that is closed to other users, because the cache holds code to run."""
    if sys.platform == "win32":  # Each user has a temporary folder of their own.
        return Path(tempfile.gettempdir(), "rcd_dist")
    folder = Path(tempfile.gettempdir(), f"rcd_dist-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


@functools.cache
def _cache_name() -> str:
    """Return the name of the cache folder for this host and this version of the kernels.

    The name holds a hash of all kernel sources and of the compiler settings. Numba alone would notice neither
    an edit to an inlined function in another file nor a change of those settings.
    """
    settings = f"{numba.config.BOUNDSCHECK}{numba.config.OPT}"
    digest = hashlib.sha256(f"{sys.version}{numba.__version__}{settings}".encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return f"{socket.gethostname()}-{digest.hexdigest()[:16]}"
