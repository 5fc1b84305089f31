"""The variables that every results dataset has. A sweep adds one for each of its parameters."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeGuard

if TYPE_CHECKING:
    import xarray as xr


FORMAT_VERSION = 1


class Variable(NamedTuple):
    """The type and description of a variable in the dataset.

    A missing text is empty, a missing time is NaT, and a missing number is NaN. A count with missing values
    is therefore stored as a float.
    """

    kind: Literal["text", "flag", "count", "real", "time", "trace"]
    meaning: str


# The variables that describe a run before it starts.
INPUT_VARIABLES = {
    "run_id": Variable("text", "hash of the matrices' identity, the solver, the seed and the stop rules"),
    "role": Variable("text", "trial for a run that tunes a setting, and otherwise final"),
    "kind": Variable("text", "the problem's kind"),
    "problem_id": Variable("text", "hash of the problem's data and settings, without the start point"),
    "matrix": Variable(
        "text", "the problem's label, or that of A, Q or the data: a file's name, or a generator's"
    ),
    "matrix_b": Variable("text", "B's label; empty for the identity"),
    "symmetrize": Variable("text", "how files were made symmetric, or none"),
    "problem_settings": Variable(
        "text", "outside the EiCP, the kind with the settings that are not defaults"
    ),
    "start": Variable("text", "random, uniform, vertex, zero, x0, or the label of a given or a warm start"),
    "n": Variable("count", "the length of x"),
    "nnz": Variable("count", "the nonzeros of A, Q or X"),
    "quantity": Variable("text", "the variable by which the problem's results are compared"),
    "better": Variable("text", "lower, higher or neither: which values of that quantity are better"),
    "convex": Variable("flag", "whether the problem is known to be convex"),
    "reference": Variable("real", "the problem's known optimum; NaN if the workflow gives none"),
    "solver": Variable("text", "the solver's name"),
    "solver_label": Variable("text", "the solver with the settings that tell it from the sweep's others"),
    "solver_id": Variable("text", "hash of the solver's code, settings and stop rules, apart from tol"),
    "label_parts": Variable("text", "the parts of solver_label and matrix, each with its variable, as JSON"),
    "seed": Variable("count", "seed of the start point and of the solver's random choices"),
    "tol": Variable("real", "stop rule: residual"),
    "max_iter": Variable("count", "stop rule: iterations"),
    "ftol": Variable("real", "stop rule: an iteration's improvement"),
    "timeout": Variable("real", "stop rule: seconds of solver time"),
    "tuned": Variable("text", "the variables that hold the solver's tuned settings, separated by spaces"),
    "tuning_cost": Variable("text", "what the tuning minimises: seconds, iterations, products, nfev or njev"),
}

# The variables that describe how a run went.
OUTCOME_VARIABLES = {
    "status": Variable(
        "text", "converged, rule_met, small_change, diverged, max_iter, timeout, failed or pending"
    ),
    "solved": Variable("flag", "whether the run met its own stop rule, or converged and passed its check"),
    "message": Variable("text", "why a run did not converge, or a doubt about one that did"),
    "traceback": Variable("text", "where a failed run raised its error"),
    "picked": Variable("text", "the solver that did the work: auto's choice"),
    "objective": Variable("real", "at the returned point; for the EiCP, ln x'Bx - ln x'(A + shift B)x"),
    "shift": Variable("real", "the shift in the objective"),
    "eigenvalue": Variable("real", "x'Ax / x'Bx at the returned point; NaN outside the EiCP"),
    "residual": Variable("real", "the problem's scaled measure of stationarity at the returned point"),
    "objective_error": Variable(
        "real", "how far the objective is above its minimum: a duality gap, or what Newton steps gain"
    ),
    "skipped_check": Variable("text", "memory, if there was too little to check a converged run's objective"),
    "iterations": Variable(
        "count", "iterations done; with N blocks, one of 1cd is N steps and one of 2cd N/2"
    ),
    "products": Variable("real", "the solver's passes over the matrix; NaN if they cannot be counted"),
    "nfev": Variable("real", "the solver's evaluations of the function; NaN if they are not counted"),
    "njev": Variable("real", "the solver's evaluations of the gradient; NaN if they are not counted"),
    "solve_seconds": Variable("real", "wall time of the solver, its preprocessing and its stop tests"),
    "cpu_seconds": Variable("real", "CPU time of the same, with that of a plug-in's child processes"),
    "layout_seconds": Variable("real", "the part of solve_seconds that the matrix layout took to make"),
    "layout_bytes": Variable("count", "the memory of that layout; 0 where the run used none"),
    "setup_seconds": Variable("real", "wall time of loading and compiling"),
    "worker": Variable("text", "the Dask worker's name"),
    "host": Variable("text", "the worker's host"),
    "cpu": Variable("text", "the host's processor"),
    "attempts": Variable("count", "1, plus the earlier failures and the workers that died during it"),
    "concurrent_runs": Variable("count", "the most runs at once on the host during this one; 1 is alone"),
    "disturbed": Variable("flag", "whether the run had clearly less than its cores to itself"),
    "started_at": Variable("time", "when the run began to load its problem, in UTC"),
    "finished_at": Variable("time", "when the run ended, in UTC"),
    "trace_iteration": Variable("trace", "the iterations that were sampled"),
    "trace_seconds": Variable("trace", "solver time at each sample"),
    "trace_products": Variable("trace", "passes over the matrix before each sample"),
    "trace_nfev": Variable("trace", "evaluations of the function before each sample"),
    "trace_njev": Variable("trace", "evaluations of the gradient before each sample"),
    "trace_objective": Variable("trace", "the objective at each sample"),
    "trace_residual": Variable("trace", "the residual at each sample"),
    "trace_m1": Variable("trace", "M1 at each sample, for a composite problem with no constraint"),
    "trace_m2": Variable("trace", "M2 at each sample, for a composite problem with a constraint"),
    "trace_m3": Variable("trace", "M3 at each sample, where there is a constraint and no penalty"),
}

RECORDED = Variable("trace", "the latest value that the solver had recorded at each sample")

# A plug-in may have had a parameter of such a name before the variable existed. It then keeps the name.
SHADOWABLE_VARIABLES = {"role", "problem_id", "tuned", "tuning_cost", "traceback", "products", "reference"}
# Reports read these in place of guessing. For older results they are worked out; see older_runs.py.
DECLARED_VARIABLES = ("quantity", "better", "convex", "solved")
# The names under which a dataset has them if a plug-in has taken theirs.
ALIASES = {name: f"declared_{name}" for name in DECLARED_VARIABLES}
SHADOWABLE_VARIABLES |= {"solver_id", "label_parts", "skipped_check", *DECLARED_VARIABLES}
TIMING_VARIABLES = {"disturbed", "started_at"}
SHADOWABLE_VARIABLES |= TIMING_VARIABLES
# A plug-in's metric of such a name takes the place of the count, also as a cost.
EVALUATIONS = ("nfev", "njev")
EVALUATION_VARIABLES = {*EVALUATIONS, *(f"trace_{name}" for name in EVALUATIONS)}
SHADOWABLE_VARIABLES |= {*EVALUATIONS}
# Earlier releases described these standard variables so.
EARLIER_MEANINGS = {"tuning_cost": "what the tuning minimises: seconds, iterations or products"}

# The variable whose value a part of a label shows, or "" for a name, and the part's text.
LabelPart = tuple[str, str]

# The variable that holds each cost by which solvers can be compared and tuned.
COST_VARIABLES = {"seconds": "solve_seconds"} | {
    name: name for name in ("iterations", "products", *EVALUATIONS)
}

RANKING_COSTS = COST_VARIABLES | {"cpu_seconds": "cpu_seconds"}  # CPU time has no trace.

# Runs that agree in these variables are on the same problem.
PROBLEM_COLUMNS = ["matrix", "matrix_b", "symmetrize", "problem_settings"]


def problem_label(row: Mapping[str, Any]) -> str:
    forms = zip(PROBLEM_COLUMNS, ("{}", "B = {}", "symmetrize={}", "{}"), strict=True)
    return ", ".join(form.format(row[name]) for name, form in forms if row.get(name))


def metric_names(variables: Collection[Hashable]) -> list[str]:
    """Return the names of the user's metrics among a dataset's variables. Each has a trace too."""
    traces = {name for name in variables if name not in OUTCOME_VARIABLES or _is_shadowed(variables, name)}
    recorded = recorded_names(variables) if _is_dataset(variables) else []
    return [str(name) for name in variables if f"trace_{name}" in traces and name not in recorded]


def _is_dataset(variables: object) -> TypeGuard[xr.Dataset]:
    return hasattr(variables, "data_vars")  # A worker has no use for xarray, which is slow to import.


def _is_shadowed(variables: Collection[Hashable], name: Hashable) -> bool:
    """Return whether a metric's trace has the name of that of a count. A plan lists only the former."""
    if name not in EVALUATION_VARIABLES or not _is_dataset(variables):
        return name in EVALUATION_VARIABLES
    meaning = OUTCOME_VARIABLES[str(name)].meaning
    return bool(variables[name].attrs.get("description", meaning) != meaning)


def recorded_names(dataset: xr.Dataset) -> list[str]:
    """Return the names of the numbers that solvers have recorded.

    These have only a trace, since a parameter may have the same name, as a step length often does.
    """
    return [
        str(name).removeprefix("trace_")
        for name, variable in dataset.variables.items()
        if variable.attrs.get("description") == RECORDED.meaning
    ]
