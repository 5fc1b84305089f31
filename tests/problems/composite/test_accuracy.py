"""`converged` with no message means that the objective is right: against direct solves and closed forms."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from composites import composites
from hypothesis import given, settings
from hypothesis import strategies as st
from numba import njit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import Lasso, LogisticRegression

import rcd_dist
from rcd_dist import box_qp, lasso, logistic, simplex_qp, solve

pytestmark = pytest.mark.slow

HORN = np.array([np.roll([1.0, -1, 1, 1, -1], k) for k in range(5)])


def least_squares(X, y):
    """The least ‖y - Xw‖² / 2m, by elimination in exact arithmetic."""
    columns = np.array([[Fraction(value) for value in row] for row in np.column_stack([X, y])])
    gram = columns.T @ columns
    for k in range(len(gram) - 1):
        if gram[k, k]:
            gram[k + 1 :] -= np.outer(gram[k + 1 :, k] / gram[k, k], gram[k])
    return float(gram[-1, -1]) / 2 / len(y)


def assert_right_or_told(result, optimum):
    error = result.objective - optimum
    assert result.status == "converged"
    if result.message:
        assert "too high by at least" in result.message
        assert result.objective_error == pytest.approx(error, rel=0.05)
    else:
        assert abs(error) <= 1e-4 * abs(optimum)


def assert_solved(problem, optimum, **options):
    result = solve(problem, **options)
    assert (result.status, result.message) == ("converged", "")
    assert result.objective == pytest.approx(optimum, rel=1e-4, abs=0)
    return result


def offset_data(n=2, m=60, shift=3.0):
    random = np.random.default_rng(0)
    Z = random.standard_normal((m, n))
    return np.column_stack([np.ones(m), Z + shift]), 1e6 + Z @ np.arange(1, n + 1) + random.standard_normal(m)


@pytest.mark.parametrize("solver", ["1cd", "pgd", "working_set"])
def test_a_solver_that_stops_short_on_offset_data_says_so(solver):
    X, y = offset_data(shift=3000 if solver == "working_set" else 3)
    result = solve(lasso(X, y, 0), solver)
    assert result.objective > 1.01 * least_squares(X, y)
    assert_right_or_told(result, least_squares(X, y))


def test_the_penalty_on_a_large_intercept():
    X, y = offset_data()
    # All three weights are positive, so the penalty is linear there.
    w = np.linalg.solve(X.T @ X, X.T @ y - len(y) * 1e-6)
    result = assert_solved(lasso(X, y, 1e-6), np.mean((y - X @ w) ** 2) / 2 + 1e-6 * w.sum())
    assert result.x[1:] == pytest.approx(w[1:], abs=0.02)


@pytest.mark.parametrize("trend", ["years", "unix times", "cubic", "collinear", "repeated"])
def test_trends(trend):
    k, random = np.arange(90.0), np.random.default_rng(1)
    years = 1990 + k // 3
    columns = {
        "years": [years],
        "unix times": [1.7e9 + 60 * k],
        "cubic": [years, years**2, years**3],
        "collinear": [k, 1e3 * k + random.standard_normal(90)],
        "repeated": [years, years, 2 * years],
    }[trend]
    X, y = np.column_stack([np.ones(90), *columns]), 50 + 0.01 * k**2 + random.standard_normal(90)
    assert_solved(lasso(X, y, 0), least_squares(X, y))


@st.composite
def rescaled(draw, widths):
    """Standard data Z and a response, with shifts and scales that each span twelve orders of magnitude."""
    random, n = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.sampled_from(widths))
    Z = random.standard_normal((3 * n + 20, n))
    response = Z[:, :5] @ random.standard_normal(min(n, 5)) + random.standard_normal(len(Z))
    shifts, scales = 10 ** random.uniform(-6, 6, (2, n + 1))
    shifts *= random.choice([-1, 1], n + 1)
    data = (np.column_stack([Z, response]) + shifts) * scales
    return Z, response, data[:, :-1], data[:, -1], scales


@settings(max_examples=40)
@given(rescaled([1, 2, 5, 12]), st.booleans(), st.sampled_from(["1cd", "pgd", "working_set"]))
def test_shifts_and_scales_against_a_direct_solve(data, has_ones, solver):
    *_, X, y, _ = data
    X = np.column_stack([np.ones(len(y)), X]) if has_ones else X
    optimum = least_squares(X, y)
    assert_solved(lasso(X, y, 0), optimum)
    result = solve(lasso(X, y, 0), solver, max_iter=300)
    if result.status == "converged":
        assert_right_or_told(result, optimum)
    else:
        assert result.objective_error >= (result.objective - optimum) * (1 - 1e-9)


@settings(max_examples=15)
@given(rescaled([3, 31, 32, 100]), st.sampled_from([1e-3, 0.1]))
def test_a_shifted_and_scaled_lasso_is_scikit_learns_on_the_standard_data(data, alpha):
    Z, response, X, y, scales = data
    fit = Lasso(alpha, tol=1e-12, max_iter=10**5).fit(Z, response)
    optimum = np.mean((response - fit.predict(Z)) ** 2) / 2 + alpha * np.abs(fit.coef_).sum()
    weights = np.append(0, alpha * scales[:-1] * scales[-1])
    assert_solved(lasso(np.column_stack([np.ones(len(y)), X]), y, weights), optimum * scales[-1] ** 2)


@pytest.mark.parametrize(("m", "n"), [(1500, 700), (9000, 3000)])
def test_more_columns_than_a_working_set_holds(m, n):
    random = np.random.default_rng(2)
    S, years = sp.random_array((m, n), density=12 / n, rng=random), random.integers(1990, 2025, m)
    y = S @ random.standard_normal(n) + 0.3 * (years - 2007) + random.standard_normal(m)
    centred = sp.hstack([np.column_stack([np.ones(m), (years - 2007) / 10]) / 20, S])
    residual_norm = sp.linalg.lsqr(centred, y, atol=1e-13, btol=1e-13)[3]
    X = sp.hstack([np.column_stack([np.ones(m), years]), S])
    assert_solved(lasso(X, y + 1e6, 0), residual_norm**2 / 2 / m)


def logistic_optimum(X, y, alpha):
    """By L-BFGS-B on the two signs of the weights, in the units of the columns."""
    scales = X.std(axis=0)
    margins = np.where(y == y.max(), 1, -1)[:, np.newaxis] * np.hstack([X / scales, -X / scales])
    weights = np.tile(alpha / scales, 2)

    def objective(v):
        z = margins @ v
        return np.logaddexp(0, -z).mean() + weights @ v, weights - scipy.special.expit(-z) @ margins / len(y)

    options = {"ftol": 1e-16, "gtol": 1e-12, "maxiter": 10**5, "maxfun": 10**5, "maxcor": 60}
    bounds = scipy.optimize.Bounds(0, np.inf)
    return scipy.optimize.minimize(objective, 0 * weights, jac=True, bounds=bounds, options=options).fun


def test_the_breast_cancer_data_as_they_come():
    X, y = load_breast_cancer(return_X_y=True)
    options = {
        "solver": "liblinear",
        "fit_intercept": False,
        "tol": 1e-8,
        "max_iter": 1000,
        "random_state": 0,
    }
    w = LogisticRegression(C=1e3 / len(y), l1_ratio=1, **options).fit(X, y).coef_[0]
    optimum = np.logaddexp(0, (1 - 2 * y) * (X @ w)).mean() + 1e-3 * np.abs(w).sum()
    assert_solved(logistic(X, y, 1e-3), optimum, max_iter=300)
    # The dual's optimum is minus the primal's, which is at most that of any classifier.
    result = solve(rcd_dist.svm_dual(X, y), max_iter=300)
    w, signs = X.T @ ((2 * y - 1) * result.x), 2 * y - 1
    primal = min(w @ w / 2 + np.maximum(1 - signs * (X @ w + b), 0).sum() for b in signs - X @ w)
    assert (result.status, result.message) == ("converged", "")
    assert -result.objective == pytest.approx(primal, rel=1e-4)


@njit
def ridge_prox(v, step, i, weight):
    return v / (1 + step * weight)


@njit
def squares_partial(x, i, state, data):
    X, y = data
    return sum([X[k, i] * ((X[k] * x).sum() - y[k]) for k in range(y.size)]) / y.size


@pytest.mark.parametrize("form", ["bounds", "sum", "quadratic", "own penalty", "own loss"])
def test_other_convex_problems_on_offset_data(form):
    X, y = offset_data(shift=1e3)
    loss, optimum, w = rcd_dist.LeastSquares(X, y), least_squares(X, y), np.linalg.lstsq(X, y)[0]
    if form in ("bounds", "sum"):
        problem = rcd_dist.Composite(loss, rcd_dist.Penalty(lower=0), (1, w.sum()) if form == "sum" else None)
    elif form == "quadratic":
        problem, optimum = box_qp([[1, 1 - 1e-12], [1 - 1e-12, 1]], [-1 - 3e-7, -1 + 3e-7]), -0.5
        optimum -= 9e-14 / (1 - (1 - 1e-12))
    elif form == "own penalty":
        penalty = rcd_dist.CustomPenalty(lambda x, weight: weight * (x @ x) / 2, ridge_prox, data=1e-12)
        problem = rcd_dist.Composite(loss, penalty)
        rows = np.vstack([X, math.sqrt(len(y) * 1e-12) * np.eye(3)])
        optimum = least_squares(rows, np.append(y, [0, 0, 0])) * len(rows) / len(y)
    else:
        smooth = rcd_dist.CustomSmooth(
            lambda x, _: np.mean((X @ x - y) ** 2) / 2, squares_partial, np.mean(X**2, axis=0), data=(X, y)
        )
        problem = rcd_dist.Composite(smooth)
    assert_solved(problem, optimum, start="zero")
    stopped_short = solve(problem, "pgd", start="zero")
    assert "too high" in stopped_short.message
    assert_right_or_told(stopped_short, optimum)


@settings(max_examples=60)
@given(composites(forms=("squares", "logistic"), blocked=False), st.integers(0, 4))
def test_a_duality_gap_bounds_the_error(case, iterations):
    early = solve(case.problem(), "pgd", tol=0, max_iter=iterations)
    best = solve(case.problem(), tol=1e-10, max_iter=2000)
    if "no minimiser" not in early.message:
        assert early.objective_error >= early.objective - case.objective(best.x) - 1e-12


@settings(max_examples=30)
@given(composites(forms=("indefinite",), blocked=False), st.integers(0, 4))
def test_a_dominant_diagonal_bounds_the_error(case, iterations):
    case.M += np.eye(case.n) * (2 * np.abs(case.M).sum(axis=1).max() + 0.1)
    early = solve(case.problem(), "pgd", tol=0, max_iter=iterations)
    assert early.objective_error >= early.objective - case.objective(solve(case.problem()).x) - 1e-12


@settings(max_examples=60)
@given(composites(forms=("convex", "squares"), blocked=False))
def test_a_well_scaled_problem_gets_no_warning(case):
    result = solve(case.problem(), "pgd", tol=1e-8, max_iter=5000)
    assert result.message == "" or result.status == "max_iter"
    assert result.status == "max_iter" or result.objective_error <= 1e-4 * abs(result.objective) + 1e-12


def test_an_optimum_of_zero_is_no_cause_for_alarm():
    X = np.random.default_rng(3).standard_normal((20, 50))
    ring = 2 * np.eye(9) - np.roll(np.eye(9), 1, 0) - np.roll(np.eye(9), -1, 0)
    for problem in (lasso(X, X[:, 0] + X[:, 1], 0), box_qp(ring), box_qp(np.eye(3), 0, -1, 1)):
        result = solve(problem, "1cd")
        assert (result.status, result.message) == ("converged", "")
        assert result.objective == pytest.approx(0, abs=1e-9)
    Q = X.T[:20] @ X[:, :20] + np.eye(20)
    for solver in ("1cd", "auto"):
        result = solve(box_qp(Q), solver)
        assert (result.status, result.message) == ("converged", "")


@pytest.mark.parametrize("slope", [1e4, 1e8, 1e10])
def test_a_small_optimum_under_a_steep_trend_is_not_taken_for_zero(slope):
    X, y = offset_data()
    y += slope * X[:, 1]
    assert_solved(lasso(X, y, 0), least_squares(X, y))
    assert_right_or_told(solve(lasso(X, y, 0), "1cd"), least_squares(X, y))
    assert solve(lasso(X, slope * X[:, 1], 0)).objective < (1e-13 * slope) ** 2


def test_auto_obeys_max_iter_and_keeps_the_warning():
    result = solve(box_qp(-np.eye(2), 0, -1, 1), start="uniform", max_iter=0)
    assert (result.iterations, result.objective, result.objective_error) == (0, 0, 1)
    assert "negative curvature" in result.message


def test_a_check_that_has_no_memory_says_so(monkeypatch):
    monkeypatch.setattr("rcd_dist.problems.composite.newton.descent.has_room_for_optional", lambda *_: False)
    assert "not checked" in solve(lasso(*offset_data(), 0)).message


def classes(case):
    random = np.random.default_rng(4)
    X = random.standard_normal((120, 4))
    y = np.sign(X[:, 0] + random.logistic(size=120))
    if case == "wholly":
        y = np.sign(X @ [1, -2, 1, 3])
    elif case == "by a rare column":
        X[:, 3] = (y > 0) & (np.arange(120) < 9)
    elif case == "by a difference of columns":
        X[:, 2] = X[:, 1] + y * (np.arange(120) < 9)
    elif case == "by a year":
        X[:, 0], X[:, 1] = 1, 2000 + y * random.integers(1, 20, 120)
    elif case == "but for one row":
        X = X[:, :1]
        y = np.sign(X[:, 0]) * np.where(np.arange(120) == np.abs(X).argmin(), -1, 1)
    return X, y


@pytest.mark.parametrize("solver", ["auto", "1cd", "pgd", "working_set"])
@pytest.mark.parametrize("case", ["wholly", "by a rare column", "by a difference of columns", "by a year"])
def test_separable_classes_have_no_minimiser(case, solver):
    assert "there is no minimiser" in solve(logistic(*classes(case)), solver, max_iter=200).message


def test_a_minimiser_that_exists_is_not_denied():
    for (X, y), alpha in ((classes("not"), 0), (classes("but for one row"), 0), (classes("wholly"), 1e-4)):
        assert_solved(logistic(X, y, alpha), logistic_optimum(X, y, alpha))
        assert "minimiser" not in solve(logistic(X, y, alpha), "1cd", max_iter=1).message
    loss = rcd_dist.LogisticLoss(*classes("by a rare column"))
    assert solve(rcd_dist.Composite(loss, rcd_dist.Penalty(upper=5))).message == ""
    assert solve(rcd_dist.Composite(loss, constraint=([0, 0, 0, 1], 2))).message == ""
    assert "no minimiser" in solve(rcd_dist.Composite(loss, rcd_dist.Penalty([1, 1, 1, 0]))).message


def test_data_too_large_for_a_linear_program_get_a_doubt(monkeypatch):
    monkeypatch.setattr("rcd_dist.problems.composite.accuracy.separation._LP_COST", math.inf)
    assert "may be no minimiser" in solve(logistic(*classes("by a difference of columns"))).message
    assert solve(logistic(*classes("not"))).message == ""


CYCLE = np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0)
SADDLES = {
    "Horn": (lambda: simplex_qp(2 * (HORN - 0.01 * np.eye(5))), 0.198, -0.005),
    "cliques of a cycle": (lambda: simplex_qp(-CYCLE), -1 / 12, -0.25),
    "stable sets of a cycle": (lambda: simplex_qp(CYCLE), 1 / 12, 0),
    "a box": (lambda: box_qp([[1, 3], [3, 1]], 0, -1, 1), 0, -2),
    "a maximum": (lambda: box_qp(-np.eye(50), 0, -1, 1), 0, -25),
    "one slight direction": (lambda: box_qp(np.eye(400) - 1.001 / 400, 0, -1, 1), 0, -0.2),
    "a hyperplane": (lambda: box_qp([[0, 1], [1, 0]], 0, -1, 1, a=1), 0, -1),
}


@pytest.mark.parametrize("name", SADDLES)
def test_a_saddle_is_named_and_auto_leaves_it(name):
    make, saddle, least = SADDLES[name]
    stuck, freed = solve(make(), "pgd", start="uniform"), solve(make(), start="uniform")
    assert (stuck.status, stuck.iterations, stuck.objective) == ("converged", 0, pytest.approx(saddle))
    assert "negative curvature" in stuck.message
    assert (freed.status, freed.message, freed.objective) == ("converged", "", pytest.approx(least))
    assert freed.trace.objective == sorted(freed.trace.objective, reverse=True)
    assert np.array_equal(solve(make(), start="uniform", trace=False).x, freed.x)


def test_a_saddle_of_the_robust_loss():
    problem = rcd_dist.robust(np.ones((2, 1)), [3, -3])
    assert "negative curvature" in solve(problem, "1cd", start="zero").message
    assert abs(solve(problem, start="zero").x) == pytest.approx(math.sqrt(8), rel=1e-4)


def test_curvature_that_no_feasible_direction_has_is_no_saddle():
    for problem in (box_qp([[0, 1], [1, 0]], 0, 0, 1), box_qp([[0, -1], [-1, 0]], 0, -1, 1, a=1)):
        assert solve(problem, "pgd", start="zero").message == ""


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.integers(2, 6))
def test_a_corner_is_a_saddle_exactly_if_the_matrix_is_not_copositive(seed, n):
    Q = np.triu(np.random.default_rng(seed).integers(-2, 4, (n, n))).astype(float)
    Q += Q.T + np.eye(n) * (seed % 4)
    subsets = (list(rows) for size in range(1, n + 1) for rows in itertools.combinations(range(n), size))
    pairs = (np.linalg.eigh(Q[np.ix_(rows, rows)]) for rows in subsets)
    # Kaplan's test: some principal submatrix has a positive eigenvector with a negative eigenvalue.
    is_saddle = any(((values < -1e-9) & (V * V[0] > 1e-9).all(axis=0)).any() for values, V in pairs)
    assert ("negative curvature" in solve(box_qp(Q, 0, 0, 1), "1cd", start="zero").message) == is_saddle


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("entry", "least"), [((7, 3), -0.5), ((5, 5), -0.75)])
def test_one_concave_pair_or_coordinate_among_many_at_a_corner(entry, least, way):
    Q = np.ones((200, 200))
    Q[entry] = Q[entry[::-1]] = -1.5
    assert solve(box_qp(Q, 0, min(way, 0), max(way, 0)), start="zero").objective == pytest.approx(least)


@pytest.mark.parametrize("scale", [1e2, 1e4, 1e6])
def test_an_svm_with_one_column_in_other_units(scale):
    random = np.random.default_rng(5)
    Z, units = random.standard_normal((80, 4)), np.array([scale, 1, 1, 1])
    y = np.sign(Z.sum(axis=1) + random.standard_normal(80))
    # The primal, in the weights of Z, the intercept and the slacks.
    margins = scipy.optimize.LinearConstraint(np.column_stack([y[:, np.newaxis] * Z, y, np.eye(80)]), 1)
    primal = scipy.optimize.minimize(
        lambda v: np.sum((v[:4] / units) ** 2) / 2 + v[5:].sum(),
        np.append(np.zeros(5), np.ones(80)),
        method="SLSQP",
        bounds=[(None, None)] * 5 + [(0, None)] * 80,
        constraints=margins,
    )
    assert solve(rcd_dist.svm_dual(Z * units, y), max_iter=600).objective == pytest.approx(
        -primal.fun, rel=1e-4
    )


def test_the_search_is_off_the_clock_unless_auto_uses_it(monkeypatch):
    now, search = [0.0], rcd_dist.problems.composite.problem.assess_objective

    def slow_search(*arguments):
        now[0] += 100
        return search(*arguments)

    monkeypatch.setattr("rcd_dist.kernels.runtime.stopwatch._now", lambda: (now[0], now[0]))
    monkeypatch.setattr("rcd_dist.problems.composite.problem.assess_objective", slow_search)
    problem = SADDLES["a box"][0]()
    assert [solve(problem, name, start="uniform").solve_seconds for name in ("1cd", "auto")] == [0, 100]
