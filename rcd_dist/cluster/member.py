"""The client's view of a worker (`Member`), of a task sent to it (`Errand`), and of its events (`News`)."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rcd_dist.base.memory import shortfall
from rcd_dist.cluster.errand import Kind
from rcd_dist.cluster.fitness import Profile


@dataclass(eq=False)
class Member:
    address: str
    profile: Profile
    # The profile's limit, reduced if the limits of a machine's workers add up to more than its memory.
    memory_limit: int
    errands: list["Errand"] = field(default_factory=list)

    @property
    def room(self) -> int:
        """The bytes that the worker has for matrices and tasks."""
        return int(self.memory_limit * self.profile.usable_share) - self.profile.own_memory

    @property
    def reserved(self) -> int:
        return sum(errand.memory for errand in self.errands)

    @property
    def has_free_thread(self) -> bool:
        return len(self.errands) < self.profile.threads and not any(errand.alone for errand in self.errands)

    def shortfall(self, needed: int) -> str:
        """Return the message that `needed` bytes do not fit. It calls this worker the largest."""
        needed += self.profile.own_memory
        return shortfall("it", needed, "the largest worker", self.memory_limit, self.profile.usable_share)


@dataclass(eq=False)
class Errand:
    group: str  # The task's name on the dashboard.
    purpose: Any  # The sender's own description of the task. The pool does not read it.
    memory: int
    alone: bool  # Whether its worker must do nothing else meanwhile.
    member: Member
    had_company: bool = False  # Whether another task ran on the worker at the same time.
    sent_at: float = field(default_factory=time.monotonic)


class News(NamedTuple):
    errand: Errand
    kind: Kind
    value: Any = None
