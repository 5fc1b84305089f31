"""Describing runs that have no result, for the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rcd_dist.results.record import Record
from rcd_dist.results.schema import problem_label


def describe_run(run: Mapping[Any, Any]) -> str:
    return f"{run['solver_label']} on {problem_label(run)}, seed {run['seed']}"


def left_out_notes(rows: Iterable[Mapping[str, Any]], records: Mapping[str, Record]) -> list[str]:
    """Return a note for each solver and problem whose runs the workers have left out."""
    notes = (
        f"Left out: {row['solver_label']} on {problem_label(row)}, as {record.values['message']}."
        for row in rows
        if (record := records.get(row["run_id"])) and record.is_left_out
    )
    return list(dict.fromkeys(notes))


def failure_lines(failed: Sequence[Mapping[Any, Any]], most: int) -> Iterator[str]:
    """Yield the errors of the first `most` of these failed runs, and the number of the others."""
    for run in failed[:most]:
        noun = "trial" if run.get("role") == "trial" else "run"
        yield f"Failed: {describe_run(run)}: {run['message']} ({noun} {run['run_id']})"
    if len(failed) > most:
        yield f"{len(failed) - most:,} more failed. `rcd export` writes every message."
