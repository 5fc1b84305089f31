"""The dataset as a flat table, in CSV or Parquet."""

import io
from pathlib import Path

import pandas as pd
import xarray as xr

from rcd_dist.errors import InputError, file_errors
from rcd_dist.location import Location
from rcd_dist.results.schema import OUTCOME, WHAT_RAN

_COUNTS = [name for name, variable in (WHAT_RAN | OUTCOME).items() if variable.kind == "count"]
_FORMULA_START = r"^(?=\s*[=+\-@]|[\t\r])"


def runs_table(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each run, without the traces."""
    table = _up_to_date(dataset).drop_dims("sample").to_dataframe().reset_index(drop=True)
    return table.astype(dict.fromkeys(_COUNTS, "Int64"))


def traces_table(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each sample, with what ran beside it."""
    dataset = _up_to_date(dataset)
    labels = ["run_id", "matrix", "matrix_b", "solver_label", "seed", "problem_settings", "start"]
    traces = [name for name, variable in OUTCOME.items() if variable.kind == "trace" and name in dataset]
    table = (
        dataset[labels + traces].to_dataframe(dim_order=["run", "sample"]).dropna(subset="trace_iteration")
    )
    return table.astype({"trace_iteration": "int64"}).reset_index(drop=True)


def _up_to_date(dataset: xr.Dataset) -> xr.Dataset:
    """A results.zarr that an earlier version wrote lacks some texts."""
    blank = xr.full_like(dataset["matrix"], "")
    return dataset.assign({name: blank for name in ("problem_settings", "start") if name not in dataset})


def export_table(table: pd.DataFrame, file: Location) -> None:
    suffix, content = Path(file.name).suffix.lower(), io.BytesIO()
    if suffix == ".csv":
        _without_formulas(table).to_csv(content, index=False)
    elif suffix in (".parquet", ".pq"):
        table.to_parquet(content, index=False)
    else:
        raise InputError(f"cannot tell the format of {file}. End its name in .csv or .parquet.")
    with file_errors(f"write {file}"):
        file.write(content.getvalue())


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """An apostrophe keeps a spreadsheet from running a name such as =1+1."""
    texts = [name for name in table if pd.api.types.is_string_dtype(table[name])]
    return table.assign(**{name: table[name].str.replace(_FORMULA_START, "'", regex=True) for name in texts})
