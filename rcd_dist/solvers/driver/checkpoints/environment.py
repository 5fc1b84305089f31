"""What a user's solver reaches besides its state, and what a new run therefore has already.

That is its problem, its settings, its code, and the class attributes and globals which this code names.
A checkpoint only refers to these objects. It holds their checksums, so that a run which has changed one of
them is not resumed without that change.
"""

import functools
import gc
import io
import random
import sys
import zlib
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from rcd_dist.base.bytecode import imports, nested, uses
from rcd_dist.base.plugin_files import is_built_in, plugin_of
from rcd_dist.problems.copies import PROBLEM_PARTS
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.driver.checkpoints.objects import (
    PACKAGES,
    RECIPES,
    attributes_of,
    base_array,
    is_plain,
    recipe_of,
)
from rcd_dist.user_code.origins import importable_as, is_written_in_python, library_of
from rcd_dist.user_code.parts import class_attributes, closure_of, function_attributes, needs_of

_LAYOUTS = ("bands", "slots", "layouts")  # They change no number, and a worker may have no room for them.
_WRAPPED = ("__wrapped__", "fget", "fset", "func", "py_func", "pyfunc")  # where wrappers keep a function


class Environment:
    """Lists these objects in an order that is the same in every process.

    `saved` are the names in a checkpoint's checksums. They tell which of the problem's caches to list.
    """

    def __init__(self, solver: Solver, saved: Collection[str] | None = None) -> None:
        self.objects: list[Any] = []
        self.positions: dict[int, int] = {}  # by id
        self.checksums: dict[str, int] = {}  # by a name for messages
        self.functions: list[FunctionType] = []  # those that the user wrote
        self.hidden_state = ""  # names a state that we can neither save nor check
        self._saved, self._pending = saved, deque[tuple[str, Any]]()
        self._met: set[int] = set()  # the ids of the objects that need not be opened again
        for value in (solver, solver.stop_rules, solver.problem.product_count, solver.problem.solver_log):
            self._list(value)
            self._met.add(id(value))
        for name in ("problem", "settings", "__class__"):
            self._add(f"solver.{name}", getattr(solver, name, None))
        while self._pending:
            self._open(*self._pending.popleft())

    def _list(self, value: object) -> int:
        if id(value) not in self.positions:
            self.positions[id(value)] = len(self.objects)
            self.objects.append(value)
        return self.positions[id(value)]

    def _note(self, name: str, content: Any) -> None:
        self.checksums[name] = zlib.crc32(content, self.checksums.get(name, 0))

    def _add(self, name: str, *values: Any) -> None:
        found = []
        for value in values:
            if is_plain(value):
                found.append(hex(value) if type(value) is int else ascii(value))
                continue
            is_new = id(value) not in self._met and not isinstance(value, ModuleType)
            if is_new and not self._is_global_generator(value):
                self._met.add(id(value))
                self._pending.append((name, value))
            found.append(f"{type(value).__name__} {self._list(value)}")
        self._note(name, ascii(found).encode())

    def _open(self, name: str, value: Any) -> None:
        if isinstance(value, np.ndarray):
            self._add(name, str((value.dtype, value.shape, value.strides)), self._list(base_array(value)))
            if value.dtype.hasobject:
                self._add(name, *value.flat)
            else:
                self._note(name, np.asarray(value).ravel("K").view(np.uint8))
        elif isinstance(value, PROBLEM_PARTS):
            self._open_problem(name, value)
        elif isinstance(value, type):
            self._open_class(value)
        elif isinstance(value, FunctionType):
            self._open_function(value)
        elif isinstance(value, set | frozenset):
            self._add(name, *sorted(map(ascii, value)))
        elif isinstance(value, Iterator) and not recipe_of(value) and not isinstance(value, io.IOBase):
            self.hidden_state = f"the iterator in {name}"
        else:
            self._add(name, type(value), *(part for pair in parts_of(value) for part in pair))
            for attribute in _WRAPPED:
                with suppress(Exception):
                    if isinstance(function := object.__getattribute__(value, attribute), FunctionType):
                        self._add(name, function)

    def _open_problem(self, name: str, part: object) -> None:
        kind, names = type(part), {*vars(part)}
        if self._saved is not None:
            caches = {
                own for own in dir(kind) if isinstance(getattr(kind, own, None), functools.cached_property)
            }
            names = names - caches | {own for own in caches if f"{name}.{own}" in self._saved}
        for attribute in sorted(names.difference(_LAYOUTS)):
            self._add(f"{name}.{attribute}", getattr(part, attribute))

    def _open_class(self, defined: type) -> None:
        if not _is_users(defined):
            return
        self._add(defined.__name__, *defined.__bases__)
        for name, value in class_attributes(defined).items():
            # Python and its libraries keep their notes and caches under names like __doc__.
            if not name.startswith("__") or isinstance(value, FunctionType | staticmethod | classmethod):
                self._add(f"{defined.__name__}.{name}", value)

    def _open_function(self, function: FunctionType) -> None:
        library, name = library_of(function), function.__qualname__
        if library and not plugin_of(library):  # It may wrap one of the user's functions.
            inner = [own for _, own in closure_of(function) if isinstance(own, FunctionType)]
            self._add(name, vars(function).get("__wrapped__"), *inner)
            return
        self.functions.append(function)
        for part in (function.__globals__, *nested(function.__code__)):
            self._list(part)
        self._add(f"the defaults of {name}", function.__defaults__, function.__kwdefaults__)
        self._add(f"the variables of {name}", function_attributes(function), *(function.__closure__ or ()))
        needs = needs_of(function)
        in_modules = [(variable, value) for (_, variable), value in needs.attributes.items()]
        for variable, value in (*needs.globals.items(), *in_modules):
            if not variable.startswith("__"):
                self._add(f"the global {variable}", value)
        self._list_library_members(function)

    def _list_library_members(self, function: FunctionType) -> None:
        """List what the function names in modules, such as `np.sin`, without looking inside."""
        imported: dict[Any, Any] = {}
        for statement in imports(function.__code__):
            imported[statement.variable] = sys.modules.get(statement.module.partition(".")[0])
            for member in statement.members:
                imported[member] = getattr(sys.modules.get(statement.module), member, None)
        for use in uses(function.__code__):
            names = {"local": imported, "global": function.__globals__}.get(use.kind, {})
            first = names.get(use.name) if names else None
            value = _follow(first, use.attributes)
            self._is_global_generator(value)
            # Another process may not yet have done the function's own imports.
            if use.kind == "global" and isinstance(first, ModuleType) and not is_plain(value):
                self._list(value)

    def _is_global_generator(self, value: Any) -> bool:
        """Note a use of a generator that all runs in the process share, or of numba's counterpart."""
        owner = value.__self__ if callable(value) and hasattr(type(value), "__self__") else value
        for module, draw in ((random, random.random), (np.random, np.random.rand)):
            if value is module or value is module.seed or owner is draw.__self__:  # type: ignore[attr-defined]
                self.hidden_state = f"the global generator of {module.__name__}"
                return True
        return False


