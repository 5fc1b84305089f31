"""Hashing what a user's code does, together with every value that it can reach."""

import copyreg
import hashlib
import os
import pickle
import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator, MutableMapping
from enum import Enum
from importlib import import_module
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, ForwardRef, TypeVar, is_typeddict

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from rcd_dist.base.auditing import function_key
from rcd_dist.base.bytecode import listing
from rcd_dist.base.tracebacks import register_user_code
from rcd_dist.user_code import parts
from rcd_dist.user_code.origins import (
    importable_as,
    is_own,
    is_written_in_python,
    library_of,
    version_of,
)
from rcd_dist.user_code.surroundings import Surroundings

# These describe a class, or repeat what its other attributes say.
_UNHASHED_CLASS_ATTRIBUTES = {
    "__module__",
    "__doc__",
    "__firstlineno__",
    "__static_attributes__",
    "__annotations__",
    "__signature__",
    "_value2member_map_",
}
_UNHASHED_FIELD_ATTRIBUTES = {"description", "title", "examples"}
_SPARSE_CACHES = {"_has_sorted_indices", "_has_canonical_format"}
_PICKLE_PROTOCOL = 4  # In later ones, arrays are reduced to buffers that hide their content.
_RUN_OTHER_CODE = (eval, exec, globals, __import__, import_module)


def hash_code(value: object) -> tuple[str, str | None, Surroundings]:
    """Return a hash of `value`, any reason why that hash may miss a change, and the names in the code."""
    hasher = _Hasher(_folder_of(value))
    try:
        hasher.add(value)
    except RecursionError:
        hasher.doubts.append("it uses a value that is nested too deeply")
    hasher.write(*hasher.surroundings.contents())
    if "__doc__" in hasher.surroundings.names:
        hasher.write(*hasher.docstrings)
    return hasher.hash.hexdigest()[:24], next(iter(hasher.doubts), None), hasher.surroundings


def _folder_of(value: object) -> str | None:
    """Return the folder of the script that defines `value`, with a separator at its end."""
    module = sys.modules.get(getattr(value, "__module__", ""))
    module = module if module and is_own(module) else sys.modules.get("__main__")
    file = getattr(module, "__file__", None)
    return f"{Path(file).absolute().parent}{os.sep}" if file else None


