"""What a run takes besides time: memory, threads and a second layout of its matrices."""

from rcd_dist.base.memory import ALWAYS_FITS, require_memory
from rcd_dist.base.parameters import Parameters
from rcd_dist.problems.base import Structure
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.solvers.base import Solver, ThreadedParameters
from rcd_dist.solvers.dispatch import resolve_solver
from rcd_dist.solvers.stop import StopRules

_ITERATIONS_THAT_REPAY_A_LAYOUT = 4


def working_memory(structure: Structure, method: type[Solver], parameters: Parameters) -> int:
    """Return the bytes that a run needs besides its problem, which other runs may share."""
    return resolve_solver(method, structure, parameters).working_memory(structure, parameters)


def require_room_to_run(structure: Structure, working: int, name: str) -> None:
    if (needed := structure.nbytes + working) > ALWAYS_FITS:
        require_memory(needed, f"solver {name!r} at n = {structure.n:,}")


def layout_kind(
    structure: Structure, method: type[Solver], parameters: Parameters, stop: StopRules
) -> LayoutKind | None:
    """Return the matrix layout that may speed up such a run. The run gives the same result without it."""
    if stop.max_iter < _ITERATIONS_THAT_REPAY_A_LAYOUT:
        return None
    return resolve_solver(method, structure, parameters).matrix_layout


def threads_of(parameters: Parameters) -> int:
    return (parameters.threads or 1) if isinstance(parameters, ThreadedParameters) else 1
