"""The tables and figures that the user lays out, in Python or by [[table]] and [[figure]]."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rcd_dist.errors import InputError
from rcd_dist.report.analysis.comparison import Comparison, explain_marks, timing_marks
from rcd_dist.report.analysis.variables import as_text, ordered, selected_runs, summarised
from rcd_dist.report.figures.variables import draw_figure
from rcd_dist.report.sections.latex import Layout
from rcd_dist.report.sections.parts import COUNT, RESIDUAL, SECONDS, VALUE, Plot, Section, Table
from rcd_dist.results.report_tables import FigureSettings, TableSettings
from rcd_dist.results.schema import COST_VARIABLES, OUTCOME_VARIABLES

_TIMES = ("solve_seconds", "cpu_seconds", "setup_seconds", "layout_seconds")
_FORMATS = dict.fromkeys(_TIMES, SECONDS) | dict.fromkeys(["residual", "objective_error"], RESIDUAL)
_FORMATS |= {name: COUNT for name, own in OUTCOME_VARIABLES.items() if own.kind == "count"}
_LOWER_IS_BETTER = (*_TIMES, *COST_VARIABLES.values(), "residual", "objective_error", "objective")
_MEAN = "Mean"


def own_section(comparison: Comparison) -> Iterator[Section]:
    """Yield the section of the workflow's tables and figures. One that cannot be made says why."""
    parts: list[Table | Plot] = []
    problems, listed = [], json.loads(comparison.dataset.attrs.get("report", "[]"))
    for position, (kind, values) in enumerate(listed):
        number = sum(own == kind for own, _ in listed[: position + 1])
        name = f"own-{values.get('name') or f'{kind}-{number}'}"
        name += f"-{number}" if any(part.name == name for part in parts) else ""
        try:
            if kind == "table":
                parts.append(laid_out(comparison, TableSettings.parse(values), name)[1])
                continue
            settings = FigureSettings.parse(values)
            draw = partial(draw_figure, comparison=comparison, settings=settings)
            draw(trial := Figure().subplots())
            lines = sum(label.get_text().count("\n") + 1 for label in trial.get_yticklabels())
            caption = (
                settings.caption
                or f"The {settings.summary} of {settings.value or settings.y} over the seeds."
            )
            parts.append(
                Plot(name, "", caption, [[draw]], min(max(3.2, 0.2 * lines if settings.value else 0), 8))
            )
        except InputError as error:
            problems.append(f"[[{kind}]] {number} cannot be made: {error}")
    if listed:
        yield Section("Tables and figures", problems, parts)


def laid_out(comparison: Comparison, settings: TableSettings, name: str) -> tuple[pd.DataFrame, Table]:
    """Return the numbers of a table, and the table as it is shown."""
    rows, columns, values = settings.rows, settings.columns, list(dict.fromkeys(settings.values))
    if len({*rows, *columns}) < len(rows) + len(columns):
        raise InputError("rows and columns name a variable twice. Leave one out.")
    runs = selected_runs(comparison, settings.variables(), settings.where)
    cells = summarised(runs, [*rows, *columns], values, settings.summary)
    is_unsolved = (cells["solved runs"] < cells["planned runs"]).to_numpy()
    is_best = _best(runs, cells, settings, is_unsolved)

    # pandas' own pivot would drop a key that is NaN, or sort the texts.
    keys = cells.index.to_frame(index=False)
    (row_of, row_keys), (group_of, group_keys) = (_places(keys, own) for own in (rows, columns))
    shape: Any = len(row_keys), len(group_keys), len(values)
    numbers, bold, unsolved = np.full(shape, np.nan), np.zeros(shape, bool), np.zeros(shape, bool)
    numbers[row_of, group_of], bold[row_of, group_of] = cells[values].to_numpy(float), is_best
    unsolved[row_of, group_of] = is_unsolved[:, np.newaxis]
    labels = [tuple(row) for row in row_keys.astype(object).to_numpy()]
    if settings.means:  # A column that lacks a row has no mean that compares with the others.
        numbers = np.concatenate([numbers, numbers.mean(axis=0, keepdims=True)])
        bold, unsolved = (
            np.concatenate([bold, bold[:1] & False]),
            np.concatenate([unsolved, unsolved.max(axis=0, keepdims=True)]),
        )
        labels.append((_MEAN, *[""] * (len(rows) - 1)))
    numbers, bold, unsolved = (own.reshape(len(labels), -1) for own in (numbers, bold, unsolved))

    groups = [tuple(group) for group in group_keys.astype(object).to_numpy()]
    has_one_value = bool(columns) and len(values) == 1
    tops = [group if has_one_value else (*group, value) for group in groups for value in values]
    frame = pd.DataFrame(
        numbers, _index(labels, rows), _index(tops, columns if has_one_value else [*columns, None])
    )

    def heading(variable: str) -> str:
        return settings.headings.get(variable, variable)

    titles = [", ".join(map(_group_title, map(heading, columns), group)) for group in groups for _ in values]
    lower = titles if has_one_value else [heading(value) for _ in groups for value in values]
    upper = [""] * len(lower) if has_one_value else titles
    flat = [": ".join(filter(None, pair)) for pair in zip(upper, lower, strict=True)]
    flat = pd.Series([*map(heading, rows), *flat])
    flat = (
        flat + flat.groupby(flat).cumcount().map(lambda repeat: f" #{repeat + 1}" if repeat else "")
    ).tolist()
    shown = pd.DataFrame(
        dict(
            zip(
                flat, [*zip(*(map(as_text, label) for label in labels), strict=True), *numbers.T], strict=True
            )
        )
    )
    forms = [_format_of(value, settings) for _ in groups for value in values]
    layout = Layout(
        [*[""] * len(rows), *upper] if any(upper) else [],
        [*map(heading, rows), *lower],
        _marked_cells(bold, len(rows)),
        _marked_cells(unsolved, len(rows)),
        settings.marker,
        settings.means,
    )
    notes = [
        settings.caption
        or f"The {settings.summary} of {', '.join(map(heading, values))} over each cell's runs."
    ]
    notes += ["The best on each problem is in bold."] if bold.any() else []
    notes += [f"{settings.marker} Not every run is solved."] if unsolved.any() and settings.marker else []
    notes += [f"{explain_marks(marks)}."] if {*values} & {*_TIMES} and (marks := timing_marks(runs)) else []
    return frame, Table(
        name, " ".join(notes), shown, dict(zip(flat[len(rows) :], forms, strict=True)), layout
    )


