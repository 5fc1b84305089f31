"""The built-in problem kinds, and the registry in which a workflow's `kind` is looked up."""

import math
from typing import Self

from pydantic import Field

from rcd_dist.base.registry import Registry
from rcd_dist.errors import InputError
from rcd_dist.problems.base import Family, Problem, Structure
from rcd_dist.problems.composite import standard
from rcd_dist.problems.composite.base import CompositeStructure
from rcd_dist.problems.composite.constraint import feasible_constraint
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.smooth import require_two_labels
from rcd_dist.problems.eicp.problem import EiCP
from rcd_dist.problems.eicp.structure import EiCPStructure
from rcd_dist.problems.inputs.data_sets import ArrayFacts
from rcd_dist.problems.inputs.symmetric import Symmetrize
from rcd_dist.problems.kind import Data, Matrix, ProblemKind, Values, require_fit

_MATRIX = "a path, glob or URL, or a table that names a generator"
_SYMMETRIZE = "combine each entry of a file with its mirror"
_ALPHA = "the weight of the l1 penalty"


class EiCPKind(ProblemKind):
    """The symmetric eigenvalue complementarity problem."""

    name = "eicp"
    family = "eicp"

    A: Matrix = Field(description=_MATRIX)
    B: Matrix = Field(None, description="given like A; by default the identity")
    symmetrize: Symmetrize | None = Field(None, description=_SYMMETRIZE)

    def build(self) -> Problem:
        return EiCP(self.A, self.B)

    def planned_structure(self) -> Structure:
        structure = EiCPStructure(self.A, self.B)
        structure.check()
        return structure

    def unshared_bytes(self, structure: Structure) -> int:
        return 8 * structure.n if self.B else 0


class _DataKind(ProblemKind):
    """Base class of the kinds that fit a model to a data set."""

    data: Data = Field(
        description="a CSV or LIBSVM file's path, glob or URL, or a table that names a generator"
    )

    def unshared_bytes(self, structure: Structure) -> int:
        return int(8 * (3 * structure.n + self.data.rows))

    def _require_two_classes(self) -> None:
        if self.data.labels is not None:
            require_two_labels(self.data.labels)


class Lasso(_DataKind):
    """Least squares with an l1 penalty."""

    name = "lasso"
    usual_start = "zero"

    alpha: float = Field(ge=0, description=_ALPHA)

    def build(self) -> Problem:
        return standard.lasso(self.data.X, self.data.y, self.alpha)


class Logistic(_DataKind):
    """Logistic regression with an l1 penalty."""

    name = "logistic"
    usual_start = "zero"

    alpha: float = Field(0.0, ge=0, description=_ALPHA)

    def build(self) -> Problem:
        return standard.logistic(self.data.X, self.data.y, self.alpha)

    def planned_structure(self) -> Structure:
        self._require_two_classes()
        return super().planned_structure()


class Robust(_DataKind):
    """Regression with the nonconvex loss ln(1 + error² / c²) and an l1 penalty."""

    name = "robust"

    alpha: float = Field(0.0, ge=0, description=_ALPHA)
    c: float = Field(1.0, gt=0, description="the size of a usual error")

    def build(self) -> Problem:
        return standard.robust(self.data.X, self.data.y, self.alpha, self.c)


class SvmDual(_DataKind):
    """The dual of a linear support vector machine with an intercept."""

    name = "svm_dual"
    family = "constrained"
    usual_start = "zero"

    C: float = Field(1.0, gt=0, description="the upper bound of each dual variable")

    def build(self) -> Problem:
        return standard.svm_dual(self.data.X, self.data.y, self.C)

    def planned_structure(self) -> Structure:
        self._require_two_classes()
        return CompositeStructure(self.family, self.data.rows, self.data.nnz, self.data.n)

    def unshared_bytes(self, structure: Structure) -> int:
        # The problem has its own copy of X, with each row multiplied by its label.
        return ProblemKind.unshared_bytes(self, structure)


class _QuadraticKind(ProblemKind):
    """Base class of the kinds that minimise ½x'Qx + c'x."""

    Q: Matrix = Field(description=_MATRIX)
    c: Values = Field(0.0, description="the linear term: a number for every entry, or a vector's file")
    symmetrize: Symmetrize | None = Field(None, description=_SYMMETRIZE)

    def planned_structure(self) -> Structure:
        for key, form in self.inputs().items():
            if form == "vector":
                require_fit(key, getattr(self, key), self.Q.n)
        return super().planned_structure()

    def unshared_bytes(self, structure: Structure) -> int:
        return 8 * 7 * structure.n


class BoxQp(_QuadraticKind):
    """A quadratic, convex or not, within bounds."""

    name = "box_qp"

    lower: Values = Field(-math.inf, description="the lower bounds: a number, or a vector's file")
    upper: Values = Field(math.inf, description="the upper bounds: a number, or a vector's file")
    a: Values = Field(None, description="adds the constraint a'x = b: a number, or a vector's file")
    b: float = Field(0.0, description="the constraint's right side")

    def build(self) -> Problem:
        Q, c = (self.Q, self.c) if self.Q.linear is None else standard.minimised_form(self.Q)
        return standard.box_qp(Q, c, self.lower, self.upper, a=self.a, b=self.b)

    def with_file_defaults(self) -> Self:
        """Return these settings adapted to a Q from a BoxQP file.

        Such a file has its own c, which `c=None` stands for, and its bounds default to 0 and 1.
        """
        if self.c != 0:
            raise InputError("Q is a BoxQP file, which has its own c. Delete the key c.")
        lower = 0.0 if self.lower == -math.inf else self.lower
        return self.with_inputs(
            {"c": None, "lower": lower, "upper": 1.0 if self.upper == math.inf else self.upper}
        )

    def unshared_bytes(self, structure: Structure) -> int:
        # A BoxQP file states a maximisation, so the problem holds a negated copy of Q's entries.
        return super().unshared_bytes(structure) + (8 * self.Q.nnz if self.c is None else 0)

    def planned_structure(self) -> Structure:
        structure = super().planned_structure()
        # Feasibility can be checked this early only if no vector has yet to be loaded.
        if not any(isinstance(value, ArrayFacts) for value in (self.lower, self.upper, self.a)):
            penalty = Penalty(lower=self.lower, upper=self.upper)
            penalty.check(structure.n)
            if self.a is not None:
                feasible_constraint((self.a, self.b), penalty, structure.n)
        if self.a is None and self.b:
            raise InputError("b belongs to the constraint a'x = b. Give a too, such as a = 1.")
        family: Family = "unconstrained" if self.a is None else "constrained"
        return CompositeStructure(family, structure.n, self.Q.nnz, structure.n, self.a is None)


class SimplexQp(_QuadraticKind):
    """A quadratic, convex or not, on the simplex."""

    name = "simplex_qp"
    family = "constrained"

    def build(self) -> Problem:
        return standard.simplex_qp(self.Q, self.c)


KINDS: Registry[ProblemKind] = Registry(
    "problem kind", ProblemKind, [EiCPKind, Lasso, Logistic, Robust, BoxQp, SvmDual, SimplexQp]
)
