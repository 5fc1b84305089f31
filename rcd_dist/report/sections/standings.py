"""The report's first section, "Standings": which solver reached the tolerance on which problem, and how fast.

In this module, `table` is the result of `standings`, and `rows` is the part of it for one case.
"""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from rcd_dist.base.terminal import counted
from rcd_dist.report.analysis.comparison import Comparison, explain_marks, shortfalls, timing_marks
from rcd_dist.report.analysis.ranking import rank_over_problems
from rcd_dist.report.analysis.references import by_solver, referenced
from rcd_dist.report.analysis.standings import CLEAR_ON_ONE_SEED, CONFIDENCE, COUNT_UNITS, standings
from rcd_dist.report.analysis.statuses import disturbed_note, status_counts, unchecked_note
from rcd_dist.report.sections.parts import COUNT, RESIDUAL, SECONDS, VALUE, Section, Table, seconds_text
from rcd_dist.results.schema import EVALUATIONS

_MOST_PROBLEMS_DESCRIBED = 6
_MOST_NAMES = 4
_INTERVAL = f"{CONFIDENCE:.0%} interval"


def headline(comparison: Comparison, cases_with_several_solutions: Collection[str]) -> Section:
    """Return the first section. The second argument names the cases whose runs found different solutions."""
    runs, table, judged = comparison.runs, standings(comparison), referenced(comparison)
    paragraphs = [f"{counted(len(runs), 'run')}: {status_counts(runs)}.", *unchecked_note(runs)]
    if len(trials := comparison.trials):
        paragraphs[0] += f" Besides, {counted(len(trials), 'trial')} of tuning: {status_counts(trials)}."
    if unit := COUNT_UNITS.get(comparison.measure, ""):
        paragraphs.append(
            f"These standings count {unit} in place of time: the fastest solver needs the fewest."
        )
    elif comparison.measure == "cpu_seconds":
        paragraphs.append(
            "These standings are in CPU time, summed over a run's threads. The curves show wall time."
        )
    if runs["is refuted"].any():
        paragraphs.append(
            "A run that met the tolerance with a warning about its objective has not solved its problem, and "
            "has no time here. Failures has the warnings."
        )
    if not runs["is finished"].all():
        paragraphs.append("The sweep is unfinished. Quick runs end first, so the medians may yet rise.")
    if (runs["status"] == "rule_met").any():
        paragraphs.append(
            "A run that met its own stop rule (rule_met) counts as solved, whatever its residual. Compare "
            "the residuals before the times."
        )
    if (runs["status"] == "small_change").any():
        paragraphs.append(
            "A run that ftol or a library ended (small_change) missed the tolerance, and has no time here."
        )
    if table["order"].max() < _MOST_PROBLEMS_DESCRIBED:
        for case, rows in table.groupby("the case", sort=False):
            sentences = _describe_case(rows, case in cases_with_several_solutions, unit)
            paragraphs.append(" ".join([*sentences, *_describe_reaching(rows)]))
    elif cases_with_several_solutions:
        paragraphs.append(
            "On some problems runs ended at different solutions, and the fastest need not be the best."
        )
    if marks := timing_marks(runs):
        paragraphs.append(
            f"{explain_marks(marks)}. For times to publish, set exclusive = true and use one kind of machine."
        )
    tables = [_table_by_solver(table, judged, unit)] if table["order"].max() else []
    lead = _lead(comparison, table)
    if len(judged):
        # A solver may converge first only because it stops at a worse local solution.
        opening = [*_reference_lead(judged)]
        if len(judged) == runs["is finished"].sum() and not judged["has reached"].all():
            paragraphs.insert(1, f"These standings time convergence to any solution, good or bad. {lead}")
        elif table["is fastest"].any():
            opening.append(lead)
        lead = " ".join(opening)
    warnings = [*disturbed_note(runs)] if comparison.measure == "seconds" else []
    warnings += [
        f"{counted(count, 'run')} of {sweep} left out: another sweep has the same problem, solver and seed. "
        "`rcd diff` compares their numbers and times."
        for sweep, count in comparison.repeats.items()
    ]
    by_problem = _table_by_problem(table, unit, comparison.metrics)
    return Section("Standings", paragraphs, [*tables, by_problem], lead=lead, warnings=warnings)


def _reference_lead(judged: pd.DataFrame) -> Iterator[str]:
    """Yield the sentences on who reached the references. `judged` is the result of `referenced`."""
    if beaten := judged.loc[judged["is better"], "the case"].nunique():
        yield f"Results beat the reference on {counted(beaten, 'problem')}."
    solvers = by_solver(judged)
    first = solvers.iloc[0]
    leaders = solvers.index[(solvers["share"] == first["share"]) & (solvers["problems"] == first["problems"])]
    runs = [f"{row.reached:,} of {counted(row.runs, 'run')}" for row in solvers.itertuples()]
    if not first["reached"]:
        yield "No run reached the reference."
        if (solvers["error"] > first["error"]).sum() == len(solvers) - 1 > 0:
            yield f"{leaders[0]} has the smallest median gap."
    elif len(leaders) > 1:
        share = "every run" if first["share"] == 1 else f"{100 * first['share']:.3g}% of their runs each"
        yield f"{_join_names(leaders)} reached the reference in {share}."
    elif len(solvers) == 1:
        yield f"{leaders[0]} reached the reference in {runs[0]}."
    else:
        yield f"{leaders[0]} reached the reference most often, in {runs[0]}; {solvers.index[1]} in {runs[1]}."


