"""A failed disk or store raises StorageError, and a mistake of the user's does not."""

import errno
import os
from pathlib import Path

import pytest
from cases import EXAMPLES

import rcd_dist
from rcd_dist.base.tracebacks import picklable_error
from rcd_dist.errors import at, file_errors, write_outages


@pytest.mark.parametrize(
    ("code", "is_storage"),
    [
        (errno.ENOSPC, True),
        (errno.EIO, True),
        (errno.ESTALE, True),
        (errno.ENOENT, False),
        (errno.EACCES, False),
    ],
)
def test_the_systems_errors_are_told_apart(code, is_storage):
    with pytest.raises(rcd_dist.InputError) as raised, at("sweep.toml"), file_errors("write x"):
        raise OSError(code, os.strerror(code))
    assert isinstance(raised.value, rcd_dist.StorageError) is is_storage


def test_a_workers_failure_to_write_keeps_its_class_on_the_way_to_the_client():
    with pytest.raises(rcd_dist.InputError) as raised, write_outages("x"):
        raise OSError(errno.ENOSPC, "full")
    assert isinstance(picklable_error(raised.value), rcd_dist.StorageError)


def test_a_damaged_store(rcd):
    assert rcd("matrix", "import", EXAMPLES / "path.mtx", "--out", "A.zarr").status == 0
    Path("A.zarr/data/c/0").write_bytes(b"damaged")
    with pytest.raises(rcd_dist.StorageError, match="is damaged"):
        rcd_dist.load_matrix("A.zarr")
