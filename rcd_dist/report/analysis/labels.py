"""The labels that a report shows. Each is put together from the parts that the plan declares, and is unique.

So a column of labels can stand for the ids: two runs share a label only if they share the solver or problem.
"""

import json
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from rcd_dist.base.terminal import printable
from rcd_dist.report.analysis.older_labels import older_parts
from rcd_dist.results.joining import PARAMETER_SUFFIX
from rcd_dist.results.schema import LabelPart


@dataclass(frozen=True)
class Label:
    parts: tuple[LabelPart, ...]

    def shows(self, variable: str) -> bool:
        return any(own == variable for own, _ in self.parts)

    def without(self, *variables: str) -> str:
        return " ".join(text for variable, text in self.parts if variable not in variables)

    def with_swept(self, variable: str) -> str:
        """Return the label of all the solvers that differ only in this variable and in their tolerance."""
        swept = f"{variable.removesuffix(PARAMETER_SUFFIX)} swept"
        return " ".join(swept if own == variable else text for own, text in self.parts if own != "tol")


def labels_in_parts(runs: pd.DataFrame, column: str, columns: dict[str, str]) -> pd.Series:
    """Return a `Label` for each text in `column`. `columns` gives the column of each parameter."""
    keys, declared = list(zip(runs[column], runs["label_parts"], strict=True)), {}
    for text, stored in set(keys):
        parts = json.loads(stored or "{}").get(column, [])
        label = Label(tuple((columns.get(variable, variable), own) for variable, own in parts))
        if label.without() == text:  # The user may have replaced the label in the dataset.
            declared[text, stored] = label
    undeclared = runs.loc[[key not in declared for key in keys]]
    older = {text: Label(parts) for text, parts in older_parts(undeclared, column, columns).items()}
    return pd.Series([declared.get(key) or older[key[0]] for key in keys], runs.index, object)


def numbers_for_twins(labels: pd.Series, ids: pd.Series, within: Sequence[pd.Series]) -> pd.Series:
    """Return " #1", " #2" and so on where one label would be shown for several `ids`, and otherwise "".

    Only rows that agree in `within` are compared. Labels that differ only in their spaces look the same.
    """
    looks = {own: unicodedata.normalize("NFC", " ".join(printable(own).split())) for own in labels.unique()}
    order = labels.groupby([labels, ids], sort=False, dropna=False).ngroup()
    twins = order.groupby([labels.map(looks), *within], dropna=False)
    marks = twins.rank(method="dense").map(" #{:.0f}".format).astype(object)
    return marks.where(twins.transform("nunique") > 1, "")
