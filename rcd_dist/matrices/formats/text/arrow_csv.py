"""Parsing regular blocks of CSV-like text with pyarrow, and numbering the strings in them.

pyarrow is imported inside functions, so that reading a small file does not wait for the import.
"""

import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from rcd_dist.problems.inputs.labels import Labels
from rcd_dist.storage.text import Text

_MIN_BYTES_FOR_ARROW = 2**16
_SAMPLE_SIZE = 2000
_COMMENT = re.compile(rb'(?<![^\r\n])[ \t"]*[#%]')


def is_worth_arrow(text: Text) -> bool:
    """Return whether the file is large enough to repay the import of pyarrow."""
    return text.size >= _MIN_BYTES_FOR_ARROW


def parse_block(block: bytes, separator: str, width: int, types: dict[int, str], point: str = ".") -> Any:
    """Return a pyarrow table of some columns of `block`, or None unless every line is a regular row.

    A regular row has `width` cells of the right types, and is not a comment. `types` maps the index of each
    wanted column to the name of a pyarrow type, and the table's columns are named by those indices. `point`
    is the decimal mark.
    """
    import pyarrow as pa
    from pyarrow import csv

    has_comments = (b"#" in block or b"%" in block) and _COMMENT.search(block)
    if has_comments or (b'"' in block and block.count(b'"') % 2) or not separator.isascii():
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


def factorize(strings: Any) -> tuple[Labels, Any]:
    """Return the sorted distinct strings of a pyarrow chunked array, and each string's index among them.

    No string occurs both below a pivot and at or above it, so two threads can each take one side. That is
    faster only if there are very many distinct strings, which shows in a sample with few repeats.
    """
    import pyarrow.compute as pc

    step = 1 + len(strings) // _SAMPLE_SIZE
    sample = sorted(name for chunk in strings.chunks for name in chunk[::step].to_pylist())
    if len(set(sample)) < max(0.97 * len(sample), 2):
        text, places = _factorize(strings)
        return Labels(text), places
    is_low = pc.less(strings, sample[len(sample) // 2])
    with ThreadPoolExecutor(2) as threads:
        halves = threads.map(lambda mask: _factorize(strings.filter(mask)), (is_low, pc.invert(is_low)))
    (low_text, low), (high_text, high) = halves
    places, mask = np.empty(len(strings), np.int32), is_low.to_numpy()
    places[np.flatnonzero(mask)], places[np.flatnonzero(~mask)] = low, high + low.max() + 1
    return Labels(low_text + high_text), places


def _factorize(strings: Any) -> tuple[bytes, Any]:
    """Do the work of `factorize` on one thread. The strings are returned as bytes, one on each line."""
    import pyarrow as pa
    import pyarrow.compute as pc

    chunks = strings.dictionary_encode().chunks
    names = chunks[-1].dictionary
    order, places = _sort_order(names), np.empty(len(names), np.int32)
    places[order] = np.arange(len(names))
    text = pc.binary_join(pa.ListArray.from_arrays([0, len(names)], names.take(order)), "\n")[0].as_buffer()
    return text.to_pybytes() + b"\n", places[np.concatenate([chunk.indices.to_numpy() for chunk in chunks])]


def _sort_order(names: Any) -> Any:
    """Return the indices that sort a pyarrow array of strings.

    NumPy sorts integers several times as fast as pyarrow sorts strings. So the 8 bytes after the prefix that
    all strings share are sorted as integers, and pyarrow only breaks the ties.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    raw = names.view(pa.binary())
    first, last = pc.min_max(raw).as_py().values()
    shared = next((k for k, (a, b) in enumerate(zip(first, last, strict=False)) if a != b), len(first))
    heads = pc.ascii_rpad(pc.binary_slice(raw, shared, shared + 8).view(pa.string()), 8, "\0")
    keys = np.frombuffer(heads.buffers()[2], ">u8", len(names)).astype(np.uint64)
    order = np.argsort(keys)
    ties = np.flatnonzero(np.diff(keys[order]) == 0)
    is_tied = np.zeros(len(names), bool)
    is_tied[ties] = is_tied[ties + 1] = True
    order[is_tied] = order[is_tied][pc.sort_indices(names.take(order[is_tied])).to_numpy()]
    return order
