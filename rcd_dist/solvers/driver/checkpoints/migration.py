"""Reading checkpoints of earlier formats.

Format 1 held every attribute of a solver, mostly under private names. Formats 1 and 2 counted no products.
Formats 1 to 3 stored a user's solver by paths, which do not tell what its attributes share.
"""

import itertools
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from rcd_dist.base.bytecode import listing, nested
from rcd_dist.base.parameters import Parameters
from rcd_dist.problems.composite.point import CompositePoint
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.auto import PickingSolver
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.both_families import Cg, OneCd
from rcd_dist.solvers.driver.checkpoints.environment import Environment
from rcd_dist.solvers.driver.checkpoints.graph import left_out
from rcd_dist.solvers.driver.checkpoints.objects import is_plain
from rcd_dist.solvers.eicp.lanczos import Lanczos
from rcd_dist.solvers.eicp.perron import PerronCg
from rcd_dist.solvers.eicp.sor import Sor

# Format 1 has each name as it is, with an underscore in front, or as given here.
_OLD_NAMES = {
    "hessian": "_known_hessian",
    "hessian_indices": "_known",
    "objective_value": "_objective",
    "sampled_residual": "_sampled",
    "step_length": "_length",
}
# Format 1 may lack these, where they still had their first value or were of no use.
_OPTIONAL = ("diverged", "earlier_residual", "iterations", "random")
# Where an earlier format lacks these, they keep the values that a new run has.
ADDED_SINCE_VERSION_3 = (
    *("count.is_bypassed", "count.is_reported", "log.records", "log.met_rule"),
    *("count.nfev", "count.njev", "trace.nfev", "trace.njev"),
)


def add_unknown_products(values: dict[str, Any]) -> None:
    """Add NaN products to the plain `values` of a checkpoint that has none."""
    values["count.products"], values["count.is_known"] = math.nan, False
    values["trace.products"] = [math.nan] * len(values["trace.iteration"])


def pick_saved_method(solver: Solver, saved: Collection[str]) -> None:
    """Let `auto` go on with the method of a checkpoint from before it had its present one for the problem."""
    if not isinstance(solver, PickingSolver):
        return
    names = {name.lstrip("_") for path in saved for name in path.split(".")}
    if solver.picked is Lanczos and "usual_beta" in names:
        solver.pick(Sor if "is_sweeping" in names else PerronCg)
    elif solver.picked is Cg and isinstance(solver.problem, Composite) and "image" in names:
        solver.pick(OneCd, sampling="shuffle", step="local")


def paths_in_version_1(
    values: dict[str, Any], saved: Collection[str], present: Collection[str], is_declared: bool
) -> dict[str, str | None]:
    """Map each path of a run's `present` state to its `saved` path, or to None if it keeps its value.

    `values` are the checkpoint's plain values, to which this adds one that format 1 lacks. `is_declared`
    tells whether the solver lists its state. Its other saved attributes are then left out.
    """
    paths: dict[str, str | None] = {} if is_declared else {path: path for path in saved}
    for path in present:
        names = path.split(".")
        spellings = itertools.product(*((name, f"_{name}", _OLD_NAMES.get(name, name)) for name in names))
        if old := next((old for old in map(".".join, spellings) if old in saved), None):
            paths.pop(old, None)
            paths[path] = old
        elif is_declared and names[-1] == "has_moved":  # Checkpoints are saved only after an iteration.
            paths[path], values[path] = path, True
        elif is_declared and names[-1] in _OPTIONAL:
            paths[path] = None
    return paths


def is_exact_without_graph(
    solver: Solver, state: dict[str, Any], present: dict[str, Any], saved: dict[str, Any]
) -> bool:
    """Return whether a checkpoint by paths is sure to restore a user's solver.

    That needs a simple state: numbers, `random`, and either unrelated arrays or one point that shares x.
    `state` has the new solver's attributes. `present` and `saved` have the values of both runs by path.
    """
    present, saved = ({p: v for p, v in own.items() if p.startswith("solver.")} for own in (present, saved))
    environment = Environment(solver)
    if present.keys() != saved.keys() or environment.hidden_state or _sets_other_names(solver, environment):
        return False
    if not all(is_plain(v) or isinstance(v, np.ndarray) or p == "solver.random" for p, v in saved.items()):
        return False
    arrays = [value for value in present.values() if isinstance(value, np.ndarray)]
    shared = {*environment.positions, *left_out(solver, state, environment)}
    if any(array.base is not None or id(array) in shared for array in arrays):
        return False
    objects = [
        value
        for name, value in state.items()
        if not (is_plain(value) or isinstance(value, Parameters) or name in ("problem", "random", "x"))
    ]
    if len(objects) == 1 and type(objects[0]) in (EiCPPoint, CompositePoint):
        return objects[0].x is solver.x
    # An array that was saved beside a view of it has values in common with that view.
    entries = [np.unique(value) for value in saved.values() if isinstance(value, np.ndarray)]
    is_unrelated = not any(np.intersect1d(a, b).size for a, b in itertools.combinations(entries, 2))
    return is_unrelated and sorted(map(id, arrays)) == sorted(map(id, [solver.x, *objects]))


def _sets_other_names(solver: Solver, environment: Environment) -> bool:
    """Return whether the user's code sets a global, or an attribute that the new solver lacks."""
    return any(
        step.operation == "STORE_GLOBAL"
        or (step.operation == "STORE_ATTR" and step.argument not in (*vars(solver), "diverged"))
        for function in environment.functions
        for code in nested(function.__code__)
        for step in listing(code).steps
    )
