"""Wrapped libraries, against the same method written as a plain `Solver`."""

import contextlib
import itertools
import math
import traceback
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from resuming import Saver, numbers
from resuming import solve as solve_with_monitor

import rcd_dist
from rcd_dist import InputError, solve
from rcd_dist.kernels.runtime import stopwatch
from rcd_dist.plugin import CallbackSolver, RestartSolver, Solver
from rcd_dist.solvers.driver import cpu_time

Q, C = np.diag([1.0, 3.0, 20.0]), np.array([-1.0, 2.0, -3.0])
SOLUTION = -C / Q.diagonal()


@pytest.fixture(scope="module")
def problem():
    return rcd_dist.box_qp(Q, C)


@pytest.fixture
def now(monkeypatch):
    """A clock that only the test moves."""
    seconds = [0.0]
    monkeypatch.setattr(stopwatch, "_now", lambda: (seconds[0], seconds[0]))
    return seconds


def descend(x):
    x -= (Q @ x + C) / 20
    return x


class Plain(Solver):
    def advance(self):
        descend(self.x)


class Calling(CallbackSolver):
    def run(self, callback):
        while True:
            callback(descend(self.x))


class Restarting(RestartSolver):
    def run(self, iterations):
        for _ in range(iterations):
            descend(self.x)
        return self.x


def calling(run):
    return type("Library", (CallbackSolver,), {"run": run})


def restarting(run):
    return type("Library", (RestartSolver,), {"run": run})


stop_rules = st.fixed_dictionaries(
    {"tol": st.sampled_from([0, 1e-1, 1e-3, 1e-6, 1e-9]), "max_iter": st.integers(0, 450)}
)


@settings(max_examples=25)
@given(stop_rules, st.sampled_from([None, 1e-4]), st.booleans())
def test_a_callback_gives_the_run_of_a_plain_solver(problem, stop, ftol, trace):
    wrapped, plain = (solve(problem, own, ftol=ftol, trace=trace, **stop) for own in (Calling, Plain))
    assert numbers(wrapped)[:2] + numbers(wrapped)[3:] == numbers(plain)[:2] + numbers(plain)[3:]
    assert (wrapped.iterations, wrapped.message) == (plain.iterations, plain.message)


@pytest.mark.slow
@settings(max_examples=25)
@given(stop_rules)
def test_restarts_sample_the_curve_of_a_plain_solver_and_end_near_its_end(problem, stop):
    wrapped, plain = (solve(problem, own, **stop) for own in (Restarting, Plain))
    assert wrapped.status == plain.status
    assert plain.iterations <= wrapped.iterations <= min(1.1 * plain.iterations, stop["max_iter"])
    x, objectives = problem.start_point(0), []
    for _ in range(wrapped.iterations + 1):
        objectives.append(x @ Q @ x / 2 + C @ x)
        descend(x)
    iterations = wrapped.trace.iteration
    assert wrapped.trace.objective == pytest.approx([objectives[k] for k in iterations], rel=1e-12)
    assert all(a < b <= 1.5 * a + 1 for a, b in itertools.pairwise(iterations))


def test_only_the_librarys_own_time_is_recorded(problem, now, monkeypatch):
    def spend(seconds):
        now[0] += seconds
        return 0

    class Library(Calling):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            spend(1000)

        def run(self, callback):
            spend(0.5)
            super().run(lambda x: (spend(1), callback(x)))

    class Program(Restarting):
        def run(self, iterations):
            spend(0.5 + iterations)
            return super().run(iterations)

    at = rcd_dist.Composite.at
    monkeypatch.setattr(rcd_dist.Composite, "at", lambda self, x: (spend(100), at(self, x))[1])
    for solver in (Library, Program):
        result = solve(problem, solver, metrics={"slow": lambda x, problem: spend(100)})
        assert (result.status, result.solve_seconds) == ("converged", result.iterations + 0.5)
        assert result.trace.seconds == [0] + [k + 0.5 for k in result.trace.iteration[1:]]
    assert solve(problem, Library, timeout=7).solve_seconds == 7.5
    assert solve(problem, Library, max_iter=1).setup_seconds >= 1000


@pytest.mark.parametrize(("fixed", "each"), [(0, 1), (0, 3), (0, 90), (20, 1), (80, 1), (50, 0.002)])
def test_restarts_keep_to_the_timeout(problem, now, fixed, each):
    def run(self, iterations):
        now[0] += fixed + each * iterations
        return self.x + 1 / iterations

    result = solve(problem, restarting(run), timeout=100)
    assert result.status == "timeout"
    assert 100 <= result.solve_seconds <= 110 + each
    assert now[0] < 1000


@pytest.mark.parametrize("method", ["L-BFGS-B", "TNC", "trust-constr", "SLSQP"])
@pytest.mark.parametrize("wants_result", [False, True])
def test_scipys_ways_of_calling_back(problem, method, wants_result):
    def run(self, callback):
        own = (lambda intermediate_result: callback(intermediate_result)) if wants_result else callback
        fun = lambda x: (x @ Q @ x / 2 + C @ x, Q @ x + C)  # noqa: E731
        scipy.optimize.minimize(fun, self.x, jac=True, method=method, tol=1e-15, callback=own)

    result = solve(problem, calling(run))
    assert (result.status, result.x) == ("converged", pytest.approx(SOLUTION, abs=1e-5))


@pytest.mark.parametrize(
    "report",
    [
        lambda callback, x: callback(),
        lambda callback, x: callback(list(x), "state"),
        lambda callback, x: callback(intermediate_result=scipy.optimize.OptimizeResult(x=x)),
    ],
)
def test_other_ways_of_calling_back(problem, report):
    solver = calling(lambda self, callback: Calling.run(self, lambda x: report(callback, x)))
    assert np.array_equal(solve(problem, solver).x, solve(problem, Plain).x)