class _Hasher:
    """Walks from a value to all that it uses.

    A pickle would not do for this, as its bytes depend on which equal strings are the same object.
    """

    def __init__(self, folder: str | None) -> None:
        self.hash = hashlib.sha256()
        self.surroundings = Surroundings()
        self.doubts: list[str] = []
        self.docstrings: list[str | None] = []
        self._folder, self._name, self._count = folder, "", 0
        # This holds each value as well as its number, so that no other value can take its id.
        self._seen: MutableMapping[int, tuple[int, object]] = {}

    def write(self, *labels: object) -> None:
        self.hash.update(ascii(labels).encode())

    def add(self, value: Any) -> None:
        kind = type(value)
        if value is None or kind in (bool, float, complex) or value is ... or value is NotImplemented:
            self.write(value)
        elif kind is int:
            self.write("int", hex(value))  # Python refuses to write a huge number in decimal.
        elif kind in (bytes, bytearray):
            self.write(kind.__name__, hashlib.sha256(value).hexdigest())
        elif kind is str or isinstance(value, PurePath):
            self._add_text(kind, str(value))
        elif kind is tuple:
            self._add_all("tuple", value)
        elif kind in (set, frozenset):
            self._add_set(value)
        elif kind is CodeType:
            self._add_code(value)
        elif id(value) in self._seen:
            self.write("again", self._seen[id(value)][0])
        else:
            self._count += 1
            self._seen[id(value)] = self._count, value
            self._add_object(value)

    def _add_all(self, label: str, values: Iterable[Any]) -> None:
        self.write(label)
        for value in values:
            self.add(value)
        self.write("end")

    def _add_named(self, label: str, members: Iterable[tuple[str, Any]]) -> None:
        outer = self._name
        for name, value in members:
            self.write(label, name)
            self._name = name
            if isinstance(value, ModuleType) and label == "global" and is_own(value):
                self.write("own module", value.__name__)  # Its used attributes are hashed separately.
            elif name == "__file__":  # The script's own text must not count.
                self.write(value)
            else:
                self.add(value)
        self._name = outer
        self.write("end")

    def _add_text(self, kind: type, text: str) -> None:
        self.surroundings.add_text(text, self._name)
        # A file beside the script moves with it. A folder's files are not hashed, so its place must count.
        if self._folder and text.startswith(self._folder) and not os.path.isdir(text):  # noqa: PTH112
            self.write(kind.__name__, "beside", text.removeprefix(self._folder))
        else:
            self.write(kind.__name__, text)

    def _add_set(self, items: Iterable[Any]) -> None:
        def alone(item: Any) -> bytes:
            hasher = _Hasher(self._folder)
            hasher._seen, hasher._count = ChainMap({}, self._seen), self._count
            hasher.add(item)
            return hasher.hash.digest()

        self._add_all(type(items).__name__, sorted(items, key=alone))

    def _add_code(self, code: CodeType) -> None:
        signature, steps, handlers = listing(code)
        self.write("code", code.co_name, signature, handlers)
        for operation, argument, detail in steps:
            if operation.endswith("_CONST"):
                self.write(operation)
                self.add(argument)
            else:
                self.write(operation, argument, detail)
        self.write("end")

    def _add_object(self, value: Any) -> None:
        kind = type(value)
        if kind is list:
            self._add_all("list", value)
        elif kind in (dict, MappingProxyType):
            self._add_all("dict", list(value.items()))
        elif isinstance(value, ModuleType):
            self._add_module(value)
        elif place := importable_as(value):
            self._add_import(value, *place)
        elif recipe := parts.wrapper_recipe(value):
            self._add_all(kind.__name__, recipe[1])
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, FunctionType):
            self._add_function(value)
        elif kind in (np.ndarray, np.memmap):
            self._add_array(value)
        elif (content := _content_of(value)) is not None:
            self._add_all("object", (kind, *content))
        elif _is_instance(value, "numba.core.serialize", "ReduceMixin"):  # Its pickle holds a random id.
            self._cannot_compare(value)
        else:
            self._add_reduced(value)

    def _add_module(self, module: ModuleType) -> None:
        if is_own(module):
            self._add_named("module", parts.module_attributes(module).items())
        else:
            self.surroundings.names.add(module.__name__)
            self.write("library", module.__name__, version_of(module))

    def _add_import(self, value: Any, module: ModuleType, path: str) -> None:
        if any(value is function for function in _RUN_OTHER_CODE):
            self.doubts.append(f"it calls {path}")
        self.surroundings.names.update((module.__name__, path))
        # We may move a class to another of our modules, and that must not repeat any run.
        is_ours = module.__name__.startswith("rcd_dist.") and isinstance(value, type)
        self.write("import", "rcd_dist" if is_ours else module.__name__, path, version_of(module))

    def _add_class(self, defined: type) -> None:
        self.write("class", defined.__name__)
        if not is_written_in_python(defined):
            return
        self.docstrings.append(defined.__doc__)
        self._add_all("bases", (type(defined), *defined.__bases__))
        members = {
            name: value
            for name, value in parts.class_attributes(defined).items()
            if name not in _UNHASHED_CLASS_ATTRIBUTES and not name.startswith("__pydantic_")
        }
        if is_typeddict(defined):
            members["__annotations__"] = defined.__annotations__
        if issubclass(defined, BaseModel):
            # Stored ids date from before `Parameters` listed depends_on as a class variable.
            if not hasattr(defined, "depends_on"):
                members["__class_vars__"] = defined.__class_vars__ - {"depends_on"}
            self._add_named("field", defined.model_fields.items())
            self._add_all("validators", _pydantic_decorators(defined))
        self._add_named("attribute", members.items())

    def _add_function(self, function: FunctionType) -> None:
        self.write("function", function.__name__)
        self.docstrings.append(function.__doc__)
        self._add_all("parts", (function.__code__, function.__defaults__, function.__kwdefaults__))
        self._add_named("closure", parts.closure_of(function))
        self._add_named("attribute", sorted(parts.function_attributes(function).items()))
        if library := library_of(function):
            self.add(library)
            return
        register_user_code(function.__code__)
        self.surroundings.add_function(function)
        self.surroundings.functions.add(function_key(function.__code__))
        needs = parts.needs_of(function)
        self.doubts += [needs.doubt] if needs.doubt else []
        self.surroundings.names.update(needs.libraries)
        self.write(needs.libraries)
        self._add_named("global", needs.globals.items())
        attributes = needs.attributes.items()
        self._add_named(
            "global", ((f"{module.__name__}.{name}", each) for (module, name), each in attributes)
        )

    def _add_array(self, array: Any) -> None:
        self.write("array", repr(array.dtype), array.shape, np.isfortran(array))
        if array.dtype.hasobject:
            self.add(array.tolist())
        elif array.nbytes:
            self.hash.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def _add_reduced(self, value: Any) -> None:
        """Add what a pickle of the value would hold."""
        try:
            reducer: Any = copyreg.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(_PICKLE_PROTOCOL)
            if isinstance(reduced, str):  # It is pickled by name.
                module = sys.modules[pickle.whichmodule(value, reduced)]  # type: ignore[attr-defined]
                if is_own(module):
                    raise pickle.PicklingError
                reduced = module, reduced
            content = [list(part) if isinstance(part, Iterator) else part for part in reduced]
        except RecursionError:
            raise
        except Exception:
            self._cannot_compare(value)
        else:
            self._add_all("reduced", content)

    def _cannot_compare(self, value: object) -> None:
        holder = f"it uses {self._name}, which holds" if self._name else "it holds"
        self.doubts.append(f"{holder} a {type(value).__name__} that cannot be compared between processes")


