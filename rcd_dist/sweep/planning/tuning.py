"""The runs that tune one solver on one problem: its trials, and then its final runs at the best settings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.errors import InputError
from rcd_dist.matrices.sources import MatrixSource
from rcd_dist.sweep.planning.compass_search import Search
from rcd_dist.sweep.planning.specification import RunSpec
from rcd_dist.sweep.planning.stored_runs import StoredRuns

_TRIAL_SEED = 1_000_000  # This is far from the usual seeds, so that adding some keeps the trials.


class TuningSettings(Parameters):
    """The table [tuning]."""

    trials: int = Field(20, ge=1, le=1000, description="the most trials for each solver and problem")
    cost: Literal["seconds", "iterations", "products", "nfev", "njev"] = Field(
        "iterations", description="what to minimise"
    )


class PlannedRun(NamedTuple):
    run: RunSpec
    row: dict[str, Any]


def trial_seed(seeds: list[int]) -> int:
    return next(seed for seed in count(_TRIAL_SEED) if seed not in seeds)


@dataclass(frozen=True)
class Tuning:
    """`trial` and `finals` are patterns, in which the solver still has settings to tune."""

    settings: TuningSettings
    trial: PlannedRun
    finals: list[PlannedRun]

    def runs(self, stored: StoredRuns) -> list[PlannedRun]:
        """Return the trials so far, those that can run next, and the final runs.

        While trials are missing, the final runs are only the patterns.
        """
        pattern, trials = self.trial.run.solver, []
        search = Search(pattern.to_tune, self.settings.trials, self.settings.cost, pattern.stop)
        while asked := search.ask():
            is_complete = True
            for trial in asked:
                try:
                    [planned] = self._filled([self.trial], trial.settings, trial.limits, search.cost)
                except InputError:  # A plug-in may forbid some combinations of its settings.
                    search.tell(trial, {"status": "failed"})
                    continue
                trials.append(planned)
                if record := stored.find(planned.run):
                    search.tell(trial, record.values)
                else:
                    is_complete = False
            if not is_complete:
                return [*trials, *self.finals]
        for planned in trials:
            planned.row["tuning_cost"] = search.cost
        return [*trials, *self._filled(self.finals, search.best[0].settings, {}, search.cost)]

    def _filled(
        self, patterns: list[PlannedRun], settings: dict[str, float], limits: dict[str, Any], cost: str
    ) -> list[PlannedRun]:
        solver = self.trial.run.solver.tuned(settings, limits, self.trial.run.run_id)
        variables = dict(zip(self.trial.row["tuned"].split(), settings.values(), strict=True))
        values = {**variables, **limits, "tuning_cost": cost}
        runs = ((replace(run, solver=solver), row) for run, row in patterns)
        return [PlannedRun(run, row | values | {"run_id": run.run_id}) for run, row in runs]

    def using(self, sources: Mapping[MatrixSource, MatrixSource]) -> Self:
        """Return the same tuning, with its matrices read from other stores."""
        trial, *finals = (PlannedRun(run.using(sources), row) for run, row in (self.trial, *self.finals))
        return replace(self, trial=trial, finals=finals)
