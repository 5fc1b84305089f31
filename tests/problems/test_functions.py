"""Problems from plain functions, against closed forms and SciPy."""

import math
from collections import Counter

import numpy as np
import pytest
import resuming
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der

import rcd_dist
from rcd_dist import InputError, function, solve
from rcd_dist.plugin import RestartSolver, Solver

X0 = [-1.2, 1.0]
TARGET = np.array([3.0, -2.0, 0.2, 1.0])


def rosen_partial(x, i):
    return rosen_der(x)[i]


def nearest(**options):
    """Half the squared distance from TARGET."""
    derivatives = {"jac": lambda x: x - TARGET, "partial": lambda x, i: x[i] - TARGET[i]}
    return function(lambda x: np.sum((x - TARGET) ** 2) / 2, np.zeros(4), **derivatives | options)


def counted(calls, name, own):
    def call(*arguments):
        calls[name] += 1
        return own(*arguments)

    return call


@pytest.mark.parametrize("solver", ["auto", "pgd", "fista", "lbfgsb", "scipy", "1cd"])
def test_rosenbrock(solver):
    result = solve(function(rosen, X0, rosen_der, partial=rosen_partial), solver, tol=1e-8)
    assert (result.status, result.solved, result.message) == ("converged", True, "")
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
    assert result.trace.objective[0] == rosen(X0)


@pytest.mark.parametrize("solver", ["auto", "pgd", "fista", "lbfgsb", "scipy", "1cd"])
def test_an_l1_term_with_bounds_is_soft_thresholding_and_clipping(solver):
    result = solve(nearest(l1=0.5, bounds=[(None, 2), (-1, 0), (None, None), (0.7, 9)]), solver, tol=1e-9)
    np.testing.assert_allclose(result.x, [2, -1, 0, 0.7], atol=1e-7)


@pytest.mark.parametrize("solver", ["auto", "pgd", "fista", "scipy", "2cd", "qcd"])
@pytest.mark.parametrize(
    "way", [{"a": 1, "b": 2.5}, {"constraints": [LinearConstraint(np.ones(4), 2.5, 2.5)]}]
)
def test_an_equality_with_bounds_is_a_projection_on_a_simplex(solver, way):
    result = solve(nearest(bounds=Bounds(0, np.inf), **way), solver, tol=1e-9)
    np.testing.assert_allclose(result.x, [2.25, 0, 0, 0.25], atol=1e-7)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from([1e-100, 1e-9, 3.0, 1e12, 1e100]), st.booleans())
def test_the_residual_does_not_depend_on_the_scale_or_the_offset(seed, scale, is_constrained):
    random = np.random.default_rng(seed)
    x0, x, l1 = random.standard_normal(4), 3 * random.standard_normal(4), random.choice([0, 5.0])
    options = {"bounds": (-2, None)} | ({"a": random.standard_normal(4)} if is_constrained else {})
    first, second = (
        function(lambda x, s=s: s * rosen(x) + s, x0, lambda x, s=s: s * rosen_der(x), l1=s * l1, **options)
        for s in (1.0, scale)
    )
    x = first.made_feasible(x)
    assert second.at(x).residual() == pytest.approx(first.at(x).residual(), rel=1e-6)


@pytest.mark.parametrize("solver", ["auto", "pgd", "fista", "1cd"])
@pytest.mark.parametrize("scale", [2.0**-80, 2.0**80])
def test_our_solvers_take_the_same_steps_at_any_scale(solver, scale):
    first, second = (
        solve(
            function(lambda x, s=s: s * rosen(x), X0, partial=lambda x, i, s=s: s * rosen_der(x)[i]),
            solver,
            max_iter=30,
        )
        for s in (1.0, scale)
    )
    assert (first.x.tolist(), first.trace.residual) == (second.x.tolist(), second.trace.residual)


def test_a_huge_first_gradient_does_not_end_the_run_early():
    result = solve(function(lambda x: np.cosh(x).sum(), [40.0], np.sinh))
    assert result.solved
    assert abs(result.x[0]) < 1e-5


def test_a_start_at_the_solution_has_converged_and_other_starts_still_can():
    problem = function(rosen, [1, 1], rosen_der)
    assert (solve(problem).status, solve(problem).iterations) == ("converged", 0)
    np.testing.assert_allclose(solve(problem, start=X0).x, 1, atol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "pgd", "fista", "scipy"])
def test_an_unbounded_function_never_converges(solver):
    assert not solve(function(np.sum, [1.0, 2.0], np.ones_like), solver, max_iter=200).solved