def _content_of(value: Any) -> tuple[Any, ...] | None:
    """Return the content of a value that cannot be pickled, or whose pickle holds caches or notes."""
    if isinstance(value, staticmethod | classmethod):
        return (value.__func__,)
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return value.fget, value.fset, value.fdel
    if isinstance(value, Enum):
        return value.name, value.value, {key: each for key, each in vars(value).items() if key[0] != "_"}
    if isinstance(value, TypeVar):
        return value.__name__, value.__bound__, value.__constraints__
    if isinstance(value, ForwardRef):
        return (value.__forward_arg__,)
    if isinstance(value, FieldInfo):
        names = (
            name for name in FieldInfo.__slots__ if name[0] != "_" and name not in _UNHASHED_FIELD_ATTRIBUTES
        )
        return tuple(getattr(value, name) for name in names)
    if isinstance(value, memoryview):
        return value.format, value.shape, value.tobytes()
    if isinstance(value, type({}.keys()) | type({}.values()) | type({}.items())):
        return tuple(value)
    if parts.is_numba(value, "CPUDispatcher"):
        options = {key: each for key, each in sorted(value.targetoptions.items()) if each is not None}
        return value.py_func, options, str(value.locals), str(parts.fixed_signatures(value))
    if _is_instance(value, "numba.core.types", "Type") or parts.is_numba(value, "Signature"):
        return (str(value),)
    if _is_instance(value, "scipy.sparse", "sparray") or _is_instance(value, "scipy.sparse", "spmatrix"):
        return tuple(item for item in sorted(vars(value).items()) if item[0] not in _SPARSE_CACHES)
    if _is_instance(value, "pandas", "DataFrame"):
        return value.columns, value.index, value.attrs, *(column for _, column in value.items())
    if _is_instance(value, "pandas", "Series"):
        return value.name, value.index, value.attrs, value.dtype, value.to_numpy()
    return None


def _is_instance(value: object, module: str, class_name: str) -> bool:
    """Like `isinstance`, but without importing the module."""
    return isinstance(value, getattr(sys.modules.get(module), class_name, ()))


def _pydantic_decorators(model: type[BaseModel]) -> Iterator[tuple[Any, ...]]:
    """Yield the name and the options of each validator and serializer. Their code is among the methods."""
    decorators = model.__pydantic_decorators__
    for group in decorators.__dataclass_fields__:
        for name, decorator in getattr(decorators, group).items():
            yield name, decorator.info
