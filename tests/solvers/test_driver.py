import gc
import itertools
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from cases import METHODS, method_id, regular
from reference import banded

import rcd_dist
from rcd_dist import EiCP, InputError, solve
from rcd_dist.plugin import Solver, Tags
from rcd_dist.problems.base import Measures
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.problems.inputs.products import Multiplier
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.driver.resources import working_memory
from rcd_dist.solvers.driver.run import parse_options
from rcd_dist.solvers.trace import MOST_SAMPLES, Trace


@pytest.fixture(scope="module")
def problem():
    return EiCP(regular(2000))


@pytest.mark.parametrize("method", METHODS, ids=method_id)
def test_stops_at_the_first_iteration_that_meets_tol(problem, method):
    result = solve(problem, tol=1e-5, **method)
    earlier = solve(problem, tol=1e-5, max_iter=result.iterations - 1, **method)
    assert (result.status, earlier.status) == ("converged", "max_iter")
    assert result.residual <= 1e-5 < earlier.residual


def test_ftol_compares_whole_iterations_and_is_not_called_converged(problem):
    result = solve(problem, "2cd", ftol=1e-3)
    gains = -np.diff(result.trace.objective)
    assert result.trace.iteration == list(range(result.iterations + 1))
    assert gains[-1] <= 1e-3 < gains[:-1].min()
    assert result.status == "small_change"
    assert "above tol" in result.message


def test_a_diverged_run_reports_its_last_point(problem):
    result = solve(problem, "dc", mu_per_n=1)
    assert result.status == "diverged"
    assert result.objective == result.trace.objective[-1] > result.trace.objective[-2]


@pytest.mark.parametrize(
    ("A", "B", "largest"),
    [
        ([[-1e7, 1, 0], [1, 2, 1], [0, 1, 5]], None, (7 + np.sqrt(13)) / 2),
        ([[2, 1], [1, 3]], np.diag([1e-7, 1e7]), 2e7),
    ],
)
def test_a_tolerance_too_loose_for_the_scale_is_doubted(A, B, largest):
    loose, tight = solve(EiCP(A, B), "lanczos"), solve(EiCP(A, B), tol=1e-13)
    assert (loose.status, "lower tol" in loose.message) == ("converged", True)
    assert (tight.eigenvalue, tight.message) == (pytest.approx(largest), "")


@pytest.mark.parametrize("solver", ["auto", "2cd", "dc", "spg"])
def test_a_singular_b_is_suspected(solver):
    chain = banded(50, 0, 1)
    result = solve(EiCP(np.eye(50) + 1, np.diag(chain.sum(axis=1)) - chain), solver)
    assert "B is not singular" in result.message


def test_a_step_that_overflows_diverges(problem):
    result = solve(problem, "dc", mu_per_n=1e-320)
    assert (result.status, result.x.sum()) == ("diverged", pytest.approx(1))


def test_timeout_goes_by_solver_time_and_the_trace_is_off_the_clock(problem, monkeypatch):
    now = [0.0]

    def taking(seconds, function):
        def slow(*arguments):
            now[0] += seconds
            return function(*arguments)

        return slow

    monkeypatch.setattr("rcd_dist.kernels.runtime.stopwatch._now", lambda: (now[0], now[0]))
    monkeypatch.setattr(SOLVERS["spg"], "advance", taking(1, SOLVERS["spg"].advance))
    monkeypatch.setattr(EiCPPoint, "measures", taking(100, EiCPPoint.measures))
    result = solve(problem, "spg", timeout=2.5)
    assert (result.status, result.iterations, result.trace.seconds) == ("timeout", 3, [0, 1, 2, 3])
    converged = solve(problem, "spg")
    assert converged.solve_seconds == converged.iterations + 100  # The stop test is on the clock.


@pytest.mark.parametrize("method", METHODS, ids=method_id)
def test_numbers_depend_on_the_seed_alone(problem, method):
    alone = solve(problem, seed=3, **method)
    with ThreadPoolExecutor(3) as pool:
        other, *same = pool.map(lambda seed: solve(problem, seed=seed, trace=False, **method), [4, 3, 3])
    assert all(np.array_equal(alone.x, result.x) for result in same)
    assert not np.array_equal(alone.x, other.x)
    assert same[0].trace.iteration == [0, alone.iterations]


def test_a_seed_gives_every_solver_the_same_start(problem):
    expected = np.random.default_rng(7).random(problem.n)
    for method in METHODS:
        assert solve(problem, seed=7, max_iter=0, **method).x == pytest.approx(
            expected / expected.sum(), 1e-14
        )


@pytest.mark.parametrize("solver", ["auto", "dc", "spg", "cg", "perron"])
def test_the_trace_takes_no_product_and_agrees_with_a_fresh_evaluation(problem, monkeypatch, solver):
    calls, multiply = [], Multiplier.multiply
    monkeypatch.setattr(Multiplier, "multiply", lambda *given: (calls.append(1), multiply(*given)))
    result, counts = solve(problem, solver), [len(calls)]
    solve(problem, solver, trace=False)
    assert 2 * counts[0] == len(calls)
    fresh = solve(problem, solver, max_iter=5)
    assert result.trace.objective[5] == pytest.approx(fresh.objective, abs=1e-7)
    assert result.trace.residual[5] == pytest.approx(fresh.residual, rel=1e-3)
    assert result.trace.residual[-1] == problem.at(result.x).residual()


