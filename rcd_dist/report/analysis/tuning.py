"""What each tuning found, and what it cost."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis.comparison import Comparison, shortfall
from rcd_dist.results.schema import COST_VARIABLES


@dataclass(frozen=True)
class Tuning:
    """The trials of one solver on one problem that have ended, and its final runs there."""

    case: str
    solver: str
    settings: list[str]  # The variables that hold the tuned settings.
    cost: str  # A key of `COST_VARIABLES`.
    trials: pd.DataFrame
    finals: pd.DataFrame

    @cached_property
    def chosen(self) -> dict[str, float]:
        """The settings of the final runs. It is empty while they have none."""
        known = self.finals[self.settings].apply(pd.to_numeric, errors="coerce").dropna()
        return {name: float(known[name].iloc[0]) for name in self.settings if len(known)}

    @cached_property
    def best(self) -> dict[str, float]:
        """The chosen settings, or else those of the cheapest converged trial, if there is one."""
        costs = self.costs[self.trials["is solved"]].dropna()
        if self.chosen or costs.empty:
            return self.chosen
        return {name: float(self.tried(name)[costs.idxmin()]) for name in self.settings}

    @property
    def costs(self) -> pd.Series:
        return self.trials[COST_VARIABLES[self.cost]].astype(float)

    def tried(self, setting: str) -> pd.Series:
        # The variable is text if another solver has a text parameter of the same name.
        return pd.to_numeric(self.trials[setting], errors="coerce").astype(float)

    def spent(self, cost: str) -> float:
        """Return the cost of all trials together."""
        return float(self.trials[COST_VARIABLES[cost]].astype(float).sum(min_count=1))

    def one_final_run(self, cost: str) -> float:
        """Return the median cost of the final runs that met tol or ftol, or NaN if there are none."""
        costs = self.finals.loc[_has_stopped_itself(self.finals), COST_VARIABLES[cost]].astype(float).dropna()
        return float(costs.median())

    @property
    def final_seeds(self) -> str:
        """How many seeds `one_final_run` stands for, if they are fewer than were planned."""
        return shortfall(_has_stopped_itself(self.finals).sum(), len(self.finals))

    def in_final_runs(self, cost: str) -> float:
        """Return how many final runs would cost as much as the trials."""
        return self.spent(cost) / one if (one := self.one_final_run(cost)) > 0 else np.nan

    @property
    def best_text(self) -> str:
        return " ".join(f"{name}={_number(value, 4)}" for name, value in self.best.items())

    def summary(self) -> str:
        """Return a sentence with the best settings and the cost of finding them."""
        found = (
            f"best {'at' if self.chosen else 'so far at'} {self.best_text}" if self.best else "no best yet"
        )
        spent = (
            "an unknown time" if np.isnan(seconds := self.spent("seconds")) else f"{_number(seconds, 3)} s"
        )
        if self.cost != "seconds" and not np.isnan(self.spent(self.cost)):
            spent += f" and {_number(self.spent(self.cost), 3)} {self.cost}"
        if not np.isnan(ratio := self.in_final_runs(self.cost)):
            spent += f", {_number(ratio, 3)} times the {self.cost} of one final run"
            spent += f" ({self.final_seeds})" if self.final_seeds else ""
        return f"{self.solver} on {self.case}: {found}. {counted(len(self.trials), 'trial')} took {spent}."

    def doubts(self) -> Iterator[str]:
        """Yield the reasons to doubt that the best setting was found."""
        if not _has_stopped_itself(self.trials).any():
            # A tuning whose final runs still wait may yet raise its limits.
            if self.chosen or self.finals["is finished"].all():
                yield "no trial converged. Widen the range, or raise max_iter or timeout"
            return
        for name, value in self.chosen.items():
            low, high = self.tried(name).min(), self.tried(name).max()
            if low < high and not low < value < high:
                end = "lowest" if value <= low else "highest"
                yield f"the best {name} is the {end} that was tried. A wider range may hold a better one"

    def warnings(self) -> list[str]:
        return [f"Warning: {self.solver} on {self.case}: {doubt}." for doubt in self.doubts()]


def tunings(comparison: Comparison) -> list[Tuning]:
    """Return the tuning of each case and solver that has a trial which has ended."""
    runs, keys = comparison.runs, ["the case", "the solver"]
    positions, found = runs.groupby(keys).indices, []
    for (case, solver), trials in comparison.trials[comparison.trials["is finished"]].groupby(
        keys, sort=False
    ):
        settings = [comparison.column(name) for name in trials["tuned"].iloc[0].split()]
        cost = trials["tuning_cost"].iloc[0] or "seconds"
        finals = runs.iloc[positions.get((case, solver), [])]
        found.append(Tuning(case, solver, [name for name in settings if name in runs], cost, trials, finals))
    return found


def _has_stopped_itself(runs: pd.DataFrame) -> pd.Series:
    """Return which runs met tol or ftol. A tuning accepts both, so that the paper's stop rule can be used."""
    return runs["is solved"] | (runs["status"] == "small_change")


def _number(value: float, digits: int) -> str:
    """Return `value` with this many digits, or with all those before the point if they are more."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"