def _lead(comparison: Comparison, table: pd.DataFrame) -> str:
    """Return the one-line conclusion that opens the report."""
    runs, problems = comparison.runs, counted(table["order"].max() + 1, "problem")
    if not runs["is finished"].any():
        return f"No {'' if comparison.trials.empty else 'final '}run has finished yet."
    if not table["is fastest"].any():
        return f"No solver {_goal(table)}{_qualifier(table)}."
    wins = table.loc[table["has won"], "the solver"].value_counts()
    ties = (table["is tied"] & table["is fastest"]).sum()
    marks = (
        f"The cost is in {COUNT_UNITS[comparison.measure]}."
        if comparison.measure in COUNT_UNITS
        else timing_marks(runs)
    )
    if wins.empty:
        lead = (
            _tied_leaders(table, problems)
            if ties
            else "No solver has a clear lead: some are still to finish a run"
        )
        return f"{lead}. {marks}".strip()
    leaders = wins.index[wins == wins.iloc[0]]
    where = f"on {wins.iloc[0]:,} of {problems}{' each' if len(leaders) > 1 else ''}"
    if table["the solver"].nunique() == 1:
        return f"{leaders[0]} {_goal(table)} {where}."
    first = f"{_join_names(leaders)} {_goal(table)} first {where}"
    if ties > wins.sum():  # The winners alone would give a wrong picture.
        return f"{_tied_leaders(table, problems)}. {first}. {marks}".strip()
    return f"{first}{f', and the leaders tie on {ties:,}' if ties else ''}. {marks}".strip()


def _tied_leaders(table: pd.DataFrame, problems: str) -> str:
    """Name the solvers that tie for a lead, and the least factor by which those beat any other solver."""
    counts = table.loc[table["is tied"], "the solver"].value_counts(sort=False)
    leaders = counts.sort_values(ascending=False, kind="stable").index
    ties = table.loc[table["is tied"], "order"].nunique()
    some = "" if counts.min() == ties else "Two or more of "
    text = f"{some}{_join_names(leaders)} tie for the lead on {ties:,} of {problems}"
    slowest = table["seconds"].where(table["is tied"]).groupby(table["order"]).transform("max")
    behind = table[~table["the solver"].isin(leaders) & np.isfinite(table["seconds"])]
    if (leads := (behind["seconds"] / slowest[behind.index]).dropna()).empty or not leads.min() > 1:
        return text
    following = table.at[leads.idxmin(), "the solver"]
    return f"{text}, at least {seconds_text(leads.min())} times as fast as the next, {following}"


def _goal(rows: pd.DataFrame) -> str:
    return "met the stop rule" if rows["ruled"].any() else "reached the tolerance"


def _qualifier(rows: pd.DataFrame) -> str:
    """Return the words, if any, that must follow "no solver reached the tolerance" to make it true."""
    seeds = " on most of its seeds" if rows["solved"].any() else ""
    return f"{' without a warning' if rows['refuted'].any() else ''}{seeds}"


