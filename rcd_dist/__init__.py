"""Sweeps of random coordinate descent and its rivals on large sparse problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rcd_dist.errors import InputError
from rcd_dist.version import __version__

if TYPE_CHECKING:
    from rcd_dist.matrices.files import load_matrix
    from rcd_dist.problems.eicp import EiCP
    from rcd_dist.results.folder import load_results
    from rcd_dist.solvers.driver import Result, solve
    from rcd_dist.sweep.runner import run

__all__ = ["EiCP", "InputError", "Result", "__version__", "load_matrix", "load_results", "run", "solve"]

# Imported on first use, so that `solve` does not wait for Dask, zarr and xarray.
_HOMES = {
    "EiCP": "problems.eicp",
    "Result": "solvers.driver",
    "load_matrix": "matrices.files",
    "load_results": "results.folder",
    "run": "sweep.runner",
    "solve": "solvers.driver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
