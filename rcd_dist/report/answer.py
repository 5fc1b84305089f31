"""The report's opening: which solver reached the tolerance, on what, and how fast."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from rcd_dist.report.parts import COUNT, RESIDUAL, SECONDS, Section, Table, seconds_text
from rcd_dist.report.standings import CONFIDENCE, standings
from rcd_dist.report.study import Study, explained, timing_marks
from rcd_dist.report.summary import status_counts
from rcd_dist.terminal import counted

_MOST_PROBLEMS_TOLD = 6
_MOST_NAMES = 4
_INTERVAL = f"{CONFIDENCE:.0%} interval"


def answer(study: Study, cases_with_several_ends: Collection[str]) -> Section:
    runs, table = study.runs, standings(study)
    paragraphs = [f"{counted(len(runs), 'run')}: {status_counts(runs)}."]
    if not runs["is finished"].all():
        paragraphs.append("The sweep is unfinished. Quick runs end first, so the medians may yet rise.")
    if (runs["status"] == "small_change").any():
        paragraphs.append(
            "A run that ftol ended (small_change) did not reach the tolerance, and has no time here."
        )
    if table["order"].max() < _MOST_PROBLEMS_TOLD:
        for case, own in table.groupby("the case", sort=False):
            paragraphs.append(" ".join(_verdict(own, case in cases_with_several_ends)))
    elif cases_with_several_ends:
        paragraphs.append(
            "On some problems runs ended at different solutions, and the fastest need not be the best."
        )
    if marks := timing_marks(runs):
        paragraphs.append(
            f"{explained(marks)}. For times to publish, set exclusive = true and use one kind of machine."
        )
    tables = [_by_solver(study, table)] if table["order"].max() else []
    return Section("Answer", paragraphs, [*tables, _by_problem(table)], lead=_lead(runs, table))


def _lead(runs: pd.DataFrame, table: pd.DataFrame) -> str:
    fastest, problems = table[table["is fastest"]], table["order"].max() + 1
    if not runs["is finished"].any():
        return "No run has finished yet."
    if fastest.empty:
        return f"No solver reached the tolerance{' on most of its seeds' * bool(runs['is solved'].any())}."
    wins = fastest["the solver"].value_counts()
    leaders = wins.index[wins == wins.iloc[0]]
    where = f"on {wins.iloc[0]:,} of {counted(problems, 'problem')}{' each' * (len(leaders) > 1)}"
    if table["the solver"].nunique() == 1:
        return f"{leaders[0]} reached the tolerance {where}."
    return f"{_listed(leaders)} reached the tolerance first {where}. {timing_marks(runs)}".strip()


def _listed(names: Collection[str]) -> str:
    shown = [*names][:_MOST_NAMES] + [f"{len(names) - _MOST_NAMES:,} more"] * (len(names) > _MOST_NAMES)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _verdict(rows: pd.DataFrame, has_several_ends: bool) -> Iterator[str]:
    first = rows.iloc[0]
    if not first["is fastest"]:
        cause = "no solver reached the tolerance" if rows["finished"].any() else "no run has finished"
        yield f"On {first['the case']}, {cause}{' on most of its seeds' * bool(rows['solved'].any())}."
        return
    time = f"{seconds_text(first['seconds'])} s {first['marks']}".strip()
    told = f"On {first['the case']}, {first['the solver']} reached {first['tol']:g} in {time}"
    if first["solved"] < first["finished"]:
        told += f" (on {first['solved']} of {first['finished']} seeds)"
    if len(rows) > 1 and np.isfinite((second := rows.iloc[1])["ratio"]):
        interval, rival = "one seed, so no interval", second["the solver"]
        if second["seeds"] > 1:
            interval = f"{_INTERVAL} {second['low']:.3g} to {second['high']:.3g}"
        if second["low"] <= 1:
            told += f", with no clear lead over {rival} (speed-up {second['ratio']:.3g}, {interval})"
        else:
            told += f", {second['ratio']:.3g} times as fast as {rival} ({interval})"
    yield f"{told}."
    if len(short := rows[rows["seconds"] == np.inf]):
        yield f"{_listed(short['the solver'])} did not reach it."
    if has_several_ends:
        yield "Runs ended at different solutions here, and the fastest need not be the best."


def _by_solver(study: Study, table: pd.DataFrame) -> Table:
    groups = table.assign(reached=np.isfinite(table["seconds"])).groupby("the solver")
    columns = {
        "Problems": groups.size(),
        "Solved": groups["reached"].sum(),
        "Fastest on": groups["is fastest"].sum(),
        "Runs finished": groups["finished"].sum(),
        "Runs converged": groups["solved"].sum(),
    }
    frame = pd.DataFrame(columns).reindex(list(study.solvers)).rename_axis("Solver").reset_index()
    frame = frame.sort_values(["Fastest on", "Solved"], ascending=False, kind="stable")
    caption = "A solver has solved a problem if most of its seeds reached the tolerance."
    return Table("solvers", caption, frame, dict.fromkeys(columns, COUNT))


def _by_problem(table: pd.DataFrame) -> Table:
    slower = ~table["is fastest"]
    frame = pd.DataFrame(
        {
            "Problem": table["the case"],
            "Solver": table["the solver"],
            "Runs": table["ends"],
            "Seconds": table["seconds"].replace(np.inf, np.nan),
            "Timing": table["marks"],
            "Speed-up of the first": table["ratio"].where(slower),
            "Interval from": table["low"].where(slower),
            "Interval to": table["high"].where(slower),
            "Iterations": table["iterations"],
            "Residual": table["residual"],
        }
    )
    caption = (
        "Medians over the seeds. A run that did not converge counts as taking for ever. The speed-up is that "
        "of each problem's first solver over this one, on the seeds where both converged, with its "
        f"{_INTERVAL}."
    )
    if marks := explained("".join(table["marks"].unique())):
        caption += f" {marks}."
    formats = dict.fromkeys(["Seconds", "Speed-up of the first", "Interval from", "Interval to"], SECONDS)
    return Table("standings", caption, frame, formats | {"Iterations": COUNT, "Residual": RESIDUAL})
