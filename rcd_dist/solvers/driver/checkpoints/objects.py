"""Taking an object apart and making it again, for the checkpoint of a user's solver.

Unlike a pickle, this calls no method of the user's, since a `__getstate__` may leave something out.
A set is not among the types here: its order depends on its history, which cannot be restored.
"""

import functools
import random
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import (
    BuiltinMethodType,
    CellType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    SimpleNamespace,
)
from typing import Any, NamedTuple

import numpy as np

from rcd_dist.user_code.origins import is_written_in_python

# The libraries whose Python classes are known to keep all their state in attributes.
PACKAGES = ("builtins", "collections", "fractions", "numpy", "random", "rcd_dist", "scipy")


class Recipe(NamedTuple):
    """How to copy an object of a compiled type, or of a Python class that derives from it."""

    make: Callable[..., Any]  # It takes the class and the arguments.
    arguments: Callable[[Any], Sequence[Any]] = lambda _: ()  # the parts that cannot change
    content: Callable[[Any], Sequence[Any]] = lambda _: ()  # the parts that can
    fill: Callable[[Any, list[Any]], object] = lambda *_: None


def _sequence(base: Any) -> Recipe:
    def fill(value: Any, items: list[Any]) -> None:
        base.clear(value)
        base.extend(value, items)

    return Recipe(base.__new__, content=lambda value: [*base.__iter__(value)], fill=fill)


def _mapping(base: Any) -> Recipe:
    def fill(value: Any, items: list[Any]) -> None:
        base.clear(value)
        for key, item in zip(items[::2], items[1::2], strict=True):
            base.__setitem__(value, key, item)

    return Recipe(
        base.__new__, content=lambda d: [part for pair in [*base.items(d)] for part in pair], fill=fill
    )


def _initialised(base: Any) -> Callable[..., Any]:
    def make(kind: type, *arguments: Any) -> Any:
        base.__init__(value := base.__new__(kind), *arguments)
        return value

    return make


def _called(*names: str) -> Recipe:
    """Return the recipe of a type whose arguments are these attributes."""
    return Recipe(lambda kind, *given: kind(*given), lambda value: [getattr(value, name) for name in names])


def _cell_content(cell: CellType) -> list[Any]:
    with suppress(ValueError):  # The variable may have no value.
        return [cell.cell_contents]
    return []


def _fill_cell(cell: CellType, content: list[Any]) -> None:
    del cell.cell_contents
    if content:
        (cell.cell_contents,) = content


def _fill_function(function: FunctionType, content: list[Any]) -> None:
    function.__defaults__, function.__kwdefaults__ = content


_METHOD = Recipe(lambda _, owner, name: getattr(owner, name), lambda bound: (bound.__self__, bound.__name__))
_TWISTER: Any = random.Random.__base__
_BITS = Recipe(
    lambda kind: kind(0), content=lambda bits: bits.__getstate__(), fill=lambda b, c: b.__setstate__(tuple(c))
)
RECIPES: dict[type, Recipe] = {
    object: Recipe(object.__new__),
    SimpleNamespace: Recipe(SimpleNamespace.__new__),
    tuple: Recipe(lambda kind, *items: tuple.__new__(kind, items), lambda value: [*tuple.__iter__(value)]),
    list: _sequence(list),
    deque: _sequence(deque)._replace(make=_initialised(deque), arguments=lambda queue: ((), queue.maxlen)),
    dict: _mapping(dict),
    OrderedDict: _mapping(OrderedDict),
    defaultdict: _mapping(dict)._replace(
        make=_initialised(defaultdict), arguments=lambda mapping: [mapping.default_factory]
    ),
    range: _called("start", "stop", "step"),
    slice: _called("start", "stop", "step"),
    CellType: Recipe(lambda _: CellType(), content=_cell_content, fill=_fill_cell),
    FunctionType: Recipe(
        lambda _, code, names, *cells: FunctionType(code, names, closure=cells),
        lambda function: (function.__code__, function.__globals__, *(function.__closure__ or ())),
        lambda function: (function.__defaults__, function.__kwdefaults__),
        _fill_function,
    ),
    MethodType: _METHOD,
    BuiltinMethodType: _METHOD,
    functools.partial: Recipe(
        lambda kind, function, given, named: functools.partial.__new__(kind, function, *given, **named),
        lambda partial: (partial.func, partial.args, partial.keywords),
    ),
    _TWISTER: Recipe(
        _TWISTER.__new__, content=_TWISTER.getstate, fill=lambda r, c: _TWISTER.setstate(r, tuple(c))
    ),
    np.random.Generator: Recipe(_initialised(np.random.Generator), lambda own: [own.bit_generator]),
    np.random.RandomState: Recipe(
        _initialised(np.random.RandomState),
        lambda own: [own._bit_generator],
        lambda own: [own.get_state(legacy=False)],
        lambda own, content: own.set_state(*content),
    ),
    np.random.SeedSequence: Recipe(lambda kind, state: kind(**state), lambda seeds: [seeds.state]),
    **{getattr(np.random, name): _BITS for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")},
}


def recipe_of(value: object) -> Recipe | None:
    """Return the recipe of the compiled type that holds the value's data, if there is one."""
    base = next(own for own in type(value).__mro__ if own in RECIPES or not is_written_in_python(own))
    return RECIPES.get(base)


def is_plain(value: object) -> bool:
    """Return whether the value has no parts, and an equal one serves as well."""
    kind = type(value)
    if issubclass(kind, np.generic):
        return kind.__module__ == "numpy" and not issubclass(kind, np.void)  # A record is a view.
    return value is None or kind in (bool, int, float, complex, str, bytes) or (kind is tuple and not value)


def _slots(value: object) -> dict[str, Any]:
    return {
        name: slot
        for kind in reversed(type(value).__mro__)
        if "__slots__" in vars(kind)
        for name, slot in vars(kind).items()
        if isinstance(slot, MemberDescriptorType)
    }


def namespace_of(value: object) -> dict[str, Any]:
    """Return the object's `__dict__`, or an empty dict."""
    return object.__getattribute__(value, "__dict__") if type(value).__dictoffset__ else {}


def attributes_of(value: object) -> dict[str, Any]:
    """Return the attributes in the object's `__dict__` and in its slots."""
    found = dict(namespace_of(value))
    for name, slot in _slots(value).items():
        with suppress(AttributeError):
            found[name] = slot.__get__(value)
    return found


def set_attributes(value: object, attributes: dict[str, Any]) -> None:
    """Give the object these attributes and no others, even if it is frozen."""
    names, slots = namespace_of(value), _slots(value)
    names.clear()
    names.update({name: own for name, own in attributes.items() if name not in slots})
    for name, slot in slots.items():
        if name in attributes:
            slot.__set__(value, attributes[name])
        else:
            with suppress(AttributeError):
                slot.__delete__(value)


def base_array(array: Any) -> Any:
    """Return the array whose memory this one views, or else the array itself."""
    owner = array
    while (owner := getattr(owner, "obj" if isinstance(owner, memoryview) else "base", None)) is not None:
        if isinstance(owner, np.ndarray):
            array = owner
    return array
