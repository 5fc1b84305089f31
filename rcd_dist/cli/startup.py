"""Two ways in which a short command avoids importing what it does not use."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rcd_dist.base.installation import source_digest, users_cache
from rcd_dist.storage.checksums import dump_checksummed, load_checksummed


def import_xarray() -> None:
    """Import xarray as if Dask were not installed, unless a plug-in has imported either.

    It would import dask.array and most of SciPy, only to look for arrays that no command gives it.
    """
    modules: dict[str, Any] = sys.modules
    if modules.keys() & {"dask", "xarray"}:
        return
    modules["dask"] = None
    try:
        import xarray as xr

        xr.Dataset({"x": ("run", [0])}).to_dataframe()  # It looks for Dask once, and remembers the answer.
    finally:
        del modules["dask"]


def cached_text(name: str, make: Callable[[], str]) -> str:
    """Return `make()`, which must depend on our source alone, from the user's cache if it is there."""
    with suppress(OSError, RuntimeError):
        file = users_cache() / f"{name}-{source_digest()[:16]}.json"
        if file.exists() and (content := load_checksummed(file.read_bytes(), 1, file)):
            return str(content["text"])
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(dump_checksummed({"text": (text := make())}, 1))
        return text
    return make()
