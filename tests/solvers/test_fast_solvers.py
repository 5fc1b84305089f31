"""The solvers and samplings that are there for speed must still be right."""

from pathlib import Path

import numpy as np
import pytest
import reference
import scipy.linalg
import scipy.sparse as sp
from cases import plan_of, random_symmetric, regular, write_workflow
from hypothesis import given, settings
from hypothesis import strategies as st
from resuming import Saver, numbers
from resuming import solve as solve_watched
from scipy.sparse.linalg import eigsh
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.svm import SVC

import rcd_dist
from rcd_dist import EiCP, InputError, solve
from rcd_dist.kernels.eicp.cg import product_of_projected, projected_step
from rcd_dist.solvers.components.sampling import draw_pairs, draw_pairs_with, draw_systematically
from rcd_dist.solvers.composite.quadratic_models import working_set_hessian


@pytest.mark.parametrize("solver", ["lanczos", "perron", "sor", "eigsh"])
@given(st.integers(0, 2**32), st.integers(1, 40), st.sampled_from([0, 0.05, 0.2, 1]), st.booleans())
def test_the_largest_eigenvalue_is_found(solver, seed, n, density, has_b):
    random = np.random.default_rng(seed)
    A = random_symmetric(random, n, density, signed=False) + np.diag(random.uniform(-9, 2, n) * (seed % 2))
    A *= 10.0 ** (seed % 5 * 50 - 100)
    B = np.diag(10 ** random.uniform(-1, 1, n)) if has_b and solver != "sor" else None
    result = solve(EiCP(A, B), solver, tol=1e-11, seed=seed)
    assert (result.status, reference.residual(A, B, result.x) < 1.1e-11) == ("converged", True)
    assert result.eigenvalue == pytest.approx(scipy.linalg.eigvalsh(A, B)[-1], abs=1e-8 * np.abs(A).max())


def test_sweeps_need_fewer_iterations_on_a_regular_graph():
    A = regular(2**14)
    swept, plain = solve(problem := EiCP(A), "sor"), solve(problem, "perron")
    assert swept.eigenvalue == pytest.approx(plain.eigenvalue, 1e-10)
    assert reference.residual(A, None, swept.x) <= 1e-6
    assert swept.iterations < 0.7 * plain.iterations


@pytest.mark.parametrize("lead", [0.9, 0.999, 1.001, 1.1, 3, 1e4])
def test_sweeps_do_not_lose_a_small_component_that_is_better(lead):
    bulk = regular(5000)
    nu = eigsh(bulk, 1, which="LA")[0][0]
    clique = (1 - np.eye(4)) * nu / 3
    result = solve(EiCP(sp.block_diag([0.99 * lead * clique, bulk, lead * clique])), "sor", tol=1e-8)
    assert (result.status, result.eigenvalue) == ("converged", pytest.approx(nu * max(lead, 1), 1e-9))


def test_eigsh_is_one_call_that_heeds_tol_and_timeout():
    problem = EiCP(regular(3000))
    loose, tight = (solve(problem, "eigsh", tol=tol, ncv=5) for tol in (1e-3, 1e-10))
    assert (loose.iterations, tight.iterations, tight.residual <= 1e-10 < loose.residual) == (1, 1, True)
    chain = EiCP(sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(10**5, 10**5)))
    assert solve(chain, "eigsh", tol=1e-14, timeout=0.05).status == "timeout"
    with pytest.raises(InputError, match="A >= 0 off the diagonal"):
        solve(EiCP(reference.banded(3, 2, -1)), "eigsh")


def test_a_plug_in_keeps_a_name_that_was_built_in_later(rcd):
    code = "from rcd_dist.plugin import Solver\nclass Mine(Solver):\n    'My own.'\n    name = 'eigsh'\n"
    Path("mine.py").write_text(code + "    def advance(self): pass\n")
    assert "eigsh: ARPACK" in rcd("list").out
    assert "eigsh: My own." in rcd("list", "--plugin", "mine.py").out


def test_autos_revision_rises_only_where_its_pick_can_differ():
    def revision(problem):
        return plan_of(write_workflow(problem, 'name = "auto"')).runs[0].identity["revision"]

    graph, data = (
        'A = {{ generator = "random_regular", n = {} }}',
        'kind = "lasso"\nalpha = 0.1\ndata = {{ generator = "random_regression", m = 99, n = {} }}',
    )
    problems = [
        graph.format(10**5),
        graph.format(10**6),
        graph.format(10**8),
        data.format(20),
        data.format(50),
    ]
    assert [*map(revision, problems)] == [5, 5, 3, 3, 6]


