"""The search for a solver's best settings: a grid, and then a compass search around the best trial.

It draws no random numbers. The same outcomes lead to the same trials, so the stored runs are its only state.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError, require_known
from rcd_dist.results.schema import COST_VARIABLES
from rcd_dist.solvers.stop import StopRules

_GRID_POINTS = 8  # for each setting
_FIRST_ITERATIONS = 100  # the limit of a trial while none has succeeded
_CUTOFF_FACTOR = 2  # A trial is cut short at this many times the best cost.
_LEAST_EXTENSION = (
    4  # A promising trial that was cut short is repeated with at least this many times the iterations.
)
_SHORTEST_TIMEOUT = 0.01
_SMALLEST_STEP = 2**-10
# A run that `ftol` has ended counts if it lacks at most this share of the largest gain of any trial.
_GAP = 1e-3

Point = tuple[float, ...]  # in the unit cube


class Interval(Parameters):
    """The values that ``{ tune = [low, high], log = true }`` allows."""

    tune: tuple[float, float]
    log: bool = False
    is_whole: bool = False

    @classmethod
    def of(cls, table: dict[str, Any], is_whole: bool) -> Self:
        require_known("key", table, ("tune", "log"))
        if not isinstance(ends := table["tune"], list) or len(ends) != 2:
            raise InputError(f"tune = {ends!r:.80}: it should be the two ends of a range, like [0.01, 50].")
        return cls.parse(table | {"is_whole": is_whole})

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        low, high = self.tune
        if not low < high:
            raise ValueError("the first number of tune should be less than the second")
        if self.log and low <= 0:
            raise ValueError("with log = true, the numbers of tune should be greater than 0")
        if self.is_whole and not (low.is_integer() and high.is_integer()):
            raise ValueError("the numbers of tune should be whole, as this setting is")
        return self

    def at(self, share: float) -> float:
        """Return the value this far along the interval, with no more digits than the search can resolve."""
        low, high = self.tune
        value = low ** (1 - share) * high**share if self.log else low * (1 - share) + high * share
        if self.is_whole:
            return round(value)
        digits = 4 + int(math.log10(max(abs(low), abs(high), high - low) / (high - low)))
        return min(max(float(f"{value:.{digits}g}"), low), high) if 0 < share < 1 else value


class Trial(NamedTuple):
    point: Point
    settings: dict[str, float]
    limits: dict[str, Any]  # the stop rules that it has in place of the user's


class Search:
    """Call `ask` for trials that can run at once, and `tell` with their outcomes, until there are none."""

    def __init__(self, intervals: Mapping[str, Interval], budget: int, cost: str, stop: StopRules) -> None:
        self._intervals, self._budget, self.cost, self._stop = intervals, budget, cost, stop
        self._told: list[tuple[Trial, Mapping[str, Any]]] = []
        # Sobol' points are evenly spread only if their number is a power of two.
        self._grid_size = 2 ** int(math.log2(max(min(_GRID_POINTS * len(intervals), budget // 2), 1)))
        self._step, self._sampled = self._grid_size ** (-1 / len(intervals)), 0
        self._least_objective = math.inf

    def tell(self, trial: Trial, outcome: Mapping[str, Any]) -> None:
        """Add a trial's outcome, which is the values of its run's record."""
        self._told.append((trial, outcome))
        if _is_sound(outcome):
            self._least_objective = min(self._least_objective, outcome["objective"])
            if math.isnan(outcome.get(COST_VARIABLES[self.cost], math.nan)):
                self.cost = "iterations"  # Not every run counts its products or evaluations.

    def ask(self) -> list[Trial]:
        left = self._budget - len(self._told)
        return self._next_trials()[:left] if left > 0 else []

    @property
    def best(self) -> tuple[Trial, Mapping[str, Any]]:
        """The best trial so far, with its outcome. Of trials with the same settings, the last one counts."""
        latest = {(*trial.settings.values(),): (trial, outcome) for trial, outcome in self._told}
        return min(latest.values(), key=lambda told: self._rank(told[1]))

    def is_success(self, outcome: Mapping[str, Any]) -> bool:
        from rcd_dist.results.older_runs import is_solved  # It imports pandas, which a worker does not need.

        if outcome["status"] == "small_change":  # Steps that are far too short also end a run in this way.
            first, least = outcome["trace_objective"][0], self._least_objective
            return bool(outcome["objective"] - least <= _GAP * (first - least))
        return is_solved(outcome)

    def _rank(self, outcome: Mapping[str, Any]) -> tuple[float, ...]:
        if not _is_sound(outcome):
            return (2,)
        if self.is_success(outcome):
            return 0, outcome[COST_VARIABLES[self.cost]], outcome["residual"]
        return 1, outcome["residual"]

    def _forecast_growth(self, outcome: Mapping[str, Any]) -> float:
        """Return how many times as long a run must be to converge, at the rate of its second half."""
        iterations, residuals, tol = outcome["trace_iteration"], outcome["trace_residual"], self._stop.tol
        middle = max(place for place, done in enumerate(iterations) if done <= iterations[-1] / 2)
        if not 0 < tol < residuals[-1] < residuals[middle] < math.inf:
            return math.inf
        rate = math.log(residuals[middle] / residuals[-1]) / (1 - iterations[middle] / iterations[-1])
        return 1 + math.log(residuals[-1] / tol) / rate if rate else math.inf

    def _next_trials(self) -> list[Trial]:
        if not self._told or not _is_sound(self.best[1]):
            return self._grid()
        leader, outcome = self.best
        if _was_cut_short(leader, outcome):
            growth = self._forecast_growth(outcome)
            longer = (
                max(_LEAST_EXTENSION, _CUTOFF_FACTOR * growth) if growth < math.inf else _LEAST_EXTENSION**2
            )
            return [
                leader._replace(
                    limits=self._tighter(max_iter=math.ceil(longer * max(outcome["iterations"], 1)))
                )
            ]
        limits = self._limits_to_beat(outcome) if self.is_success(outcome) else {}
        while self._step >= _SMALLEST_STEP:
            neighbours = [
                (*leader.point[:k], min(max(share + move, 0), 1), *leader.point[k + 1 :])
                for k, share in enumerate(leader.point)
                for move in (-self._step, self._step)
            ]
            if trials := self._new_trials(neighbours, limits):
                return trials
            self._step /= 2
        return []

    def _grid(self) -> list[Trial]:
        """Return the next points of a Sobol' sequence. With one setting, those are an even grid."""
        from scipy.stats import qmc

        sequence = qmc.Sobol(len(self._intervals), scramble=False).random_base2(10)
        points = (sequence[self._sampled :][: self._grid_size] + 0.5 / self._grid_size) % 1
        self._sampled += self._grid_size
        can_succeed = self._stop.tol > 0 or self._stop.ftol is not None or self._stop.has_own_rule
        limits = self._tighter(max_iter=_FIRST_ITERATIONS) if can_succeed else {}
        return self._new_trials(sorted(map(tuple, points.tolist())), limits)

    def _limits_to_beat(self, best: Mapping[str, Any]) -> dict[str, Any]:
        if self.cost == "seconds":
            return self._tighter(timeout=max(_CUTOFF_FACTOR * best["solve_seconds"], _SHORTEST_TIMEOUT))
        # No stop rule counts products or evaluations, but an iteration seldom takes less than one.
        most = max(best["iterations"], best[COST_VARIABLES[self.cost]], 1)
        return self._tighter(max_iter=math.ceil(_CUTOFF_FACTOR * most))

    def _tighter(self, **limits: float) -> dict[str, Any]:
        """Return those limits that are below the user's."""
        own = {rule: math.inf if limit is None else limit for rule, limit in self._stop}
        return {rule: limit for rule, limit in limits.items() if limit < own[rule]}

    def _new_trials(self, points: list[Point], limits: dict[str, Any]) -> list[Trial]:
        """Return trials at those points that are not yet known to be worse than the best."""
        trials: list[Trial] = []
        for point in points:
            shares = zip(self._intervals.items(), point, strict=True)
            settings = {key: interval.at(share) for (key, interval), share in shares}
            is_known = any(
                trial.settings == settings and (trial.limits == limits or not self._might_win(trial, outcome))
                for trial, outcome in self._told
            )
            if not is_known and all(trial.settings != settings for trial in trials):
                trials.append(Trial(point, settings, limits))
        return trials

    def _might_win(self, trial: Trial, outcome: Mapping[str, Any]) -> bool:
        cost = COST_VARIABLES[self.cost]
        return _was_cut_short(trial, outcome) and bool(outcome[cost] < self.best[1][cost])


def _is_sound(outcome: Mapping[str, Any]) -> bool:
    return outcome["status"] not in ("failed", "left_out", "diverged") and math.isfinite(outcome["residual"])


def _was_cut_short(trial: Trial, outcome: Mapping[str, Any]) -> bool:
    return _is_sound(outcome) and outcome["status"] in trial.limits
