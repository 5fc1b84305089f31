"""The elastic net, MCP, SCAD, intercepts and alpha_ratio, against scikit-learn, skglm and closed forms."""

from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from cases import plan_of, write_workflow
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.datasets import load_diabetes
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.svm import LinearSVC

import rcd_dist
from rcd_dist import InputError, elastic_net, lasso, logistic, mcp, robust, scad, solve

METHODS = [
    *({"solver": name} for name in ("auto", "1cd", "pgd", "fista", "working_set", "lbfgsb")),
    {"solver": "1cd", "block_size": 3},
]
DATA = '{ generator = "random_classification", m = 40, n = 30, p = 2 }'


def data(m, n, seed=0, density=1.0):
    random = np.random.default_rng(seed)
    X = (random.standard_normal((m, n)) + 0.1) * (random.random((m, n)) < density) / np.sqrt(density)
    return X, X @ (random.standard_normal(n) * (np.arange(n) < 8)) + 3 + random.standard_normal(m)


def weights(estimator, fit_intercept):
    return np.append(estimator.coef_, estimator.intercept_) if fit_intercept else estimator.coef_.ravel()


def concave_penalty(kind, w, alpha, gamma):
    """As Zhang, and Fan and Li, define them."""
    t = np.abs(w)
    if kind is mcp:
        return np.where(t <= gamma * alpha, alpha * t - t**2 / (2 * gamma), gamma * alpha**2 / 2)
    middle = (2 * gamma * alpha * t - t**2 - alpha**2) / (2 * (gamma - 1))
    return np.select([t <= alpha, t <= gamma * alpha], [alpha * t, middle], alpha**2 * (gamma + 1) / 2)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize(
    ("m", "n", "density", "l1_ratio"), [(300, 40, 1, 0.5), (30, 90, 0.3, 0.1), (40, 5, 1, 1)]
)
def test_the_elastic_net_agrees_with_scikit_learn(m, n, density, l1_ratio, fit_intercept):
    X, y = data(m, n, density=density)
    theirs = ElasticNet(0.2, l1_ratio=l1_ratio, fit_intercept=fit_intercept, tol=1e-14, max_iter=10**5).fit(
        X, y
    )
    w, errors = theirs.coef_, y - theirs.predict(X)
    least = errors @ errors / (2 * m) + 0.2 * (l1_ratio * np.abs(w).sum() + (1 - l1_ratio) * w @ w / 2)
    problem = elastic_net(
        sp.csr_array(X) if density < 1 else X, y, 0.2, l1_ratio, fit_intercept=fit_intercept
    )
    for method in METHODS:
        result = solve(problem, tol=1e-9, **method)
        assert (result.status, result.message, result.objective) == (
            "converged",
            "",
            pytest.approx(least, 1e-12),
        )
        assert result.x == pytest.approx(weights(theirs, fit_intercept), abs=1e-6)
    for iterations in range(4):  # The duality gap is a bound, however far the run is from the solution.
        early = solve(problem, "1cd", max_iter=iterations, start="random")
        assert early.objective - least <= early.objective_error < np.inf
    # With a quadratic objective, the working set's model is exact.
    assert solve(problem, "working_set", tol=1e-9).iterations < 10


def test_a_pure_ridge_has_its_closed_form():
    X, y = data(20, 50)
    expected = np.linalg.solve(X.T @ X / 20 + 0.3 * np.eye(50), X.T @ y / 20)
    assert solve(elastic_net(X, y, 0.3, l1_ratio=0), tol=1e-10).x == pytest.approx(expected, abs=1e-8)


def test_an_intercept_agrees_with_scikit_learn_on_raw_data():
    X, y = load_diabetes(return_X_y=True, scaled=False)
    theirs = ElasticNet(5, l1_ratio=1, tol=1e-13, max_iter=10**5).fit(X, y + 1000)
    problem = lasso(X, y + 1000, 5, fit_intercept=True)
    assert solve(problem).objective == pytest.approx(problem.at(weights(theirs, True)).objective(), 1e-6)


def test_classifiers_agree_with_scikit_learn_with_and_without_an_intercept():
    X, y = data(120, 40)
    rival = LogisticRegression(l1_ratio=1, C=1 / (0.02 * 120), solver="saga", tol=1e-11, max_iter=10**5)
    ours = solve(logistic(X, y > 2, 0.02, fit_intercept=True), tol=1e-10)
    assert ours.x == pytest.approx(weights(rival.set_params(random_state=0).fit(X, y > 2), True), abs=1e-6)
    assert ours.objective_error < 1e-8
    rival = LinearSVC(C=0.1, loss="hinge", fit_intercept=False, tol=1e-10, max_iter=10**6, random_state=0)
    z = solve(rcd_dist.svm_dual(X, y > 2, 0.1, fit_intercept=False), tol=1e-10).x
    assert z * np.where(y > 2, 1, -1) @ X == pytest.approx(weights(rival.fit(X, y > 2), False), abs=1e-6)


