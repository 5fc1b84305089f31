"""The revision in a run's id, which rises with that of every built-in class whose code the run may use."""

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_files import is_built_in
from rcd_dist.problems.base import Structure
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.composite.working_set import WorkingSet
from rcd_dist.solvers.dispatch import resolve_solver
from rcd_dist.solvers.eicp.lanczos import Lanczos

# Stored ids stand for these revisions, and for 1 in any other class, so only a rise above them counts.
_FIRST_REVISIONS: dict[type, int] = {Auto: 3, Lanczos: 3, WorkingSet: 3}


def revision(method: type[Solver], structure: Structure, settings: Parameters, start: object) -> int:
    """Return the revision of a run on such a problem from this start."""
    named = method.revision_for(structure, start)
    others = _classes_used(method, structure, settings) - {method}
    return named + sum(
        max(vars(own)["revision"] - _FIRST_REVISIONS.get(own, 1), 0)
        for own in others
        if "revision" in vars(own) and is_built_in(own)  # A user's class counts by its code.
    )


def _classes_used(method: type[Solver], structure: Structure, settings: Parameters) -> set[type]:
    implementation = resolve_solver(method, structure, settings)
    used: set[type] = {*method.__mro__, *implementation.__mro__}
    for part, own in implementation.delegates_to(structure):
        used |= _classes_used(part, structure, own) if issubclass(part, Solver) else {part}
    return used
