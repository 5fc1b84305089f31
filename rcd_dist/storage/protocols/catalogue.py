"""Choosing the class that serves a file system."""

from typing import Any

from rcd_dist.storage.protocols.base import Store
from rcd_dist.storage.protocols.file_servers import Ftp, Sftp, Smb
from rcd_dist.storage.protocols.object_stores import S3, ObjectStore
from rcd_dist.storage.protocols.web import Web

# The keys are modules, because one protocol may have several implementations, most of them not installed.
_STORES: dict[str, type[Store]] = {
    "adlfs.spec": ObjectStore,
    "fsspec.implementations.ftp": Ftp,
    "fsspec.implementations.http": Web,
    "fsspec.implementations.sftp": Sftp,
    "fsspec.implementations.smb": Smb,
    "gcsfs.core": ObjectStore,
    "s3fs.core": S3,
}


def store_class(filesystem: Any) -> type[Store]:
    modules = (ancestor.__module__ for ancestor in type(filesystem).__mro__)
    return next((_STORES[module] for module in modules if module in _STORES), Store)
