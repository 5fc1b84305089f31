"""Counting worker deaths, to tell a task that kills its worker from one that only happened to be there."""

from dataclasses import dataclass

from rcd_dist.cluster.member import Errand

_MOST_STRIKES = 4
VERDICT = f"its worker died each time, {_MOST_STRIKES} times in a row; it may have run out of memory"


@dataclass
class Blame:
    deaths: int = 0
    strikes: int = 0  # Deaths while the task was alone on its worker, since it last made progress.

    def witness_death(self, errand: Errand) -> None:
        self.deaths += 1
        self.strikes += not errand.had_company

    @property
    def is_suspect(self) -> bool:
        """Whether a worker has died during the task. If so, it is retried alone on a worker."""
        return self.deaths > 0

    @property
    def is_guilty(self) -> bool:
        """Whether the task has killed so many workers that it fails instead of being retried."""
        return self.strikes >= _MOST_STRIKES