def _format_of(value: str, settings: TableSettings) -> str:
    return settings.formats.get(value) or _FORMATS.get(value, VALUE)


def _marked_cells(is_marked: Any, first_column: int) -> frozenset[tuple[int, int]]:
    return frozenset((i, first_column + j) for i, j in np.argwhere(is_marked).tolist())


def _places(keys: pd.DataFrame, names: list[str]) -> tuple[Any, pd.DataFrame]:
    """Return the number of each cell's combination of these keys, and the combinations in that order."""
    if not names:
        return np.zeros(len(keys), int), pd.DataFrame(index=[0])
    numbers = keys.groupby(names, observed=True, dropna=False).ngroup().to_numpy()
    return numbers, keys[names].iloc[np.unique(numbers, return_index=True)[1]]


def _index(labels: list[tuple[Any, ...]], names: list[Any]) -> pd.Index:
    index = pd.MultiIndex.from_tuples(labels, names=names)
    return index if len(names) > 1 else index.get_level_values(0)


def _group_title(name: str, value: Any) -> str:
    return value if isinstance(value, str) else "" if pd.isna(value) else f"{name}={as_text(value)}"


def _best(runs: pd.DataFrame, cells: pd.DataFrame, settings: TableSettings, is_unsolved: Any) -> Any:
    """Return which values are the best among two or more cells that stand for the same problems."""
    directions = dict.fromkeys(_LOWER_IS_BETTER, "lower")
    declared = runs.groupby("the quantity")["the direction"].agg(["first", "nunique"])
    directions |= declared["first"].where(declared["nunique"] == 1, "neither").to_dict()
    if settings.best is not True or settings.summary == "std":
        directions = {**settings.best} if isinstance(settings.best, dict) else {}
    by = [ordered(runs[key]) for key in (*settings.rows, *settings.columns)]
    cases = runs.groupby(by, observed=True, dropna=False)["the case"].agg(
        lambda own: "\n".join(sorted({*own}))
    )
    rivals, is_best = pd.factorize(cases.to_numpy())[0], []
    for value in dict.fromkeys(settings.values):
        form = _format_of(value, settings)
        # Numbers that read alike are equally good.
        shown = pd.Series([float(form.format(own).replace(",", "").rstrip("%")) for own in cells[value]])
        scores = shown.mask(is_unsolved) * {"lower": 1, "higher": -1}.get(directions.get(value, ""), np.nan)
        groups = scores.groupby(rivals)
        is_best.append((scores == groups.transform("min")) & (groups.transform("size") > 1))
    return np.transpose(is_best)