@pytest.mark.parametrize("solver", ["auto", "pgd", "fista", "1cd"])
def test_a_solver_steps_back_from_outside_the_domain(solver):
    problem = function(
        lambda x: np.sum(x - np.log(x)),
        [10, 0.01, 300],
        partial=lambda x, i: 1 - 1 / x[i] if x[i] > 0 else math.nan,
    )
    np.testing.assert_allclose(solve(problem, solver).x, 1, atol=1e-4)


@pytest.mark.parametrize("solver", ["auto", "pgd", "fista"])
def test_differences_stay_within_the_bounds_and_are_announced(solver):
    def fun(x):
        assert 0 <= x[0] <= 1
        assert x[2] == 5
        return math.sqrt(x[0] + 1) + (x[1] - 2) ** 2 + x[2]

    result = solve(function(fun, [0.5, 0, 5], bounds=[(0, 1), (None, None), (5, 5)]), solver)
    np.testing.assert_allclose(result.x, [0, 2, 5], atol=1e-5)
    assert result.solved
    assert "differences" in result.message
    assert (result.njev, result.nfev > 4 * result.iterations) == (0, True)


@pytest.mark.parametrize("x", [[0.3, -20.0], [-1.0, 7.0], [1e-9 - 1, 0.0]])
def test_differences_are_of_second_order_also_at_a_bound(x):
    gradient = function(rosen, X0, bounds=[(-1, 1), (None, 7)]).at(x).gradient()
    np.testing.assert_allclose(gradient, rosen_der(np.array(x)), rtol=1e-8)


def test_asking_for_a_value_computes_no_gradient():
    calls = Counter()
    point = function(counted(calls, "fun", rosen), X0, counted(calls, "jac", rosen_der)).at([0.5, 0.5])
    assert point.objective() == point.objective() == 6.5
    assert calls == {"fun": 1}


class Descent(Solver):
    """It declares no needs, like every solver from before there were functions."""

    def advance(self):
        self.x = self.x - 1e-3 * self.problem.at(self.x).gradient()
        for shift in (0, 1):
            self.problem.at(self.x + shift).objective()


class Restarted(RestartSolver):
    def run(self, iterations):
        for _ in range(iterations):
            self.x = self.x - 1e-3 * self.problem.at(self.x).gradient()
        return self.x


@pytest.mark.parametrize("trace", [True, False])
def test_only_what_the_solver_asks_for_is_counted(trace):
    problem, metrics = function(rosen, X0, rosen_der), {"again": lambda x, own: own.at(x).objective()}
    result = solve(problem, Descent, max_iter=50, trace=trace, metrics=metrics, xtol=0)
    assert (result.nfev, result.njev) == (100, 50)
    assert result.trace.njev == result.trace.iteration
    assert result.trace.nfev == [2 * k for k in result.trace.iteration]
    restarted = solve(problem, Restarted, max_iter=50, trace=trace)
    assert (restarted.trace.njev, restarted.nfev) == (restarted.trace.iteration, 0)


def test_a_matrix_problem_has_no_counts():
    result = solve(rcd_dist.box_qp([[2]], c=-1), "pgd")
    assert (math.isnan(result.nfev), result.trace.nfev) == (True, [])


def test_fun_may_return_the_gradient_too_and_take_further_arguments():
    calls = Counter()
    both = counted(calls, "fun", lambda x, scale: (scale * rosen(x), scale * rosen_der(x)))
    problem = function(both, X0, jac=True, args=2.0)
    point = problem.at(X0)
    assert (point.objective(), point.gradient().tolist()) == (2 * rosen(X0), (2 * rosen_der(X0)).tolist())
    assert calls == {"fun": 1}
    joint, apart = solve(problem), solve(function(rosen, X0, rosen_der))
    assert (joint.x.tolist(), joint.nfev, joint.njev) == (apart.x.tolist(), apart.nfev, apart.njev)


@pytest.mark.parametrize("solver", ["auto", "pgd", "fista", "scipy"])
def test_a_function_may_change_x_and_reuse_its_output(solver):
    out = np.empty(2)

    def fun(x):
        value, x[:] = rosen(x), 7
        return np.array([value])

    def jac(x):
        out[:], x[:] = rosen_der(x), 7
        return out

    x0 = np.array(X0)
    rude, polite = (
        solve(function(f, x0, g), solver, max_iter=40) for f, g in ((fun, jac), (rosen, rosen_der))
    )
    assert (rude.x.tolist(), x0.tolist()) == (polite.x.tolist(), X0)


@pytest.mark.parametrize("solver", ["auto", "fista", "scipy"])
@pytest.mark.parametrize("wrong", [lambda g: -g, lambda g: 2 * g, lambda g: g + 1, lambda g: g[::-1]])
def test_a_wrong_gradient_is_found(solver, wrong):
    result = solve(function(rosen, X0, lambda x: wrong(rosen_der(x))), solver, max_iter=300)
    assert not result.solved
    assert "jac is not the derivative of fun" in result.message


