"""Turning the results of `solve` into a dataset, so that they can be plotted like those of a sweep."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from rcd_dist.errors import InputError
from rcd_dist.problems.catalogue import DEFAULT_KIND
from rcd_dist.results.dataset import PlannedRuns, assemble
from rcd_dist.results.record import Record, result_values
from rcd_dist.solvers.result import Result

Results = xr.Dataset | Result | Sequence[Result] | Mapping[str, Result | Sequence[Result]]
_NOUNS = {"eicp": "EiCP", "": "Problem"}  # by family


def as_dataset(results: Results) -> xr.Dataset:
    """Return `results` as a dataset.

    A `Result` does not record its problem, its seed or its solver's settings. So results of the same family
    and size count as one problem, and only those that a dict lists under one label count as seeds.
    """
    if isinstance(results, xr.Dataset):
        return results
    labelled = _from_dict(results) if isinstance(results, Mapping) else _from_list(_as_list(results))
    rows: list[dict[str, Any]] = []
    records, seeds = {}, Counter[tuple[object, str]]()
    for label, result in labelled:
        run_id, problem = str(len(rows)), _problem(result)
        row = {"run_id": run_id, "matrix": problem, "quantity": result.quantity, "better": result.better}
        row["kind"] = DEFAULT_KIND if result.family == "eicp" else ""
        row |= {"solver": result.solver, "solver_id": repr(label), "solver_label": str(label)}
        row["label_parts"] = json.dumps({"solver_label": [("", str(label))], "matrix": [("", problem)]})
        rows.append(row | {"n": result.x.size, "seed": seeds[label, problem]})
        records[run_id] = Record(run_id, {}, result_values(result), 0, {})
        seeds[label, problem] += 1
    metrics = dict.fromkeys(name for _, result in labelled for name in result.metrics)
    variables = dict.fromkeys(metrics, ("real", "")) | {f"trace_{name}": ("trace", "") for name in metrics}
    return assemble(PlannedRuns("Results", "", {}, rows, variables), records)


def _from_dict(results: Mapping[Any, Any]) -> list[tuple[Any, Result]]:
    labelled = []
    for label, value in results.items():
        own = _as_list(value)
        if len(solvers := sorted({result.solver for result in own})) > 1:
            raise InputError(
                f"the results under {label!r} come from different solvers ({', '.join(solvers)}), so they "
                "are not seeds of one. Give each solver its own label."
            )
        labelled += [(label, result) for result in own]
    _as_list([result for _, result in labelled])  # An empty dict is refused like an empty list.
    return labelled


def _from_list(results: list[Result]) -> list[tuple[str, Result]]:
    """Label each result by its solver. Those of one solver are numbered, since their settings may differ."""
    totals = Counter((result.solver, _problem(result)) for result in results)
    repeated = {solver for (solver, _), total in totals.items() if total > 1}
    if repeated and len({problem for _, problem in totals}) > 1:
        raise InputError(
            f"the list has several results of {min(repeated)} on one of its problems, so it is unclear which "
            "belong together. Pass a dict that has a list of results for each label."
        )
    labelled, numbers = [], Counter[str]()
    for result in results:
        numbers[result.solver] += 1
        number = f" #{numbers[result.solver]}" if result.solver in repeated else ""
        labelled.append((result.solver + number, result))
    return labelled


def _as_list(value: object) -> list[Result]:
    results: list[Any] = list(value) if isinstance(value, list | tuple) else [value]
    if not results:
        raise InputError("there is nothing to plot: a list or dict of results is empty.")
    for result in results:
        if not isinstance(result, Result):
            raise InputError(
                f"a {type(result).__name__} is no dataset with runs, and no Result. Pass what `run` or "
                "`load_results` returned, or what `solve` returned: alone, in a list or in a dict."
            )
    return results


def _problem(result: Result) -> str:
    return f"{_NOUNS.get(result.family, 'Composite problem')} n={result.x.size}"
