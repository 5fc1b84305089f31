"""Composite problems from Python: their answers, starts, samplings, ends and bad input."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.stats
from composites import composites, make_case, stepper
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.svm import SVC

import rcd_dist
from rcd_dist import Composite, InputError, Penalty, Quadratic, box_qp, simplex_qp, solve

FREE = [
    *({"solver": "1cd", "sampling": sampling} for sampling in ("uniform", "lipschitz", "cyclic", "shuffle")),
    {"solver": "1cd", "step": "local"},
    {"solver": "1cd", "block_size": 3},
]
TIED = [
    *({"solver": "2cd", "sampling": sampling} for sampling in ("uniform", "lipschitz", "shuffle", "active")),
    *({"solver": "2cd", "step": step} for step in ("paper", "local")),
    {"solver": "2cd", "block_size": 3},
    {"solver": "2cd", "sampling": "almost_cyclic"},
    {"solver": "qcd", "q": 3},
]
ANY = [{"solver": "pgd"}, {"solver": "auto"}, {"solver": "working_set"}, {"solver": "fista"}]


def methods_for(problem):
    return (TIED if problem.a.size else FREE) + ANY


def sparse_data(seed=0, m=60, n=12):
    """With an empty row and an empty column, and the labels 3 and 7."""
    random = np.random.default_rng(seed)
    X = sp.random_array((m, n), density=0.4, rng=random, data_sampler=random.standard_normal).toarray()
    X[5], X[:, 2] = 0, 0
    y = X @ random.standard_normal(n) + random.standard_normal(m)
    return X, y, np.where(y > 0, 7, 3)


@settings(max_examples=120)
@given(composites(), st.integers(0, 99), st.sampled_from(["random", "vertex", "uniform", "zero"]))
def test_every_method_descends_to_a_stationary_point(case, pick, start):
    problem = case.problem()
    methods = methods_for(problem)
    result = solve(problem, start=start, seed=pick, tol=1e-9, **methods[pick % len(methods)])
    assert result.status == "converged"
    assert result.objective == pytest.approx(case.objective(result.x), abs=1e-11)
    assert case.steepest_slope(result.x, near=1e-7) > -1e-6
    assert np.diff(result.trace.objective).max(initial=0) < 1e-11
    assert np.isnan(result.eigenvalue)


@pytest.mark.parametrize("method", FREE + ANY, ids=str)
def test_lasso_and_logistic_agree_with_scikit_learn(method):
    X, y, labels = sparse_data()
    theirs = Lasso(0.05, fit_intercept=False, tol=1e-13).fit(X, y).coef_
    ours = solve(rcd_dist.lasso(sp.csr_array(X), y, 0.05), tol=1e-10, start="random", **method).x
    assert ours == pytest.approx(theirs, abs=1e-7)
    assert np.array_equal(ours == 0, theirs == 0)
    rival = LogisticRegression(
        l1_ratio=1, C=1 / (0.01 * 60), solver="liblinear", fit_intercept=False, tol=1e-9
    )
    ours = solve(rcd_dist.logistic(X, labels, 0.01), tol=1e-10, **method).x
    assert ours == pytest.approx(rival.set_params(random_state=0).fit(X, labels).coef_[0], abs=1e-5)


@pytest.mark.parametrize("method", TIED + ANY, ids=str)
def test_the_svm_agrees_with_libsvm(method):
    X, _, labels = sparse_data(m=24, n=4)
    z = solve(rcd_dist.svm_dual(X, labels, 0.5), tol=1e-9, **method).x
    theirs = SVC(C=0.5, kernel="linear", tol=1e-10).fit(X, labels).coef_[0]
    assert (z * np.sign(labels - 5)) @ X == pytest.approx(theirs, abs=1e-5)


@pytest.mark.parametrize("sampling", ["cyclic", "shuffle"])
@pytest.mark.parametrize("n", [60, 6000])
def test_prefetching_changes_no_step(sampling, n):
    """Empty rows make the image long enough to be prefetched, and scale the objective."""
    random, m, more = np.random.default_rng(0), 5000, 200_000
    X, y = sp.random_array((m, n), density=15 / n, rng=random), random.standard_normal(m)
    tall = rcd_dist.lasso(sp.vstack([X, sp.coo_array((more - m, n))]), np.pad(y, (0, more - m)), 1 / more)
    ours, theirs = (
        solve(p, "1cd", sampling=sampling, max_iter=3).x for p in (tall, rcd_dist.lasso(X, y, 1 / m))
    )
    assert ours == pytest.approx(theirs, abs=1e-11)


def test_the_simplex_qp_of_a_graph_finds_its_largest_clique():
    """Motzkin and Straus: the least of -x'Ax / 2 is -(1 - 1/k) / 2, for the largest clique's size k."""
    A = np.eye(9, k=1) + np.eye(9, k=-1)
    A[:4, :4] = 1 - np.eye(4)
    ends = [solve(simplex_qp(-A), "2cd", seed=seed, tol=1e-10).objective for seed in range(20)]
    assert min(ends) == pytest.approx(-3 / 8)


def test_the_robust_loss_ignores_outliers_that_mislead_the_lasso():
    random = np.random.default_rng(0)
    X, w = random.standard_normal((200, 4)), np.array([1, -1, 0.5, 0])
    y = X @ w + 100 * (np.arange(200) < 20)
    errors = [np.abs(solve(kind(X, y, 1e-4)).x - w).max() for kind in (rcd_dist.robust, rcd_dist.lasso)]
    assert errors[0] < 0.01 < 1 < errors[1]


@pytest.mark.parametrize("factor", [1e-40, 1e40])
@pytest.mark.parametrize("constrained", [False, True])
def test_the_residual_ignores_the_units_of_the_objective_and_of_a(factor, constrained):
    case = make_case(0, 6, "convex", "both", constrained)
    x, plain = case.problem().start_point(0), case.problem()
    case.M, case.y, case.l1 = factor * case.M, factor * case.y, factor * case.l1
    if constrained:
        case.a, case.b = case.a * factor**5, case.b * factor**5
    assert case.problem().at(x).residual() == pytest.approx(plain.at(x).residual(), rel=1e-9)


def test_the_residual_is_as_documented():
    case = make_case(1, 6, "squares", "l1", constrained=False, holes=False)
    x, L, everything = case.problem().start_point(0, "random"), np.diag(case.worst_hessian()), np.arange(6)
    d, first = case.model_step(x, L, everything), case.model_step(np.zeros(6), L, everything)
    s, gain = np.sqrt(L @ first**2), case.l1 @ (np.abs(x) - np.abs(x + d)) - case.gradient(x) @ d
    assert case.problem().at(x).residual() == pytest.approx(max(np.sqrt(L @ d**2) / s, gain / s**2), rel=1e-5)


@pytest.mark.parametrize("bound", [1e9, 1e20, 1e300])
def test_far_bounds_do_not_loosen_the_tolerance(bound):
    result = solve(box_qp([[2, 1], [1, 2]], 0, -bound, bound))
    assert (result.status, np.abs(result.x).max() < 1e-5) == ("converged", True)


def test_a_nearly_flat_coordinate_is_not_overlooked():
    problem = box_qp(np.diag([1, 1e-20]), [-0.5, 1], 0, 1)
    assert solve(problem, start=[0.5, 1], max_iter=0).status == "max_iter"


@pytest.mark.parametrize("share", [1 - 1e-15, 1, 2])
def test_the_lasso_converges_where_alpha_cancels_the_gradient(share):
    X, y, _ = sparse_data()
    for start in ("zero", "random"):
        result = solve(rcd_dist.lasso(X, y, share * np.abs(y @ X).max() / 60), tol=1e-9, start=start)
        assert (result.status, np.abs(result.x).max() < 1e-12) == ("converged", True)


def path_laplacian(n):
    differences = np.diff(np.eye(n), axis=0)
    return differences.T @ differences


UNBOUNDED = {
    "concave axis": lambda: box_qp(np.diag([1.0, -1]), [0, 10], lower=0),
    "empty row": lambda: box_qp(np.diag([1.0, 0]), [0, -1e-3], lower=0),
    "linear": lambda: box_qp(np.zeros((2, 2)), [1, -1], lower=0),
    "saddle": lambda: box_qp([[1, -1.001], [-1.001, 1]], -0.1, lower=0),
    "bilinear": lambda: box_qp([[0, 1], [1, 0]]),
    "flat valley": lambda: box_qp(path_laplacian(10), np.eye(10)[0]),
    "valley, half closed": lambda: box_qp(path_laplacian(10), -np.eye(10)[3], lower=0),
    "valley, weak l1": lambda: Composite(Quadratic(path_laplacian(4), -1), Penalty(l1=0.9)),
    "tied, concave": lambda: box_qp(np.diag([1, -2, 1.0]), a=[1, 1, 0], b=1),
    "tied, linear": lambda: box_qp(np.zeros((3, 3)), [1, 2, 3], a=[1, -1, 1], upper=5),
    "tied, valley": lambda: box_qp(path_laplacian(6), 1, a=[1, -1, 0, 2, -2, 0], b=3),
}


@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_problem_ends_as_diverged(name):
    problem = UNBOUNDED[name]()
    for method in methods_for(problem):
        result = solve(problem, max_iter=3000, **method)
        assert (result.status, "unbounded below" in result.message) == ("diverged", True), method


@pytest.mark.parametrize(
    "make",
    [
        lambda: box_qp(path_laplacian(10), np.eye(10)[0] - np.eye(10)[9]),
        lambda: box_qp(path_laplacian(10) + 1e-9 * np.eye(10), 1),
        lambda: box_qp([[1, 2], [2, 1]], -1, lower=0),
        lambda: box_qp(path_laplacian(6), 1, a=1, b=3),
        lambda: Composite(Quadratic(path_laplacian(4), -1), Penalty(l1=1)),
    ],
)
def test_a_bounded_problem_with_open_sides_does_not(make):
    for method in ANY:
        assert solve(make(), max_iter=300, tol=0, **method).status in ("max_iter", "converged")


@given(composites(), st.integers(0, 99))
def test_every_start_is_feasible_and_a_vertex_is_one(case, seed):
    problem = case.problem()
    for start in ("random", "uniform", "zero", np.random.default_rng(seed).normal(0, 5, case.n), "vertex"):
        x = solve(problem, start=start, seed=seed, max_iter=0).x
        assert np.isfinite(case.objective(x))
    is_bounded = np.isfinite(case.lower) | np.isfinite(case.upper)
    assert ((x != case.lower) & (x != case.upper) & (is_bounded | (x != 0))).sum() <= (case.a is not None)


@pytest.mark.parametrize("make", [simplex_qp, rcd_dist.EiCP])
def test_the_starts_on_the_simplex(make):
    problem, drawn = make(np.eye(4)), np.random.default_rng(5).random(4)
    assert problem.start_point(5) == pytest.approx(drawn / drawn.sum())
    assert problem.start_point(5, "uniform") == pytest.approx([0.25] * 4)
    assert {tuple(problem.start_point(seed, "vertex")) for seed in range(40)} == set(map(tuple, np.eye(4)))
    given_x = np.array([0.5, 0.5, 0, 0])
    assert list(solve(problem, start=given_x, max_iter=0).x) == list(given_x) == [0.5, 0.5, 0, 0]


def frequencies(problem, iterations, width, **settings):
    state = stepper(problem, problem.start_point(0), **settings)
    draws = np.concatenate([batch for _ in range(iterations) for batch in state._draw()])
    return np.unique(np.sort(draws.reshape(-1, width)), axis=0, return_counts=True)[1]


def test_the_samplings_draw_as_they_say():
    w, upper = np.array([1.0, 2, 4, 9]), np.triu_indices(4, 1)
    free, tied, chain = box_qp(np.diag(w)), simplex_qp(np.diag(w)), np.diag([1, 5, 2], 1)
    for problem, options, weights in [
        (free, {}, np.ones(4)),
        (free, {"sampling": "lipschitz"}, w),
        (free, {"probabilities": w[::-1]}, w[::-1]),
        (free, {"sampling": "lipschitz", "blocks": [1, 3]}, np.array([1, 9])),
        (tied, {"sampling": "lipschitz"}, np.add.outer(w, w)[upper]),
        (tied, {"probabilities": chain + chain.T}, np.array([1, 5, 2])),
    ]:
        counts = frequencies(problem, 2000, 1 + (problem is tied), **options)
        assert scipy.stats.chisquare(counts, weights / weights.sum() * counts.sum()).pvalue > 1e-3
    for sampling in ("cyclic", "shuffle"):
        assert list(frequencies(free, 3, 1, sampling=sampling)) == [3] * 4


def test_the_trace_has_the_measures_that_fit():
    for options, fitting in [({}, ["m1"]), ({"a": 1}, ["m2", "m3"]), ({"a": 1, "lower": -1}, ["m2"])]:
        problem = box_qp(path_laplacian(5) + np.eye(5), np.arange(5), **options)
        result = solve(problem, max_iter=2)
        assert [name for name in ("m1", "m2", "m3") if getattr(result.trace, name)] == fitting
        for name in fitting:
            assert getattr(result.trace, name)[-1] == getattr(rcd_dist, name)(problem, result.x) > 0


def test_the_input_is_neither_changed_nor_kept():
    X, y, _ = sparse_data()
    X, start = sp.csc_array(X), np.ones(12)
    problem = rcd_dist.lasso(X, y, 0.1)
    before = solve(problem, start=start).objective
    X.data[:], y[:] = 0, 0
    assert (solve(problem, start=start).objective, list(start)) == (before, [1] * 12)


I3 = np.eye(3)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: box_qp(I3, lower=0, upper=1, a=[1, -1, 0], b=1.001), "infeasible.* from -1 to 1"),
        (lambda: box_qp(I3, a=0, b=1), "infeasible"),
        (lambda: box_qp(I3, lower=[0, 2, 0], upper=1), "infeasible: entry 2"),
        (lambda: box_qp(I3, [1, 2]), "c: its length is 2, and must be 3"),
        (lambda: box_qp(I3, lower=[0, np.nan, 0]), "lower: entry 2.* NaN"),
        (lambda: box_qp([[1, 2], [0, 1]]), "Q: it is not symmetric"),
        (lambda: box_qp(I3, b=1), "Give a too"),
        (lambda: rcd_dist.lasso(I3, [1, 2], 1), "y: its length is 2"),
        (lambda: rcd_dist.lasso(I3, [1, 2, 3], -1), "alpha: .* negative"),
        (lambda: rcd_dist.lasso([[1, np.inf]], [1], 1), r"X: entry \(1, 2\)"),
        (lambda: rcd_dist.lasso(1e200 * I3, [1, 2, 3], 1), "overflow"),
        (lambda: rcd_dist.logistic(I3, [1, 2, 3]), "two different labels, not 3"),
        (lambda: rcd_dist.svm_dual(I3, [1, 1, 1]), "two different labels, not 1"),
        (lambda: rcd_dist.svm_dual(I3, [1, 1, 0], C=0), "C: .* positive"),
        (lambda: rcd_dist.robust(I3, [1, 1, 0], c=0), "c: .* positive"),
        (lambda: Composite(I3), "takes a smooth part"),
        (lambda: solve(box_qp(I3), "2cd"), "with a constraint"),
        (lambda: solve(simplex_qp(I3), "1cd"), "with no constraint"),
        (lambda: solve(box_qp(I3), "dc"), "for the symmetric EiCP"),
        (lambda: solve(rcd_dist.EiCP(I3), "1cd", block_size=2), "for composite problems"),
        (lambda: solve(box_qp(I3), "1cd", blocks=[1, 1]), "add up to 2"),
        (lambda: solve(box_qp(I3), "1cd", probabilities=[1, 1]), "for 2 blocks"),
        (lambda: solve(box_qp(I3), "1cd", probabilities=[1, 0, 1]), "never visited"),
        (lambda: solve(box_qp(I3), "1cd", sampling="given"), "go together"),
        (lambda: solve(simplex_qp(I3), "2cd", probabilities=np.diag([1, 1], 1)), "symmetric"),
        (lambda: solve(simplex_qp(I3), "2cd", probabilities=I3[::-1]), "link all"),
        (lambda: solve(box_qp(I3), start="vertx"), "Did you mean 'vertex'"),
        (lambda: solve(box_qp(I3), start=[1, 2]), "start: its length"),
        (lambda: solve(rcd_dist.EiCP(I3), start=[1, -1, 1]), "negative entry"),
        (lambda: rcd_dist.m1(simplex_qp(I3), [1, 0, 0]), "Use m2"),
        (lambda: rcd_dist.m3(simplex_qp(I3), [1, 0, 0]), "Use m2"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
