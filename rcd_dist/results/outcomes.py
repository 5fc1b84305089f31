"""What the outcome of a run means, for the terminal, the reports and the tuning alike."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from rcd_dist.results.schema import problem_label

# Records that were stored before there was `skipped_check` have only this message to say so.
_OLDER_SKIPPED_CHECK = "the objective is not checked, as there is no memory for Newton steps"


def has_skipped_check(runs: Mapping[str, Any] | pd.DataFrame) -> Any:
    """Return whether the objective's check was skipped, for a record's values or for each row of a table."""
    return (runs.get("skipped_check", "") == "memory") | (runs["message"] == _OLDER_SKIPPED_CHECK)


def is_refuted(runs: Mapping[str, Any] | pd.DataFrame) -> Any:
    """Return whether a run converged at a point that is known not to be a minimiser, or which rows did.

    These are the converged runs with a warning, unless that only says that the check was skipped. On an EiCP,
    a warning says that few digits are certain, or that another solution is larger.
    """
    is_warned = (runs["status"] == "converged") & (runs["message"] != "")
    return is_warned & pd.isna(runs.get("eigenvalue")) & (has_skipped_check(runs) ^ True)


def describe_run(run: Mapping[Any, Any]) -> str:
    return f"{run['solver_label']} on {problem_label(run)}, seed {run['seed']}"


def failure_lines(failed: Sequence[Mapping[Any, Any]], most: int) -> Iterator[str]:
    """Yield the errors of the first `most` of these failed runs, and the number of the others."""
    for run in failed[:most]:
        noun = "trial" if run.get("role") == "trial" else "run"
        yield f"Failed: {describe_run(run)}: {run['message']} ({noun} {run['run_id']})"
    if len(failed) > most:
        yield f"{len(failed) - most:,} more failed. `rcd export` writes every message."
