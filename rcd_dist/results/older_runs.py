"""What the runs of earlier releases did not declare, worked out from what they did store.

Those releases had only the EiCP and composite problems, and no kinds but those named here. Newer plans and
records state all of this, so nothing needs to be added.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rcd_dist.results.schema import ALIASES

_CONVEX_KINDS = ["lasso", "elastic_net", "logistic", "svm_dual"]
_GRAPH_METRICS = {"max_clique": "clique_size", "densest_subgraph": "edges"}
# Before there was `skipped_check`, only this message told of it.
_SKIPPED_FOR_MEMORY = "the objective is not checked, as there is no memory for Newton steps"
_TEXTS = ["status", "message", "kind", "quantity", "better", "skipped_check"]
_NUMBERS = ["eigenvalue", "objective_error", "reference", "convex", "solved"]


def is_solved(values: Mapping[str, Any]) -> bool:
    """Return the verdict in a record's values."""
    verdict = values.get(ALIASES["solved"], values.get("solved"))
    if isinstance(verdict, bool):  # A metric of that name is a float.
        return verdict
    older = {name: [values.get(name)] for name in ("status", "message", "skipped_check", "eigenvalue")}
    return bool(declarations(pd.DataFrame(older))["solved"][0])


def declarations(table: pd.DataFrame) -> dict[str, NDArray[Any]]:
    """Return the declared variables and `skipped_check` for a table of runs, with their blanks filled in."""
    texts = table.reindex(columns=_TEXTS).astype(object).fillna("")
    numbers = table.reindex(columns=_NUMBERS).astype(object).replace("", np.nan).astype(float)
    kind, has_eigenvalue = texts["kind"], numbers["eigenvalue"].notna()

    # A failed run has no eigenvalue, so the other runs of its kind tell.
    is_eicp = (kind == "eicp") | has_eigenvalue.groupby(kind).transform("any")
    quantity = pd.Series(np.where(is_eicp, "eigenvalue", "objective"), table.index, object)
    for name, metric in _GRAPH_METRICS.items():
        if metric in table:
            quantity[(kind == name) & ~(numbers["reference"] < 0)] = metric
    quantity = texts["quantity"].where(texts["quantity"] != "", quantity)
    better = np.where(quantity == "objective", "lower", "higher")

    is_older = (texts["status"] == "converged") & numbers["solved"].isna()
    is_plain = texts["message"] == ""
    skipped = texts["skipped_check"].mask(texts["message"] == _SKIPPED_FOR_MEMORY, "memory")
    is_unchecked = is_older & is_plain & (quantity != "eigenvalue") & numbers["objective_error"].isna()
    # On an EiCP, a warning says only that few digits are certain, or that another solution is larger.
    was_solved = is_older & (is_plain | has_eigenvalue | (skipped == "memory"))
    return {
        "quantity": quantity.to_numpy(object),
        "better": texts["better"].where(texts["better"] != "", better).to_numpy(object),
        "convex": numbers["convex"].fillna(kind.isin(_CONVEX_KINDS).astype(float)).to_numpy(bool),
        "solved": (was_solved | (numbers["solved"] == 1)).to_numpy(bool),
        "skipped_check": skipped.mask(is_unchecked, "version").to_numpy(object),
    }