def test_the_trace_stays_bounded():
    trace = Trace()
    for iteration in itertools.accumulate(range(200_000)):
        if trace.is_due(iteration):
            trace.add(iteration, 0.0, Measures(0, 0, 0, 0))
    assert MOST_SAMPLES / 2 < len(trace.residual) == len(trace.iteration) <= MOST_SAMPLES
    assert trace.iteration[0] == 0
    assert trace.iteration[-1] > 0.9 * iteration


def projected_memory(problem, solver, **settings):
    return working_memory(problem.structure, SOLVERS[solver], parse_options(solver, settings)[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "general"),
    [
        (method, general)
        for method in [
            *(
                {"solver": name}
                for name, solver in SOLVERS
                if solver.needs.are_met(Tags(symmetric_pencil=True, perron=True, identity_b=True))
            ),
            {"solver": "2cd", "step": "paper", "sampling": "shuffle"},
            {"solver": "2cd", "sampling": "importance"},
        ]
        for general in ([False] if method["solver"] == "sor" else [False, True])
    ],
    ids=lambda value: method_id(value) if isinstance(value, dict) else None,
)
def test_projected_memory_covers_what_a_run_takes(method, general):
    n = 200_000
    B = (
        sp.eye_array(n)
        if method["solver"] in ("lanczos", "perron", "eigsh")
        else 3 * sp.eye_array(n) - 0.5 * regular(n, 3)
    )
    problem = EiCP(regular(n, 3), B if general else None)
    solve(EiCP(np.ones((2, 2))), **method)  # Compiling allocates too.
    tracemalloc.start()
    try:
        solve(problem, max_iter=3, **method)
        peak = tracemalloc.get_traced_memory()[1] + problem.scale.nbytes
    finally:
        tracemalloc.stop()
    projected = projected_memory(problem, **method)
    assert projected / 2 < peak <= projected


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["logistic", "svm_dual"])
@pytest.mark.parametrize("solver", ["auto", "pgd", "fista", "coordinates"])
def test_projected_memory_covers_a_composite_run(kind, solver):
    X, labels = regular(100_000, 3), np.arange(100_000) % 2
    make, options = getattr(rcd_dist, kind), {"max_iter": 3, "start": "random"}
    if solver == "coordinates":
        solver, options["sampling"] = "1cd" if kind == "logistic" else "2cd", "lipschitz"
    solve(make(X[:4, :4], labels[:4]), solver, **options)
    problem = make(X, labels)
    tracemalloc.start()
    try:
        solve(problem, solver, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    projected = projected_memory(problem, solver)
    assert projected / 3 < peak <= projected


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["max_clique", "densest_subgraph"])
@pytest.mark.parametrize(
    "method",
    [{"solver": "qcd"}, {"solver": "frank_wolfe", "variant": "pairwise"}, {"solver": "search"}],
    ids=method_id,
)
def test_projected_memory_covers_a_run_on_a_graph(kind, method):
    small, problem = (
        getattr(rcd_dist, kind)(regular(n, 3), *[5] * (kind != "max_clique")) for n in (40, 100_000)
    )
    solve(small, max_iter=3, **method)
    tracemalloc.start()
    try:
        solve(problem, max_iter=3, **method)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    projected = projected_memory(problem, **method)
    assert projected / 3 < peak <= projected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "2dc"}, "unknown solver '2dc'"),
        ({"solver": "2cd", "stepp": "exact"}, "Did you mean 'step'"),
        ({"solver": "2cd", "step": "exakt"}, "Did you mean 'exact'"),
        ({"toll": 1}, "Did you mean 'tol'"),
        ({"solver": "dc", "mu_per_n": 0}, "greater than 0"),
        ({"tol": float("nan")}, "finite"),
        ({"max_iter": True}, "true and false"),
        ({"seed": -1}, "seed = -1"),
        ({"solver": "perron"}, "does not fit"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(EiCP(banded(3, 2, -1)), **options)


@pytest.mark.slow
def test_compiling_is_setup_time_even_where_nothing_can_be_cached(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / f"rcd_dist-{os.getuid()}").touch()
    script = """
import sys, rcd_dist
result = rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 4]]), "2cd")
assert result.status == "converged"
assert max(result.solve_seconds, result.cpu_seconds) < result.setup_seconds / 2, result
assert not {"dask", "zarr", "xarray"} & set(sys.modules)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"), "TMPDIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_the_garbage_of_imports_is_collected_before_a_plug_in_is_timed(monkeypatch):
    events = []

    class Idle(Solver):
        def advance(self):
            events.append("advance")

    problem = EiCP([[2, 1], [1, 3]])
    for _ in range(2):  # The first may import more as it goes.
        solve(problem, Idle, max_iter=1)
    monkeypatch.setattr(gc, "collect", lambda: events.append("collect"))
    monkeypatch.setitem(sys.modules, "newly_imported", sys)
    for _ in range(2):
        solve(problem, Idle, max_iter=1)
    assert events[2:] == ["collect", "advance", "advance"]
