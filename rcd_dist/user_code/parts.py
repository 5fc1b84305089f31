"""What a user's function, class or module consists of.

The hash and the pickle both take their parts from here, so that workers run just what a run's id stands for.
"""

import contextlib
import functools
import gc
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import resolve_name
from types import FunctionType, GetSetDescriptorType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from rcd_dist.base.bytecode import Import, imports, uses
from rcd_dist.user_code.origins import is_own, version_before_import

# In a module that was rebuilt from a pickle, this name holds the user's modules that its functions import.
IMPORTED = "__rcd_dist_imported__"
_READS_ANY_GLOBAL = ("eval", "exec", "globals")
_FINDS_CODE_BY_NAME = {
    "__import__": "it calls __import__",
    "import_module": "it calls import_module",
    "spec_from_file_location": "it loads a module from a file",
    "run_path": "it calls run_path",
    "run_module": "it calls run_module",
    "get_ipython": "it calls IPython",
    "f_globals": "it reads the globals of a frame",
    "__globals__": "it reads the globals of a function",
    "__subclasses__": "it calls __subclasses__",
}
# Python and its libraries make these again, or fill them as the class is used.
_CLASS_CACHES = {
    "_abc_impl",
    "__slotnames__",
    "__annotate__",
    "__annotate_func__",
    "__annotations_cache__",
    "__pydantic_parent_namespace__",
    "__pydantic_setattr_handlers__",
}


@dataclass
class Needs:
    """What a function takes from outside itself, besides its defaults and its closure."""

    globals: dict[str, Any] = field(default_factory=dict)
    # The attributes that it uses of the user's own modules. Such a module in `globals` needs no others.
    attributes: dict[tuple[ModuleType, str], Any] = field(default_factory=dict)
    # The user's own modules that it imports, by their full names.
    modules: dict[str, ModuleType] = field(default_factory=dict)
    libraries: dict[str, str] = field(default_factory=dict)  # The versions of the others that it imports.
    # The parts of libraries that it reaches, like `xml.dom`, which importing `xml` alone may not load.
    submodules: list[ModuleType] = field(default_factory=list)
    doubt: str | None = None  # Why these lists may be incomplete, such as a call of eval.
    reads_any_global: bool = False

    _whole_modules: set[ModuleType] = field(default_factory=set)

    def follow(self, value: Any, path: tuple[str, ...]) -> None:
        """Note the attributes on a `path` from one of the user's modules, or all if the path ends at one."""
        if not isinstance(value, ModuleType) or value in self._whole_modules:
            return
        if not is_own(value):
            if path and (submodule := sys.modules.get(f"{value.__name__}.{path[0]}")):
                self.submodules.append(submodule)
                self.follow(submodule, path[1:])
            return
        if path and path[0] in vars(value):
            used, rest = {path[0]: vars(value)[path[0]]}, path[1:]
        else:
            used, rest = module_attributes(value), ()
            self._whole_modules.add(value)
        for name, attribute in used.items():
            self.attributes[value, name] = attribute
            self.follow(attribute, rest)


def needs_of(function: FunctionType) -> Needs:
    needs, names, used = Needs(), function.__globals__, uses(function.__code__)
    variables = {name: value for name, value in closure_of(function) if isinstance(value, ModuleType)}
    for statement in imports(function.__code__):
        _note_import(needs, statement, names, variables)
    for position, use in enumerate(used):
        scope = names if use.kind == "global" else variables if use.kind == "local" else {}
        if scope and use.name in scope:
            needs.follow(value := scope[use.name], use.attributes)
            if scope is names:
                needs.globals[use.name] = value
            is_searched = position > 0 and used[position - 1].names == ("getattr",) and not use.attributes
            if is_searched and isinstance(value, ModuleType) and is_own(value):
                needs.doubt = f"it calls getattr on the module {value.__name__}"
        elif use.kind == "global" and use.name in _READS_ANY_GLOBAL:
            needs.doubt, needs.reads_any_global = f"it calls {use.name}", True
        if use.names[:2] == ("sys", "modules"):
            needs.doubt = "it reads sys.modules"
        if use.names[:1] == ("builtins",) and use.names[-1] in _READS_ANY_GLOBAL:
            needs.doubt, needs.reads_any_global = f"it calls {use.names[-1]}", True
        for name in filter(_FINDS_CODE_BY_NAME.__contains__, use.names):
            needs.doubt = _FINDS_CODE_BY_NAME[name]
    return needs


def _note_import(
    needs: Needs, statement: Import, names: Mapping[str, Any], variables: dict[str, ModuleType]
) -> None:
    def load(name: str) -> ModuleType:
        needs.modules[name] = module = names.get(IMPORTED, {}).get(name) or import_module(name)
        return module

    try:
        name = resolve_name("." * statement.level + statement.module, names.get("__package__"))
        package = name.partition(".")[0]
        if name not in names.get(IMPORTED, ()) and (version := version_before_import(package)) is not None:
            needs.libraries[package] = version
            return
        module = load(name)
        for member in statement.members:
            if not hasattr(module, member):
                load(f"{name}.{member}")
            needs.follow(module, (member,))
        if not statement.members:
            top = load(package)
            if statement.variable and variables.setdefault(statement.variable, top) is top:
                return
            needs.follow(top, ())
    except (Exception, SystemExit) as error:  # The function may skip the import, or catch the error.
        needs.doubt = f"importing {statement.module or 'its package'} raises {type(error).__name__}"


