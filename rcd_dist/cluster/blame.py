"""Telling work that kills its worker from work that was merely there."""

from dataclasses import dataclass

from rcd_dist.cluster.member import Errand

_MOST_STRIKES = 4
VERDICT = f"its worker died each time, {_MOST_STRIKES} times in a row; it may have run out of memory"


@dataclass
class Blame:
    deaths: int = 0
    strikes: int = 0  # deaths that nothing else could have caused, since it last made progress

    def witness_death(self, errand: Errand) -> None:
        self.deaths += 1
        self.strikes += not errand.had_company

    @property
    def is_suspect(self) -> bool:
        """A suspect is tried alone on its worker."""
        return self.deaths > 0

    @property
    def is_guilty(self) -> bool:
        return self.strikes >= _MOST_STRIKES