def _follow(value: Any, attributes: Iterable[str]) -> Any:
    for name in attributes:
        if isinstance(value, ModuleType):
            value = getattr(value, name, None)
    return value


def _is_users(defined: type) -> bool:
    if not is_written_in_python(defined) or is_built_in(defined):
        return False
    return (place := importable_as(defined)) is None or bool(plugin_of(place[0]))


def parts_of(value: Any) -> list[tuple[str, Any]]:
    """Return the objects that a value holds, each with a name. Of an unknown type, we find only arrays."""
    kind, recipe = type(value), recipe_of(value)
    if isinstance(value, np.ndarray):
        return [("base", base_array(value))]
    if isinstance(value, type | ModuleType):
        return []
    if isinstance(value, FunctionType):
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        return [*cells, ("__defaults__", value.__defaults__), ("__kwdefaults__", value.__kwdefaults__)]
    if fields := getattr(getattr(kind, "_numba_type_", None), "struct", None):  # It is a jitclass.
        return [(name, getattr(value, name)) for name in fields]
    if recipe and (kind in RECIPES or _is_users(kind) or kind.__module__.partition(".")[0] in PACKAGES):
        with suppress(AttributeError):  # A method may have no name.
            items = [*recipe.arguments(value), *recipe.content(value)]
            return [*((str(place), item) for place, item in enumerate(items)), *attributes_of(value).items()]
    held = (
        [value.obj]
        if isinstance(value, memoryview)
        else [*gc.get_referents(value), *attributes_of(value).values()]
    )
    return [("array", part) for part in held if isinstance(part, np.ndarray)]


def paths_from(attributes: dict[str, Any], environment: Environment) -> dict[int, tuple[Any, set[str]]]:
    """Return, by id, each object that these attributes reach outside the environment, and the ways to it."""
    found: dict[int, tuple[Any, set[str]]] = {}
    pending = deque(sorted(attributes.items()))
    while pending:
        path, value = pending.popleft()
        if is_plain(value) or id(value) in environment.positions:
            continue
        if id(value) not in found:
            pending += ((f"{path}.{name}", part) for name, part in parts_of(value) if part is not value)
        found.setdefault(id(value), (value, set()))[1].add(path)
    return found