def _join_names(names: Collection[str]) -> str:
    """Join names as "a, b and c", ending in "and 5 more" if there are too many."""
    shown = [*names][:_MOST_NAMES]
    if len(names) > _MOST_NAMES:
        shown.append(f"{len(names) - _MOST_NAMES:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _describe_case(rows: pd.DataFrame, has_several_solutions: bool, unit: str) -> Iterator[str]:
    """Yield the sentences that describe the outcome of one case."""
    first, rivals = rows.iloc[0], rows.iloc[1:]
    if not first["is fastest"]:
        cause = f"no solver {_goal(rows)}" if rows["finished"].any() else "no run has finished"
        yield f"On {first['the case']}, {cause}{_qualifier(rows)}."
        return
    time = f"{seconds_text(first['seconds'])} s {first['marks']}".strip()
    time = f"{first['seconds']:,.6g} {unit}" if unit else time
    goal = "met its stop rule" if first["ruled"] else f"reached {first['tol']:g}"
    sentence = f"On {first['the case']}, {first['the solver']} {goal} in {time}"
    if first["solved"] < first["planned"]:
        sentence += f" (on {first['solved']} of {first['planned']} seeds)"
    yield f"{sentence}{_comparison_clause(first, rivals)}."
    unsolved = rivals[rivals["seconds"] == np.inf]
    for is_refuted, group in unsolved.groupby(unsolved["refuted"] > 0):
        how = " without a warning" if is_refuted else ""
        verb = "solve" if rows["ruled"].any() else "reach"
        yield f"{_join_names(group['the solver'])} did not {verb} it{how}."
    if len(waiting := rivals[rivals["finished"] == 0]):
        yield f"No run of {_join_names(waiting['the solver'])} has finished."
    if has_several_solutions:
        yield "Runs ended at different solutions here, and the fastest need not be the best."


def _describe_reaching(rows: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence on who reached the reference of one case, if it has one."""
    shares = rows["reached"] / rows["finished"]
    if shares.max() == 0:
        yield "No run reached the reference."
    elif shares.notna().any():
        leaders = _join_names(rows.loc[shares == shares.max(), "the solver"])
        yield f"{leaders} reached the reference on the most seeds, {100 * shares.max():.3g}%."


def _comparison_clause(first: pd.Series, rivals: pd.DataFrame) -> str:
    """Return a clause that compares the first solver with those tied with it, or else with the runner-up."""
    tied = rivals[rivals["is tied"]]
    if not len(nearest := tied if len(tied) else rivals[np.isfinite(rivals["seconds"])]):
        return ""
    second = nearest.iloc[0]
    interval, name = "one seed, so no interval", second["the solver"]
    if second["seeds"] > 1:
        interval = f"{_INTERVAL} {second['low']:.3g} to {second['high']:.3g}"
    if len(tied):
        over = f" over {name}" if len(tied) > 1 else ""
        measured = f"speed-up {second['ratio']:.3g}{over}, {interval}"
        evidence = measured if np.isfinite(second["ratio"]) else "they solved different seeds"
        return f", with no clear lead over {_join_names(tied['the solver'])} ({evidence})"
    if second["share"] < first["share"]:
        return f", while {name} reached it on only {second['solved']} of {second['finished']} seeds"
    return f", {second['ratio']:.3g} times as fast as {name} ({interval})"


def _table_by_solver(table: pd.DataFrame, judged: pd.DataFrame, unit: str) -> Table:
    groups = table.assign(has_time=np.isfinite(table["seconds"])).groupby("the solver")
    columns = {
        "Problems": groups.size(),
        "Solved": groups["has_time"].sum(),
        "Fastest on": groups["has won"].sum(),
        "Tied on": groups["is tied"].sum(),
        "Runs finished": groups["finished"].sum(),
        "Runs solved" if table["ruled"].any() else "Runs converged": groups["solved"].sum(),
    }
    order = rank_over_problems(table, "solved", "finished")
    if len(judged):  # To reach the reference counts for more than to converge quickly.
        columns["Runs at the reference"] = groups["reached"].sum(min_count=1)
        order = by_solver(judged).index.union(order, sort=False)
    frame = pd.DataFrame(columns).reindex(order).rename_axis("Solver").reset_index()
    near = "their counts are equal" if unit else f"the speed-up is below {CLEAR_ON_ONE_SEED}"
    caption = (
        f"A solver has solved a problem if most of its seeds {_goal(table)}. The leaders tie if the "
        f"speed-up's {_INTERVAL} includes 1, or with one seed, if {near}."
    )
    return Table("solvers", caption, frame, dict.fromkeys(columns, COUNT))


def _table_by_problem(table: pd.DataFrame, unit: str, metrics: list[str]) -> Table:
    slower, cost = ~table["is fastest"], f"Cost in {unit}" if unit else "Seconds"
    frame = pd.DataFrame(
        {
            "Problem": table["the case"],
            "Solver": table["the solver"],
            "Runs": table["ends"],
            cost: table["seconds"].replace(np.inf, np.nan),
            "Timing": table["marks"],
            "Speed-up of the first": table["ratio"].where(slower),
            "Interval from": table["low"].where(slower),
            "Interval to": table["high"].where(slower),
            "Place": np.select([table["has won"], table["is tied"]], ["fastest", "tied"], ""),
            "Iterations": table["iterations"],
            "Residual": table["error"],
        }
    )
    for name in EVALUATIONS if table["nfev"].notna().any() else ():
        frame.insert(frame.columns.size - 1, name, table[name])
    headings = {name: f"{name} (metric)" if name in frame else name for name in metrics}
    frame = frame.assign(**{heading: table[f"metric {name}"] for name, heading in headings.items()})
    if table["reached"].notna().any():
        frame.insert(3, "At the reference", table["reached"])
    if column := shortfalls(table["measured"], table["planned"]):
        frame["Medians of"] = column
    paired = table["seeds"].where(frame["Speed-up of the first"].notna(), table["planned"]).astype(int)
    if column := shortfalls(paired, table["planned"]):
        frame["Speed-up over"] = column
    caption = (
        "Medians over the seeds. A run that ended unsolved counts as taking for ever. The speed-up is that "
        "of each problem's first solver over this one, on the seeds that both solved, with its "
        f"{_INTERVAL}."
    )
    if marks := explain_marks("".join(table["marks"].unique())):
        caption += f" {marks}."
    formats = dict.fromkeys(["Seconds", "Speed-up of the first", "Interval from", "Interval to"], SECONDS)
    formats |= {"Iterations": COUNT, "Residual": RESIDUAL, "At the reference": COUNT}
    formats |= dict.fromkeys([*EVALUATIONS, *([cost] if unit else [])], COUNT)
    return Table("standings", caption, frame, formats | dict.fromkeys(headings.values(), VALUE))
