"""A race to one goal between `auto` and its peers, each at the best of its settings."""

import math
import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

from measure import print_row

_SECONDS_FOR_REPEATS = 2
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 41
_OUT_OF_THE_RACE = 1.5  # times the quickest peer's trial
_SHORT_TRIAL, _LONG_TRIAL = 0.5, 5  # seconds


class Entrant(NamedTuple):
    name: str
    setting: str
    run: Callable[[], object]

    def timed(self):
        started = time.perf_counter()
        answer = self.run()
        return time.perf_counter() - started, answer


class Finish(NamedTuple):
    seconds: float
    setting: str = ""

    def __str__(self):
        if not math.isfinite(self.seconds):
            return "fails" if self.seconds == math.inf else "left out"
        milliseconds = f"{1e3 * self.seconds:{',.0f' if self.seconds >= 0.1 else '.3g'}}"
        return f"{milliseconds} ({self.setting})" if self.setting else milliseconds


def _trial(entrant, is_good):
    """Short ones are repeated, as the first call warms caches, and a pause would spoil the choice."""
    taken, answer = entrant.timed()
    if not is_good(answer):
        return math.inf
    return min([taken, *(entrant.timed()[0] for _ in range(0 if taken > _SHORT_TRIAL else 2))])


def race(ours, peers, is_good):
    """The median time of each name. A slow peer that is far behind keeps the time of its one trial."""
    best = {}
    for entrant in ours:  # Compiling must not make it look slow, which would cut the rounds.
        entrant.run()
    for entrant in [*ours, *peers]:
        taken = _trial(entrant, is_good)
        if entrant.name not in best or taken < best[entrant.name][0]:
            best[entrant.name] = taken, entrant
    lead = min(best[peer.name][0] for peer in peers)
    finalists = [
        entrant
        for taken, entrant in best.values()
        if taken < math.inf and (entrant in ours or taken < max(_OUT_OF_THE_RACE * lead, _SHORT_TRIAL))
    ]
    round_seconds = sum(best[entrant.name][0] for entrant in finalists) or 1
    count = min(max(int(_SECONDS_FOR_REPEATS / round_seconds), _FEWEST_ROUNDS), _MOST_ROUNDS)
    rounds = [[best[entrant.name][0] for entrant in finalists]] if round_seconds > _LONG_TRIAL else []
    rounds += [[entrant.timed()[0] for entrant in finalists] for _ in range(count - len(rounds))]
    for entrant, times in zip(finalists, zip(*rounds, strict=True), strict=True):
        best[entrant.name] = statistics.median(times), entrant
    return {name: Finish(taken, entrant.setting) for name, (taken, entrant) in best.items()}


def print_race(labels, times):
    """Print a row of times, and return its ratio: the quickest peer's time over that of `auto`."""
    peers = [finish.seconds for name, finish in times.items() if name != "auto" and finish.seconds > 0]
    ratio = min(peers) / times["auto"].seconds
    print_row(*labels, *times.values(), f"{ratio:.2f}")
    return ratio


def print_summary(label, ratios):
    finite = [ratio for ratio in ratios if 0 < ratio < math.inf]
    print(
        f"\n{label}: geometric mean {statistics.geometric_mean(finite):.2f}, least {min(ratios):.2f}.",
        flush=True,
    )
