"""Datasets whose numbers a test chooses, put together as a sweep's are."""

import numpy as np

from rcd_dist.results.dataset import PlannedRuns, assemble
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.record import Record
from rcd_dist.storage.location import Location


def run(solver, seconds, seed=0, status="converged", matrix="m", residuals=(1, 1e-3, 1e-7), **values):
    """Its samples are evenly spaced in time, and its objective is its residual less 1."""
    steps = range(len(residuals))
    what_ran = {"kind": "eicp", "matrix": matrix, "n": 10, "seed": seed, "tol": 1e-6, "start": "random"}
    what_ran |= {"solver": solver.split()[0], "solver_label": solver, "status": status}
    if status in ("pending", "failed"):
        return what_ran | values
    outcome = {
        "solve_seconds": seconds,
        "iterations": steps[-1],
        "residual": residuals[-1],
        "objective": residuals[-1] - 1,
        "eigenvalue": float(np.exp(1 - residuals[-1])),
        "shift": 0,
        "cpu": "one kind",
        "trace_iteration": list(steps),
        "trace_seconds": [seconds * step / max(steps[-1], 1) for step in steps],
        "trace_residual": list(residuals),
        "trace_objective": [residual - 1 for residual in residuals],
    }
    return what_ran | outcome | values


def parts_of(runs, name="sweep", **parameters):
    """Runs follow each other, unless they have the same `at`."""
    rows = [{"run_id": f"{number:024x}"} | row for number, row in enumerate(runs)]
    records = {}
    for number, row in enumerate(rows):
        if row["status"] != "pending":
            # Records with exactly the same times would count as copies of one run.
            started = 1.8e9 + row.get("at", 10 * number) + number * 1e-5
            values = {"host": "host", "attempts": 1, "finished_at": started + 1} | row
            records[row["run_id"]] = Record(row["run_id"], {}, values, started, {"rcd_dist": "1"})
    kinds = {key: (kind, "") for key, kind in parameters.items()}
    planned = [{key: value for key, value in row.items() if not key.startswith("trace")} for row in rows]
    return PlannedRuns(name, f"name = '{name}'", {"rcd_dist": "1"}, planned, kinds), records


def dataset_of(runs, name="sweep", **parameters):
    return assemble(*parts_of(runs, name, **parameters))


def stored(runs, name="sweep", **parameters):
    """A folder with nothing but the dataset."""
    ResultsFolder(Location.of("out")).write_dataset(dataset_of(runs, name, **parameters))
    return "out"


def tuned_runs(trials, best, seeds=2, cost="iterations", **values):
    """A tuning of `mu`. A trial is (mu, iterations, status), and takes 0.01 s for each iteration.

    The final runs take 20 iterations. They are pending if `best` is None.
    """
    values = {"tuned": "mu", "tuning_cost": cost} | values
    runs = [
        run("dc mu=tuned", count / 100, 1000, status, role="trial", mu=mu, **values)
        | ({} if status == "failed" else {"iterations": count})
        for mu, count, status in trials
    ]
    if best is None:
        return runs + [run("dc mu=tuned", None, seed, "pending", **values) for seed in range(seeds)]
    return runs + [run("dc mu=tuned", 0.2, seed, mu=best, iterations=20, **values) for seed in range(seeds)]
