"""A check of the objective that had no memory is no evidence against a run."""

import shutil

import numpy as np
import pytest
from cases import ROOT
from datasets import dataset_of, run

import rcd_dist
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.results.record import result_values
from rcd_dist.solvers.stop import StopRules
from rcd_dist.sweep.planning.compass_search import Interval, Search

X = np.random.default_rng(0).normal(size=(60, 5))
Y = np.random.default_rng(1).normal(size=60)


def verdicts(result):
    """Whether a report counts the run as solved, and whether a tuning does."""
    values = result_values(result)
    scalars = {name: value for name, value in values.items() if not name.startswith("trace")}
    dataset = dataset_of([run("a", 1) | scalars | {"kind": "lasso"}])
    search = Search({"mu": Interval(tune=(1, 2))}, 5, "iterations", StopRules())
    return Comparison(dataset).runs["is solved"].item(), search.is_success(values)


@pytest.mark.parametrize(
    "make",
    [lambda: rcd_dist.lasso(X, Y, 0), lambda: rcd_dist.logistic(X, np.sign(Y), 0.01, fit_intercept=True)],
    ids=["least squares", "logistic"],
)
def test_free_memory_decides_no_verdict(make, monkeypatch):
    checked = rcd_dist.solve(make(), "pgd", tol=1e-9)
    monkeypatch.setattr("rcd_dist.problems.composite.newton.descent.has_room_for_optional", lambda *_: False)
    unchecked = rcd_dist.solve(make(), "pgd", tol=1e-9)
    assert verdicts(checked) == verdicts(unchecked) == (True, True)
    assert (checked.skipped_check, unchecked.skipped_check) == ("", "memory")
    assert "no memory" in unchecked.message


def test_a_fault_that_needs_no_memory_to_find_still_counts(monkeypatch):
    monkeypatch.setattr("rcd_dist.problems.composite.newton.descent.has_room_for_optional", lambda *_: False)
    result = rcd_dist.solve(rcd_dist.logistic([[1.0], [-1.0]], [1, -1], 0), "pgd", tol=1e-2)
    assert (result.status, verdicts(result)) == ("converged", (False, False))


@pytest.mark.parametrize("place", ["old/out", "old/out/results.zarr"])
def test_a_released_versions_skipped_checks_count_as_solved(rcd, place):
    shutil.unpack_archive(ROOT / "tests/stored/results-8-unchecked.zip", "old")
    runs = Comparison(rcd_dist.load_results(place)).runs
    assert list(runs["is solved"][runs["message"].str.contains("no memory")]) == [True, True]
    assert "2 converged runs is unchecked for lack of memory" in rcd("status", place).out
