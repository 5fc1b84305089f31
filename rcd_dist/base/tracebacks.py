"""Describing an error with the file and line of the user's code that caused it."""

import functools
import inspect
import linecache
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import CodeType
from typing import Any
from weakref import WeakKeyDictionary

from rcd_dist.base.bytecode import nested
from rcd_dist.errors import InputError, WorkerError
from rcd_dist.redaction import redact

# Maps the path of each plug-in's source file to the name that messages show for it.
USER_FILES: dict[str, str] = {}
# The same for scripts and cells. Only the functions in `_user_code` count as the user's there, because a
# script also holds the call that starts the sweep, which is not to blame for what fails below it.
_script_labels: dict[str, str] = {}
_user_code: set[tuple[str, int, str]] = set()
_definitions: WeakKeyDictionary[type, str] = WeakKeyDictionary()  # for classes that were sent or received
_LONGEST_TRACEBACK = 8000


def register_user_code(code: CodeType, label: str | None = None) -> None:
    """Let messages point to the lines of this function from a script, a cell or a local module."""
    if not is_generated(code):
        _script_labels[code.co_filename] = label or label_of(code.co_filename)
        _user_code.update(map(_key_of, nested(code)))


def is_generated(code: CodeType) -> bool:
    """Return whether `dataclasses` or `namedtuple` wrote this code, so that its lines mean nothing."""
    return code.co_qualname.startswith("__create_fn__") or "_tuple_new" in code.co_names


def _key_of(code: CodeType) -> tuple[str, int, str]:
    return code.co_filename, code.co_firstlineno, code.co_qualname


def _is_user_code(code: CodeType) -> bool:
    return code.co_filename in USER_FILES or _key_of(code) in _user_code


def label_of(file: str) -> str:
    """Return the name by which messages refer to a user's file or cell."""
    if label := USER_FILES.get(file) or _script_labels.get(file):
        return label
    with suppress(KeyError, AttributeError, TypeError):  # IPython may be absent, or may not know the file.
        return " ".join(sys.modules["IPython"].get_ipython().compile.format_code_name(file))
    return Path(file).name


def describe(error: BaseException, anywhere: bool = False) -> str:
    """Return a short description of `error`, with credentials hidden.

    It starts with the innermost file and line of the user's code in the traceback, if there is one. With
    `anywhere`, any file counts.
    """
    if isinstance(error, WorkerError):
        return redact(str(error))
    message = error.msg if isinstance(error, SyntaxError) else str(error)
    place = _file_and_line(error, anywhere)
    if place and type(error).__module__.startswith("numba."):
        message = numba_summary(error)
    return redact(f"{place}{type(error).__name__}{': ' if message else ''}{message}")


def numba_summary(error: BaseException) -> str:
    """Return the first few lines of numba's message, which runs to pages."""
    lines = (line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines())
    message = " ".join([line for line in lines if line and not line.startswith("Failed in")][:3])
    return re.split(r' (?:File "|During: )', message)[0]


