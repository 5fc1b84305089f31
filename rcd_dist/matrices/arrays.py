"""Files of plain numbers: vectors such as a start point, and matrices of probabilities."""

import zipfile
import zlib
from typing import Any, BinaryIO

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.matrices.matrix_market import is_matrix_market, read_matrix_market
from rcd_dist.matrices.npz import ZIP_MAGIC, read_npz
from rcd_dist.matrices.number_table import Column, NumberTable, words_of
from rcd_dist.text import decoded, first_bytes

_COMMENTS = "%#"


def read_array(file: BinaryIO) -> Any:
    """From .npy, .npz with `x` or a sparse matrix, Matrix Market, or lines of numbers. It never unpickles."""
    head = first_bytes(file)
    if head.startswith((b"\x93NUMPY", ZIP_MAGIC)):
        try:
            loaded = np.load(file)
            if isinstance(loaded, np.ndarray) or "x" in loaded:
                return loaded if isinstance(loaded, np.ndarray) else loaded["x"]
        except (EOFError, MemoryError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"it holds no array that can be read ({error}). Save it again.") from None
        file.seek(0)
        return read_npz(file)
    with decoded(file) as text:
        if is_matrix_market(text):
            return read_matrix_market(text)
        width = next(filter(None, (len(words_of(line, _COMMENTS)) for line in iter(text.readline, ""))), 0)
        if not width:
            raise InputError("it has no numbers. Write one on each line.")
        text.seek(0)
        columns = [Column("value", may_be_infinite=True)] * width
        return np.concatenate(list(NumberTable(text, columns, 1, _COMMENTS).blocks()))
