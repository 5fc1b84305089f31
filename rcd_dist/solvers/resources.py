"""What a run takes besides time: memory, threads and the tuned layout."""

from rcd_dist.base.memory import ALWAYS_FITS, require_memory
from rcd_dist.base.parameters import Parameters
from rcd_dist.problems.base import Structure
from rcd_dist.problems.inputs.layouts import LayoutKind
from rcd_dist.solvers.base import Solver, Threaded
from rcd_dist.solvers.stop import StopRules

_ITERATIONS_THAT_REPAY_A_LAYOUT = 4


def working_memory(structure: Structure, method: type[Solver], parameters: Parameters) -> int:
    """Bytes for the method's vectors and those of one evaluation: what runs on one problem cannot share."""
    doers = method.for_family(structure.family).for_settings(parameters).stand_ins(structure)
    return max(structure.working_bytes(doer.vectors_with(parameters)) + doer.buffer_bytes for doer in doers)


def require_room_to_run(structure: Structure, working: int, name: str) -> None:
    if (needed := structure.nbytes + working) > ALWAYS_FITS:
        require_memory(needed, f"solver {name!r} at n = {structure.n:,}")


def layout_kind(
    structure: Structure, method: type[Solver], parameters: Parameters, stop: StopRules
) -> LayoutKind | None:
    """The tuned layout that such a run may gain from. It can do without."""
    if stop.max_iter < _ITERATIONS_THAT_REPAY_A_LAYOUT:
        return None
    return method.for_family(structure.family).stand_ins(structure)[0].layout_with(parameters)


def threads_of(parameters: Parameters) -> int:
    return (parameters.threads or 1) if isinstance(parameters, Threaded) else 1
