"""From the solver that a user names to the class, and the instance, that does the run."""

import numpy as np

from rcd_dist.base.auditing import is_auditing
from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.problems.base import Evaluation, Structure
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.stop import AuditedStopRules, StopRules


def resolve_solver(named: type[Solver], structure: Structure, settings: Parameters) -> type[Solver]:
    """Return the class that implements the solver `named` for this problem and these settings."""
    # Plug-ins may define `for_family`, which is like `for_problem` but sees only the family.
    if for_family := getattr(named, "for_family", None):
        named = for_family(structure.family)
    return named.for_problem(structure, settings)


def create_solver(
    named: type[Solver], start: Evaluation, settings: Parameters, random: np.random.Generator, stop: StopRules
) -> Solver:
    """Return an instance of the class that implements the solver `named`, ready for its first iteration."""
    implementation = resolve_solver(named, start.problem.structure, settings)
    # Plug-ins' constructors take three arguments, so the stop rules are set before the constructor runs.
    solver = implementation.__new__(implementation, start, settings, random)  # type: ignore[call-arg]
    solver.stop_rules = stop
    if is_auditing() and not is_built_in(implementation):
        solver.stop_rules = AuditedStopRules.model_construct(stop.model_fields_set, **dict(stop))
    implementation.__init__(solver, start, settings, random)
    return solver
