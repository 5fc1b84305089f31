"""A workflow as nested tables and lists, from a TOML file or a Python dict. Its keys are unchecked."""

import os
import pprint
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from rcd_dist.base.tracebacks import name_of
from rcd_dist.errors import InputError, at, file_errors
from rcd_dist.matrices.arrays import is_array, shape_of
from rcd_dist.storage.location import Location, PathOrUrl
from rcd_dist.storage.text import decoded
from rcd_dist.sweep.planning.grid import require_grid_size

_DEEPEST = 32
_TUPLE_KEYS = {"function": "args", "cutest": "size"}  # by kind
_TOO_DEEP = f"its lists or tables are nested more than {_DEEPEST} deep. Write them flat."
_MOST_SHOWN = 20  # entries of an array in the text of a dict
# Text that was copied from a web page has no-break spaces. Those inside quotes stay.
_STRAY_SPACE = re.compile(
    r"""("{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\n])*+"|'[^'\n]*'|#[^\n]*)|\xa0""", re.DOTALL
)


@dataclass(frozen=True)
class Document:
    content: dict[str, Any]
    text: str  # what the dataset keeps of it
    folder: Location  # where its relative paths start
    file: Location | None = None
    notes: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        """How messages refer to it."""
        return str(self.file or "the workflow")

    @classmethod
    def read(cls, path: PathOrUrl) -> Self:
        file = Location.of(path)
        try:
            return cls.parse(_read_text(file, strict=True), file)
        except UnicodeDecodeError:
            note = (
                f"{file} is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8."
            )
            return cls.parse(_read_text(file, strict=False), file, note)

    @classmethod
    def parse(cls, text: str, file: Location, *notes: str) -> Self:
        with at(str(file)):
            try:
                content = tomllib.loads(_STRAY_SPACE.sub(lambda found: found[1] or " ", text))
            except RecursionError:
                raise InputError(_TOO_DEEP) from None
            except ValueError as error:
                raise InputError(f"it is not valid TOML: {error}. `rcd init` writes an example.") from None
            return cls(_plain(content), text, file.parent, file, notes)

    @classmethod
    def of(cls, workflow: Mapping[str, Any], folder: Location | None = None) -> Self:
        with at("the workflow"):
            content = {key: value for key, value in _plain(workflow).items() if value is not None}
        text = pprint.pformat(map_values(_described, content), width=100, sort_dicts=False)
        return cls(content, text, folder or Location.of(Path.cwd()))


def _read_text(file: Location, strict: bool) -> str:
    with file_errors(f"read {file}"), file.open() as binary, at(str(file)), decoded(binary, strict) as text:
        return text.read().rstrip("\x1a")


def _plain(value: Any, depth: int = 0) -> Any:
    """Return a copy with the types that TOML has, where there is one. A tuple (X, y) stays one."""
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if is_array(value) or _is_data_set(value) or not isinstance(value, Mapping | list | tuple | range):
        return value
    if depth >= _DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(value, range):
        require_grid_size(len(value))
    if not isinstance(value, Mapping):
        return [_plain(item, depth + 1) for item in value]
    for key in value:
        if not isinstance(key, str):
            raise InputError(f"the key {key!r} should be text in quotes.")
    tuple_key = _TUPLE_KEYS.get(kind) if isinstance(kind := value.get("kind"), str) else None
    return {
        key: _as_axis(item) if key == tuple_key else _plain(item, depth + 1) for key, item in value.items()
    }


def _as_axis(value: Any) -> list[Any]:
    """Return the values of a key for which a tuple is one value. What is inside a tuple stays as it is."""
    if isinstance(value, range):
        require_grid_size(len(value))
    values = value if isinstance(value, list | range) else [value]
    return [list(own) if isinstance(own, tuple) else own for own in values]


def _is_data_set(value: object) -> bool:
    """Tell a pair (X, y) from a tuple of two matrices, which is an axis of the grid."""
    if not isinstance(value, tuple) or len(value) != 2:
        return False
    X, y = value
    is_table = (
        len(shape_of(X)) == 2 if is_array(X) else isinstance(X, list) and X != [] and isinstance(X[0], list)
    )
    return is_table and (shape_of(y)[1:] in ((), (1,)) if is_array(y) else isinstance(y, list))


def map_values(function: Callable[[Any], Any], value: Any) -> Any:
    """Return a copy of nested tables and lists, with `function` applied to everything else in them."""
    if isinstance(value, dict):
        return {key: map_values(function, item) for key, item in value.items()}
    return [map_values(function, item) for item in value] if isinstance(value, list) else function(value)


def _described(value: Any) -> Any:
    if _is_data_set(value):
        return f"<X and y, with {len(value[1])} examples>"
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.size <= _MOST_SHOWN:
        return value.tolist()
    if isinstance(value, tuple):
        return tuple(map(_described, value))
    if is_array(value):
        return f"<array of shape {shape_of(value)}>"
    return f"<{name_of(value)}>" if callable(value) else value
