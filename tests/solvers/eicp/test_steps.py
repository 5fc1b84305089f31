"""Each method's steps, against plain NumPy."""

from collections import Counter

import numpy as np
import pytest
import reference
import scipy.sparse as sp
from cases import DESCENT_METHODS, METHODS, pencils, regular
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.sparse.linalg import eigsh

from rcd_dist import EiCP, solve
from rcd_dist.kernels.linalg.csr import PREFETCH_FROM
from rcd_dist.kernels.linalg.simplex import project_on_simplex
from rcd_dist.problems.eicp.point import EiCPPoint
from rcd_dist.solvers.components.coordinate_parameters import TwoCdParameters
from rcd_dist.solvers.components.sampling import draw_pairs
from rcd_dist.solvers.eicp.two_cd import EiCPTwoCd

seeds = st.integers(0, 2**32)


def shifted(pencil, shift):
    A, B = pencil
    B = np.eye(len(A)) if B is None else B
    return A + shift * B, B


def two_cd_at(pencil, x, step):
    start = EiCPPoint(EiCP(*pencil), x.copy())
    start.problem = start.problem.shifted_above(start.eigenvalue)
    return EiCPTwoCd(start, TwoCdParameters(step=step), None), *shifted(pencil, start.problem.shift)


@given(pencils(), st.sampled_from(["paper", "local"]), seeds)
def test_2cd_follows_equation_19_step_for_step(pencil, rule, seed):
    random, n = np.random.default_rng(seed), len(pencil[0])
    x = random.dirichlet(np.ones(n))
    state, A, B = two_cd_at(pencil, x, rule)
    for _ in range(40 * (n > 1)):
        pair = random.choice(n, 2, replace=False).astype(np.uint32)
        state.step_on(pair)
        x, _ = reference.model_step(A, B, x, *pair, rule)
        assert state.solution() == pytest.approx(x, abs=1e-9)
        assert state.objective() == pytest.approx(reference.objective(A, B, x), abs=1e-9)


def test_a_step_that_lemma_9_gets_wrong_is_halved():
    # Near x = (1, 1, 1) / 3 this x'Bx is far below the min b_ii / n that the lemma counts on.
    pencil = reference.banded(3, 1, 0.2), 3.05 * np.eye(3) - 1
    random, halved = np.random.default_rng(0), 0
    for x in random.dirichlet([20] * 3, 200):
        pair = random.choice(3, 2, replace=False).astype(np.uint32)
        state, _, _ = two_cd_at(pencil, x, "paper")
        state.step_on(pair)
        expected, halvings = reference.model_step(*pencil, x, *pair, "paper")
        assert state.solution() == pytest.approx(expected, abs=1e-9)
        halved += halvings > 0
    assert halved > 0


@given(pencils(), seeds)
def test_exact_step_is_no_worse_than_any_point_of_a_fine_grid(pencil, seed):
    random, n = np.random.default_rng(seed), len(pencil[0])
    state, A, B = two_cd_at(pencil, random.dirichlet(np.ones(n)), "exact")
    for _ in range(10 * (n > 1)):
        (i, j), x = random.choice(n, 2, replace=False), state.solution().copy()
        grid = x + np.linspace(-x[i], x[j], 501)[:, None] * (np.eye(n)[i] - np.eye(n)[j])
        best = ((grid @ A * grid).sum(axis=1) / (grid @ B * grid).sum(axis=1)).max()
        state.step_on(np.array([i, j], np.uint32))
        assert reference.objective(A, B, state.solution()) <= -np.log(best) + 1e-10
        assert np.delete(state.solution(), [i, j]) == pytest.approx(np.delete(x, [i, j]), abs=1e-14)


@pytest.mark.parametrize("n", [2, 5, 70_001])
def test_shuffle_is_a_fresh_matching(n):
    random = np.random.default_rng(0)
    draws = [np.concatenate(list(draw_pairs(n, "shuffle", random))) for _ in range(8)]
    assert all(rows.size == np.unique(rows).size == n - n % 2 and rows.max() < n for rows in draws)
    assert len({rows.tobytes() for rows in draws}) > 1


def test_uniform_pairs_are_distinct_and_equally_likely():
    random = np.random.default_rng(0)
    rows = np.concatenate([next(draw_pairs(4, "uniform", random)) for _ in range(6000)])
    counts = Counter(map(tuple, rows.reshape(-1, 2).tolist()))
    assert set(counts) == {(i, j) for i in range(4) for j in range(4) if i != j}
    assert all(abs(count - 1000) < 130 for count in counts.values())  # four standard deviations


