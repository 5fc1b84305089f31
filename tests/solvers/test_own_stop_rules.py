"""`xtol`, `until`, a solver's own rule, and what a solver logs and counts itself."""

import math

import numpy as np
import pytest
import scipy.optimize
from cases import regular
from resuming import Saver, numbers
from resuming import solve as solve_with

import rcd_dist
from rcd_dist import EiCP, InputError, solve
from rcd_dist.plugin import CallbackSolver, PairSolver, Parameters, RestartSolver, Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.dispatch import objection

A = regular(60)
BOWL = rcd_dist.box_qp([[1.0]])


class Halve(Solver):
    def advance(self):
        self.x = self.x / 2


class HalveInPlace(Solver):
    def advance(self):
        self.x /= 2


class HalveCalling(CallbackSolver):
    def run(self, callback):
        while True:
            self.x /= 2
            callback(self.x)


class HalveRestarting(RestartSolver):
    def run(self, iterations):
        return self.x / 2**iterations


@pytest.mark.parametrize("method", [Halve, HalveInPlace, HalveCalling, HalveRestarting])
def test_the_rules_compare_iterates_that_are_one_iteration_apart(method):
    # After k iterations x is 2^-k, and so is its change. 2^-9 is the first within 0.002 (1 + x).
    def gap(x, problem):
        return x[0] - 2**-9

    rules = {"xtol": 0.002}, {"until": lambda x, previous, _: previous[0] - x[0] <= 2**-9}, {"until": "gap"}
    for rule in rules:
        result = solve(BOWL, method, start=[1], metrics=[gap], **rule)
        assert (result.status, result.solved, result.iterations, result.x[0]) == ("rule_met", True, 9, 2**-9)
        assert result.residual == BOWL.at(result.x).residual() > 0
        assert f"the residual is {result.residual:.2g}" in result.message


@pytest.mark.parametrize("name", [name for name, _ in SOLVERS])
def test_every_built_in_solver_follows_xtol(name):
    X, y = A[:, :30], np.resize([1.0, -1.0], 60)
    problems = EiCP(A), rcd_dist.lasso(X, y, alpha_ratio=0.1), rcd_dist.svm_dual(X, y, 1.0)
    fitting = [
        own for own in problems if not objection(SOLVERS[name], own.structure, SOLVERS[name].parameters())
    ]
    assert fitting
    for problem in fitting:
        changes = []

        def watch(x, previous, _, changes=changes):
            changes.append(np.linalg.norm(x - previous) / (1 + np.linalg.norm(x)))

        result = solve(problem, name, xtol=1e-5, until=watch)
        assert (result.status, result.solved, len(changes)) == ("rule_met", True, result.iterations - 1)
        assert min(changes, default=1) > 1e-5
        before, plain = (solve(problem, name, tol=0, max_iter=result.iterations - k) for k in (1, 0))
        assert plain.x == pytest.approx(result.x, abs=1e-9)
        assert np.linalg.norm(result.x - before.x) <= 1.001e-5 * (1 + np.linalg.norm(result.x))


def test_tol_ends_the_run_only_if_it_is_given():
    assert solve(BOWL, Halve, start=[1], xtol=1e-12).iterations == 40
    assert solve(BOWL, Halve, start=[1], xtol=1e-12, tol=1e-3).status == "converged"
    assert solve(BOWL, "1cd", start=[1], xtol=0).status == "rule_met"
    limited = solve(BOWL, Halve, start=[1], xtol=1e-12, max_iter=5)
    assert (limited.status, limited.solved) == ("max_iter", False)
    assert "the stop rule is not met" in limited.message


def test_an_overflow_meets_no_rule():
    class Overflow(Solver):
        def advance(self):
            self.x = self.x * math.inf
            self.declare_rule_met()

    result = solve(BOWL, Overflow, start=[1], until=lambda *_: True)
    assert (result.status, result.solved) == ("diverged", False)


def test_until_gets_copies():
    def spoil(x, previous, problem):
        x[0] = previous[0] = 7

    assert solve(BOWL, HalveInPlace, start=[1], until=spoil, xtol=0.002).iterations == 9


@pytest.mark.parametrize(
    ("until", "text"),
    [
        (lambda x, problem: True, r"give a function of \(x, previous, problem\)"),
        (3, "give a function"),
        ("is_done", "until got False. Return a number"),
        ("gap", "List its function in `metrics`"),
        (lambda x, previous, problem: 0.5, "until returned 0.5. Return True or False"),
        (lambda x, previous, problem: x > 0, "Return True or False"),
    ],
)
def test_a_faulty_until(until, text):
    with pytest.raises(InputError, match=text):
        solve(BOWL, Halve, start=[1], until=until, metrics={"is_done": lambda x, _: x[0] < 1e-3})


def test_a_plugin_keeps_its_own_use_of_the_new_names():
    class Settings(Parameters):
        xtol: float = 0.0

    class Older(Solver):
        parameters = Settings

        def advance(self):
            self.record, self.count_products, self.rule_met = [], 3, True
            self.x = self.x * self.settings.xtol

    result = solve(BOWL, Older, start=[1], xtol=0.5, max_iter=3)
    assert (result.status, result.x[0]) == ("max_iter", 0.125)


