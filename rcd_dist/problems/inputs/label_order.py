"""Noticing inputs that are matched by position, although their labels are in different orders."""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

from rcd_dist.errors import InputError, InputWarning
from rcd_dist.problems.inputs.foreign import as_pandas, is_network
from rcd_dist.problems.inputs.label_matching import places_of
from rcd_dist.problems.inputs.labelled import square_labels
from rcd_dist.problems.inputs.labels import Labels, label_texts


@dataclass(frozen=True, eq=False)
class LabelOrder:
    """The labels along one axis of the input called `name`, as a pandas Index, `Labels` or a list."""

    name: str
    labels: Any

    def first_swap(self, other: "LabelOrder") -> str:
        """Say where the two differ if they hold the same labels in different orders. Otherwise return ""."""
        own, others = self.labels, other.labels
        if len(own) != len(others) or (hasattr(own, "equals") and own.equals(others)):
            return ""
        own, others = label_texts(own), label_texts(others)
        if own == others or sorted(own) != sorted(others):
            return ""
        k = next(k for k, label in enumerate(own) if label != others[k])
        return (
            f"{self.name} and {other.name} have the same labels in different orders: number {k + 1} is "
            f"{own[k][:40]!r} in {self.name}, but {others[k][:40]!r} in {other.name}"
        )


def axis_order(name: str, matrix: Any, axis: int) -> LabelOrder | None:
    """Return the labels of the rows (axis 0) or columns (axis 1) of a data matrix, if it has any."""
    if is_network(matrix):
        return LabelOrder(name, list(matrix))
    table = as_pandas(matrix)
    return None if table is None or table.ndim <= axis else LabelOrder(name, table.axes[axis])


def vector_order(name: str, vector: Any) -> LabelOrder | None:
    """Return the labels of a Series, or of a DataFrame with one row or column."""
    table = as_pandas(vector)
    return None if table is None or table.size < 2 else LabelOrder(name, max(table.axes, key=len))


def square_order(name: str, matrix: Any, labels: Labels | None) -> LabelOrder | None:
    """Return the order of a square matrix with these `labels`. A DataFrame with none counts from 0."""
    return LabelOrder(name, labels) if labels else axis_order(name, matrix, 0)


def common_order(*orders: LabelOrder | None) -> LabelOrder | None:
    """Return the first order that there is, and warn of each other that rearranges its labels."""
    known = filter(None, orders)
    first = next(known, None)
    for other in known:
        if first and (swap := first.first_swap(other)):
            warn_user(
                f"{swap}. They are matched by position. To match them by label, put {other.name} in the "
                f"order of {first.name}, as .reindex does. If the positions are right, drop its labels."
            )
    return first


def warn_user(message: str) -> None:
    """Issue an `InputWarning` from the user's call, as Python shows a warning only once for each line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("rcd_dist."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def rows_of_b(labels_a: Labels, labels_b: Labels) -> list[int]:
    """Return the row of B for each row of A. Raise InputError unless both have the same labels."""
    if (rows := places_of(labels_a.to_list(), labels_b.to_list())) is None:
        raise InputError("A and B have different nodes. Give both the same labels.")
    return rows


def require_alignable(A: Any, B: Any) -> None:
    """Raise InputError if A and B, as the user gave them, have labels by which they cannot be aligned."""
    (labels_a, _), (labels_b, _) = square_labels(A), square_labels(B)
    if labels_a and labels_b:
        if labels_a != labels_b:
            rows_of_b(labels_a, labels_b)
        return
    # The numbers of a default index may be labels, or mere positions.
    order_a, order_b = square_order("A", A, labels_a), square_order("B", B, labels_b)
    if order_a and order_b and (swap := order_a.first_swap(order_b)):
        raise InputError(f"{swap}. Put both in the same order, as with .sort_index().")
