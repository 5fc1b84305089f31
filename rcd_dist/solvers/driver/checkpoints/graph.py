"""The state of a user's solver as JSON and arrays, with every link between its objects.

Each object is stored once, as a node, and each block of memory once, with the views of it. A restored solver
gets new objects. The exception is an object that it shares with an attribute which its `checkpoint_state`
leaves out: that attribute keeps its object, so the object is filled in place.
"""

import functools
import itertools
import math
import sys
from collections.abc import Callable
from enum import Enum
from importlib import import_module
from types import BuiltinMethodType, FunctionType, MethodType
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.driver.checkpoints.environment import Environment, paths_from
from rcd_dist.solvers.driver.checkpoints.objects import (
    PACKAGES,
    RECIPES,
    attributes_of,
    base_array,
    is_plain,
    namespace_of,
    recipe_of,
    set_attributes,
)
from rcd_dist.user_code.origins import importable_as, member

_TYPES = {f"{kind.__module__}.{kind.__name__}": kind for kind in RECIPES}  # Some cannot be imported.
_NUMBERS = {"float": float, "complex": complex}


class UnsavableStateError(Exception):
    """A checkpoint could not restore a solver exactly. The message names the part that is at fault."""


class UnusableCheckpointError(Exception):
    """A checkpoint cannot be restored. The message says why, and the run's state is unchanged."""


class ChangedEnvironmentError(UnusableCheckpointError):
    """The solver keeps state outside its attributes, so its later checkpoints would be of no use either."""


