"""Square matrices in memory that carry labels: DataFrames and NetworkX graphs."""

from typing import Any

import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.problems.inputs.foreign import as_pandas, is_network
from rcd_dist.problems.inputs.label_matching import are_default_names, column_order, counts_from
from rcd_dist.problems.inputs.labels import Labels, label_texts
from rcd_dist.problems.inputs.sparse import as_matrix

_HOW_TO_COMPLETE = (
    "If it is a table of edges, add the missing ones: names = table.index.union(table.columns), and then "
    "table.reindex(index=names, columns=names, fill_value=0). To ignore the labels, pass table.to_numpy()."
)


def labelled_matrix(matrix: Any) -> tuple[Any, Labels | None]:
    """Return a NumPy or SciPy array whose columns are in the order of its rows, and the labels of those."""
    labels, order = square_labels(matrix)
    values = as_matrix(matrix)
    if order:
        values = (values.tocsc() if scipy.sparse.issparse(values) else values)[:, order]
    return values, labels


def square_labels(matrix: Any) -> tuple[Labels | None, list[int] | None]:
    """Return the labels of a square matrix, and the order into which its columns must be put, if any.

    A DataFrame that is numbered from 0 on both sides has no labels, like an array.
    """
    if is_network(matrix):
        return Labels.of_objects(matrix), None
    if (table := as_pandas(matrix)) is None or table.ndim != 2:
        return None, None
    may_be_numbering = any(type(axis).__name__ == "RangeIndex" and axis.name is None for axis in table.axes)
    if table.shape[0] != table.shape[1]:
        if may_be_numbering:
            return None, None
        raise InputError(
            f"it is not square: {table.shape[0]:,} rows and {table.shape[1]:,} columns. Give both sides the "
            f"same labels. {_HOW_TO_COMPLETE}"
        )
    rows, columns = label_texts(table.index), label_texts(table.columns)
    order = column_order(rows, columns, may_be_numbering, _HOW_TO_COMPLETE)
    if counts_from(0, rows):
        return None if order or rows == columns else Labels.of_objects(table.columns), order
    # If the rows are only numbered, the names of the columns make better labels.
    prefers_columns = counts_from(1, rows) and not are_default_names(columns)
    return Labels.of_objects(table.columns if prefers_columns else table.index), order
