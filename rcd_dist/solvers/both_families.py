"""The names that stand for one class on the EiCP, and for another on composite problems."""

from rcd_dist.base.parameters import Parameters
from rcd_dist.problems.base import Structure
from rcd_dist.problems.composite.base import CompositeStructure
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.components.coordinate_parameters import OneCdParameters, QcdParameters, TwoCdParameters
from rcd_dist.solvers.components.frank_wolfe_parameters import FrankWolfeParameters
from rcd_dist.solvers.components.lbfgsb import LbfgsbParameters
from rcd_dist.solvers.composite.cg import CompositeCg
from rcd_dist.solvers.composite.fista import CompositeFista
from rcd_dist.solvers.composite.frank_wolfe import CompositeFrankWolfe
from rcd_dist.solvers.composite.lbfgsb import CompositeLbfgsb
from rcd_dist.solvers.composite.one_cd import CompositeOneCd
from rcd_dist.solvers.composite.pgd import CompositePgd
from rcd_dist.solvers.composite.qcd import CompositeQcd
from rcd_dist.solvers.composite.two_cd import CompositeTwoCd
from rcd_dist.solvers.eicp.cg import ProjectedCg
from rcd_dist.solvers.eicp.dc import Dc
from rcd_dist.solvers.eicp.fista import EiCPFista
from rcd_dist.solvers.eicp.frank_wolfe import EiCPFrankWolfe
from rcd_dist.solvers.eicp.lbfgsb import EiCPLbfgsb
from rcd_dist.solvers.eicp.one_cd import EiCPOneCd
from rcd_dist.solvers.eicp.qcd import EiCPQcd
from rcd_dist.solvers.eicp.two_cd import EiCPTwoCd


class OneCd(Solver):
    """Random coordinate descent, for the EiCP and with no constraint; an iteration is n steps."""

    name = "1cd"
    parameters = OneCdParameters
    accepts = ("eicp", "unconstrained")

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        if structure.family == "eicp":
            return EiCPOneCd
        return CompositeOneCd if structure.family == "unconstrained" else cls


class TwoCd(Solver):
    """Random 2-coordinate descent, for the EiCP and under a constraint; an iteration is n/2 steps."""

    name = "2cd"
    parameters = TwoCdParameters
    accepts = ("eicp", "constrained")

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        if structure.family == "eicp":
            return EiCPTwoCd.for_problem(structure, settings)
        return CompositeTwoCd if structure.family == "constrained" else cls


class Qcd(Solver):
    """Random q-coordinate descent, for the EiCP and under a constraint; an iteration is n/q steps."""

    name = "qcd"
    parameters = QcdParameters
    accepts = ("eicp", "constrained")

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        if structure.family == "eicp":
            return EiCPQcd
        return CompositeQcd if structure.family == "constrained" else cls


class Cg(Solver):
    """Projected conjugate gradients, for the EiCP and for a quadratic with bounds."""

    name = "cg"
    parameters = ThreadedParameters
    accepts = ("eicp", "unconstrained")

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        if structure.family == "eicp":
            return ProjectedCg
        return CompositeCg if isinstance(structure, CompositeStructure) and structure.is_box_qp else cls

    @classmethod
    def objection(cls, structure: Structure, settings: Parameters) -> str | None:
        return "it is for the EiCP and quadratic problems with no constraint"


class Pgd(Solver):
    """Proximal gradient descent with backtracking, the baseline for every problem."""

    name = "pgd"
    parameters = ThreadedParameters

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        # On the simplex, this method is the DC algorithm with an adaptive mu.
        return Dc if structure.family == "eicp" else CompositePgd


class Fista(Solver):
    """Accelerated proximal gradient descent, with backtracking and restarts."""

    name = "fista"
    parameters = ThreadedParameters

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        return EiCPFista if structure.family == "eicp" else CompositeFista


class FrankWolfe(Solver):
    """The Frank-Wolfe method with an exact line search, for the EiCP and other bounded sets."""

    name = "frank_wolfe"
    parameters = FrankWolfeParameters

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        return EiCPFrankWolfe if structure.family == "eicp" else CompositeFrankWolfe


class Lbfgsb(Solver):
    """SciPy's L-BFGS-B, a quasi-Newton method for the EiCP and with no constraint."""

    name = "lbfgsb"
    parameters = LbfgsbParameters
    accepts = ("eicp", "unconstrained")

    @classmethod
    def for_problem(cls, structure: Structure, settings: Parameters) -> type[Solver]:
        if structure.family == "eicp":
            return EiCPLbfgsb
        return CompositeLbfgsb if structure.family == "unconstrained" else cls
