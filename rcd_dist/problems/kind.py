"""The base class of problem kinds, which turn a workflow's [[problem]] table into a problem."""

import copy
import functools
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, Self, cast, get_args

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError, at, require_known
from rcd_dist.problems import custom
from rcd_dist.problems.base import BaseProblem, Family, Start, Structure
from rcd_dist.problems.composite.base import CompositeStructure
from rcd_dist.problems.eicp.structure import EiCPStructure
from rcd_dist.problems.inputs.data_sets import ArrayFacts
from rcd_dist.problems.inputs.sparse import csr_bytes
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.problems.inputs.vectors import require_length
from rcd_dist.problems.tags import NO_TAGS, Tags

Form = Literal["matrix", "data", "vector"]


@dataclass(frozen=True)
class Input:
    """The annotation that marks a field as an input to be loaded, and says of which form."""

    form: Form


@dataclass(frozen=True)
class Usage:
    """The annotation that says how the problem uses an input. `Input` is part of plug-ins' run ids."""

    is_graph: bool = False  # Only the places of the matrix's nonzeros count.
    may_be_nonsymmetric: bool = False  # Other fields get such a matrix only with symmetrize = "none".
    ordered_like: str | None = None  # The problem puts this matrix in the order of that field's labels.
    has_row_for_each_variable: bool = False  # The entries of x stand for the data's rows, not its columns.
    is_internal: bool = False  # The planner fills the field, and no label or variable shows it.
    is_label: bool = False  # The problem's `default_label` shows it.
    names_code: bool = False  # A text is the name of a function.


class IfGiven:
    """The annotation for a key that is part of a run's id and of the dataset only if a workflow gives it.

    Its default is None. Such a key can be added to a kind although a plug-in has a parameter of that name.
    """


Matrix = Annotated[Any, Input("matrix")]
"""The type of a `ProblemKind` field that a workflow fills with a square matrix, from a file or generator.

It is symmetric unless the workflow says ``symmetrize = "none"``.
In `build`, pass the value to `Quadratic` or `EiCP`, or call its `to_scipy` method for a SciPy copy.
"""

Data = Annotated[Any, Input("data")]
"""The type of a `ProblemKind` field that a workflow fills with a data set, from a file or generator.

In `build`, the value has the features `X` and the labels `y`. Pass both to `LeastSquares` or another loss.
`y` is a NumPy vector, and `X` has a `to_scipy` method that returns a SciPy copy.
"""

Values = Annotated[Any, Input("vector")]
"""The type of a `ProblemKind` field that a workflow fills with a number, a vector or a vector's file.

In `build`, the value is a float or a NumPy vector.
"""


class _ClassName:
    """The `name` of a kind that sets none. A plug-in file offers only the kinds that set one."""

    def __get__(self, instance: object, owner: type) -> str:
        return owner.__name__