@given(st.integers(1, 600) | st.sampled_from([2**18, 2**18 + 8191]), st.integers(0, 99))
def test_streamed_pairs_are_a_matching(n, seed):
    rows = np.concatenate([np.empty(0, int), *draw_pairs(n, "streamed", np.random.default_rng(seed))])
    assert rows.size == n - n % 2 == np.count_nonzero(np.bincount(rows, minlength=n)[:n])


def test_streamed_pairs_walk_in_order_and_converge_as_shuffled_ones_do():
    rows = next(draw_pairs(10**6, "streamed", np.random.default_rng(0))).reshape(-1, 2)
    assert (np.diff(rows, axis=0) == 1).mean() > 0.99
    problem = EiCP(regular(20_000))
    streamed, shuffled = (solve(problem, "2cd", sampling=way).iterations for way in ("streamed", "shuffle"))
    assert streamed <= shuffled + 1


@given(st.integers(1, 99), st.integers(0, 99))
def test_an_almost_cyclic_iteration_pairs_every_other_row_with_the_pivot(n, seed):
    batches = draw_pairs_with(pivot := seed % n, n, np.random.default_rng(seed))
    pairs = np.concatenate([np.empty(0, int), *batches]).reshape(-1, 2).tolist()
    assert sorted(pairs) == [[row, pivot] for row in range(n) if row != pivot]


@given(st.integers(1, 50), st.integers(1, 200), st.integers(0, 99))
def test_each_index_is_drawn_by_its_share(n, count, seed):
    random = np.random.default_rng(seed)
    weights = random.random((2, n)) ** 4
    for own, drawn in zip(weights, draw_systematically(weights, count, random), strict=True):
        assert np.abs(np.bincount(drawn, minlength=n) - count * own / own.sum()).max() < 1


@pytest.mark.parametrize(
    "file", ["mtx/karate.mtx", "mtx/ca-GrQc.mtx", "mtx/zenios.mtx", "edges/Email-Enron.txt"]
)
def test_importance_sampling_solves_real_graphs(public_data, file):
    A = rcd_dist.load_matrix(public_data / file)
    largest = eigsh(A, 1, which="LA")[0][0]
    for seed in range(3):
        result = solve(EiCP(A), "2cd", sampling="importance", seed=seed, max_iter=30)
        assert reference.residual(A, None, result.x) <= 1e-6
        assert result.eigenvalue == pytest.approx(largest, 1e-8)


