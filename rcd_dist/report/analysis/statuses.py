"""Run statuses as reports show them, which set a converged run with a warning apart from one without."""

from collections.abc import Iterator

import pandas as pd

from rcd_dist.base.terminal import counted

WARNED = "converged with a warning"


def shown_statuses(runs: pd.DataFrame) -> pd.Series:
    return runs["status"].mask((runs["status"] == "converged") & (runs["message"] != ""), WARNED)


def status_counts(runs: pd.DataFrame) -> str:
    warned = (shown_statuses(runs) == WARNED).sum()
    notes = {"converged": f" ({warned:,} with a warning)"} if warned else {}
    counts = runs["status"].value_counts().items()
    return ", ".join(f"{count:,} {status}{notes.get(str(status), '')}" for status, count in counts)


def disturbed_note(runs: pd.DataFrame) -> Iterator[str]:
    if count := int(runs["is disturbed"].sum()):
        yield (
            f"{counted(count, 'run')} had clearly less than a core, so the wall times are disturbed. Repeat "
            "such runs on a quiet machine with `rcd run --redo-disturbed`, or use `rcd report --measure "
            "cpu_seconds`."
        )


def unchecked_note(runs: pd.DataFrame) -> Iterator[str]:
    """Yield a note for each reason why the objective of some converged runs was not checked."""
    if count := int((runs["skipped_check"] == "memory").sum()):
        yield (
            f"The objective of {counted(count, 'converged run')} is unchecked for lack of memory. Such a run "
            "counts as solved. To check it, run the sweep into a new folder, with more memory."
        )
    if count := int((runs["skipped_check"] == "version").sum()):
        yield (
            f"The objective of {counted(count, 'converged run')} is unchecked, as an earlier version of "
            "rcd_dist stored it. It can be wrong on collinear data, or at a saddle point. To check it, run "
            "the sweep into a new folder."
        )
