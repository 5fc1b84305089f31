"""Running independent tasks that any worker may do in any order, with retries when a worker is lost."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from rcd_dist.cluster.blame import VERDICT, Blame
from rcd_dist.cluster.member import Errand, Member
from rcd_dist.cluster.pool import Pool
from rcd_dist.errors import WorkerError


@dataclass(eq=False)
class Chore:
    group: str
    work: Callable[[], Any]
    memory: int = 0
    alone: bool = False
    blame: Blame = field(default_factory=Blame)
    is_over: bool = False
    result: Any = None
    error: Exception | None = None


def do_chores(pool: Pool, chores: Sequence[Chore], tick: Callable[[], None] = lambda: None) -> None:
    """Run the tasks, and set the `result` or `error` of each. `tick` is called regularly meanwhile."""
    waiting = deque(chores)
    while waiting or pool.errands:
        for member in pool.members:
            while waiting and member.has_free_thread and _can_start(waiting[0], member, pool):
                chore = waiting.popleft()
                alone = chore.alone or chore.blame.is_suspect
                pool.send(Errand(chore.group, chore, chore.memory, alone, member), chore.work)
        for errand, kind, value in pool.news(lambda: Counter(chore.group for chore in waiting)):
            chore = errand.purpose
            if kind == "died":
                chore.blame.witness_death(errand)
            if kind == "done":
                chore.is_over, chore.result = True, value
            elif kind == "raised" or chore.blame.is_guilty:
                chore.is_over, chore.error = True, value or WorkerError(VERDICT)
            else:
                waiting.append(chore)
        tick()


def _can_start(chore: Chore, member: Member, pool: Pool) -> bool:
    """Return whether the task can start on this worker now. One that fits nowhere goes to the largest."""
    if member.errands:
        return not (chore.alone or chore.blame.is_suspect) and member.reserved + chore.memory <= member.room
    return chore.memory <= member.room or all(member.room >= other.room for other in pool.members)