def encode_solver(solver: Solver, declared: dict[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the JSON content and the arrays for the `declared` attributes, or with None for all."""
    try:
        return _encode_solver(solver, declared)
    except UnsavableStateError:
        raise
    except Exception as error:  # A user's objects can do anything, and the run must go on.
        raise UnsavableStateError(f"an object that raises {error!r:.200}") from None


def _encode_solver(solver: Solver, declared: dict[str, Any] | None) -> tuple[dict[str, Any], dict[str, Any]]:
    environment = Environment(solver)
    if environment.hidden_state:
        raise UnsavableStateError(environment.hidden_state)
    if recipe_of(solver) is not RECIPES[object]:
        raise UnsavableStateError("a solver that derives from a compiled type")
    for name in declared or ():
        if isinstance(own := getattr(type(solver), name, None), property) and not own.fset:
            raise UnsavableStateError(f"solver.{name}, which cannot be set")
    state = attributes_of(solver) if declared is None else declared
    encoder = _Encoder(environment, left_out(solver, state, environment))
    paths = {f"solver.{name}": value for name, value in state.items()}
    attributes = [[path, encoder.encode(value, path)] for path, value in paths.items()]
    encoder.require_separate_memory(solver)
    content = {"attributes": attributes, "nodes": encoder.nodes, "checksums": environment.checksums}
    return content | {"is_declared": declared is not None}, encoder.arrays


def restore_solver(solver: Solver, content: dict[str, Any], read_array: Callable[[str], Any]) -> None:
    """Give a new solver the state from `encode_solver`, or raise UnusableCheckpointError."""
    try:
        state, changes = _decode_solver(solver, content, read_array)
    except (UnusableCheckpointError, OSError):
        raise
    except Exception as error:
        raise UnusableCheckpointError(f"its objects cannot be made again ({error!r:.200})") from None
    for change in changes:
        change()
    if content["is_declared"]:
        for name, value in state.items():
            object.__setattr__(solver, name, value)
    else:
        set_attributes(solver, state)


def _decode_solver(
    solver: Solver, content: dict[str, Any], read_array: Callable[[str], Any]
) -> tuple[dict[str, Any], list[Callable[[], object]]]:
    environment = Environment(solver, content["checksums"])
    for name, checksum in content["checksums"].items():
        if environment.checksums.get(name) != checksum:
            raise ChangedEnvironmentError(f"{name} has changed, and is not part of the solver's saved state")
    saved = {path.removeprefix("solver."): value for path, value in content["attributes"]}
    kept = left_out(solver, saved, environment) if content["is_declared"] else {}
    decoder = _Decoder(environment, kept, content["nodes"], read_array)
    return {name: decoder.decode(value) for name, value in saved.items()}, decoder.changes


def left_out(
    solver: Solver, state: dict[str, Any], environment: Environment
) -> dict[int, tuple[Any, set[str]]]:
    """Return `paths_from` the attributes that are not in `state`."""
    attributes = {name: value for name, value in attributes_of(solver).items() if name not in state}
    return paths_from(attributes, environment)


def _bytes_of(array: Any) -> Any:
    """Return the array's memory as a vector of bytes, or None if it has gaps."""
    ordered = np.asarray(array).transpose(np.argsort(array.strides, stable=True)[::-1])
    return ordered.reshape(-1).view(np.uint8) if ordered.flags.c_contiguous else None


class _Encoder:
    """A value stays as it is if JSON keeps it exactly. Any other becomes a list that starts with a tag."""

    def __init__(self, environment: Environment, kept: dict[int, tuple[Any, set[str]]]) -> None:
        self.nodes: list[dict[str, Any]] = []
        self.arrays: dict[str, Any] = {}
        self._environment, self._kept = environment, kept
        self._seen: dict[
            int, tuple[int, Any, str]
        ] = {}  # It holds each object, so that no other gets its id.

    def encode(self, value: Any, path: str) -> Any:
        if is_plain(value):
            return _encode_plain(value)
        if id(value) in self._environment.positions:
            return ["environment", self._environment.positions[id(value)]]
        if isinstance(value, np.dtype) and not value.hasobject and not value.metadata:
            return ["dtype", self.encode(dtype_to_descr(value), path)]
        if isinstance(value, type):
            return _encode_class(value, path)
        if id(value) not in self._seen:
            self._seen[id(value)] = len(self.nodes), value, path
            self.nodes.append(node := {"shared": sorted(self._kept.get(id(value), (None, ()))[1])})
            node |= self._array(value, path) if isinstance(value, np.ndarray) else self._object(value, path)
        return ["node", self._seen[id(value)][0]]

    def _array(self, array: Any, path: str) -> dict[str, Any]:
        base = base_array(array)
        if type(array) is not np.ndarray or array.dtype.hasobject or _bytes_of(base) is None:
            raise UnsavableStateError(f"{path}, an array of a special type or layout")
        node = {"shape": array.shape, "strides": array.strides, "writeable": array.flags.writeable}
        node["dtype"] = self.encode(array.dtype, path)
        if base is array or not array.size:
            self.arrays[name := f"solver.{len(self.arrays)}"] = array
            return node | {"array": name}
        return node | {"base": self.encode(base, path), "offset": array.ctypes.data - base.ctypes.data}

    def _object(self, value: Any, path: str) -> dict[str, Any]:
        kind, recipe = type(value), recipe_of(value)
        if recipe is None or not self._can_make(value):
            raise UnsavableStateError(f"{path}, of the type {kind.__name__}")
        if isinstance(value, dict) and not all(type(key) is str for key in value):
            # A key may be an id or a hash, which means nothing to another process.
            raise UnsavableStateError(f"{path}, a dict whose keys are not text")
        return {
            "class": self.encode(kind, path),
            "arguments": [self.encode(part, path) for part in recipe.arguments(value)],
            "content": [self.encode(part, path) for part in recipe.content(value)],
            "attributes": [
                [name, self.encode(v, f"{path}.{name}")] for name, v in attributes_of(value).items()
            ],
        }

    def _can_make(self, value: Any) -> bool:
        if isinstance(value, FunctionType):
            return id(value.__code__) in self._environment.positions
        if isinstance(value, MethodType | BuiltinMethodType):
            return bool(getattr(value.__self__, getattr(value, "__name__", ""), None) == value)
        if isinstance(value, Enum) or hasattr(type(value), "__del__"):  # A copy would be another thing.
            return False
        try:
            return recipe_of(value) is not RECIPES[object] or object.__new__(type(value)) is not None
        except TypeError:  # Some compiled types look like Python classes.
            return False

    def require_separate_memory(self, solver: Solver) -> None:
        """Refuse objects that share memory in a way that the nodes do not tell."""
        objects = [(solver, "solver"), *((value, path) for _, value, path in self._seen.values())]
        taken = {*self._seen, *self._environment.positions}
        namespaces = [(namespace_of(value), path) for value, path in objects]
        for names, path in namespaces:
            if id(names) in taken:
                raise UnsavableStateError(f"{path}, whose __dict__ is shared")
            taken.add(id(names))
        blocks = sorted(
            (byte_bounds(own), self._seen[id(own)][2]) for own in self.arrays.values() if own.size
        )
        for (first, path), (second, _) in itertools.pairwise(blocks):
            if second[0] < first[1]:
                raise UnsavableStateError(f"{path}, which shares a buffer with another array")


def _encode_plain(value: Any) -> Any:
    kind = type(value)
    if isinstance(value, np.generic):
        return ["numpy", (own := np.array(value)).dtype.str, own.tobytes().hex()]
    if kind is complex or (kind is float and not math.isfinite(value)):
        return [kind.__name__, np.array(value).tobytes().hex()]
    if kind is int and value.bit_length() > 64:  # Python refuses to write a huge number in decimal.
        return ["int", hex(value)]
    if kind is bytes:
        return ["bytes", value.hex()]
    return ["empty"] if kind is tuple else value


def _encode_class(kind: type, path: str) -> list[str]:
    if kind in RECIPES:
        return ["type", f"{kind.__module__}.{kind.__name__}"]
    if (place := importable_as(kind)) and place[0].__name__.partition(".")[0] in PACKAGES:
        return ["import", place[0].__name__, place[1]]
    raise UnsavableStateError(f"{path}, of the type {kind.__name__}")


class _Decoder:
    """Makes the new objects. It changes no present one, but lists those `changes` for when all is read."""

    def __init__(
        self,
        environment: Environment,
        kept: dict[int, tuple[Any, set[str]]],
        nodes: list[dict[str, Any]],
        read_array: Callable[[str], Any],
    ) -> None:
        self.changes: list[Callable[[], object]] = []
        self._environment, self._nodes, self._read_array = environment, nodes, read_array
        self._kept = {path: entry for entry in kept.values() for path in entry[1]}
        self._made: dict[int, Any] = {}

    def decode(self, encoded: Any) -> Any:
        match encoded:
            case ["node", index]:
                if index not in self._made:
                    (self._object if "class" in self._nodes[index] else self._array)(index)
                return self._made[index]
            case ["environment", position]:
                return self._environment.objects[position]
            case ["type", name]:
                return _TYPES[name]
            case ["import", module, name] if module.partition(".")[0] in PACKAGES:
                if isinstance(kind := member(import_module(module), name), type):
                    return kind
            case ["dtype", description]:
                return descr_to_dtype(self.decode(description))
            case ["numpy", dtype, data]:
                return np.frombuffer(bytes.fromhex(data), dtype)[0]
            case ["float" | "complex" as name, data]:
                return np.frombuffer(bytes.fromhex(data), _NUMBERS[name]).item()
            case ["int", digits]:
                return int(digits, 16)
            case ["bytes", data]:
                return bytes.fromhex(data)
            case ["empty"]:
                return ()
            case str():
                return sys.intern(encoded)  # Code may compare it with a constant by `is`.
            case None | int() | float():
                return encoded
        raise ValueError(encoded)

    def _present(self, node: dict[str, Any]) -> Any:
        """Return the new solver's object that stands where the saved one was shared, or None."""
        found = [self._kept[path] for path in node["shared"] if path in self._kept]
        for value, paths in found:
            if value is not found[0][0] or not paths <= {*node["shared"]}:
                raise UnusableCheckpointError(
                    f"solver.{min(paths)} has changed, and is not in checkpoint_state"
                )
        return found[0][0] if found else None

    def _array(self, index: int) -> None:
        node = self._nodes[index]
        shape, dtype, strides = tuple(node["shape"]), self.decode(node["dtype"]), tuple(node["strides"])
        if "base" in node:
            array = np.ndarray(shape, dtype, _bytes_of(self.decode(node["base"])), node["offset"], strides)
        else:
            array, values = self._present(node), self._read_array(node["array"])
            is_alike = type(array) is np.ndarray and base_array(array) is array
            if is_alike and (array.shape, array.dtype, array.strides) == (shape, dtype, strides):
                if array.flags.writeable:
                    self.changes.append(functools.partial(np.copyto, array, values))
            else:
                array = np.ndarray(shape, dtype, strides=strides if values.size else None)
                array[...] = values
        if not node["writeable"]:  # Views that are made before this may still be writeable.
            self.changes.append(functools.partial(array.setflags, write=False))
        self._made[index] = array

    def _object(self, index: int) -> None:
        node = self._nodes[index]
        kind, arguments = self.decode(node["class"]), [self.decode(part) for part in node["arguments"]]
        if index in self._made:  # One of the arguments leads back to it.
            return
        recipe = next(RECIPES[base] for base in kind.__mro__ if base in RECIPES)
        value = self._present(node)
        is_present = type(value) is kind and _are_same(recipe.arguments(value), arguments)
        self._made[index] = value = value if is_present else recipe.make(kind, *arguments)
        content = [self.decode(part) for part in node["content"]]
        attributes = {name: self.decode(part) for name, part in node["attributes"]}

        def fill() -> None:
            recipe.fill(value, content)
            set_attributes(value, attributes)

        self.changes.append(fill) if is_present else fill()


def _are_same(first: Any, second: Any) -> bool:
    pairs = itertools.zip_longest(first, second, fillvalue=object())
    return all(a is b or (is_plain(a) and type(a) is type(b) and a == b) for a, b in pairs)
