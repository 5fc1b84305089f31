"""A kind of problem, as a workflow names it."""

import functools
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError, at, require_known
from rcd_dist.problems.base import Family, Problem, Start, Structure
from rcd_dist.problems.composite.base import CompositeStructure
from rcd_dist.problems.eicp.structure import EiCPStructure
from rcd_dist.problems.inputs.data_sets import ArrayFacts
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.problems.inputs.vectors import require_length

Form = Literal["matrix", "data", "vector"]


@dataclass(frozen=True)
class Input:
    form: Form


# The types of the fields that a workflow fills from files and generators.
Matrix = Annotated[Any, Input("matrix")]  # symmetric
Data = Annotated[Any, Input("data")]  # with .X and .y
Values = Annotated[Any, Input("vector")]  # a float, or a NumPy vector


class ProblemKind(Parameters):
    """Its fields are the keys of a [[problem]]. `rcd list` shows the docstring's first line."""

    name: ClassVar[str]
    family: ClassVar[Family] = "unconstrained"
    usual_start: ClassVar[Start] = "random"
    # Part of every run's id: raise it whenever the same keys would give another problem.
    version: ClassVar[int] = 1

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        require_known("family", [cls.family], get_args(Family))
        require_known("usual_start", [cls.usual_start], get_args(Start))
        if taken := {"kind", "start"} & {*cls.model_fields}:
            raise InputError(f"every [[problem]] has the key {taken.pop()!r} already. Rename the field.")

    @abstractmethod
    def build(self) -> Problem:
        """The inputs have been loaded."""

    def outline(self) -> Structure:
        """Each stored input is its `Facts` or `ArrayFacts` here. x goes by `n`, or by the first input."""
        facts = next((v for key, v in self if self.inputs().get(key) in ("matrix", "data") and v), None)
        n = getattr(self, "n", facts.n if facts else None)
        if not isinstance(n, int):
            raise InputError(
                f"the kind {self.name!r} has no matrix or data. Give it a field `n`, the size of x."
            )
        nnz = facts.nnz if facts else 0
        if self.family == "eicp":
            return EiCPStructure(
                Facts(n, nnz, 1.0, 0, is_diagonal=False, has_negative_off_diagonal=True), None
            )
        return CompositeStructure(self.family, n, nnz, facts.shape[0] if facts else n)

    def own_bytes(self, outline: Structure) -> int:
        """What the problem holds besides its inputs, which other problems may share."""
        return outline.nbytes + outline.working_bytes((0, 0))

    @classmethod
    def inputs(cls) -> dict[str, Form]:
        return inputs_of(cls)

    def holding(self, inputs: Mapping[str, Any]) -> Self:
        return self.model_copy(update=inputs)


@functools.cache
def inputs_of(parameters: type[Parameters]) -> dict[str, Form]:
    fields = parameters.model_fields.items()
    return {key: mark.form for key, field in fields for mark in field.metadata if isinstance(mark, Input)}


def require_fit(name: str, values: Any, n: int) -> None:
    """Of a vector's facts, or of the vector itself. One number fits any n."""
    length = values.n if isinstance(values, ArrayFacts) else getattr(values, "size", 1)
    if length != 1:
        with at(name):
            require_length(length, n)
