"""What the client knows of a worker, and of the errands that it has sent there."""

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
    memory_limit: int  # the profile's, or less where the workers of a machine were promised more than it has
    errands: list["Errand"] = field(default_factory=list)

    @property
    def room(self) -> int:
        """Bytes for matrices and errands."""
        return int(self.memory_limit * self.profile.usable_share) - self.profile.own_memory

    @property
    def reserved(self) -> int:
        return sum(errand.memory for errand in self.errands)

    @property
    def has_free_thread(self) -> bool:
        return len(self.errands) < self.profile.threads and not any(errand.alone for errand in self.errands)

    def shortfall(self, needed: int) -> str:
        """Why something of this size does not fit, said of the largest worker."""
        needed += self.profile.own_memory
        return shortfall("it", needed, "the largest worker", self.memory_limit, self.profile.usable_share)


@dataclass(eq=False)
class Errand:
    group: str  # its name on the dashboard
    purpose: Any  # for the sender
    memory: int
    alone: bool  # whether its worker is to do nothing else meanwhile
    member: Member
    had_company: bool = False
    sent_at: float = field(default_factory=time.monotonic)


class News(NamedTuple):
    errand: Errand
    kind: Kind
    value: Any = None
