"""Connecting to a scheduler that is running."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from rcd_dist.cluster.connection import Connection, own_client
from rcd_dist.errors import InputError, file_errors
from rcd_dist.storage.checksums import parse_json
from rcd_dist.storage.location import Location, PathOrUrl

if TYPE_CHECKING:
    from distributed import Security

_CONNECT_SECONDS = 10  # A wrong address should give an error soon.


@dataclass(frozen=True)
class TlsFiles:
    ca_file: str | None
    cert: str | None
    key: str | None

    @classmethod
    def if_given(cls, ca_file: str | None, cert: str | None, key: str | None) -> Self | None:
        return cls(ca_file, cert, key) if ca_file or cert or key else None

    def security(self) -> "Security":
        from distributed import Security

        if not self.ca_file or not self.cert:
            raise InputError("TLS needs --tls-ca-file and --tls-cert, and --tls-key if the key is apart.")
        files = {"tls_ca_file": self.ca_file, "tls_client_cert": self.cert, "tls_client_key": self.key}
        paths = {option: Location.of(file) for option, file in files.items() if file}
        for path in paths.values():
            with file_errors(f"read {path}"), path.open():
                pass
        return Security(require_encryption=True, **{option: path.address for option, path in paths.items()})


@contextmanager
def connect_to_scheduler(
    address: str | None, file: PathOrUrl | None, tls: "Security | TlsFiles | None"
) -> Iterator[Connection]:
    if address and (address.endswith(".json") or os.path.isfile(address)):  # noqa: PTH113
        file = address
    if file is not None:
        address = _address_in(Location.of(file))
    security = tls.security() if isinstance(tls, TlsFiles) else tls
    with ExitStack() as stack:
        try:
            if not address:  # Dask would start a cluster of its own.
                raise ValueError("the address is empty")
            with warnings.catch_warnings():
                # `check_worker` compares the versions that matter.
                warnings.filterwarnings("ignore", "Mismatched versions")
                client = stack.enter_context(own_client(address, timeout=_CONNECT_SECONDS, security=security))
        except Exception as error:  # Dask raises TypeError, RuntimeError and AssertionError here too.
            raise InputError(
                f"cannot reach a Dask scheduler at {address!r} ({error.__cause__ or error}). "
                + _advice(address or "", security is not None)
            ) from None
        yield Connection(client)


def _advice(address: str, has_tls: bool) -> str:
    if has_tls:
        return "Check that it runs, that the address is tls://HOST:PORT, and that one CA signed both sides."
    if address.startswith("tls://"):
        return "Check that it runs, and give --tls-ca-file, --tls-cert and --tls-key."
    return "Check that it runs, and that the address has the form tcp://HOST:PORT, or tls://HOST:PORT."


def _address_in(file: Location) -> str:
    """Return the address in a scheduler file, waiting briefly in case the scheduler is just starting."""
    deadline = time.monotonic() + _CONNECT_SECONDS
    while True:
        with file_errors(f"read {file}"):
            content = file.read()
        if isinstance(document := parse_json(content), dict) and isinstance(document.get("address"), str):
            return str(document["address"])
        if time.monotonic() > deadline:
            fault = "does not exist" if content is None else "holds no address"
            raise InputError(
                f"the scheduler file {file} {fault}. `dask scheduler --scheduler-file FILE` writes one."
            )
        time.sleep(0.1)
