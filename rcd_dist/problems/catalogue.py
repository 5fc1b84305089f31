"""Every problem kind, by the name that a workflow gives as its `kind`."""

from rcd_dist.base.registry import Registry
from rcd_dist.problems.data_kinds import ElasticNet, Lasso, Logistic, Mcp, Robust, Scad, SvmDual
from rcd_dist.problems.function_kinds import Cutest, Function
from rcd_dist.problems.kind import ProblemKind
from rcd_dist.problems.matrix_kinds import (
    BoxQp,
    DensestSubgraph,
    EiCPKind,
    MaxClique,
    QuadraticEiCPKind,
    SimplexQp,
)

DEFAULT_KIND = EiCPKind.name  # A workflow need not name it, and labels leave it out.
KINDS: Registry[ProblemKind] = Registry(
    "problem kind",
    ProblemKind,
    [
        *(EiCPKind, QuadraticEiCPKind, Lasso, ElasticNet, Mcp, Scad, Logistic, Robust, SvmDual),
        *(BoxQp, SimplexQp, MaxClique, DensestSubgraph, Function, Cutest),
    ],
)
