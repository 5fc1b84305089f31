"""Every solver, by the name that users give."""

from rcd_dist.base.registry import Registry
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.cg import ProjectedCg
from rcd_dist.solvers.dc import Dc
from rcd_dist.solvers.eigsh import Eigsh
from rcd_dist.solvers.one_cd import OneCd
from rcd_dist.solvers.perron import PerronCg
from rcd_dist.solvers.pgd import Pgd
from rcd_dist.solvers.sor import Sor
from rcd_dist.solvers.spg import Spg
from rcd_dist.solvers.two_cd import TwoCd
from rcd_dist.solvers.working_set import WorkingSet

SOLVERS: Registry[Solver] = Registry(
    "solver",
    Solver,
    [Auto, OneCd, TwoCd, Pgd, Dc, Spg, ProjectedCg, PerronCg],
    latecomers=[Sor, WorkingSet, Eigsh],
)
