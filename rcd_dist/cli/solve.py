"""`rcd solve`: solve one EiCP in this process."""

import json
import math
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from rcd_dist.base.memory import format_bytes
from rcd_dist.base.terminal import counted, make_console, say
from rcd_dist.base.tracebacks import plugin_errors
from rcd_dist.cli.options import (
    Decimal,
    Encoding,
    Features,
    Format,
    Header,
    IndexBase,
    Member,
    Nodes,
    Plugins,
    Symmetrize,
    Weight,
)
from rcd_dist.errors import InputError

if TYPE_CHECKING:
    from rcd_dist.problems.eicp.problem import EiCP
    from rcd_dist.solvers.result import Result

_COMPILING = "Now compiling for this machine, which takes a few seconds. Later runs reuse the code."
_SHOWN = ("status", "eigenvalue", "residual", "iterations", "solver", "picked", "solve_seconds")
_ONLY_IN_JSON = (
    "objective",
    "shift",
    "products",
    "cpu_seconds",
    "setup_seconds",
    "layout_seconds",
    "layout_bytes",
    "message",
)


def solve(
    context: Context,
    a_file: Annotated[str, Argument(help="A: a matrix or a graph, in a file or a store.")],
    b: Annotated[str | None, Option("--b", metavar="B_FILE", help="B. Default: the identity.")] = None,
    solver: Annotated[str, Option(metavar="NAME", help="A solver from `rcd list`.")] = "auto",
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A solver's parameter, such as step=paper."),
    ] = None,
    tol: Annotated[float | None, Option(help="The residual to reach. Default: 1e-6.")] = None,
    max_iter: Annotated[
        float | None, Option(metavar="N", help="The most iterations. Default: 100000.")
    ] = None,
    ftol: Annotated[float | None, Option(help="Stop once an iteration gains no more than this.")] = None,
    xtol: Annotated[
        float | None, Option(help="Solved once an iteration changes x by at most this times 1 + ‖x‖.")
    ] = None,
    until: Annotated[
        str | None, Option(metavar="METRIC", help="Solved once this metric of a plug-in is at most 0.")
    ] = None,
    timeout: Annotated[float | None, Option(help="The most seconds of solver time.")] = None,
    seed: Annotated[int, Option(help="The seed of the start point and the solver's random choices.")] = 0,
    start: Annotated[
        str, Option(metavar="HOW", help="The start point: random, uniform, vertex, or a vector's file.")
    ] = "random",
    plugins: Plugins = None,
    symmetrize: Symmetrize = None,
    file_format: Format = None,
    member: Member = None,
    b_member: Annotated[str | None, Option(metavar="NAME", help="Like --member, for B's file.")] = None,
    start_member: Annotated[
        str | None, Option(metavar="NAME", help="Like --member, for the start point's file.")
    ] = None,
    header: Header = None,
    nodes: Nodes = None,
    weight: Weight = None,
    index_base: IndexBase = None,
    features: Features = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    all_eigenvalues: Annotated[
        bool, Option("--all-eigenvalues", help="List every eigenvalue, for n up to 20. No solver is used.")
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
    save_x: Annotated[
        str | None,
        Option(metavar="FILE", help="Save x: as .npy, as .mtx, or else as text, with any node labels."),
    ] = None,
) -> None:
    """Solve one EiCP, with no cluster."""
    from rcd_dist.kernels.runtime.jit import on_first_compilation
    from rcd_dist.matrices.files import InputFile, load_numbers
    from rcd_dist.matrices.solution_files import save_vector
    from rcd_dist.problems.eicp.problem import EiCP
    from rcd_dist.problems.inputs.label_order import LabelOrder, common_order
    from rcd_dist.problems.inputs.vectors import Numbers
    from rcd_dist.solvers import driver
    from rcd_dist.solvers.driver.run import parse_options
    from rcd_dist.solvers.stop import SOLVED_STATUSES
    from rcd_dist.storage.location import Location
    from rcd_dist.sweep.planning.catalogue import Catalogue
    from rcd_dist.sweep.planning.inputs import load_vector_parameters, parse_starts

    rules = {"tol": tol, "max_iter": max_iter, "ftol": ftol, "timeout": timeout, "xtol": xtol, "until": until}
    options: dict[str, Any] = dict(map(_parse_setting, settings or []))
    options |= {key: value for key, value in rules.items() if value is not None}
    if all_eigenvalues and (options or save_x or solver != "auto" or start != "random"):
        raise InputError(
            "--all-eigenvalues uses no solver, start or stop rule, and finds more than one x. Leave those "
            "options and --save-x out. With --json it prints the eigenvectors too."
        )
    catalogue = Catalogue.with_plugins([Location.of(file) for file in plugins or []])
    method = catalogue.solvers[solver]
    options = load_vector_parameters(method.parameters, options, None)
    _, stop = parse_options(method, options)  # Reject bad options before a large file is read.
    if stop.until is not None:
        options["metrics"] = {stop.until: catalogue.metric(stop.until)}
    first, *others = parse_starts(
        {"file": start, "member": start_member} if start_member else start, Location.of(".")
    )
    if others:
        raise InputError(f"--start {start} names several files. Name one, or write a workflow.")
    point = load_numbers(first.location, first.reading) if isinstance(first, InputFile) else first
    note = partial(say, make_console(stderr=True))
    context.with_resource(on_first_compilation(partial(note, _COMPILING)))
    for numbers in (*options.values(), point):
        if isinstance(numbers, Numbers) and numbers.summary:
            note(numbers.summary)
    read_options = {
        "format": file_format,
        "header": header,
        "nodes": nodes,
        "weight": weight,
        "index_base": index_base,
        "features": features,
        "decimal": decimal,
        "encoding": encoding,
    }
    inputs = [InputFile.of(a_file, symmetrize, member=member, **read_options)]
    if b is not None:
        inputs.append(InputFile.of(b, symmetrize, member=b_member, **read_options))
    if save_x and any(Location.of(save_x).is_same_file(file.location) for file in inputs):
        raise InputError(f"--save-x {save_x} would overwrite the matrix. Name another file.")
    matrices = [file.load("matrix", note) for file in inputs]
    if any(getattr(matrix, "linear", None) is not None for matrix in matrices):
        note(
            'Note: this EiCP uses only Q. To solve the BoxQP problem, write a workflow with kind = "box_qp".'
        )
    problem = EiCP(*matrices)
    if all_eigenvalues:
        _show_spectrum(problem, as_json)
        return
    if isinstance(point, Numbers) and point.names:
        common_order(problem.label_order, LabelOrder("start", point.names))
    with plugin_errors():
        x = point.values if isinstance(point, Numbers) else point
        result = driver.solve(problem, method, seed=seed, start=x, trace=False, **options)
    _show(problem, result, as_json)
    if save_x and (labels_file := save_vector(Location.of(save_x), result.x, problem.labels)):
        note(f"The nodes' labels are in {labels_file}.")
    if result.status not in SOLVED_STATUSES:
        raise Exit(1)


