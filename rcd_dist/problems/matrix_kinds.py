"""The built-in problem kinds that are given by a matrix or a graph."""

import math
from typing import Annotated, Self

from pydantic import Field

from rcd_dist.errors import InputError
from rcd_dist.problems.base import BaseProblem, Family, Structure
from rcd_dist.problems.composite import graphs, standard
from rcd_dist.problems.composite.base import CompositeStructure
from rcd_dist.problems.composite.constraint import constraint_of, feasible_constraint
from rcd_dist.problems.composite.penalty import Penalty
from rcd_dist.problems.composite.polytope import polytope
from rcd_dist.problems.eicp import quadratic
from rcd_dist.problems.eicp.problem import EiCP
from rcd_dist.problems.eicp.structure import EiCPStructure
from rcd_dist.problems.inputs.data_sets import ArrayFacts
from rcd_dist.problems.inputs.symmetric import Symmetrize, SymmetrizeOrKeep
from rcd_dist.problems.kind import Matrix, ProblemKind, Usage, Values, require_fit
from rcd_dist.problems.tags import Tags

_MATRIX = "a path, glob or URL, or a table that names a generator"
_SYMMETRIZE = "combine each entry of a file with its mirror"
_SYMMETRIZE_OR_KEEP = f"{_SYMMETRIZE}, or with none keep a matrix that is not symmetric"
_AnyMatrix = Annotated[Matrix, Usage(may_be_nonsymmetric=True)]
_LikeA = Annotated[Matrix, Usage(may_be_nonsymmetric=True, ordered_like="A")]


class EiCPKind(ProblemKind):
    """The eigenvalue complementarity problem."""

    name = "eicp"
    family = "eicp"

    A: _AnyMatrix = Field(description=_MATRIX)
    B: _LikeA = Field(None, description="given like A; by default the identity")
    symmetrize: SymmetrizeOrKeep | None = Field(None, description=_SYMMETRIZE_OR_KEEP)

    def build(self) -> BaseProblem:
        return EiCP(self.A, self.B)

    def planned_structure(self) -> Structure:
        structure = EiCPStructure(self.A, self.B)
        structure.check()
        return structure

    def unshared_bytes(self, structure: Structure) -> int:
        return 8 * structure.n if self.B else 0


class QuadraticEiCPKind(ProblemKind):
    """The quadratic eigenvalue complementarity problem, with w = (λ²A + λB + C)x."""

    name = "quadratic_eicp"
    family = "eicp"

    A: _AnyMatrix = Field(description=f"positive definite: {_MATRIX}")
    B: _LikeA = Field(description="given like A")
    C: _LikeA = Field(description="given like A; no nonzero x >= 0 may have Cx >= 0")
    sign: quadratic.Sign = Field("positive", description="the sign of λ")
    symmetrize: SymmetrizeOrKeep | None = Field(None, description=_SYMMETRIZE_OR_KEEP)

    def build(self) -> BaseProblem:
        return quadratic.quadratic_eicp(self.A, self.B, self.C, sign=self.sign)

    def planned_structure(self) -> Structure:
        return quadratic.quadratic_structure(self.A, self.B, self.C, self.sign, is_definite=None)


class _QuadraticKind(ProblemKind):
    """Base class of the kinds that minimise ½x'Qx + c'x."""

    Q: Matrix = Field(description=_MATRIX)
    c: Values = Field(
        0.0, description="the linear term: a number for every entry, or a vector's file", examples=[-1.0]
    )
    symmetrize: Symmetrize | None = Field(None, description=_SYMMETRIZE)

    def _require_fitting_vectors(self) -> None:
        for key, form in self.inputs().items():
            if form == "vector":
                require_fit(key, getattr(self, key), self.Q.n)

    def unshared_bytes(self, structure: Structure) -> int:
        return 8 * 7 * structure.n


class BoxQp(_QuadraticKind):
    """A quadratic, convex or not, within bounds."""

    name = "box_qp"

    lower: Values = Field(-math.inf, description="the lower bounds: a number, or a vector's file")
    upper: Values = Field(math.inf, description="the upper bounds: a number, or a vector's file")
    a: Values = Field(None, description="adds the constraint a'x = b: a number, or a vector's file")
    b: float = Field(0.0, description="the constraint's right side")

    def build(self) -> BaseProblem:
        Q, c = (self.Q, self.c) if self.Q.linear is None else standard.minimised_form(self.Q)
        return standard.box_qp(Q, c, self.lower, self.upper, a=self.a, b=self.b)

    def for_box_qp_file(self) -> Self:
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
        self._require_fitting_vectors()
        n, is_polytope, has_no_bounds = self.Q.n, None, None
        constraint = constraint_of(self.a, self.b)
        # Feasibility can be checked this early only if no vector has yet to be loaded.
        if not any(isinstance(value, ArrayFacts) for value in (self.lower, self.upper, self.a)):
            penalty = Penalty(lower=self.lower, upper=self.upper)
            penalty.check(n)
            a, b, _ = feasible_constraint(constraint, penalty, n)
            is_polytope = polytope(penalty.terms._replace(a=a), b, n) is not None
            has_no_bounds = not penalty.has_bounds
        family: Family = "unconstrained" if self.a is None else "constrained"
        return quadratic_structure(family, n, self.Q.nnz, is_polytope, has_no_bounds)


class SimplexQp(_QuadraticKind):
    """A quadratic, convex or not, on the simplex."""

    name = "simplex_qp"
    family = "constrained"

    def build(self) -> BaseProblem:
        return standard.simplex_qp(self.Q, self.c)

    def for_box_qp_file(self) -> Self:
        raise InputError('Q is a BoxQP file, which states a maximisation over a box. Set kind = "box_qp".')

    def planned_structure(self) -> Structure:
        self._require_fitting_vectors()
        return quadratic_structure("constrained", self.Q.n, self.Q.nnz, is_polytope=True)


class GraphKind(ProblemKind):
    """Base class of the kinds that choose a set of vertices."""

    family = "constrained"

    A: Annotated[Matrix, Usage(is_graph=True)] = Field(
        description=f"the graph, whose weights and loops are ignored: {_MATRIX}"
    )
    symmetrize: Symmetrize | None = Field(None, description=_SYMMETRIZE)

    def planned_structure(self) -> Structure:
        return quadratic_structure("constrained", self.A.n, self.A.nnz + self.A.n, is_polytope=True)


class MaxClique(GraphKind):
    """The largest clique of a graph, as a quadratic on the simplex."""

    name = "max_clique"

    def build(self) -> BaseProblem:
        return graphs.max_clique(self.A)

    def planned_tags(self) -> Tags:
        return graphs.MaxClique.tags


class DensestSubgraph(GraphKind):
    """The k vertices of a graph that have the most edges among them, as a quadratic."""

    name = "densest_subgraph"

    k: int = Field(ge=1, description="the number of vertices", examples=[5])

    def build(self) -> BaseProblem:
        return graphs.densest_subgraph(self.A, self.k)

    def planned_tags(self) -> Tags:
        return graphs.DensestSubgraph.tags

    def planned_structure(self) -> Structure:
        graphs.require_vertices(self.k, self.A.n)
        return super().planned_structure()


def quadratic_structure(
    family: Family, n: int, nnz: int, is_polytope: bool | None, has_no_bounds: bool | None = False
) -> CompositeStructure:
    is_box_qp = family == "unconstrained"
    return CompositeStructure(
        family,
        n,
        nnz,
        n,
        is_box_qp,
        is_quadratic=True,
        is_polytope=is_polytope,
        is_convex=False,
        has_no_bounds=has_no_bounds,
        has_no_penalty=True,
    )
