"""What a plug-in builds on. The built-in solvers, problem kinds and generators use the same classes."""

from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.kernels.rules import Move
from rcd_dist.matrices.generators.base import DataGenerator, Generator
from rcd_dist.problems.custom import Problem
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.kind import Data, Matrix, ProblemKind, Values
from rcd_dist.problems.tags import Tags
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.dispatch import DispatchingSolver
from rcd_dist.solvers.metrics import metric
from rcd_dist.solvers.needs import Needs
from rcd_dist.solvers.rules.solvers import CoordinateSolver, PairSolver
from rcd_dist.solvers.wrappers import CallbackSolver, RestartSolver

__all__ = [
    "CallbackSolver",
    "CoordinateSolver",
    "Data",
    "DataGenerator",
    "DispatchingSolver",
    "EiCPPoint",
    "Field",
    "Generator",
    "Matrix",
    "Move",
    "Needs",
    "PairSolver",
    "Parameters",
    "Problem",
    "ProblemKind",
    "RestartSolver",
    "Solver",
    "Tags",
    "ThreadedParameters",
    "Values",
    "metric",
]