@pytest.mark.parametrize(("kind", "gamma"), [(mcp, 1.5), (mcp, 3), (scad, 2.5), (scad, 3.7)])
def test_orthogonal_features_give_the_thresholding_rule(kind, gamma):
    z = np.linspace(-4.9, 5, 40)
    expected = [
        scipy.optimize.minimize_scalar(
            lambda w, own=own: (w - own) ** 2 / 2 + concave_penalty(kind, w, 1, gamma),
            bounds=(-6, 6),
            options={"xatol": 1e-9},
        ).x
        for own in z
    ]
    for method in METHODS:
        result = solve(kind(np.sqrt(40) * np.eye(40), np.sqrt(40) * z, 1, gamma), tol=1e-10, **method)
        assert (result.status, result.x) == ("converged", pytest.approx(expected, abs=1e-6))


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([mcp, scad]), st.sampled_from(METHODS), st.booleans())
def test_a_nonconvex_fit_ends_where_no_coordinate_descends(seed, kind, method, fit_intercept):
    X, y = data(25, 2 + seed % 50, seed, density=0.6)
    X *= np.random.default_rng(seed).uniform(0.3, 1.5, n := X.shape[1])

    def objective(x):
        errors = y - X @ x[:n] - x[n:].sum()
        return errors @ errors / 50 + concave_penalty(kind, x[:n], 0.3, 3).sum()

    result = solve(kind(X, y, 0.3, 3, fit_intercept=fit_intercept), tol=1e-9, **method)
    assert (result.status, result.objective) == ("converged", pytest.approx(objective(result.x), 1e-12))
    steps = 1e-5 * np.eye(result.x.size)
    assert min(objective(result.x + step) for step in (*steps, *-steps)) > result.objective - 1e-11


def test_auto_leaves_a_saddle_of_the_concave_penalty():
    """At w = 1.5 the slope is 0, and the curvature is 1/4 - 1/2."""
    problem = mcp([[0.5]], [1.25], 1, gamma=2)
    assert "no local minimum" in solve(problem, "1cd", start=[1.5]).message
    assert solve(problem, start=[1.5]).objective < problem.at([1.5]).objective() - 0.03


@pytest.mark.slow
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_mcp_and_scad_agree_with_skglm(fit_intercept):
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    for kind, penalty in ((mcp, penalties.MCPenalty(0.2, 3.0)), (scad, penalties.SCAD(0.2, 3.7))):
        for m, n in ((400, 40), (60, 150)):
            X, y = data(m, n)
            solver = solvers.AndersonCD(tol=1e-11, fit_intercept=fit_intercept)
            theirs = weights(
                GeneralizedLinearEstimator(datafits.Quadratic(), penalty, solver).fit(X, y), fit_intercept
            )
            problem = kind(X, y, 0.2, fit_intercept=fit_intercept)
            errors = y - X @ theirs[:n] - theirs[n:].sum()
            assert problem.at(theirs).objective() == pytest.approx(
                errors @ errors / (2 * m) + penalty.value(theirs[:n])
            )
            assert problem.at(theirs).residual() < 1e-9
            if m > n:  # The loss then outweighs the concave term, so there is one solution.
                assert solve(problem, tol=1e-10).x == pytest.approx(theirs, abs=1e-8)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("kind", [lasso, elastic_net, mcp, scad, logistic, robust])
def test_alpha_ratio_1_is_where_the_first_weight_leaves_0(kind, fit_intercept):
    X, y = data(50, 6)
    y, start = y > 2 if kind is logistic else y, np.zeros(6 + fit_intercept)
    if fit_intercept:  # A nonconvex fit could leave 0 while its intercept is still wrong.
        start = solve(kind(X, y, 1e9, fit_intercept=True), tol=1e-12, start=np.r_[start[1:], np.median(y)]).x
    above, below = (kind(X, y, alpha_ratio=ratio, fit_intercept=fit_intercept) for ratio in (1.0001, 0.9999))
    assert not solve(above, tol=1e-10, start=start).x[:6].any()
    assert solve(below, tol=1e-10, start=start).x[:6].any()


