"""The built-in problem kinds that fit a model to a data set."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from rcd_dist.problems.base import BaseProblem, Family, Start, Structure
from rcd_dist.problems.composite import regression, standard
from rcd_dist.problems.composite.base import CompositeStructure
from rcd_dist.problems.composite.linear_models import BOTH_ALPHAS, NO_ALPHA, NO_RATIO
from rcd_dist.problems.composite.smooth import require_two_labels
from rcd_dist.problems.kind import Data, IfGiven, ProblemKind, Usage

_DATA = "a CSV or LIBSVM file's path, glob or URL, or a table that names a generator"
_ALPHA = "the weight of the penalty; or give alpha_ratio"
Ratio = Annotated[
    float | None, IfGiven, Field(ge=0, description="alpha as a share of the least at which all weights are 0")
]
Intercept = Annotated[
    bool | None, IfGiven, Field(description="true adds an intercept with no penalty, as the last entry of x")
]


class _DataKind(ProblemKind):
    data: Data = Field(description=_DATA)

    def _require_two_classes(self) -> None:
        if self.data.labels is not None:
            require_two_labels(self.data.labels)


class _LinearModel(_DataKind):
    """Base class of the kinds whose variables are a weight for each feature."""

    usual_start: ClassVar[Start] = "zero"
    is_convex: ClassVar[bool] = True
    has_concave_penalty: ClassVar[bool] = False

    alpha: float | None = Field(ge=0, description=_ALPHA, examples=[0.05])
    alpha_ratio: Ratio = None
    fit_intercept: Intercept = None

    @model_validator(mode="before")
    @classmethod
    def _one_alpha(cls, values: dict[str, Any]) -> dict[str, Any]:
        has_alpha = values.get("alpha", cls.model_fields["alpha"].default) is not None
        if values.get("alpha_ratio") is None:
            if not has_alpha:
                raise ValueError(NO_ALPHA)
            return values
        if values.get("alpha") is not None:
            raise ValueError(BOTH_ALPHAS)
        return values | {"alpha": None}

    def _built_by(self, function: Callable[..., BaseProblem]) -> BaseProblem:
        settings = {key: value for key, value in self if key != "data" and value is not None}
        return function(self.data.X, self.data.y, **settings)

    def derived_values(self, problem: Any) -> dict[str, float]:
        return {} if self.alpha_ratio is None else {"alpha": problem.smooth.derived_alpha}

    def planned_structure(self) -> Structure:
        n, nnz, rows = self.data.n, self.data.nnz, self.data.rows
        if self.fit_intercept:  # It is a further column of ones.
            n, nnz = n + 1, nnz + rows
        return CompositeStructure(
            "unconstrained",
            n,
            nnz,
            rows,
            is_box_qp=False,
            is_quadratic=False,
            is_polytope=False,
            is_convex=self.is_convex,
            has_no_bounds=True,
            has_no_penalty=not ((self.alpha or self.alpha_ratio) and getattr(self, "l1_ratio", 1)),
            has_concave_penalty=self.has_concave_penalty,
        )

    def unshared_bytes(self, structure: Structure) -> int:
        # With an intercept, the problem has its own copy of X, with a column of ones.
        return int(8 * (5 * structure.n + self.data.rows)) + (structure.nbytes if self.fit_intercept else 0)


class Lasso(_LinearModel):
    """Least squares with an l1 penalty."""

    name = "lasso"

    def build(self) -> BaseProblem:
        return self._built_by(standard.lasso)


class ElasticNet(_LinearModel):
    """Least squares with an l1 and a ridge penalty."""

    name = "elastic_net"

    l1_ratio: regression.L1Ratio = 0.5

    @model_validator(mode="after")
    def _ratio_is_defined(self) -> Self:
        if self.alpha_ratio is not None and not self.l1_ratio:
            raise ValueError(NO_RATIO)
        return self

    def build(self) -> BaseProblem:
        return self._built_by(regression.elastic_net)


class Mcp(_LinearModel):
    """Least squares with the nonconvex minimax concave penalty."""

    name = "mcp"
    is_convex = False
    has_concave_penalty = True

    gamma: regression.McpGamma = 3.0

    def build(self) -> BaseProblem:
        return self._built_by(regression.mcp)


class Scad(_LinearModel):
    """Least squares with the nonconvex smoothly clipped absolute deviation penalty."""

    name = "scad"
    is_convex = False
    has_concave_penalty = True

    gamma: regression.ScadGamma = 3.7

    def build(self) -> BaseProblem:
        return self._built_by(regression.scad)


class Logistic(_LinearModel):
    """Logistic regression with an l1 penalty."""

    name = "logistic"

    alpha: float | None = Field(0.0, ge=0, description=_ALPHA)

    def build(self) -> BaseProblem:
        return self._built_by(standard.logistic)

    def planned_structure(self) -> Structure:
        self._require_two_classes()
        return super().planned_structure()


class Robust(_LinearModel):
    """Regression with the nonconvex loss ln(1 + error² / c²) and an l1 penalty."""

    name = "robust"
    is_convex = False
    usual_start = "random"

    alpha: float | None = Field(0.0, ge=0, description=_ALPHA)
    c: float = Field(1.0, gt=0, description="the size of a usual error")

    def build(self) -> BaseProblem:
        return self._built_by(standard.robust)


class SvmDual(_DataKind):
    """The dual of a linear support vector machine."""

    name = "svm_dual"
    family = "constrained"
    usual_start = "zero"

    data: Annotated[Data, Usage(has_row_for_each_variable=True)] = Field(description=_DATA)
    C: float = Field(1.0, gt=0, description="the upper bound of each dual variable")
    fit_intercept: Annotated[bool | None, IfGiven] = Field(
        None, description="false leaves out the intercept, and with it the constraint"
    )

    def build(self) -> BaseProblem:
        return standard.svm_dual(
            self.data.X, self.data.y, self.C, fit_intercept=self.fit_intercept is not False
        )

    def planned_structure(self) -> Structure:
        self._require_two_classes()
        family: Family = "unconstrained" if self.fit_intercept is False else "constrained"
        sizes = self.data.rows, self.data.nnz, self.data.n
        return CompositeStructure(
            family,
            *sizes,
            is_box_qp=False,
            is_quadratic=False,
            is_polytope=True,
            is_convex=True,
            has_no_bounds=False,
            has_no_penalty=True,
        )
