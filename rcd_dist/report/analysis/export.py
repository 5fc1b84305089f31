"""The dataset as a flat table, in CSV or Parquet."""

import io
from pathlib import Path

import pandas as pd
import xarray as xr

from rcd_dist.base.spreadsheets import as_cell
from rcd_dist.errors import InputError, file_errors
from rcd_dist.report.analysis.normalising import normalise_dataset
from rcd_dist.results.schema import INPUT_VARIABLES, OUTCOME_VARIABLES
from rcd_dist.storage.location import Location

_COUNTS = [
    name for name, variable in (INPUT_VARIABLES | OUTCOME_VARIABLES).items() if variable.kind == "count"
]


def runs_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row for each run, without the traces."""
    return as_table(normalise_dataset(dataset))


def as_table(normalised: xr.Dataset) -> pd.DataFrame:
    columns = {name: own.to_numpy() for name, own in normalised.variables.items() if own.ndim == 1}
    return pd.DataFrame(columns | {name: pd.array(columns[name], "Int64") for name in _COUNTS})


def traces_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return a table with one row for each trace sample, and columns that identify its run."""
    complete = normalise_dataset(dataset)
    labels = ["run_id", "matrix", "matrix_b", "solver_label", "seed", "problem_settings", "start", "role"]
    if "sweep" in complete:
        labels.append("sweep")
    traces = [name for name in complete if name in dataset and "sample" in complete[name].dims]
    table = (
        complete[labels + traces].to_dataframe(dim_order=["run", "sample"]).dropna(subset="trace_iteration")
    )
    return table.astype({"trace_iteration": "int64", "seed": "Int64"}).reset_index(drop=True)


def export_table(table: pd.DataFrame, file: Location) -> None:
    suffix, content = Path(file.name).suffix.lower(), io.BytesIO()
    if suffix == ".csv":
        content.write(csv_bytes(table))
    elif suffix in (".parquet", ".pq"):
        table.to_parquet(content, index=False)
    else:
        raise InputError(f"cannot tell the format of {file}. End its name in .csv or .parquet.")
    with file_errors(f"write {file}"):
        file.write(content.getvalue())


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Return the table as CSV, with any text that a spreadsheet would take for a formula escaped."""
    texts = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    safe = table.assign(**{name: table[name].map(as_cell, "ignore") for name in texts})
    text = str(safe.to_csv(index=False, lineterminator="\n"))
    # A carriage return in a cell must be quoted, or it starts a new row. pandas quotes it only if it is
    # part of the line terminator.
    return str(safe.to_csv(index=False, lineterminator="\r\n") if "\r" in text else text).encode()
