"""The names that stand for one class on the EiCP, and for others on other problems."""

from rcd_dist.solvers.base import ThreadedParameters
from rcd_dist.solvers.components.coordinate_parameters import OneCdParameters, QcdParameters, TwoCdParameters
from rcd_dist.solvers.components.frank_wolfe_parameters import FrankWolfeParameters
from rcd_dist.solvers.components.lbfgsb import LbfgsbParameters
from rcd_dist.solvers.components.minimize import ScipyParameters
from rcd_dist.solvers.composite.cg import CompositeCg
from rcd_dist.solvers.composite.fista import CompositeFista
from rcd_dist.solvers.composite.frank_wolfe import CompositeFrankWolfe
from rcd_dist.solvers.composite.lbfgsb import CompositeLbfgsb
from rcd_dist.solvers.composite.minimize import CompositeMinimize
from rcd_dist.solvers.composite.one_cd import CompositeOneCd
from rcd_dist.solvers.composite.pgd import CompositePgd
from rcd_dist.solvers.composite.qcd import CompositeQcd
from rcd_dist.solvers.composite.two_cd import CompositeTwoCd
from rcd_dist.solvers.dispatch import DispatchingSolver
from rcd_dist.solvers.eicp.cg import ProjectedCg
from rcd_dist.solvers.eicp.dc import Dc
from rcd_dist.solvers.eicp.fista import EiCPFista
from rcd_dist.solvers.eicp.frank_wolfe import EiCPFrankWolfe
from rcd_dist.solvers.eicp.lbfgsb import EiCPLbfgsb
from rcd_dist.solvers.eicp.minimize import EiCPMinimize
from rcd_dist.solvers.eicp.one_cd import EiCPOneCd
from rcd_dist.solvers.eicp.qcd import EiCPQcd
from rcd_dist.solvers.eicp.two_cd import EiCPTwoCd
from rcd_dist.solvers.functions.coordinate_descent import FunctionOneCd, FunctionQcd, FunctionTwoCd
from rcd_dist.solvers.functions.lbfgsb import FunctionLbfgsb
from rcd_dist.solvers.functions.minimize import FunctionMinimize
from rcd_dist.solvers.generic.fista import GenericFista
from rcd_dist.solvers.generic.minimize import GenericMinimize
from rcd_dist.solvers.generic.pgd import GenericPgd


class OneCd(DispatchingSolver):
    """Random coordinate descent, for the EiCP and with no constraint; an iteration is n steps."""

    name = "1cd"
    parameters = OneCdParameters
    implementations = (EiCPOneCd, CompositeOneCd, FunctionOneCd)


class TwoCd(DispatchingSolver):
    """Random 2-coordinate descent, for the EiCP and under a constraint; an iteration is n/2 steps."""

    name = "2cd"
    parameters = TwoCdParameters
    implementations = (EiCPTwoCd, CompositeTwoCd, FunctionTwoCd)


class Qcd(DispatchingSolver):
    """Random q-coordinate descent, for the EiCP and under a constraint; an iteration is n/q steps."""

    name = "qcd"
    parameters = QcdParameters
    implementations = (EiCPQcd, CompositeQcd, FunctionQcd)


class Cg(DispatchingSolver):
    """Projected conjugate gradients, for the EiCP and for a quadratic with bounds."""

    name = "cg"
    parameters = ThreadedParameters
    implementations = (ProjectedCg, CompositeCg)


class Pgd(DispatchingSolver):
    """Proximal gradient descent with backtracking, the baseline for every problem."""

    name = "pgd"
    parameters = ThreadedParameters
    # On the simplex, this method is the DC algorithm with an adaptive mu.
    implementations = (Dc, CompositePgd, GenericPgd)


class Fista(DispatchingSolver):
    """Accelerated proximal gradient descent, with backtracking and restarts."""

    name = "fista"
    parameters = ThreadedParameters
    implementations = (EiCPFista, CompositeFista, GenericFista)


class FrankWolfe(DispatchingSolver):
    """The Frank-Wolfe method with an exact line search, for the EiCP and other bounded sets."""

    name = "frank_wolfe"
    parameters = FrankWolfeParameters
    implementations = (EiCPFrankWolfe, CompositeFrankWolfe)


class Lbfgsb(DispatchingSolver):
    """SciPy's L-BFGS-B, a quasi-Newton method for the EiCP and with no constraint."""

    name = "lbfgsb"
    parameters = LbfgsbParameters
    implementations = (EiCPLbfgsb, CompositeLbfgsb, FunctionLbfgsb)


class Scipy(DispatchingSolver):
    """Any method of scipy.optimize.minimize, on every problem that the method can take."""

    name = "scipy"
    parameters = ScipyParameters
    implementations = (EiCPMinimize, CompositeMinimize, FunctionMinimize, GenericMinimize)