class ProblemKind(Parameters):
    """Base class of the kinds of problem that a workflow can name.

    A subclass declares its settings as pydantic fields, and implements `build`. The fields are
    the keys of a ``[[problem]]`` table; none may be called `kind` or `start`. ``rcd list`` shows the first
    line of the subclass's docstring.

    Three field types stand for inputs, which are loaded from files or generators before `build` is called:

    `Matrix`
        A symmetric matrix. Pass it to `Quadratic` or `EiCP`, or call its `to_scipy` method for a copy.
    `Data`
        A data set, with the features `X` and the labels `y`. Pass both to `LeastSquares` or another loss.
        `y` is a NumPy vector, and `X` has a `to_scipy` method.
    `Values`
        A float, or a NumPy vector.

    A sweep needs the length of x before it builds the problem. It takes the field `n` if there is one, and
    otherwise the order of the first `Matrix` or the number of features of the first `Data`.

    What the family does not tell, such as the signs of a matrix, is unknown until a worker has built the
    problem. A solver that turns out not to fit is left out then. To say more, override `planned_tags`.

    Parameters
    ----------
    **data : object
        The values of the subclass's fields.

    Attributes
    ----------
    name : str
        The value of `kind` that selects this class in a workflow file. A dict can hold the class itself,
        whose name is then the default.
    family : {"unconstrained", "constrained", "eicp"} or subclass of Problem, default "unconstrained"
        What `build` returns: a `Composite` or a `function`, without or with the constraint aᵀx = b, an
        `EiCP`, or an instance of your own class. Bounds do not count as a constraint.
    usual_start : {"random", "uniform", "vertex", "zero", "x0"}, optional
        The start point of a run for which the workflow names none. By default it is "x0" if `build` returns
        a `function` or a problem of `cutest`, and otherwise "random".
    version : int, default 1
        A part of every run's id. Increase it when the same keys come to mean a different problem, so that
        old results are not reused.
    depends_on : list of str or path-like
        An optional class attribute, as in `Solver`: the files that it reads through a program or compiled
        code.

    Examples
    --------
    >>> import numpy as np
    >>> import rcd_dist
    >>> from rcd_dist.plugin import Field, ProblemKind
    >>> class Bowl(ProblemKind):
    ...     '''Half the squared norm of x, above a lower bound.'''
    ...
    ...     name = "bowl"
    ...     n: int = Field(ge=1)
    ...     floor: float = 0.0
    ...
    ...     def build(self):
    ...         return rcd_dist.box_qp(np.eye(self.n), lower=self.floor)
    >>> problem = Bowl(n=2, floor=3).build()
    >>> rcd_dist.solve(problem).x.round(3).tolist()
    [3.0, 3.0]
    """

    name: ClassVar[str] = cast(str, _ClassName())
    family: ClassVar[Family | type[custom.Problem]] = "unconstrained"
    usual_start: ClassVar[Start] = "random"
    # Part of every run's id: raise it whenever the same keys would give another problem.
    version: ClassVar[int] = 1

    @classmethod
    def __pydantic_init_subclass__(cls, **options: object) -> None:
        if not (isinstance(cls.family, type) and issubclass(cls.family, custom.Problem)):
            require_known("family", [cls.family], get_args(Family))
        require_known("usual_start", [cls.usual_start], get_args(Start))
        if taken := {"kind", "start"} & {*cls.model_fields}:
            raise InputError(f"every [[problem]] has the key {taken.pop()!r} already. Rename the field.")

    @abstractmethod
    def build(self) -> BaseProblem:
        """Return the problem that the fields describe.

        Every subclass implements this. When a sweep calls it, the fields of type `Matrix`, `Data` and
        `Values` hold their loaded contents.

        Returns
        -------
        Composite, FunctionProblem, EiCP or Problem
            A problem of the class's `family`.

        Examples
        --------
        >>> import rcd_dist
        >>> from rcd_dist.plugin import Matrix, ProblemKind
        >>> class UnitBox(ProblemKind):
        ...     name = "unit_box"
        ...     Q: Matrix
        ...
        ...     def build(self):
        ...         return rcd_dist.box_qp(self.Q, lower=0, upper=1)
        >>> UnitBox(Q=[[2, 0], [0, -1]]).build()
        Composite(Quadratic, n=2, unconstrained)
        """

    def planned_tags(self) -> Tags:
        """Return what is known of the problem before it is built, besides what its family tells.

        Returns
        -------
        Tags
            By default none. The tags may depend on the fields other than inputs. A run fails
            if the built problem contradicts them.

        Examples
        --------
        >>> import rcd_dist
        >>> from rcd_dist.plugin import Matrix, ProblemKind, Tags
        >>> class Gram(ProblemKind):
        ...     name = "gram"
        ...     M: Matrix
        ...
        ...     def planned_tags(self):
        ...         return Tags(convex=True, polytope=False)
        ...
        ...     def build(self):
        ...         M = self.M.to_scipy()
        ...         return rcd_dist.box_qp(M @ M, c=-1, lower=0)
        >>> Gram(M=[[1]]).planned_tags().has("convex")
        True
        """
        return NO_TAGS

    def planned_structure(self) -> Structure:
        """Return the family and size of the problem that `build` would return, without loading its inputs.

        When this is called, the field of each stored input holds only its `Facts` or `ArrayFacts`. The length
        of x is the field `n` if there is one, and otherwise comes from the first matrix or data set.
        """
        facts = next((v for key, v in self if self.inputs().get(key) in ("matrix", "data") and v), None)
        n = getattr(self, "n", facts.n if facts else None)
        if not isinstance(n, int):
            raise InputError(
                f"the kind {self.name!r} has no matrix or data. Give it a field `n`, the size of x."
            )
        nnz = facts.nnz if facts else 0
        if isinstance(self.family, type):
            return custom.planned_structure(self.family, n, csr_bytes(n, nnz))
        if self.family == "eicp":
            sizes = Facts(n, nnz, 1.0, 0, is_diagonal=None, has_negative_off_diagonal=None, is_symmetric=None)
            return EiCPStructure(sizes, None, has_true_facts=False)
        structure = CompositeStructure(self.family, n, nnz, facts.shape[0] if facts else n)
        return structure.with_tags(Tags(function=None, partial=None))  # It may build a plain function.

    def default_label(self) -> str:
        """Return the problem's label, or "" for that of its first matrix or data set, or else of the kind."""
        return ""

    def derived_values(self, problem: Any) -> dict[str, float]:
        """Return the values of the keys that a workflow leaves to the built problem."""
        return {}

    def for_box_qp_file(self) -> Self | None:
        """Return these settings adapted to a matrix from a BoxQP file, or None to use only its Q."""
        return None

    def unshared_bytes(self, structure: Structure) -> int:
        """Return the memory that the problem takes besides its inputs, which other problems may share."""
        return structure.nbytes + structure.working_bytes((0, 0))

    @classmethod
    def inputs(cls) -> dict[str, Form]:
        """Return the form of each field that has the type `Matrix`, `Data` or `Values`, by its name."""
        return inputs_of(cls)

    def with_inputs(self, inputs: Mapping[str, object]) -> Self:
        """Return a copy in which the named fields have the given values, which are not validated."""
        return self.model_copy(update=inputs)


