"""SciPy's .npz files."""

import zipfile
import zlib
from typing import Any, BinaryIO

import scipy.sparse

from rcd_dist.errors import InputError

ZIP_MAGIC = b"PK\x03\x04"


def read_npz(file: BinaryIO) -> Any:
    try:
        return scipy.sparse.load_npz(file)  # It never unpickles.
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"it is a zip or .npz file, but cut short or damaged ({error}). Save it again."
        ) from None
    except (
        AttributeError,
        LookupError,
        MemoryError,
        OverflowError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"it holds no sparse matrix that can be read ({error}). Save one with scipy.sparse.save_npz."
        ) from None