@settings(max_examples=300)
@given(pencils(), st.sampled_from(DESCENT_METHODS), seeds)
def test_every_iteration_is_feasible_and_descends(pencil, method, seed):
    problem, objectives = EiCP(*pencil), []
    for iterations in range(6):
        result = solve(problem, seed=seed, tol=0, max_iter=iterations, **method)
        assert result.x.min() >= 0
        assert result.x.sum() == pytest.approx(1, abs=1e-13)
        objectives.append(reference.objective(*shifted(pencil, result.shift), result.x))
        assert result.objective == pytest.approx(objectives[-1], abs=1e-9)
        assert result.residual == pytest.approx(reference.residual(*pencil, result.x), abs=1e-12)
    assert np.diff(objectives).max() <= 1e-11


@given(pencils(), st.sampled_from(METHODS), seeds)
def test_iterating_past_the_solution_does_no_harm(pencil, method, seed):
    result = solve(EiCP(*pencil), seed=seed, tol=0, max_iter=300, **method)
    assert result.status in ("max_iter", "converged")
    assert result.objective <= min(result.trace.objective) + 1e-9


@given(pencils(), st.sampled_from([0.5, 3, 50]), seeds)
def test_dc_with_a_fixed_mu_is_the_papers_iteration(pencil, mu_per_n, seed):
    result = solve(EiCP(*pencil), "dc", seed=seed, mu_per_n=mu_per_n, tol=0, max_iter=3)
    A, B = shifted(pencil, result.shift)
    x = np.random.default_rng(seed).random(len(A))
    x /= x.sum()
    for _ in range(result.iterations):
        x = reference.project_by_sorting(x - reference.gradient(A, B, x) / (mu_per_n * len(A)))
    assert result.x == pytest.approx(x, abs=1e-8)


def test_spg_is_the_textbook_iteration():
    A, B = regular(30, 5).toarray(), reference.banded(30, 4, 1)
    x = np.random.default_rng(0).random(30)
    x, length = x / x.sum(), 1 / 30
    for _ in range(5):
        d = reference.project_by_sorting(x - length * reference.gradient(A, B, x)) - x
        a, b = (np.polynomial.Polynomial([x @ M @ x, 2 * d @ M @ x, d @ M @ d]) for M in (A, B))
        roots = [t.real for t in (a.deriv() * b - a * b.deriv()).cutdeg(2).roots() if 0 < t.real < 1]
        s = max([1.0, *roots], key=lambda t: a(t) / b(t)) * d
        x, length = x + s, s @ s / (s @ (reference.gradient(A, B, x + s) - reference.gradient(A, B, x)))
    assert solve(EiCP(A, B), "spg", tol=0, max_iter=5).x == pytest.approx(x, abs=1e-10)


@settings(max_examples=300)
@given(
    arrays(float, st.integers(1, 60), elements=st.floats(-1, 1) | st.sampled_from([0, 0.25, 0.5])),
    st.sampled_from([1e-3, 1, 2.1, 1e6, 1e30]),
)
def test_projection_matches_sorting(y, scale):
    projected = scale * y
    assert project_on_simplex(projected, np.empty(y.size))
    assert projected == pytest.approx(reference.project_by_sorting(scale * y), abs=1e-13)


@pytest.mark.parametrize("spread", [1e-6, 1e-4, 1])
def test_projection_of_a_long_vector(spread):
    y = spread * np.random.default_rng(0).standard_normal(100_001)
    expected = reference.project_by_sorting(y)
    project_on_simplex(y, np.empty(y.size))
    assert np.abs(y - expected).max() < 1e-12 * max(spread, 1e-3)
    assert y.sum() == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("solver", ["2cd", "dc", "auto"])
def test_the_prefetching_loops_are_right_too(solver):
    n = PREFETCH_FROM + 1
    A, B = regular(n), sp.eye_array(n) + 0.01 * regular(n, 3, seed=1)
    result = solve(EiCP(A, B), solver, trace=False)
    assert result.status == "converged"
    assert result.residual == pytest.approx(reference.residual(A, B, result.x), rel=1e-6)


@pytest.mark.parametrize(
    ("method", "status", "iterations", "ratio"),
    [
        ({"solver": "2cd", "step": "paper"}, "small_change", range(58, 64), (0.99998, 1)),
        ({"solver": "2cd", "step": "local"}, "small_change", range(37, 41), (0.99998, 1)),
        ({"solver": "2cd", "step": "exact"}, "small_change", range(30, 34), (0.99998, 1)),
        ({"solver": "dc", "mu_per_n": 0.01}, "diverged", [1], (0.17, 0.19)),
        ({"solver": "dc", "mu_per_n": 1}, "diverged", [2], (0.87, 0.89)),
        ({"solver": "dc", "mu_per_n": 1.45}, "small_change", range(16, 22), (0.99999, 1)),
        ({"solver": "dc", "mu_per_n": 50}, "small_change", range(262, 281), (0.99995, 0.99997)),
    ],
)
def test_table_1_at_a_small_size(method, status, iterations, ratio):
    A = regular(20_000)
    result = solve(EiCP(A), ftol=1e-6, **method)
    assert result.status == status
    assert result.iterations in iterations
    assert ratio[0] < result.eigenvalue / eigsh(A, 1, which="LA")[0][0] < ratio[1]
