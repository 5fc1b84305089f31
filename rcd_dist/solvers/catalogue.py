"""Every solver, by the name that users give."""

from rcd_dist.base.registry import Registry
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.both_families import Cg, Lbfgsb, OneCd, Pgd, TwoCd
from rcd_dist.solvers.composite.working_set import WorkingSet
from rcd_dist.solvers.eicp.dc import Dc
from rcd_dist.solvers.eicp.eigsh import Eigsh
from rcd_dist.solvers.eicp.lanczos import Lanczos
from rcd_dist.solvers.eicp.perron import PerronCg
from rcd_dist.solvers.eicp.sor import Sor
from rcd_dist.solvers.eicp.spg import Spg

# `OneCd`, `TwoCd`, `Pgd`, `Cg` and `Lbfgsb` are abstract, as they only choose the class that does the work.
SOLVERS: Registry[Solver] = Registry(
    "solver",
    Solver,
    [Auto, OneCd, TwoCd, Pgd, Dc, Spg, Cg, Lanczos, PerronCg, Sor, WorkingSet, Eigsh, Lbfgsb],  # type: ignore[type-abstract]
)
