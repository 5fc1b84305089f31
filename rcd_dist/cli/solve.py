"""`rcd solve`."""

import io
import json
import math
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from rcd_dist.cli.options import Plugins, Symmetrize
from rcd_dist.errors import InputError, file_errors, plugin_errors
from rcd_dist.terminal import make_console, say

if TYPE_CHECKING:
    from rcd_dist.location import Location
    from rcd_dist.problems.eicp import EiCP
    from rcd_dist.solvers.driver import Result

_SHOWN = ("status", "eigenvalue", "residual", "iterations", "solver", "picked", "solve_seconds")
_ONLY_IN_JSON = ("objective", "shift", "cpu_seconds", "setup_seconds", "message")


def solve(
    a_file: Annotated[str, Argument(help="A: Matrix Market, SciPy .npz or a matrix store.")],
    b: Annotated[str | None, Option("--b", metavar="B_FILE", help="B. Default: the identity.")] = None,
    solver: Annotated[str, Option(metavar="NAME", help="One of those in `rcd list`.")] = "auto",
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A solver's parameter, such as step=paper."),
    ] = None,
    tol: Annotated[float | None, Option(help="The residual to reach. Default: 1e-6.")] = None,
    max_iter: Annotated[
        float | None, Option(metavar="N", help="The most iterations. Default: 100000.")
    ] = None,
    ftol: Annotated[float | None, Option(help="Stop once an iteration gains no more than this.")] = None,
    timeout: Annotated[float | None, Option(help="The most seconds of solver time.")] = None,
    seed: Annotated[int, Option(help="Of the start point and the solver's random choices.")] = 0,
    start: Annotated[
        str, Option(metavar="HOW", help="The start point: random, uniform, vertex, or a vector's file.")
    ] = "random",
    plugins: Plugins = None,
    symmetrize: Symmetrize = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    save_x: Annotated[
        str | None, Option(metavar="FILE", help="Save x: as .npy, as .mtx, or else one number a line.")
    ] = None,
) -> None:
    """Solve one EiCP, with no cluster."""
    from rcd_dist.location import Location
    from rcd_dist.matrices.files import load_input, load_numbers
    from rcd_dist.problems.eicp import EiCP
    from rcd_dist.solvers import driver
    from rcd_dist.sweep.catalogue import Catalogue
    from rcd_dist.sweep.inputs import starts, with_files_read

    rules = {"tol": tol, "max_iter": max_iter, "ftol": ftol, "timeout": timeout}
    options: dict[str, Any] = dict(map(_split, settings or []))
    options |= {key: value for key, value in rules.items() if value is not None}
    method = Catalogue.with_plugins([Location.of(file) for file in plugins or []]).solvers[solver]
    options = with_files_read(method.parameters, options, None)
    driver.parse_options(method, options)  # before a large file is read
    first, *others = starts(start, Location.of("."))
    if others:
        raise InputError(f"--start {start} names several files. Name one, or write a workflow.")
    point = load_numbers(first).values if isinstance(first, Location) else first
    inputs = [Location.of(file) for file in (a_file, b) if file is not None]
    if save_x and any(Location.of(save_x).is_same_file(file) for file in inputs):
        raise InputError(f"--save-x {save_x} would overwrite the matrix. Name another file.")
    problem = EiCP(*(load_input(file, "matrix", symmetrize) for file in inputs))
    with plugin_errors():
        result = driver.solve(problem, method, seed=seed, start=point, trace=False, **options)
    _show(problem, result, as_json, covers_all=start in ("random", "uniform", "zero"))
    if save_x:
        _save(result, Location.of(save_x))
    if result.status != "converged":
        raise Exit(1)


def _split(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting}: write KEY=VALUE, such as --set step=paper.")
    return key.strip(), value.strip()


def _show(problem: "EiCP", result: "Result", as_json: bool, covers_all: bool) -> None:
    values = {name: getattr(result, name) for name in _SHOWN} | {"n": problem.n, "nnz": problem.nnz}
    if as_json:
        values |= {name: getattr(result, name) for name in _ONLY_IN_JSON}
        # JSON has no infinity.
        finite = {key: None if value in (math.inf, -math.inf) else value for key, value in values.items()}
        print(json.dumps(finite))
    else:
        values |= {"residual": f"{result.residual:.2e}", "solve_seconds": f"{result.solve_seconds:.3g}"}
        for name, value in values.items():
            print(f"{name:14}{value}")
    notes = make_console(stderr=True)
    if result.message:
        say(notes, f"{'Warning' if result.status == 'converged' else 'Not converged'}: {result.message}.")
    elif not (result.picked == "perron" and covers_all) and not problem.has_one_solution():
        say(notes, "Note: this problem may have several solutions. Another seed or solver may find another.")


def _save(result: "Result", file: "Location") -> None:
    import numpy as np

    content, name = io.BytesIO(), file.name.lower()
    if name.endswith(".npy"):
        np.save(content, result.x)
    else:
        header = (
            f"%%MatrixMarket matrix array real general\n{result.x.size} 1" if name.endswith(".mtx") else ""
        )
        np.savetxt(content, result.x, fmt="%.17g", header=header, comments="")
    with file_errors(f"write {file}"):
        file.write(content.getvalue())