def test_a_wrong_partial_is_found_beside_a_right_gradient():
    result = solve(nearest(partial=lambda x, i: 2 * (x[i] - TARGET[i])), "1cd")
    assert (result.solved, "partial is not the derivative" in result.message) == (False, True)


def test_nan_at_the_start_is_a_status():
    result = solve(function(lambda x: math.nan, X0))
    assert (result.status, "not finite at the start" in result.message) == ("diverged", True)


@pytest.mark.parametrize("method", [{"solver": "pgd"}, {"solver": "fista"}, {"solver": "1cd"}])
def test_a_resumed_run_has_the_same_numbers_and_counts(method):
    problem = function(rosen, X0, rosen_der, partial=rosen_partial)
    whole = resuming.solve(problem, method, saver := resuming.Saver(5))
    resumed = resuming.solve(problem, method, restorer := resuming.Saver(resume_from=saver.saved))
    assert restorer.has_resumed
    assert resuming.numbers(resumed) == resuming.numbers(whole)
    assert (resumed.trace.nfev, resumed.trace.njev) == (whole.trace.nfev, whole.trace.njev)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(rosen), r"rcd_dist.function\(fun, x0\)"),
        (lambda: function(3, X0), "fun is 3. Give a function."),
        (lambda: function(rosen, X0, "cs"), "jac is 'cs'"),
        (lambda: function(rosen, X0, np.ones(2)), "jac is array"),
        (lambda: function(rosen, [[1, 2], [3, 4]]), "x0: it has the shape"),
        (lambda: function(rosen, [1, math.inf]), "x0: entry 2"),
        (lambda: function(rosen, X0, bounds=[(0, 1)] * 3), "length is 3, and must be 2"),
        (lambda: function(rosen, X0, bounds=[0, 1, 2]), "bounds: give a pair"),
        (lambda: function(rosen, X0, bounds=[(1, 0), (0, 1)]), "infeasible"),
        (lambda: function(rosen, X0, b=1), "Give a too"),
        (
            lambda: function(rosen, X0, constraints={"type": "eq", "fun": np.sum}),
            "only one, a linear equality",
        ),
        (lambda: solve(function(lambda x: x, X0)), r"line \d+: it returned .* shape \(2,\). Return one real"),
        (lambda: solve(function(lambda x: None, X0)), "returned None"),
        (lambda: solve(function(lambda x: 1j, X0)), "returned 1j"),
        (lambda: solve(function(rosen, X0, lambda x: x[:1])), r"Return real numbers in the shape \(2,\)"),
        (lambda: solve(function(rosen, X0, True)), "return the value and the gradient"),
        (lambda: solve(function(rosen, X0), "1cd"), "partial derivatives from `partial`"),
        (lambda: solve(nearest(), "1cd", sampling="lipschitz"), "its samplings are uniform"),
        (lambda: solve(nearest(a=1), "2cd", step="paper"), "needs Lipschitz constants"),
        (lambda: solve(nearest(a=1), "lbfgsb"), "plain functions with no constraint"),
        (lambda: solve(rcd_dist.EiCP([[1]]), start="x0"), "has a point x0"),
        (
            lambda: rcd_dist.CustomSmooth(rosen, lambda x, i, state, data: rosen_der(x)[i], [1, 1]),
            "numba must be able to compile partial. For plain Python functions, use rcd_dist.function",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("solver", [{"solver": "auto"}, {"solver": "scipy", "method": "Nelder-Mead"}])
@pytest.mark.parametrize("coarse", [lambda f: round(f, 2), lambda f: np.float32(1e3 + f), lambda f: 1e13 + f])
def test_a_rounded_function_is_not_taken_to_be_flat(coarse, solver):
    result = solve(function(lambda x: coarse(rosen(x)), X0), **solver, max_iter=1000)
    assert result.trace.residual[0] > 0.1
    assert not result.solved or rosen(result.x) < 0.01


@pytest.mark.parametrize("solver", [{"solver": "auto"}, {"solver": "scipy", "method": "Nelder-Mead"}])
def test_a_fit_with_a_tiny_parameter(solver):
    t = np.linspace(0, 5e5, 20)
    problem = function(lambda x: np.sum((x[0] * np.exp(-x[1] * t) - 3 * np.exp(-1e-5 * t)) ** 2), [1, 2e-5])
    result = solve(problem, **solver)
    assert result.solved
    np.testing.assert_allclose(result.x, [3, 1e-5], rtol=1e-3)
