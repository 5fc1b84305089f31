"""The heuristic `search`, against enumeration and the published optima."""

import itertools

import numpy as np
import pandas as pd
import pytest
import reference
import scipy.sparse as sp
from cases import pencils, plan_of, random_symmetric, regular, write_workflow
from composites import make_case
from hypothesis import given, settings
from hypothesis import strategies as st
from resuming import Saver, numbers
from resuming import solve as solve_with_monitor

import rcd_dist
from rcd_dist import EiCP, InputError, box_qp, simplex_qp, solve

seeds = st.integers(0, 2**32)


def least_by_enumeration(Q, c, lower, upper, a=None, b=0):
    """The global minimum of a QP, from the stationary point of every face."""
    least, n = np.inf, len(Q)
    sides = [[low, np.nan, *[high] * int(high < np.inf)] for low, high in zip(lower, upper, strict=True)]
    a = np.zeros(n) if a is None else a
    for x in map(np.array, itertools.product(*sides)):
        free, x = np.isnan(x), np.nan_to_num(x)
        system = np.block([[Q[np.ix_(free, free)], a[free, None]], [a[free], 0]])
        x[free] = np.linalg.lstsq(system, np.r_[-(Q @ x + c)[free], b - a @ x])[0][:-1]
        if (lower - 1e-12 <= x).all() and (x <= upper + 1e-12).all() and abs(a @ x - b) < 1e-10:
            least = min(least, x @ Q @ x / 2 + c @ x)
    return least


def searched(problem, **options):
    result = solve(problem, "search", tol=1e-9, **{"max_iter": 6} | options)
    assert (result.status, result.iterations) == ("converged", options.get("max_iter", 6))
    assert np.diff(result.trace.objective).max() < 1e-12 * (1 + abs(result.objective))
    return result


@settings(max_examples=25)
@given(seeds, st.integers(1, 5), st.booleans())
def test_it_finds_the_least_value_of_a_box_qp(seed, n, constrained):
    case = make_case(seed, n, "indefinite", "box", constrained)
    least = least_by_enumeration(case.M, case.y, case.lower, case.upper, case.a, case.b)
    assert case.objective(searched(case.problem(), seed=seed).x) == pytest.approx(least, abs=1e-8)


@settings(max_examples=25)
@given(seeds, st.integers(1, 7), st.sampled_from([0, 0.3]), st.sampled_from([0, 2]))
def test_it_finds_the_least_value_of_a_simplex_qp(seed, n, linear, convexity):
    random = np.random.default_rng(seed)
    Q, c = (
        random_symmetric(random, n, 0.7, signed=True) + convexity * np.eye(n),
        linear * random.normal(size=n),
    )
    least = least_by_enumeration(Q, c, np.zeros(n), np.full(n, np.inf), np.ones(n), 1)
    assert searched(simplex_qp(Q, c if linear else 0), seed=seed).objective == pytest.approx(least, abs=1e-8)


