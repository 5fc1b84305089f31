"""Reading checkpoints of earlier formats.

Format 1 held every attribute of a solver, mostly under private names. Formats 1 and 2 counted no products.
"""

import itertools
import math
from collections.abc import Collection
from typing import Any

from rcd_dist.problems.composite.problem import Composite
from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.both_families import Cg, OneCd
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


def add_unknown_products(values: dict[str, Any]) -> None:
    """Add NaN products to the plain `values` of a checkpoint that has none."""
    values["count.products"], values["count.is_known"] = math.nan, False
    values["trace.products"] = [math.nan] * len(values["trace.iteration"])


def pick_saved_method(solver: Solver, saved: Collection[str]) -> None:
    """Let `auto` go on with the method of a checkpoint from before it had its present one for the problem."""
    if not isinstance(solver, Auto):
        return
    names = {name.lstrip("_") for path in saved for name in path.split(".")}
    if solver.picked is Lanczos and "usual_beta" in names:
        solver.pick(Sor if "is_sweeping" in names else PerronCg)
    elif solver.picked is Cg and isinstance(solver.problem, Composite) and "image" in names:
        solver.pick(OneCd, sampling="shuffle", step="local")  # type: ignore[type-abstract]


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
