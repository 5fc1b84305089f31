"""The report's sections that list what happened: the runs, the failures and the provenance."""

import pandas as pd

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis.comparison import Comparison, explain_marks, marks_by_row
from rcd_dist.report.analysis.statuses import WARNED, shown_statuses
from rcd_dist.report.sections.parts import COUNT, RESIDUAL, SECONDS, VALUE, Section, Table
from rcd_dist.version import __version__

_MOST_SEEDS_NAMED = 8
_MOST_TRACEBACKS, _LONGEST_TRACEBACK = 50, 20_000
_WORST_FIRST = ["failed", "diverged", "timeout", "max_iter", WARNED]


def all_runs(comparison: Comparison) -> pd.DataFrame:
    """Return the final runs and then the tuning's trials, whose solver is marked as such."""
    if (trials := comparison.trials).empty:
        return comparison.runs
    marked = trials.assign(**{"the solver": trials["the solver"] + " (trial)"})
    return pd.concat([comparison.runs, marked], ignore_index=True)


def runs_section(comparison: Comparison) -> Section:
    runs = comparison.runs
    mixed = runs.groupby("the case")["timed on"].transform("nunique") > 1
    marks = marks_by_row(runs["is shared"], mixed, runs["is disturbed"])
    has_layout = runs["layout_bytes"].fillna(0) > 0
    columns = {
        "Problem": (runs["the case"], None),
        "Solver": (runs["the solver"], None),
        "Seed": (runs["seed"], "{}"),
        "Status": (shown_statuses(runs), None),
        "Seconds": (runs["solve_seconds"], SECONDS),
        "Timing": (marks.where(runs["solve_seconds"].notna(), ""), None),
        "Of which layout": (runs["layout_seconds"].where(has_layout), SECONDS),
        "Layout, MB": (runs["layout_bytes"].astype(float).where(has_layout) / 1e6, "{:,.1f}"),
        "Iterations": (runs["iterations"], COUNT),
        "Residual": (runs["residual"], RESIDUAL),
        "Objective": (runs["objective"], VALUE),
        "Objective error": (runs["objective_error"], RESIDUAL),
        "Eigenvalue": (runs["eigenvalue"], VALUE),
    }
    columns |= {
        f"{name} (metric)" if name in columns else name: (runs[name], VALUE) for name in comparison.metrics
    }
    columns["Run id"] = (runs["run_id"], None)
    if "sweep" in runs:
        columns["Sweep"] = (runs["sweep"], None)
    if (runs["the quantity"] != "eigenvalue").all():
        del columns["Eigenvalue"]
    if (runs["the direction"] == "neither").all() and runs["objective"].isna().all():
        del columns["Objective"]
    if runs["objective_error"].isna().all():
        del columns["Objective error"]
    which = "run" if comparison.trials.empty else "final run"
    caption = f"Every {which}, with its solver time whether it converged or not."
    if has_layout.any():
        caption += " A faster layout of a matrix is made once, and charged to every run that uses it."
    else:
        del columns["Of which layout"], columns["Layout, MB"]
    if meanings := explain_marks("".join(marks.unique())):
        caption += f" {meanings}."
    return Section("Runs", [], [Table.of("runs", caption, columns)])


def failures_section(comparison: Comparison) -> Section:
    runs = all_runs(comparison).assign(status=shown_statuses)
    failed = int((runs["status"] == "failed").sum())
    # A tuning cuts its poor trials short on purpose, so only those that failed are listed.
    listed = runs[
        runs["status"].isin(_WORST_FIRST) & ((runs["role"] != "trial") | (runs["status"] == "failed"))
    ]
    paragraphs = [f"{counted(failed, 'run')} failed." if failed else "No run failed."]
    if listed.empty:
        return Section("Failures", paragraphs)
    if others := len(listed) - failed:
        paragraphs[0] += f" {counted(others, 'run')} diverged, met a limit, or converged with a warning."
    seeds: dict[tuple[str, ...], list[int]] = {}
    for *key, seed in listed[["status", "the case", "the solver", "message", "seed"]].to_numpy().tolist():
        seeds.setdefault(tuple(key), []).append(seed)
    rows = [(*key[:3], _list_seeds(group_seeds), key[3]) for key, group_seeds in seeds.items()]
    rows.sort(key=lambda row: _WORST_FIRST.index(row[0]))
    frame = pd.DataFrame(rows, columns=["Status", "Problem", "Solver", "Seeds", "Message"])
    caption = "Runs that did not end well, with their messages."
    tracebacks = _tracebacks(listed[listed["status"] == "failed"])
    if len(tracebacks) > _MOST_TRACEBACKS:
        paragraphs.append(
            f"{_MOST_TRACEBACKS} of {len(tracebacks):,} tracebacks follow. `rcd export` has all."
        )
    table = Table("failures", caption, frame, {})
    return Section("Failures", paragraphs, [table], listings=dict(tracebacks[:_MOST_TRACEBACKS]))


def _tracebacks(failed: pd.DataFrame) -> list[tuple[str, str]]:
    """Return a title and the text for each different traceback. A long one loses its beginning."""
    found = []
    for text, runs in failed.groupby("traceback", sort=False):
        if text:
            run = runs.iloc[0]
            title = f"Traceback of {run['the solver']} on {run['the case']}, seed {run['seed']}"
            others = f", and of {counted(len(runs) - 1, 'other run')}" if len(runs) > 1 else ""
            cut = "\N{HORIZONTAL ELLIPSIS}" if len(text) > _LONGEST_TRACEBACK else ""
            found.append((f"{title} (run {run['run_id']}){others}", cut + text[-_LONGEST_TRACEBACK:]))
    return found


def _list_seeds(seeds: list[int]) -> str:
    more = f" and {len(seeds) - _MOST_SEEDS_NAMED:,} more" if len(seeds) > _MOST_SEEDS_NAMED else ""
    return ", ".join(map(str, seeds[:_MOST_SEEDS_NAMED])) + more


def provenance_section(comparison: Comparison) -> Section:
    runs, attributes = comparison.runs, comparison.dataset.attrs
    facts = [("Sweep", comparison.name)]
    if len(times := runs["finished_at"].dropna()):
        facts.append(
            ("Runs ended", f"{times.min():%Y-%m-%d %H:%M:%S} to {times.max():%Y-%m-%d %H:%M:%S} UTC")
        )
    for (host, cpu), host_runs in runs[runs["host"] != ""].groupby(["host", "cpu"]):
        at_once = host_runs["concurrent_runs"].fillna(1).max()
        facts.append((f"Host {host}", f"{cpu}; {counted(len(host_runs), 'run')}, up to {at_once} at once"))
    versions = {str(key): value for key, value in attributes.items() if str(key).endswith("_version")}
    facts += [(key.replace("_version", " version"), str(value)) for key, value in versions.items()]
    facts += [
        (key.replace("_commit", " commit"), str(own))
        for key, own in attributes.items()
        if str(key).endswith("_commit")
    ]
    facts.append(("Report made by", f"rcd_dist {__version__}"))
    table = Table(
        "provenance",
        "Where and with what the runs were made.",
        pd.DataFrame(facts, columns=["What", "Value"]),
        {},
    )
    listings = {"The workflow": str(attributes["workflow"])} if attributes.get("workflow") else {}
    return Section("Provenance", [], [table], listings=listings)