def module_attributes(module: ModuleType) -> dict[str, Any]:
    names = sorted(name for name in vars(module) if not name.startswith("__") or name == "__getattr__")
    return {name: vars(module)[name] for name in names}


def class_attributes(defined: type) -> dict[str, Any]:
    """Return what the class itself defines, without caches and the descriptors of its slots."""
    if issubclass(defined, BaseModel) and not defined.__pydantic_complete__:
        # The types of its fields are known only after this, which pydantic would do on first use.
        defined.model_rebuild(raise_errors=False, _parent_namespace_depth=0)
    return {
        name: value
        for name, value in sorted(vars(defined).items())
        if name not in _CLASS_CACHES and not isinstance(value, GetSetDescriptorType | MemberDescriptorType)
    }


def function_attributes(function: FunctionType) -> dict[str, Any]:
    """Return a function's attributes, without the compiler's state that `wraps` copies from numba's."""
    inner = vars(function).get("__wrapped__")
    while isinstance(inner, FunctionType):
        inner = vars(inner).get("__wrapped__")
    copied = (
        vars(inner).keys() - {"__wrapped__", "py_func"} if is_numba(inner, "CPUDispatcher", "DUFunc") else ()
    )
    return {name: value for name, value in vars(function).items() if name not in copied}


def closure_of(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # The variable has no value yet.
            continue


def is_numba(value: object, *class_names: str) -> bool:
    """Return whether `value` is of one of these classes of numba, which is slow to import."""
    return type(value).__name__ in class_names and type(value).__module__.startswith("numba.")


def fixed_signatures(dispatcher: Any) -> list[Any]:
    """Return the signatures that a numba function was declared with, and none that it compiled on demand."""
    return [] if dispatcher._can_compile else list(dispatcher.nopython_signatures)


def wrapper_recipe(value: Any) -> tuple[Callable[..., Any], tuple[Any, ...]] | None:
    """Return a function and arguments that make a wrapper again, without what it has cached, or None."""
    if isinstance(value, functools._lru_cache_wrapper):
        return _cached, (value.__wrapped__, value.cache_parameters())
    if type(value) is functools.cached_property:
        return _cached_property, (value.func, value.attrname)
    if type(value) is functools.singledispatchmethod:
        return _dispatching_method, (dict(value.dispatcher.registry),)
    if isinstance(value, FunctionType) and value.__globals__ is vars(functools) and "registry" in vars(value):
        return _dispatching, (dict(vars(value)["registry"]),)
    # As a decorator, it makes a new generator for each call. Once entered by `with`, it has no `func`.
    if type(value) is contextlib._GeneratorContextManager and hasattr(value, "func"):
        return type(value), (value.func, value.args, value.kwds)
    if type(value) is np.vectorize:  # Without this cache, it can be hashed and pickled like any object.
        vars(value)["_ufunc"] = {}
    if type(value) is np.ufunc and value.__name__.endswith(" (vectorized)"):
        return _from_function, (gc.get_referents(value)[0], value.nin, value.nout, value.identity)
    if type(value) is getattr(sys.modules.get("threadpoolctl"), "_ThreadpoolLimiterDecorator", None):
        return _thread_limits, (value._limits,)
    if is_numba(value, "CFunc"):
        return _c_function, (value._pyfunc, value._sig)
    if is_numba(value, "DUFunc"):
        inner, signatures = value._dispatcher, list(value._dispatcher.overloads) if value._frozen else []
        return _vectorized, (inner.py_func, signatures, value.identity, inner.targetoptions)
    if is_numba(value, "JitClassType"):
        kind = value.class_type
        members = {name: each.py_func for name, each in kind.jit_methods.items()}
        members |= {name: staticmethod(each.py_func) for name, each in kind.jit_static_methods.items()}
        for name, pair in kind.jit_props.items():
            members[name] = property(*(pair[key].py_func for key in ("get", "set") if key in pair))
        return _jitclass, (value.__name__, list(kind.struct.items()), members)
    return None


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _cached_property(function: Any, name: str) -> Any:
    made = functools.cached_property(function)
    made.attrname = name
    return made


def _dispatching(registry: dict[type, Any], decorator: Any = functools.singledispatch) -> Any:
    made = decorator(registry[object])
    for kind, function in registry.items():
        made.register(kind, function)
    return made


def _dispatching_method(registry: dict[type, Any]) -> Any:
    return _dispatching(registry, functools.singledispatchmethod)


def _from_function(function: Any, inputs: int, outputs: int, identity: Any) -> Any:
    return np.frompyfunc(function, inputs, outputs, **({} if identity is None else {"identity": identity}))


def _thread_limits(limits: dict[str, int] | None) -> Any:
    return import_module("threadpoolctl").threadpool_limits.wrap(limits)


def _c_function(function: Any, signature: Any) -> Any:
    return import_module("numba").cfunc(signature)(function)


def _vectorized(function: Any, signatures: list[Any], identity: Any, options: dict[str, Any]) -> Any:
    return import_module("numba").vectorize(signatures, identity=identity, **options)(function)


def _jitclass(name: str, fields: list[Any], members: dict[str, Any]) -> Any:
    class Empty:  # Numba expects the attributes that only a class statement sets.
        pass

    for key, value in (members | {"__name__": name, "__qualname__": name}).items():
        setattr(Empty, key, value)
    return import_module("numba.experimental").jitclass(fields)(Empty)
