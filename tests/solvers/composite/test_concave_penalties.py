"""MCP and SCAD: the exact prox, the local minima that `auto` finds, and the quick test of them."""

import math

import numpy as np
import pytest
import scipy.sparse as sp

import rcd_dist
from rcd_dist.problems.composite.accuracy.concave import local_error
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.revisions import revision

GAMMAS = {"mcp": 3.0, "scad": 3.7}


def penalty(kind, w, alpha):
    t = np.minimum(abs(w), GAMMAS[kind] * alpha)
    return alpha * t - (t**2 / 3 if kind == "mcp" else np.maximum(t - alpha, 0) ** 2 / 2.7) / 2


def least_curvature(kind, X, w, alpha):
    sizes = abs(w[w != 0])
    is_concave = (sizes < GAMMAS[kind] * alpha) & (sizes >= (0 if kind == "mcp" else alpha))
    H = X[:, w != 0].T @ X[:, w != 0] / len(X) - np.diag(is_concave / (3 if kind == "mcp" else 2.7))
    return np.linalg.eigvalsh(H).min(initial=1.0)


@pytest.mark.parametrize("kind", GAMMAS)
@pytest.mark.parametrize("curvature", [0.05, 0.3, 0.5, 1, 20])
def test_orthogonal_columns_give_the_global_minimum_of_each_weight_that_leaves_zero(kind, curvature):
    n, alpha = 64, 0.5
    targets = np.linspace(1.01, 12, n) * alpha / curvature * (-1) ** np.arange(n)
    X = math.sqrt(curvature * n) * np.eye(n)
    result = rcd_dist.solve(getattr(rcd_dist, kind)(X, X @ targets, alpha), tol=1e-10)
    grid = np.linspace(0, 1.2, 20_001)[:, None] * targets
    least = (curvature * (grid - targets) ** 2 / 2 + penalty(kind, grid, alpha)).min(axis=0)
    assert (result.picked, result.solved) == ("working_set", True)
    assert least.sum() * (1 - 1e-5) <= result.objective <= least.sum() * (1 + 1e-12)


@pytest.mark.parametrize("kind", GAMMAS)
@pytest.mark.parametrize("seed", range(12))
def test_auto_ends_at_a_local_minimum(kind, seed):
    random = np.random.default_rng(seed)
    m, n = random.choice([30, 100, 400]), random.choice([40, 150])
    X = random.standard_normal((m, n)) * 10 ** random.uniform(-1, 0.5, n) * (random.random((m, n)) < 0.6)
    X[:, 1:] += 0.7 * X[:, :-1]
    y = X[:, :5] @ random.standard_normal(5) + 0.3 * random.standard_normal(m)
    alpha = random.choice([0.2, 0.02]) * abs(X.T @ y).max() / m
    result = rcd_dist.solve(getattr(rcd_dist, kind)(sp.csc_array(X) if seed % 2 else X, y, alpha), tol=1e-9)
    w, gradient = result.x, X.T @ (X @ result.x - y) / m
    slopes = (penalty(kind, w + 1e-7, alpha) - penalty(kind, w - 1e-7, alpha)) / 2e-7
    assert result.solved
    assert np.all(np.where(w == 0, abs(gradient) - alpha, abs(gradient + slopes)) < 1e-5 * alpha)
    assert least_curvature(kind, X, w, alpha) > -1e-12


@pytest.mark.parametrize("seed", range(40))
def test_the_quick_test_accepts_a_stationary_point_only_if_its_hessian_is_definite(seed):
    random, (m, n), alpha = np.random.default_rng(seed), (60, 12), 1.0
    X, w = random.standard_normal((m, n)) * random.uniform(0.8, 1.2), random.uniform(0.1, 4, n)
    slopes = np.maximum(alpha - w / 3, 0)
    y = X @ w + m * X @ np.linalg.solve(X.T @ X, slopes)  # This makes w stationary.
    problem = rcd_dist.mcp(X, y, alpha)
    near = problem.at(w + 1e-4 * random.standard_normal(n))
    error = local_error(near, near.gradient(), 1e9)
    if least_curvature("mcp", X, w, alpha) < 0:
        assert math.isnan(error)
        assert "no local minimum" in rcd_dist.solve(problem, "pgd", start=w).message
    else:
        assert error == pytest.approx(near.objective() - problem.at(w).objective(), rel=0.2)


def test_only_these_kinds_have_a_new_revision():
    X, auto = np.eye(40), SOLVERS["auto"]
    found = {
        kind: revision(auto, getattr(rcd_dist, kind)(X, X[0], 0.1).structure, auto.parameters(), "zero")
        for kind in ("lasso", "robust", "mcp", "scad")
    }
    assert found["lasso"] == found["robust"] == found["mcp"] - 1 == found["scad"] - 1
