"""Sweeps of random coordinate descent and its rivals on large sparse problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rcd_dist.errors import InputError, InputWarning, StorageError
from rcd_dist.version import __version__

if TYPE_CHECKING:
    from rcd_dist.matrices.loaders import load_box_qp, load_data, load_labels, load_libsvm, load_matrix
    from rcd_dist.problems.composite.custom import CustomPenalty, CustomSmooth
    from rcd_dist.problems.composite.graphs import densest_subgraph, max_clique
    from rcd_dist.problems.composite.measures import m1, m2, m3
    from rcd_dist.problems.composite.penalty import Penalty
    from rcd_dist.problems.composite.problem import Composite
    from rcd_dist.problems.composite.regression import elastic_net, mcp, scad
    from rcd_dist.problems.composite.smooth import LeastSquares, LogisticLoss, Quadratic, RobustLoss
    from rcd_dist.problems.composite.standard import box_qp, lasso, logistic, robust, simplex_qp, svm_dual
    from rcd_dist.problems.eicp.problem import EiCP
    from rcd_dist.problems.eicp.quadratic import quadratic_eicp
    from rcd_dist.problems.eicp.spectrum import pareto_spectrum
    from rcd_dist.problems.functions.cutest import cutest
    from rcd_dist.problems.functions.problem import function
    from rcd_dist.report.plots import (
        plot_convergence,
        plot_data_profile,
        plot_heatmap,
        plot_profile,
        plot_scaling,
        plot_solutions,
        plot_variable,
    )
    from rcd_dist.report.tables import load_runs, make_table
    from rcd_dist.report.writing import write_report
    from rcd_dist.results.folder import load_results
    from rcd_dist.results.solution import load_solution
    from rcd_dist.solvers.driver import solve
    from rcd_dist.solvers.result import Result
    from rcd_dist.solvers.trace import Trace
    from rcd_dist.sweep.runner import run

# Imported on first use, so that `solve` does not wait for Dask, zarr and xarray.
_NAMES_IN = {
    "matrices.loaders": ["load_box_qp", "load_data", "load_labels", "load_libsvm", "load_matrix"],
    "problems.composite.problem": ["Composite"],
    "problems.composite.custom": ["CustomPenalty", "CustomSmooth"],
    "problems.eicp.problem": ["EiCP"],
    "problems.eicp.quadratic": ["quadratic_eicp"],
    "problems.eicp.spectrum": ["pareto_spectrum"],
    "problems.composite.graphs": ["densest_subgraph", "max_clique"],
    "problems.composite.regression": ["elastic_net", "mcp", "scad"],
    "problems.composite.measures": ["m1", "m2", "m3"],
    "problems.composite.penalty": ["Penalty"],
    "problems.composite.smooth": ["LeastSquares", "LogisticLoss", "Quadratic", "RobustLoss"],
    "problems.composite.standard": ["box_qp", "lasso", "logistic", "robust", "simplex_qp", "svm_dual"],
    "problems.functions.cutest": ["cutest"],
    "problems.functions.problem": ["function"],
    "report.plots": [
        "plot_convergence",
        "plot_data_profile",
        "plot_profile",
        "plot_scaling",
        "plot_solutions",
        "plot_heatmap",
        "plot_variable",
    ],
    "report.tables": ["load_runs", "make_table"],
    "report.writing": ["write_report"],
    "results.folder": ["load_results"],
    "results.solution": ["load_solution"],
    "solvers.driver": ["solve"],
    "solvers.result": ["Result"],
    "solvers.trace": ["Trace"],
    "sweep.runner": ["run"],
}
_HOMES = {name: home for home, names in _NAMES_IN.items() for name in names}

__all__ = [
    "Composite",
    "CustomPenalty",
    "CustomSmooth",
    "EiCP",
    "InputError",
    "InputWarning",
    "LeastSquares",
    "LogisticLoss",
    "Penalty",
    "Quadratic",
    "Result",
    "RobustLoss",
    "StorageError",
    "Trace",
    "__version__",
    "box_qp",
    "cutest",
    "densest_subgraph",
    "elastic_net",
    "function",
    "lasso",
    "load_box_qp",
    "load_data",
    "load_labels",
    "load_libsvm",
    "load_matrix",
    "load_results",
    "load_runs",
    "load_solution",
    "logistic",
    "m1",
    "m2",
    "m3",
    "make_table",
    "max_clique",
    "mcp",
    "pareto_spectrum",
    "plot_convergence",
    "plot_data_profile",
    "plot_heatmap",
    "plot_profile",
    "plot_scaling",
    "plot_solutions",
    "plot_variable",
    "quadratic_eicp",
    "robust",
    "run",
    "scad",
    "simplex_qp",
    "solve",
    "svm_dual",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    found = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return __all__
