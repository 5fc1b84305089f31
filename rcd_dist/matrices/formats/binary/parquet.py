"""Parquet tables. One is written out as CSV, so that the same rules give both formats their meaning.

Each float is written with the shortest digits that give it back exactly. pyarrow is imported inside
functions, so that other files do not wait for it.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from rcd_dist.base.memory import require_memory
from rcd_dist.errors import InputError, refused_as
from rcd_dist.matrices.formats.content import FileContent
from rcd_dist.matrices.formats.matrix.plain_array import LABELLED_HEADER
from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.storage.decompression import Unpacker, first_bytes
from rcd_dist.storage.text import Text

AS_CSV = "read as CSV with the column names in line 1"  # Goes before messages, which count lines.
# An edge list may start with the gene PAR1, but has no control characters.
_MAGIC = re.compile(rb"PAR1[^\r\n]{0,8}[\0-\x08\x15]")
_DAMAGED = "it is a Parquet file, but cut short, damaged or encrypted ({}). Fetch or save it again."
_UNNAMED_INDEX = re.compile("__index_level_[0-9]+__")
_CELLS_AT_ONCE = 2**22


class _Table(NamedTuple):
    file: Any
    # Each level of a pandas index: its name, and the position of its column or, for a RangeIndex, its values.
    levels: list[tuple[str, int | range]]
    columns: list[tuple[str, int]]


def is_parquet(file: BinaryIO) -> bool:
    return bool(_MAGIC.match(first_bytes(file, 16)))


def parquet_as_csv(file: BinaryIO, unpacker: Unpacker) -> tuple[Text, str]:
    """Return the table as pandas would save it: with a header, and with any index in the first columns.

    Also return the NumPy type of float that holds its columns, as the text does not show their precision.
    """
    with _opened(file, unpacker) as table:
        types = table.file.schema_arrow.types
        size = max(({"halffloat": 2, "float": 4}.get(str(types[k]), 8) for _, k in table.columns), default=8)
        text = Text(unpacker.to_temporary_file(_csv_chunks(table)), unpacker)
    text.longest_line = 2 * text.size
    return text, f"f{size}"


def read_parquet_vector(file: BinaryIO, unpacker: Unpacker) -> FileContent:
    """Return the numbers in the order of the rows. A solution that was saved with its labels gives its x."""
    import pyarrow as pa

    with _opened(file, unpacker) as table:
        is_solution = tuple(name for name, _ in [*table.levels, *table.columns]) == LABELLED_HEADER
        if not table.columns:
            raise InputError("it has only an index. Save a vector as one column of numbers.")
        require_memory(3 * 8 * table.file.metadata.num_rows * len(table.columns), "its table of numbers")
        whole, columns = table.file.read(), []
        for name, k in table.columns[-1:] if is_solution else table.columns:
            if whole[k].null_count:
                row = np.argmax(whole[k].is_null().to_numpy()) + 1
                raise InputError(f"column {name[:40]!r} of row {row} is empty (null). Fill it in.")
            message = f"column {k + 1} does not hold numbers ({{}}). Save a vector as one column of numbers."
            with refused_as(message, pa.ArrowException):
                columns.append(whole[k].cast(pa.float64(), safe=False).to_numpy())
        rows = table.levels[0][1] if table.levels else table.columns[0][1] if is_solution else range(0)
        labels = Labels.of_objects(rows if isinstance(rows, range) else whole[rows].to_pylist())
    warnings = []
    if table.levels and not is_solution:
        warnings.append("its index was ignored, and its entries are taken in the order of the file.")
    return FileContent("dense", np.column_stack(columns), labels=labels or None, warnings=warnings)


@contextmanager
def _opened(file: BinaryIO, unpacker: Unpacker) -> Iterator[_Table]:
    import pyarrow as pa
    from pyarrow import parquet

    faults = (pa.ArrowException, AttributeError, LookupError, OSError, OverflowError, TypeError, ValueError)
    with refused_as(_DAMAGED, *faults):
        opened = parquet.ParquetFile(file)
        groups = map(opened.metadata.row_group, range(opened.num_row_groups))
        sizes = [group.total_byte_size for group in groups]
        unpacker.count_unpacked(sum(sizes), ahead=True)
        require_memory(3 * max(sizes, default=0), "its largest group of rows")
        table = _with_index(opened)
        if not (opened.metadata.num_columns and opened.metadata.num_rows):
            raise InputError("it is a Parquet table with no rows or no columns. Save it again.")
        yield table


def _with_index(file: Any) -> _Table:
    """Tell the columns from the index, which pandas stores after them or only describes."""
    names, rows = file.schema_arrow.names, file.metadata.num_rows
    levels = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    index: list[tuple[str, int | range]] = []
    for level in levels:
        if level in names:
            index.append(("" if _UNNAMED_INDEX.fullmatch(level) else level, names.index(level)))
        elif isinstance(level, dict):
            name, numbers = level["name"], range(level["start"], level["stop"], level["step"])
            # The default index says nothing, unless the columns have the same labels in another order.
            has_labels = len(names) == rows and names != sorted(names, key=lambda own: (len(own), own))
            has_labels = has_labels and {*names} == {*map(str, range(rows))}
            # A table that was cut or extended outside pandas may keep the description of its old index.
            if len(numbers) == rows and (name is not None or numbers != range(rows) or has_labels):
                index.append(("" if name is None else str(name), numbers))
    return _Table(file, index, [(name, k) for k, name in enumerate(names) if name not in levels])


def _csv_chunks(table: _Table) -> Iterator[bytes]:
    import pyarrow as pa
    from pyarrow import csv

    # A space keeps a name such as "% change" from starting a comment. The readers strip it.
    names = [re.sub("^(?=[#%])", " ", name) for name, _ in [*table.levels, *table.columns]]
    types, start = table.file.schema_arrow.types, 0
    is_pattern = all(pa.types.is_boolean(types[k]) for _, k in table.columns)
    for batch in table.file.iter_batches(1 + _CELLS_AT_ONCE // len(names)):
        stop = start + batch.num_rows
        index = [pa.array(k[start:stop]) if isinstance(k, range) else batch[k] for _, k in table.levels]
        values = [batch[k].cast(pa.int8()) if is_pattern else batch[k] for _, k in table.columns]
        cells = [*(_as_cells(level, is_label=True) for level in index), *map(_as_cells, values)]
        options = csv.WriteOptions(include_header=not start)
        csv.write_csv(pa.record_batch(cells, names=names), chunk := io.BytesIO(), options)
        yield chunk.getvalue()
        start = stop


def _as_cells(column: Any, is_label: bool = False) -> Any:
    """Return a column in a type that pyarrow writes faithfully.

    Labels are spelt as by Python, so that they match the names of a matrix's columns.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_floating(kind) and not is_label:
        return column.cast(pa.float64())
    is_plain = pa.types.is_boolean(kind) or pa.types.is_decimal(kind) or pa.types.is_timestamp(kind)
    if pa.types.is_integer(kind) or (is_plain and not is_label):
        return column
    if kind not in (pa.string(), pa.large_string()):
        column = pa.array(map(_spelling, column.to_pylist()), pa.string())
    return pc.replace_substring_regex(column, "^([#%])", r" \1")


def _spelling(value: Any) -> str | None:
    if isinstance(value, bytes):  # Some writers do not mark their strings as text.
        return value.decode(errors="backslashreplace")
    if isinstance(value, dict) and value.keys() == {"left", "right"}:  # a pandas Interval
        return "({left}, {right}]".format_map(value)
    return None if value is None else str(value)
