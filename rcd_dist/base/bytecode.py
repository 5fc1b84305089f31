"""Reading compiled Python code, which every function has even if its source text is gone."""

import bisect
import dis
import functools
import inspect
import itertools
import re
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

_FLAGS_THAT_MATTER = (
    inspect.CO_VARARGS
    | inspect.CO_VARKEYWORDS
    | inspect.CO_GENERATOR
    | inspect.CO_COROUTINE
    | inspect.CO_ASYNC_GENERATOR
)
_KINDS = {
    "LOAD_GLOBAL": "global",
    "LOAD_NAME": "global",
    "LOAD_FROM_DICT_OR_GLOBALS": "global",
    "DELETE_GLOBAL": "global",
    "LOAD_FAST": "local",
    "LOAD_DEREF": "local",
    "LOAD_CLASSDEREF": "local",
    "LOAD_FROM_DICT_OR_DEREF": "local",
    "LOAD_ATTR": "attribute",
    "LOAD_METHOD": "attribute",
    "IMPORT_FROM": "attribute",
    "LOAD_CONST": "constant",
}


class Step(NamedTuple):
    """An instruction, with its argument looked up."""

    operation: str
    argument: Any
    detail: str = ""


class Use(NamedTuple):
    """The use of a global, a local, an attribute or a constant, and of the attributes that follow it."""

    kind: str
    name: Any  # For a constant, its value.
    attributes: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.attributes if self.kind in ("constant", "local") else (self.name, *self.attributes)


class Import(NamedTuple):
    """An import statement inside a function."""

    module: str
    level: int
    members: tuple[str, ...]  # The names after `from module import`.
    variable: str | None  # The local that a plain `import module` sets.


class Listing(NamedTuple):
    """What a code object does, without its file, line numbers and docstring."""

    signature: tuple[Any, ...]
    steps: tuple[Step, ...]
    handlers: tuple[tuple[int, ...], ...]


@functools.lru_cache(maxsize=4096)
def listing(code: CodeType) -> Listing:
    bytecode: Any = dis.Bytecode(code)
    found = [(each.offset, step) for each in bytecode for step in _steps(code, each)]
    # Jumps count in steps, because the number of bytes depends on the layout of the lines.
    index = functools.partial(bisect.bisect_left, [offset for offset, _ in found])
    steps = [
        step._replace(argument=index(step.argument)) if step.detail == "jump" else step for _, step in found
    ]
    for position, step in enumerate(steps):
        if step.operation == "STORE_NAME" and step.argument in ("__doc__", "__firstlineno__"):
            steps[position - 1] = Step("LOAD_CONST", None)
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    return Listing(
        (*counts, code.co_flags & _FLAGS_THAT_MATTER, code.co_varnames, code.co_freevars),
        tuple(steps),
        tuple(
            (index(entry.start), index(entry.end), index(entry.target), entry.depth, entry.lasti)
            for entry in bytecode.exception_entries
        ),
    )


def _steps(code: CodeType, instruction: dis.Instruction) -> list[Step]:
    name, opcode = instruction.opname, instruction.opcode
    if name in ("NOP", "EXTENDED_ARG"):
        return []
    if opcode in dis.hasconst:
        return [Step(name, code.co_consts[instruction.arg or 0])]
    if opcode in dis.hasjrel:
        return [Step(name, instruction.argval, "jump")]
    if opcode in dis.hasname:
        return [Step(name, instruction.argval, instruction.argrepr)]
    if opcode in dis.haslocal or opcode in dis.hasfree:
        name = re.sub("_BORROW|_CHECK", "", name)
        if isinstance(instruction.argval, tuple):  # Python 3.13 joins two such steps if they share a line.
            return list(map(Step, re.findall("[A-Z]+_FAST", name), instruction.argval))
        return [Step(name, instruction.argval)]
    return [Step(name, instruction.arg)]


def nested(code: CodeType) -> Iterator[CodeType]:
    """Yield `code`, and that of all functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


@functools.lru_cache(maxsize=4096)
def uses(code: CodeType) -> tuple[Use, ...]:
    """Return the names and constants that `code` and the code inside it load, in order."""
    found: list[Use] = []
    for part in nested(code):
        for before, step in itertools.pairwise((Step("", None), *listing(part).steps)):
            kind = _KINDS.get(step.operation)
            if kind == "attribute" and before.operation in _KINDS:
                found[-1] = found[-1]._replace(attributes=(*found[-1].attributes, step.argument))
            elif kind:
                found.append(Use(kind, step.argument, ()))
    return tuple(found)


@functools.lru_cache(maxsize=4096)
def imports(code: CodeType) -> tuple[Import, ...]:
    found = []
    for part in nested(code):
        steps = listing(part).steps
        for position, step in enumerate(steps):
            if step.operation == "IMPORT_NAME":
                level, members, _, after = steps[position - 2 : position + 2]
                variable = after.argument if after.operation in ("STORE_FAST", "STORE_DEREF") else None
                found.append(Import(step.argument, level.argument, members.argument or (), variable))
    return tuple(found)
