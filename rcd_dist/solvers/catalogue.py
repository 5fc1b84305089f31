"""Every solver, by the name that users give."""

from rcd_dist.registry import Registry
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.cg import PerronCg, ProjectedCg
from rcd_dist.solvers.dc import Dc
from rcd_dist.solvers.spg import Spg
from rcd_dist.solvers.two_cd import TwoCd

SOLVERS: Registry[type[Solver]] = Registry(
    "solver", {"auto": Auto, "2cd": TwoCd, "dc": Dc, "spg": Spg, "cg": ProjectedCg, "perron": PerronCg}
)