@functools.cache
def inputs_of(parameters: type[Parameters]) -> dict[str, Form]:
    fields = parameters.model_fields.items()
    return {key: mark.form for key, field in fields for mark in field.metadata if isinstance(mark, Input)}


def usage_of(kind: ProblemKind | type[ProblemKind], key: str) -> Usage:
    fields = (kind if isinstance(kind, type) else type(kind)).model_fields
    marks = fields[key].metadata if key in fields else ()
    return next((mark for mark in marks if isinstance(mark, Usage)), Usage())


def states_usual_start(kind: type[ProblemKind]) -> bool:
    """Return False for a user's kind that leaves its start to the problem that it builds."""
    owner = next(own for own in kind.__mro__ if "usual_start" in vars(own))
    return owner is not ProblemKind or is_built_in(kind)


def structure_of(kind: ProblemKind) -> Structure:
    """Return all that is known of the kind's problem. Its inputs need hold only their facts."""
    return kind.planned_structure().with_tags(class_tags(kind))


def class_tags(kind: ProblemKind) -> Tags:
    """Return the tags that a kind and the class of its problem state, with no look at the inputs."""
    if not isinstance(tags := kind.planned_tags(), Tags):
        raise InputError(f"{definition_of(kind.planned_tags)}: planned_tags must return a Tags.")
    return kind.family.tags | tags if isinstance(kind.family, type) else tags


def build_as_planned(kind: ProblemKind, planned: Structure) -> BaseProblem:
    """Return the kind's problem with the kind's tags. Raise InputError if it is not the planned one."""
    problem, place = kind.build(), type(kind).build
    if not isinstance(problem, BaseProblem):
        raise InputError(f"{definition_of(place)}: build must return a Composite, an EiCP or a Problem.")
    family, built = problem.structure.family, problem.structure.tags
    if family != planned.family or (isinstance(kind.family, type) and not isinstance(problem, kind.family)):
        line = f'family = "{family}"' if family else f"family = {type(problem).__name__}"
        raise InputError(f"{definition_of(place)}: its class needs the line {line}.")
    unplanned = built.metrics.keys() - planned.tags.metrics.keys()
    if family is None and (unplanned or built.quantity not in ("objective", planned.tags.quantity)):
        raise InputError(
            f"{definition_of(place)}: its problem states metrics or a quantity only once it is built. "
            "State them in the class's tags, or in the kind's planned_tags."
        )
    # A plan may miss a capability: a small random matrix can happen to have no negative entry.
    relied_on = {name: True for name, claimed in planned.tags.capabilities.items() if claimed}
    stated = class_tags(kind)
    for name, claimed in (stated.capabilities | relied_on).items():
        # A kind may know that its problem is convex, where the problem itself does not.
        if name != "convex" and {claimed, built.capabilities.get(name)} == {True, False}:
            raise InputError(
                f"{definition_of(place)}: its problem has {name}={not claimed}, but was planned with "
                f"{name}={claimed}. Correct the kind's tags or its family."
            )
    problem = copy.copy(problem)  # The kind may return one object every time.
    vars(problem)["structure"] = problem.structure.with_tags(stated)
    return problem


def require_fit(name: str, values: Any, n: int) -> None:
    """Raise InputError unless `values`, a vector or its `ArrayFacts`, has n entries or just one."""
    length = values.n if isinstance(values, ArrayFacts) else getattr(values, "size", 1)
    if length != 1:
        with at(name):
            require_length(length, n)