def examples(seed, m, n, density):
    """Some columns repeat others, so that the Hessian is singular."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((m, n)) * (random.random((m, n)) < density)
    X[:, :3], X[:, 3] = X[:, 4:7], 0
    return sp.csr_matrix(X), np.sign(X[:, :9].sum(axis=1) + random.standard_normal(m))


@pytest.mark.parametrize(("m", "n", "density"), [(9, 8, 0.3), (5000, 40, 0.05), (3000, 70, 1)])
def test_the_hessian_is_that_of_numpy(m, n, density):
    X, y = examples(0, m, n, density)
    w, members = np.linspace(-0.3, 0.3, n), np.arange(n, dtype=np.uint32)[::-1][:-1].copy()
    chances, part = 1 / (1 + np.exp(X @ w)), X.toarray()[:, members]
    expected = part.T * (chances * (1 - chances) / m) @ part
    np.testing.assert_allclose(
        working_set_hessian(rcd_dist.logistic(X, y).at(w), members), expected, atol=1e-12
    )


@pytest.mark.parametrize("kind", ["lasso", "logistic", "svm_dual"])
@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([(40, 60, 0.5), (300, 33, 0.2), (600, 40, 0.1), (700, 900, 0.01)]))
def test_working_sets_reach_scikit_learns_objective_and_resume(kind, seed, shape):
    X, y = examples(seed, *shape)
    if kind == "svm_dual":
        problem, model = rcd_dist.svm_dual(X, y), SVC(kernel="linear", tol=1e-7).fit(X.toarray(), y)
        theirs = np.bincount(model.support_, np.abs(model.dual_coef_[0]), y.size)
    else:
        problem, options = getattr(rcd_dist, kind)(X, y, 0.002), {"fit_intercept": False, "max_iter": 10**5}
        model = Lasso(0.002, tol=1e-9, **options)
        if kind == "logistic":
            model = LogisticRegression(
                C=500 / y.size, l1_ratio=1, solver="liblinear", tol=1e-7, random_state=0, **options
            )
        theirs = model.fit(X, y).coef_.ravel()
    result = solve(problem, tol=1e-9)
    assert (result.status, result.picked) == ("converged", "working_set")
    assert result.objective == pytest.approx(problem.at(theirs).objective(), 1e-7)
    assert np.diff(result.trace.objective).max() <= 1e-12 * abs(result.objective)
    whole = solve_watched(problem, {"solver": "auto"}, first := Saver(2), max_iter=5)
    resumed = solve_watched(problem, {"solver": "auto"}, second := Saver(resume_from=first.saved), max_iter=5)
    assert (numbers(resumed), second.has_resumed) == (numbers(whole), True)


@pytest.mark.parametrize("kind", ["lasso", "logistic", "svm_dual"])
def test_over_512_free_coordinates_on_dense_data_take_few_iterations(kind):
    random = np.random.default_rng(0)
    X = random.standard_normal((900, 1000) if kind == "svm_dual" else (1500, 600))
    y = np.sign(X @ random.standard_normal(X.shape[1]) + 10 * random.standard_normal(len(X)))
    result = solve(getattr(rcd_dist, kind)(X, y, 1.0 if kind == "svm_dual" else 1e-4), tol=1e-8)
    if kind == "svm_dual":
        model = SVC(kernel="linear", tol=1e-8).fit(X, y)
        theirs = np.bincount(model.support_, np.abs(model.dual_coef_[0]), y.size)
        assert result.x == pytest.approx(theirs, abs=1e-7)
    else:
        slopes = X @ result.x - y if kind == "lasso" else -y / (1 + np.exp(y * (X @ result.x)))
        gradient, is_free = X.T @ slopes / y.size, result.x != 0
        assert gradient[is_free] == pytest.approx(-1e-4 * np.sign(result.x[is_free]), abs=1e-8)
        assert np.abs(gradient).max() < 1.0001e-4
    assert (np.count_nonzero(result.x) > 512, result.iterations < 25) == (True, True)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.integers(1, 4), st.sampled_from([40, 600]))
def test_an_svm_with_a_singular_hessian_stays_feasible_at_its_solution(seed, features, m):
    random = np.random.default_rng(seed)
    X, y = random.integers(1, 4, (m, features)) / 3, np.arange(m) % 2 * 2.0 - 1
    result = solve(rcd_dist.svm_dual(X, y), "working_set", start="random", seed=seed, tol=0, max_iter=8)
    assert (abs(y @ result.x) < 1e-11, result.x.min() >= 0, result.x.max() <= 1) == (True, True, True)


def test_an_iteration_on_a_singular_model_does_limited_work():
    problem = rcd_dist.logistic(regular(100_000, 3), np.arange(100_000) % 2)
    assert solve(problem, start="random", max_iter=1).products < 500


@pytest.mark.parametrize("solver", ["lanczos", "sor", "perron", "eigsh"])
def test_the_eigensolvers_go_on_bit_for_bit(solver):
    problem, method = EiCP(regular(200, 4)), {"solver": solver}
    for iteration in (1, 5):
        whole = solve_watched(problem, method, first := Saver(iteration))
        resumed = solve_watched(problem, method, second := Saver(resume_from=first.saved))
        assert (numbers(resumed), second.has_resumed) == (numbers(whole), True)


@pytest.mark.parametrize("columns", [300, 513, 700, 2000])
@pytest.mark.parametrize("kind", [rcd_dist.lasso, rcd_dist.logistic])
def test_many_nonzeros_do_not_stall_the_working_set(kind, columns):
    random = np.random.default_rng(columns)
    X = sp.random_array((20 * columns, columns), density=10 / columns, rng=0, data_sampler=random.normal)
    problem = kind(X, np.sign(random.normal(size=20 * columns)), 0.02 / columns)
    result, plain = (solve(problem, name, tol=1e-9, max_iter=300) for name in ("working_set", "1cd"))
    assert np.count_nonzero(result.x) > 0.8 * columns
    assert (result.status, result.objective) == ("converged", pytest.approx(plain.objective, 1e-12))


@given(st.integers(0, 2**32), st.integers(1, 30), st.floats(0, 100))
def test_a_bent_step_is_multiplied_by_its_changed_columns(seed, n, t):
    random = np.random.default_rng(seed)
    A = random_symmetric(random, n, 0.3, signed=True)
    x, d, binding = random.random(n), random.standard_normal(n), random.random(n) < 0.2
    bent, image = np.empty((2, n))
    changed = projected_step(x, t, d, binding, bent)
    assert x + bent == pytest.approx(np.where(binding, 0, np.maximum(x + t * d, 0)), abs=1e-13)
    assert changed == np.count_nonzero(binding | (x + t * d < 0))
    product_of_projected(*EiCP(A).multipliers[0].csr, t, d, A @ d, bent, image)
    assert image == pytest.approx(A @ bent, abs=1e-11)
