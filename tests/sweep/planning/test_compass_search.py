"""The search for the best settings, on costs with a known minimum and on the DC algorithm."""

import math

import numpy as np
import pytest
from cases import regular
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist.results.record import result_values
from rcd_dist.solvers.stop import StopRules
from rcd_dist.sweep.planning.compass_search import Interval, Search


def searched(run, intervals, trials=20, cost="iterations", **rules):
    """Returns the best settings, and the outcome of every trial."""
    search, outcomes = Search(intervals, trials, cost, StopRules(**rules)), []
    while asked := search.ask():
        for trial in asked:
            outcomes.append(run(**trial.settings, **rules | trial.limits))
            search.tell(trial, outcomes[-1])
    assert len(outcomes) <= trials
    return search.best[0].settings, outcomes


def linear_run(needed, max_iter=100_000, timeout=math.inf, seconds_each=1e-3):
    """The outcome of a run whose residual falls evenly, from 1 to 1e-6 in `needed` iterations."""
    done = math.ceil(min(needed, max_iter, timeout / seconds_each))
    samples = sorted({0, done // 2, done})
    residuals = [1e-6 ** (sample / needed) for sample in samples]
    return {
        "status": "converged" if done >= needed else "max_iter" if done == max_iter else "timeout",
        "message": "",
        "iterations": done,
        "solve_seconds": done * seconds_each,
        "products": math.nan,
        "objective": residuals[-1],
        "residual": residuals[-1],
        "trace_iteration": samples,
        "trace_residual": residuals,
    }


@settings(max_examples=50)
@given(st.floats(-2, 2), st.sampled_from([20, 500, 20_000]), st.sampled_from(["iterations", "products"]))
def test_it_finds_a_minimum_beside_a_cliff(exponent, fewest, cost):
    best = 10**exponent

    def run(step, **limits):
        if step > 1.5 * best:
            return {"status": "diverged"}
        return linear_run(fewest * max(best / step, (step / best) ** 4), **limits)

    found, _ = searched(run, {"step": Interval(tune=(0.01, 100), log=True)}, cost=cost)
    assert run(**found)["iterations"] <= 1.2 * fewest


def test_two_settings_by_their_time():
    def run(step, inner, **limits):
        assert isinstance(inner, int)
        return linear_run(50 * (1 + math.log(step) ** 2) * (1 + 16 / inner), seconds_each=4 + inner, **limits)

    intervals = {"step": Interval(tune=(0.01, 30), log=True), "inner": Interval(tune=(1, 50), is_whole=True)}
    found, outcomes = searched(run, intervals, trials=60, cost="seconds")
    assert run(**found)["solve_seconds"] <= 1.05 * run(step=1, inner=8)["solve_seconds"]
    assert "timeout" in {outcome["status"] for outcome in outcomes}


def test_it_stops_when_every_whole_number_is_tried():
    found, outcomes = searched(
        lambda k, **limits: linear_run(10 + abs(k - 2), **limits), {"k": Interval(tune=(1, 3), is_whole=True)}
    )
    assert (found, len(outcomes)) == ({"k": 2}, 3)


@pytest.mark.parametrize("trials", [1, 2, 20])
def test_it_ends_if_every_trial_fails(trials):
    found, outcomes = searched(lambda **_: {"status": "failed"}, {"k": Interval(tune=(1, 3))}, trials)
    assert 1 <= found["k"] <= 3
    assert len(outcomes) >= min(trials, 8)


@pytest.mark.parametrize("log", [True, False])
@pytest.mark.parametrize(
    ("n", "p", "rules"), [(500, 10, {}), (200, 20, {"tol": 1e-8}), (500, 10, {"ftol": 1e-6})]
)
def test_dc_comes_within_a_fifth_of_a_fine_grid(n, p, rules, log):
    problem = rcd_dist.EiCP(regular(n, p))

    def iterations(mu_per_n):
        result = rcd_dist.solve(problem, "dc", mu_per_n=mu_per_n, max_iter=60, trace=False, **rules)
        return (
            result.iterations
            if result.eigenvalue > 0.9999 * eigenvalue and result.status != "diverged"
            else math.inf
        )

    def run(**options):
        return result_values(rcd_dist.solve(problem, "dc", seed=1_000_000, **options))

    eigenvalue = rcd_dist.solve(problem).eigenvalue
    found, outcomes = searched(run, {"mu_per_n": Interval(tune=(0.01, 50), log=log)}, **rules)
    assert iterations(**found) <= 1.2 * min(map(iterations, np.geomspace(0.01, 50, 300))) < math.inf
    assert max(outcome["iterations"] for outcome in outcomes) < run(mu_per_n=25, **rules)["iterations"]