def _parse_setting(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f"--set {setting}: write KEY=VALUE, such as --set step=paper.")
    return key.strip(), value.strip()


def _show_spectrum(problem: "EiCP", as_json: bool) -> None:
    from rcd_dist.problems.eicp.spectrum import spectrum_of

    values, vectors = spectrum_of(problem)
    if as_json:
        labels = {"labels": problem.labels.to_list()} if problem.labels else {}
        print(json.dumps({"eigenvalues": values.tolist(), "eigenvectors": vectors.T.tolist()} | labels))
        return
    print(f"{'eigenvalue':24}support, counting from 1")
    for value, x in zip(values, vectors.T, strict=True):
        print(f"{value:<24.15g}{' '.join(map(str, x.nonzero()[0] + 1))}")
    say(
        make_console(stderr=True),
        f"{counted(values.size, 'eigenvalue')}. --json prints the eigenvectors too.",
    )


def _show(problem: "EiCP", result: "Result", as_json: bool) -> None:
    """Print the result, with a note if the problem may have a better solution."""
    values = {name: getattr(result, name) for name in _SHOWN} | {"n": problem.n, "nnz": problem.nnz}
    if as_json:
        values |= {name: getattr(result, name) for name in _ONLY_IN_JSON}
        # JSON has neither infinity nor NaN.
        finite = {
            key: None if isinstance(value, float) and not math.isfinite(value) else value
            for key, value in values.items()
        }
        print(json.dumps(finite))
    else:
        values |= {"residual": f"{result.residual:.2e}", "solve_seconds": f"{result.solve_seconds:.3g}"}
        if result.layout_bytes:
            values["layout"] = (
                f"{format_bytes(result.layout_bytes)}, {result.layout_seconds:.3g} of those seconds"
            )
        for name, value in values.items():
            print(f"{name:14}{value}")
    notes = make_console(stderr=True)
    if result.message:
        opening = {"converged": "Warning", "rule_met": "Solved"}.get(result.status, "Not converged")
        say(notes, f"{opening}: {result.message}.")
    elif not problem.structure.is_perron:  # There, a run with no warning has the largest eigenvalue.
        say(notes, "Note: this problem may have several solutions. Another seed or solver may find another.")