def test_a_callback_from_another_thread_gives_a_sound_time(problem, monkeypatch):
    def run(self, callback):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(Calling.run, self, callback).result()

    readings = itertools.count()  # Each reading takes a second.
    monkeypatch.setattr(stopwatch, "time", SimpleNamespace(perf_counter=readings.__next__, thread_time=float))
    monkeypatch.setattr(stopwatch.compile_time, "wall", 1e6)
    result = solve(problem, calling(run))
    assert result.status == "converged"
    assert 0 < result.solve_seconds < next(readings)


@pytest.mark.parametrize(
    ("calls", "ending", "iterations", "x"),
    [
        (2, lambda self: None, 2, [2, 2, 2]),
        (2, lambda self: [2, 2, 2], 2, [2, 2, 2]),
        (2, lambda self: self.x.fill(9), 2, [2, 2, 2]),
        (2, lambda self: scipy.optimize.OptimizeResult(x=np.ones(3)), 3, [1, 1, 1]),
        (2, lambda self: setattr(self, "x", np.ones(3)), 3, [1, 1, 1]),
        (0, lambda self: self.x.fill(9), 1, [9, 9, 9]),
        (0, lambda self: np.ones(3), 1, [1, 1, 1]),
        (0, lambda self: None, 0, [0, 0, 0]),
    ],
)
def test_a_library_that_ends_by_itself(problem, calls, ending, iterations, x):
    def run(self, callback):
        for _ in range(calls):
            self.x += 1
            callback(self.x)
        return ending(self)

    result = solve(problem, calling(run), start="zero", metrics={"first": lambda x, problem: x[0]})
    assert (result.status, result.iterations, list(result.x)) == ("small_change", iterations, x)
    assert result.message.startswith(f"the library ended {'by its own rule' if calls else 'without calling'}")
    assert result.trace.iteration == list(range(iterations + 1))
    assert result.trace.metrics["first"][iterations:] == [x[0]]


def test_a_returned_solution_converges(problem):
    for solver in (calling(lambda self, callback: SOLUTION), restarting(lambda self, iterations: SOLUTION)):
        result = solve(problem, solver)
        assert (result.status, result.iterations, result.message) == ("converged", 1, "")


def test_restarts_end_once_x_stays_the_same_but_not_during_a_slow_start(problem):
    capped = solve(problem, restarting(lambda self, k: Restarting.run(self, min(k, 8))), max_iter=10**15)
    assert (capped.status, capped.iterations < 100) == ("small_change", True)
    assert capped.message.startswith("x has not changed since iteration 8; the residual is")
    assert (
        solve(problem, restarting(lambda self, k: Restarting.run(self, k // 20 * 20))).status == "converged"
    )


def test_every_call_gets_the_same_start_and_random_numbers(problem):
    seen = []

    def run(self, iterations):
        seen.append((*self.x, self.random.random()))
        return Restarting.run(self, iterations)

    solve(problem, restarting(run), max_iter=5)
    assert seen == seen[:1] * 4


@pytest.mark.parametrize("caught", [Exception, BaseException])
@pytest.mark.parametrize("then", [None, RuntimeError])
def test_a_library_cannot_swallow_the_end(problem, caught, then):
    def run(self, callback):
        try:
            for _ in range(50):
                with contextlib.suppress(caught):
                    callback(descend(self.x))
        finally:
            if then:
                raise then
        return SOLUTION

    result = solve(problem, calling(run), max_iter=5)
    assert (result.status, result.x.tobytes()) == ("max_iter", solve(problem, Plain, max_iter=5).x.tobytes())
    with pytest.raises(InputError, match="the metric 'late' raised ZeroDivisionError"):
        solve(problem, calling(run), start="zero", metrics={"late": lambda x, _: 1 / (not x.any())})


@pytest.mark.parametrize("solver", [Calling, Restarting])
def test_an_interrupt_between_iterations_ends_the_run(problem, solver):
    class Interrupting(Saver):
        def after_iteration(self, run_state):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_with_monitor(problem, {"solver": solver}, Interrupting())


@pytest.mark.parametrize("wrap", [calling, restarting])
def test_errors_name_the_users_code(wrap):
    def broken(self, _):
        raise KeyError("mine")

    problem = rcd_dist.box_qp(Q, C, 0, 1)
    with pytest.raises(KeyError) as caught:
        solve(problem, wrap(broken))
    assert traceback.extract_tb(caught.tb)[-1].name == "broken"
    for x, fault in [([1, 2], r"no point: the shape is \(2,\)"), ([5, 5, 5], "infeasible: entry 1")]:
        with pytest.raises(InputError, match=rf"test_wrappers.py, line \d+: its x is {fault}"):
            solve(problem, wrap(lambda self, _, x=x: x))
    assert solve(problem, wrap(lambda self, _: [math.nan] * 3)).status == "diverged"


def test_a_restart_must_return_x(problem):
    with pytest.raises(InputError, match=r"test_wrappers.py, line \d+: run returned None"):
        solve(problem, restarting(lambda self, iterations: None))


def test_the_cpu_time_is_that_of_the_last_calls_program(problem, now, monkeypatch):
    """test_isolation.py shows that the time of real programs is found."""
    programs = []
    monkeypatch.setattr(cpu_time, "_children_seconds", lambda: sum(programs))
    monkeypatch.setattr(cpu_time.ExternalCpuTime, "_other_threads_seconds", lambda _: 0.0)

    def run(self, iterations):
        programs.append(5 if iterations == 1 else 1)
        return Restarting.run(self, iterations)

    assert solve(problem, restarting(run), max_iter=2).cpu_seconds == 1