def test_a_plugin_may_replace_the_matrices_of_its_own_copy():
    class Doubling(Solver):
        def advance(self):
            self.problem.A = self.problem.A._replace(data=2 * self.problem.A.data)
            self.record("entry", self.problem.to_scipy()[0][0, 0])

    assert solve(EiCP(A), Doubling, max_iter=2).trace.metrics["entry"][1:] == [2, 4]


def test_a_library_that_ends_by_its_own_rule_can_say_so():
    class Bfgs(CallbackSolver):
        def run(self, callback):
            found = scipy.optimize.minimize(lambda x: x[0] ** 4, self.x, tol=1e-2, callback=callback)
            self.declare_rule_met()
            return found.x

    class Restarted(RestartSolver):
        def run(self, iterations):
            self.record("asked", iterations)
            if iterations >= 7:
                self.declare_rule_met()
            return self.x / 2 ** min(iterations, 7)

    assert solve(BOWL, Bfgs, start=[3]).status == "rule_met"
    result = solve(BOWL, Restarted, start=[1])
    assert (result.status, result.iterations, result.trace.metrics["asked"][-1]) == ("rule_met", 7, 7)


class Logged(Solver):
    checkpoint_state = ("done",)
    done = 0

    def advance(self):
        self.x, self.done = self.x / 2, self.done + 1
        if self.done in (2, 7):
            self.record("step", np.float32(self.done))
            self.count_products(10)


@pytest.mark.parametrize("iteration", [1, 4, 8, 9])
def test_records_counts_and_a_met_rule_outlast_a_checkpoint(iteration):
    problem, method = rcd_dist.box_qp([[1.0]], lower=0, upper=1), {"solver": Logged, "xtol": 0.0003}
    whole = solve_with(problem, method, first := Saver(iteration))
    assert (whole.status, whole.iterations, whole.products, whole.metrics) == ("rule_met", 9, 21, {})
    np.testing.assert_equal(whole.trace.metrics["step"], [np.nan] * 2 + [2] * 5 + [7] * 3)
    resumed = solve_with(problem, method, second := Saver(resume_from=first.saved))
    assert (second.has_resumed, numbers(resumed), resumed.products) == (True, numbers(whole), 21)
    np.testing.assert_equal(resumed.trace.metrics, whole.trace.metrics)


def test_a_record_has_a_value_for_each_sample_of_a_thinned_trace(monkeypatch):
    monkeypatch.setattr("rcd_dist.solvers.trace.MOST_SAMPLES", 16)

    class Late(Solver):
        done = 0

        def advance(self):
            self.done += 1
            if self.done > 100:
                self.record("done", self.done)

    trace = solve(BOWL, Late, start=[1], max_iter=500).trace
    np.testing.assert_equal(trace.metrics["done"], [own if own > 100 else np.nan for own in trace.iteration])


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda own: own.record("residual", 1), "cannot use the name 'residual'"),
        (lambda own: own.record("size", 1), "cannot use the name 'size'"),
        (lambda own: own.record("a b", 1), "Give a Python identifier"),
        (lambda own: own.record("step", own.x), "Give one real number"),
        (lambda own: own.count_products(-1), "at least 0"),
        (lambda own: own.count_products(math.nan), "a finite number"),
    ],
)
def test_faulty_calls(call, text):
    with pytest.raises(InputError, match=text):
        solve(BOWL, type("Mine", (Solver,), {"advance": call}), start=[1], metrics={"size": lambda *_: 1})


@pytest.mark.parametrize("has_room", [True, False])
@pytest.mark.parametrize(
    ("problem", "take"),
    [
        (EiCP(A), lambda problem: problem.to_scipy()),
        (EiCP(A), lambda problem: problem.A),
        (EiCP(A, A), lambda problem: problem.B),
        (EiCP(A), lambda problem: solve(problem, max_iter=1)),
        (rcd_dist.simplex_qp(A), lambda problem: problem.smooth.to_scipy()),
    ],
)
def test_a_solver_that_takes_the_matrix_must_report_its_products(monkeypatch, has_room, problem, take):
    monkeypatch.setattr("rcd_dist.solvers.driver.isolation.has_room_for_optional", lambda *_: has_room)

    def products(base, takes, reports, **options):
        def advance(self):
            self.problem.at(np.array(self.x))
            if takes:
                take(self.problem)
            if reports:
                self.count_products(9)

        return solve(
            problem, type("Mine", (base,), {"advance": advance}), tol=0, max_iter=4, **options
        ).products

    for base in (Solver, PairSolver):
        assert products(base, takes=False, reports=False) == 5
        assert math.isnan(products(base, takes=True, reports=False))
        assert products(base, takes=True, reports=True) == 41
    onlookers = {"metrics": {"own": lambda x, own: take(own) and 1}, "until": lambda x, _, own: not take(own)}
    assert products(Solver, takes=False, reports=False, **onlookers) == 5


def test_reported_products_count_on_a_problem_with_no_matrix():
    smooth = rcd_dist.CustomSmooth(lambda x, _: x @ x / 2, lambda x, i, state, _: x[i], [1])
    assert solve(rcd_dist.Composite(smooth), Logged, start=[1], max_iter=8).products == 20