def test_a_sweep_gives_what_python_gives(client):
    problems = (
        f'kind = ["lasso", "logistic", "elastic_net", "mcp", "scad"]\ndata = {DATA}\nalpha_ratio = 0.2\n'
        f'fit_intercept = [false, true]\n[[problem]]\nkind = "svm_dual"\ndata = {DATA}\nfit_intercept = false'
    )
    dataset = rcd_dist.run(write_workflow(problems, 'name = ["1cd", "2cd", "search"]'), "out", client)
    X, y = rcd_dist.load_libsvm(*Path("out/matrices").glob("random_class*"))
    assert dataset.sizes["run"] == 11
    # With an intercept, the least alpha at which w = 0 is that for centred targets.
    least = [np.abs(X.T @ (y - mean)).max() / len(y) for mean in (0, y.mean())]
    for kind, factor in {"lasso": 1, "elastic_net": 2, "mcp": 1, "scad": 1, "logistic": 0.5}.items():
        assert dataset.alpha.values[dataset.kind == kind] == pytest.approx(0.2 * factor * np.array(least))
    for row in (dataset.isel(run=index) for index in range(11)):
        options = {"fit_intercept": row.fit_intercept == "True"} | (
            {} if row.kind == "svm_dual" else {"alpha_ratio": 0.2}
        )
        problem = getattr(rcd_dist, row.kind.item())(
            X, y, **{key: np.asarray(own).item() for key, own in options.items()}
        )
        assert (row.objective, row.n) == (solve(problem, "1cd").objective, problem.n)


PLUGIN = """
from rcd_dist.plugin import Parameters, ProblemKind, Solver
import rcd_dist

class Settings(Parameters):
    fit_intercept: int = 1
    alpha_ratio: float = 2.0
    vertices: int = 3

class Mine(Solver):
    name = "search"
    parameters = Settings
    def advance(self): pass

class Own(ProblemKind):
    name = "max_clique"
    n: int = 2
    def build(self): return rcd_dist.box_qp([[1, 0], [0, 1]])
"""


def test_a_plugin_keeps_its_names_and_its_variables():
    Path("mine.py").write_text(PLUGIN)
    problems = f'kind = "lasso"\nalpha = 1\ndata = {DATA}\n[[problem]]\nkind = "max_clique"'
    with pytest.warns(rcd_dist.InputWarning, match="in place of the built-in"):
        plan = plan_of(write_workflow(problems, 'name = "search"', 'plugins = "mine.py"'))
    for row in plan.planned_runs.rows:
        assert [row[key] for key in ("fit_intercept", "alpha_ratio", "vertices", "max_iter")] == [
            1,
            2,
            3,
            10**5,
        ]
    assert (len(plan.runs), "clique_size" in plan.planned_runs.parameters) == (2, False)


I3, Y = np.eye(3), [1, 2, 3]


def planned(kind, keys):
    return lambda: plan_of(write_workflow(f'kind = "{kind}"\ndata = {DATA}\n{keys}', 'name = "auto"'))


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: lasso(I3, Y), "alpha is missing.* alpha_ratio"),
        (lambda: logistic(I3, [0, 1, 1], 0, alpha_ratio=0.1), "exclude each other"),
        (lambda: lasso(I3, Y, alpha_ratio=-1), "alpha_ratio = -1"),
        (lambda: lasso(I3, Y, 1, fit_intercept="sure"), "fit_intercept = 'sure'"),
        (lambda: lasso(I3, Y, [1, 1, 1, 1], fit_intercept=True), "alpha: its length is 4, and must be 3"),
        (lambda: elastic_net(I3, Y, [1, 1]), "its length is 2, and must be 3"),
        (lambda: scad(I3, Y, [1, 1]), "its length is 2, and must be 3"),
        (lambda: elastic_net(I3, Y, 1, 1.5), "l1_ratio = 1.5"),
        (lambda: elastic_net(I3, Y, l1_ratio=0, alpha_ratio=0.1), "Give alpha in place"),
        (lambda: mcp(I3, Y, 1, gamma=1), "gamma = 1: .* greater than 1"),
        (lambda: scad(I3, Y, 1, gamma=2), "gamma = 2: .* greater than 2"),
        (planned("mcp", ""), "alpha is missing.* alpha_ratio"),
        (planned("logistic", "alpha = 1\nalpha_ratio = 0.1"), "exclude each other"),
        (planned("elastic_net", "alpha_ratio = 0.1\nl1_ratio = 0"), "Give alpha in place"),
        (planned("scad", "alpha = 1\ngamma = 2"), "greater than 2"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
