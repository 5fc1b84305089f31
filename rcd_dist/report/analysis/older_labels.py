"""Reading the labels of results that were stored without `label_parts`.

Those releases wrote a setting into a label as " key=value". Such text counts as a setting only if the run has
that very value, since the user may have typed it.
"""

import re
from typing import Any

import pandas as pd

from rcd_dist.results.schema import LabelPart

_FEWEST_DIGITS = 4  # Those releases rounded a long number to at least this many.


def older_parts(runs: pd.DataFrame, column: str, columns: dict[str, str]) -> dict[str, tuple[LabelPart, ...]]:
    """Return the parts of each label in `column`. `columns` gives the column of each parameter."""
    if runs.empty:
        return {}
    own = ({"n": "n"} if column == "matrix" else {"tol": "tol"}) | columns
    prefix = "matrix_" if column == "matrix" else "solver_"
    by_label = {
        run[column]: _parts(run, column, own, prefix)
        for run in runs.drop_duplicates(column).to_dict("records")
    }
    # A tolerance was added only to tell apart solvers that were otherwise the same.
    rest = {label: [part for part in parts if part[0] != "tol"] for label, parts in by_label.items()}
    settings = [runs[name].mask(runs["tuned"] != "") for name in columns.values()]
    alike = runs.groupby(
        [runs[column].map(lambda label: str(rest[label])), "solver", *settings], dropna=False
    )
    for label in by_label.keys() - set(runs.loc[alike["tol"].transform("nunique") > 1, column]):
        by_label[label] = tuple(("" if name == "tol" else name, text) for name, text in by_label[label])
    return by_label


def _parts(run: dict[str, Any], column: str, columns: dict[str, str], prefix: str) -> tuple[LabelPart, ...]:
    name, *pieces = re.split(r" (?=\w+=)", run[column])
    if column == "matrix" and name == run.get("generator"):
        return (("", run[column]),)
    parts = [("", name)]
    for piece in pieces:
        key, _, text = piece.partition("=")
        candidates = (columns[own] for own in (prefix + key, key) if own in columns)
        parts.append((next((own for own in candidates if text in _spellings(run[own])), ""), piece))
    return tuple(parts)


def _spellings(value: Any) -> set[str]:
    if not isinstance(value, float):
        return {str(value)}
    return {str(float(f"{value:.{digits}g}")).removesuffix(".0") for digits in range(_FEWEST_DIGITS, 18)}