@settings(max_examples=25)
@given(pencils(largest=6), seeds)
def test_it_finds_the_largest_eigenvalue(pencil, seed):
    found = searched(EiCP(*pencil), seed=seed).eigenvalue
    assert found == pytest.approx(reference.all_solutions(*pencil).max(), rel=1e-7, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_it_finds_the_largest_of_many_eigenvalues_at_order_12(seed):
    random = np.random.default_rng(seed)
    A = np.diag(random.normal(0, 0.1, 12)) - np.abs(random_symmetric(random, 12, 0.7, signed=True)) + 0.3
    M = random_symmetric(random, 12, 0.6, signed=True)
    B = [None, np.abs(M) + 0.2 * np.eye(12), M @ M + 0.2 * np.eye(12)][seed % 3]
    solutions = reference.all_solutions(A, B)
    assert len(solutions) > 1
    assert searched(EiCP(A, B), max_iter=20).eigenvalue == pytest.approx(solutions.max(), abs=1e-7)


def published(public_data, kind):
    rows = pd.read_csv(public_data / "expected-test-sets.tsv", sep="\t")
    return [(public_data / row.file, row.value) for row in rows[rows.kind == kind].itertuples()]


def test_it_reaches_every_published_box_qp_optimum(public_data):
    for file, value in published(public_data, "box_qp"):
        assert searched(rcd_dist.load_box_qp(file), max_iter=50).objective == pytest.approx(value, rel=1e-7)


def test_it_reaches_the_published_clique_numbers(public_data):
    """brock800_2 is left to the benchmark, as it takes many seconds."""
    for file, size in published(public_data, "max_clique"):
        if file.stem != "brock800_2":
            budget = 3000 if file.stem in ("brock200_4", "brock400_2", "C500.9") else 100
            problem = rcd_dist.max_clique(rcd_dist.load_matrix(file))
            assert searched(problem, max_iter=budget).metrics == {"clique_size": size}, file.name


def problems():
    Q = random_symmetric(np.random.default_rng(0), 60, 0.5, signed=True)
    return [box_qp(Q, 0.1, 0, 1), box_qp(Q, 0.1, 0, 1, a=1, b=9), rcd_dist.max_clique(Q), EiCP(Q - 0.2)]


@pytest.mark.parametrize("problem", problems(), ids=["box", "constrained", "clique", "eicp"])
def test_a_count_makes_it_reproducible_also_through_a_checkpoint(problem):
    method, stop = {"solver": "search"}, {"tol": 1e-8, "max_iter": 50}
    whole = solve_with_monitor(problem, method, first := Saver(2), **stop)
    resumed = solve_with_monitor(problem, method, second := Saver(resume_from=first.saved), **stop)
    assert (numbers(resumed), resumed.products, second.has_resumed) == (numbers(whole), whole.products, True)
    assert whole.objective <= min(solve(problem, seed=seed).objective for seed in range(10)) + 1e-9


@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_units_do_not_matter(factor):
    Q = random_symmetric(np.random.default_rng(1), 25, 0.5, signed=True) - 0.1
    for make in (lambda Q: box_qp(Q, 0, -1, 2), simplex_qp, EiCP):
        plain, scaled = (solve(make(own), "search", max_iter=5, tol=1e-9) for own in (Q, factor * Q))
        assert scaled.x == pytest.approx(plain.x, abs=1e-6)


def test_it_uses_its_whole_budget(monkeypatch):
    readings = itertools.count()  # Each reading of the clock takes a millisecond.
    monkeypatch.setattr("rcd_dist.kernels.runtime.stopwatch._now", lambda: (next(readings) / 1000, 0.0))
    problem = simplex_qp(np.eye(3))
    by_time = solve(problem, "search", timeout=0.05, ftol=1)
    assert (by_time.status, by_time.solve_seconds >= 0.05) == ("converged", True)
    solvers = "\n[[solver]]\n".join(
        f'name = "search"\n{own}' for own in ("", "stop.timeout = 5", "stop.max_iter = 7")
    )
    stops = [run.solver.stop for run in plan_of(write_workflow(solver=solvers, top="stop.ftol = 1")).runs]
    assert [(stop.max_iter, stop.ftol) for stop in stops] == [(1000, None), (10**9, None), (7, None)]


def test_it_keeps_a_good_start_and_finds_the_best_component():
    A = sp.block_diag([regular(3000, 4), 1.001 * regular(3000, 4)])
    best = solve(EiCP(A), tol=1e-9)
    assert searched(EiCP(A), max_iter=3).eigenvalue == pytest.approx(best.eigenvalue, rel=1e-12)
    assert searched(EiCP(A), max_iter=2, start=best.x).x == pytest.approx(best.x, abs=1e-9)


def test_it_refuses_what_it_cannot_search():
    with pytest.raises(InputError, match="a quadratic f, a bounded feasible set and no penalty"):
        solve(rcd_dist.svm_dual(np.eye(2), [0, 1]), "search")
    with pytest.raises(InputError, match="B is not positive definite"):  # A descent alone does not notice.
        solve(
            EiCP(np.diag([1.0, -1, -1]), [[1, 0, 0], [0, 1, -1.5], [0, -1.5, 1]]), "search", start=[1, 0, 0]
        )
