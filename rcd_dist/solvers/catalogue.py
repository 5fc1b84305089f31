"""Every solver, by the name that users give."""

from rcd_dist.base.registry import Registry
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.both_families import Cg, Fista, FrankWolfe, Lbfgsb, OneCd, Pgd, Qcd, Scipy, TwoCd
from rcd_dist.solvers.composite.working_set import WorkingSet
from rcd_dist.solvers.eicp.bdca import Bdca
from rcd_dist.solvers.eicp.dc import Dc
from rcd_dist.solvers.eicp.eigsh import Eigsh
from rcd_dist.solvers.eicp.lanczos import Lanczos
from rcd_dist.solvers.eicp.newton import Newton
from rcd_dist.solvers.eicp.perron import PerronCg
from rcd_dist.solvers.eicp.power import PowerArnoldi, ProjectedPower
from rcd_dist.solvers.eicp.sbas import Sbas
from rcd_dist.solvers.eicp.sor import Sor
from rcd_dist.solvers.eicp.spg import Spg
from rcd_dist.solvers.search import Search

_BUILT_IN: list[type[Solver]] = [
    *(Auto, OneCd, TwoCd, Qcd, Pgd, Fista, FrankWolfe, Dc, Bdca, Spg, Sbas, Cg),
    *(Lanczos, PerronCg, Sor, WorkingSet, Eigsh, Lbfgsb, Scipy, Search),
    *(Newton, ProjectedPower, PowerArnoldi),
]
SOLVERS: Registry[Solver] = Registry("solver", Solver, _BUILT_IN)
