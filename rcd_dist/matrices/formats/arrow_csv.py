"""Parsing clean blocks of cells with pyarrow. It is imported late, as a small file should not wait for it."""

import re
from typing import Any

from rcd_dist.text import Text

_LEAST_BYTES = 2**16
_COMMENT = re.compile(rb'(?<![^\r\n])[ \t"]*[#%]')


def is_worth_arrow(text: Text) -> bool:
    return text.size >= _LEAST_BYTES


def parse_block(block: bytes, separator: str, width: int, types: dict[int, str], point: str = ".") -> Any:
    """A table of the columns in `types`, named by their numbers. None unless all lines are such rows."""
    import pyarrow as pa
    from pyarrow import csv

    has_comments = (b"#" in block or b"%" in block) and _COMMENT.search(block)
    if has_comments or block.count(b'"') % 2 or not separator.isascii():
        return None
    names = [str(k) for k in range(width)]
    wanted = {names[k]: pa.type_for_alias(name) for k, name in types.items()}
    try:
        return csv.read_csv(
            pa.py_buffer(block),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block)),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                column_types=wanted, include_columns=[*wanted], null_values=[], decimal_point=point
            ),
        )
    except pa.ArrowInvalid:
        return None