def _file_and_line(error: BaseException, anywhere: bool) -> str:
    """Return "file, line N: " for the user's innermost frame (any file's, with `anywhere`), or else ""."""
    frames = [(frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    places = [(code.co_filename, line, _is_user_code(code)) for code, line in frames]
    names = _script_labels | USER_FILES
    if isinstance(error, SyntaxError):
        places.append((str(error.filename), error.lineno or 1, error.filename in USER_FILES))
    elif type(error).__module__.startswith("numba."):  # Numba's message lists the innermost frame first.
        names = {str(Path(file).resolve()): name for file, name in names.items()} | names
        for file, line in reversed(re.findall(r'File "(.+?)", line (\d+)', str(error))):
            places.append((path := str(Path(file).resolve()), int(line), path in names))
    for file, line, is_users in reversed(places):
        if is_users or (anywhere and not file.startswith("<")):
            return f"{names.get(file, file)}, line {line}: "
    return ""


def format_traceback(error: BaseException) -> str:
    """Return the traceback of `error` and its causes, from the user's first frame on if it has one.

    Credentials are hidden, no variable is shown, and the middle of a very long text is left out.
    """
    summary = traceback.TracebackException.from_exception(error)
    pending: list[tuple[Any, Any]] = [(summary, error)]
    while pending:
        part, raised = pending.pop()
        codes = [frame.f_code for frame, _ in traceback.walk_tb(raised.__traceback__)]
        del part.stack[: next((i for i, code in enumerate(codes) if _is_user_code(code)), 0)]
        linked = [(part.__cause__, raised.__cause__), (part.__context__, raised.__context__)]
        linked += zip(part.exceptions or (), getattr(raised, "exceptions", ()), strict=False)
        pending += [pair for pair in linked if pair[0] is not None]
    names = _script_labels | USER_FILES
    text = re.sub(r'(?<=File ")[^"\n]+', lambda file: names.get(file[0], file[0]), "".join(summary.format()))
    text = redact(re.sub(r"\x1b\[[\d;]*m", "", text))
    if len(text) > _LONGEST_TRACEBACK:
        half = _LONGEST_TRACEBACK // 2 - 20
        text = f"{text[:half]}\n  [some lines are left out]\n{text[-half:]}"
    return text


def name_of(code: object) -> str:
    """Return the name of a class or function. Unlike its repr, that is the same in every process."""
    return getattr(code, "__name__", type(code).__name__)


def definition_of(defined: Any) -> str:
    """Return the file and line that define a class or a callable, or its name if they are unknown."""
    while isinstance(defined, functools.partial):
        defined = defined.func
    if not isinstance(defined, type):
        defined = inspect.unwrap(defined)
        if code := getattr(defined, "__code__", None):
            file = code.co_filename
            return f"{(_script_labels | USER_FILES).get(file, file)}, line {code.co_firstlineno}"
        if hasattr(defined, "__name__"):
            return str(defined.__name__)
        defined = type(defined)
    if place := _definitions.get(defined) or _place_by_methods(defined):
        return place
    with suppress(OSError, TypeError, SyntaxError):
        file = inspect.getfile(defined)
        return f"{(_script_labels | USER_FILES).get(file, file)}, line {inspect.getsourcelines(defined)[1]}"
    return str(defined.__qualname__)


def _place_by_methods(defined: type) -> str | None:
    """Find a class of a script or a cell from its first method, as `inspect` needs a module with a file."""
    members = (getattr(each, "__func__", getattr(each, "fget", each)) for each in vars(defined).values())
    codes = [inspect.unwrap(each).__code__ for each in members if inspect.isfunction(each)]
    own = [code for code in codes if code.co_qualname.rpartition(".")[0] == defined.__qualname__]
    if not own or own[0].co_filename not in _script_labels:
        return None
    file, method_line = own[0].co_filename, own[0].co_firstlineno
    header = re.compile(rf"\s*class\s+{re.escape(defined.__name__)}\b")
    above = (line for line in range(method_line, 0, -1) if header.match(linecache.getline(file, line)))
    return f"{_script_labels[file]}, line {next(above, vars(defined).get('__firstlineno__', method_line))}"


def keep_definition(defined: type, place: str) -> None:
    _definitions[defined] = place


def picklable_error(error: BaseException) -> Exception:
    """Return a form of `error` that any process can unpickle, and that holds no credentials."""
    if type(error).__module__ == InputError.__module__ and isinstance(error, InputError):
        return type(error)(f"{place}{error}") if (place := _file_and_line(error, False)) else error
    return WorkerError(describe(error))


@contextmanager
def plugin_errors() -> Iterator[None]:
    """Turn an error whose traceback passes through the user's code into an InputError: it is not our bug."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if not _file_and_line(error, False):
            raise
        raise InputError(describe(error)) from None
