"""Runs whose residual is small for a wrong reason do not end as converged."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from numba import njit

import rcd_dist
from rcd_dist import Composite, CustomPenalty, CustomSmooth, EiCP, Penalty, Quadratic, box_qp, solve
from rcd_dist.plugin import Solver
from rcd_dist.solvers.eicp.dc import Dc


def laplacian(shape, n):
    A = np.eye(n, k=1) if shape == "path" else np.triu(np.random.default_rng(n).random((n, n)) < 0.2, 1) * 1.0
    if shape == "star":
        A = np.zeros((n, n))
        A[0, 1:] = 1
    return sp.csr_array(np.diag((A + A.T).sum(axis=1)) - A - A.T)


@pytest.mark.parametrize("shape", ["star", "path", "random"])
@pytest.mark.parametrize("n", [33, 40, 300])
@pytest.mark.parametrize("solver", ["auto", "cg", "fista", "lbfgsb"])
def test_a_singular_qp_with_no_minimum_diverges(shape, n, solver):
    for lower in (-np.inf, 0):
        result = solve(box_qp(laplacian(shape, n), -np.ones(n), lower), solver)
        assert (result.status, "unbounded" in result.message) == ("diverged", True)
        assert result.objective <= result.trace.objective[0]


@pytest.mark.parametrize("solver", ["auto", "1cd", "pgd"])
def test_an_x_so_large_that_no_step_can_change_it_has_not_converged(solver):
    result = solve(box_qp([[1, -1], [-1, 1]], [1, -1]), solver, start=[1e18, 1e18])
    assert (result.status, "rounding hides the gradient" in result.message) == ("diverged", True)


@pytest.mark.parametrize("seed", range(10))
def test_the_rounding_error_of_a_gradient_is_no_slope_along_a_flat_ray(seed):
    random = np.random.default_rng(seed)
    problem = box_qp(0.1 * laplacian("random", 40))
    start = 1e14 + random.standard_normal(40)
    assert "unbounded" not in solve(problem, "1cd", start=start, max_iter=70).message


@pytest.mark.parametrize("solver", ["dc", "bdca", "pgd", "fista"])
@pytest.mark.parametrize("mass", [1e-19, 1e-22, 1e-25])
def test_backtracking_refuses_a_step_that_multiplies_the_denominator_hugely(solver, mass):
    problem = EiCP([[1, 1], [1, 1]], np.diag([mass, 1]))
    result = solve(problem, solver, start=[1, 0], tol=0, max_iter=3)
    assert result.eigenvalue == pytest.approx(1 / mass)


@pytest.mark.parametrize("solver", ["perron", "sor"])
def test_iterating_beyond_the_precision_keeps_the_eigenvector(solver):
    for n in range(20, 60):
        A = abs(laplacian("star", n)) * 1e9
        result = solve(EiCP(A), solver, tol=0, max_iter=400)
        assert result.status != "diverged"
        assert max(result.trace.residual[-10:]) < 1e-12


@pytest.mark.parametrize("curvature", [1e-17, 1e-20, 1e-40])
@pytest.mark.parametrize(
    ("solver", "options"),
    [("auto", {}), ("pgd", {"tol": 0}), ("qcd", {"q": 3, "tol": 0}), ("2cd", {"block_size": 3, "tol": 0})],
)
def test_a_nearly_linear_qp_has_the_solution_of_its_linear_program(curvature, solver, options):
    for seed in range(12):
        Q, c = curvature * np.eye(12), np.random.default_rng(seed).standard_normal(12)
        least = np.sort(c)
        for problem, optimum in [
            (rcd_dist.simplex_qp(Q, c), least[0]),
            (box_qp(Q, c, 0, 1, a=np.ones(12), b=3.5), least[:3].sum() + least[3] / 2),
        ]:
            result = solve(problem, solver, max_iter=60, seed=seed, **options)
            assert result.objective == pytest.approx(optimum)


def test_a_large_x_is_no_fault_at_a_bound_or_on_an_empty_column():
    assert solve(box_qp(-np.eye(2), lower=0, upper=1e18)).status == "converged"
    assert solve(rcd_dist.lasso([[1, 0], [2, 0]], [1, 2], 0), start=[0, 1e18]).status == "converged"


def test_a_small_slope_over_a_wide_box_is_not_taken_for_rounding():
    problem = box_qp(np.zeros((3, 3)), [-1, -1e-7, -1e-7], [-2, -2e7, -2e7], [1, 1e7, 1e7])
    assert "too high" in solve(problem, "lbfgsb", start=[1, 1e7, -2e7]).message
    assert solve(problem, start=[1, 1e7, -2e7]).objective == pytest.approx(-3)


# The first vertex is a solution with the eigenvalue 1.
WITH_A_POOR_VERTEX, NEAR_THE_BEST = [[1, -1, -1], [-1, 1, 3], [-1, 3, 1]], [0.0, 0.6, 0.4]


class Leap(Solver):
    def advance(self):
        self.x = np.array([1.0, 0.0, 0.0])


def test_a_built_in_method_that_ends_at_a_solution_above_its_start_has_diverged(monkeypatch):
    problem = EiCP(WITH_A_POOR_VERTEX)
    monkeypatch.setattr(Dc, "advance", Leap.advance)
    monkeypatch.setattr(Dc, "residual_hint", Solver.residual_hint)
    result = solve(problem, "dc", start=NEAR_THE_BEST)
    assert (result.status, result.residual, "above the objective of its start" in result.message) == (
        "diverged",
        0,
        True,
    )
    assert (
        solve(problem, Leap, start=NEAR_THE_BEST).status == "converged"
    )  # A user's method need not descend.


@njit
def scaled_partial(x, i, state, data):
    """The derivative of Σ (xᵢ - 1)² if `data` is (1, 1), or if i is below its third entry."""
    factor, centre, first = data
    return 2 * (x[i] - 1) if i < first else 2 * factor * (x[i] - centre)


def squares(x, _):
    return ((x - 1) ** 2).sum()


def custom(data, value=squares, n=4, penalty=None, constraint=None):
    smooth = CustomSmooth(value, scaled_partial, np.full(n, 4.0), data=tuple(map(float, data)))
    return Composite(smooth, penalty, constraint)


@pytest.mark.parametrize(
    "problem",
    [
        lambda: custom((1, 2, 0)),
        lambda: custom((1, 1.01, 0)),
        lambda: custom((1, 2, 999), n=1000),
        lambda: custom((1, 2, 2), constraint=(1, 3)),
        lambda: custom((2, 1, 0), penalty=Penalty(l1=1)),
        lambda: custom((1, -1, 0), penalty=Penalty(lower=0)),
        lambda: custom((1, 2, 0), value=lambda x, _: 1e6 + squares(x, _)),
    ],
)
@pytest.mark.parametrize("solver", ["auto", "fista"])
def test_a_wrong_derivative_is_named_and_does_not_converge(problem, solver):
    result = solve(problem(), solver, max_iter=300)
    assert (result.status != "converged", math.isnan(result.objective_error)) == (True, True)
    assert "partial is not the derivative of value" in result.message


def test_a_derivative_that_is_wrong_but_has_the_right_zero_gets_a_warning():
    result = solve(custom((2, 1, 0)))
    assert (result.status, "partial is not" in result.message) == ("converged", True)
    assert result.x == pytest.approx(np.ones(4))


@pytest.mark.parametrize(
    "value",
    [
        squares,
        lambda x, _: squares(x, _) + 1e14,
        lambda x, _: (squares(x[:2], _) + 1e12) - 1e12 + squares(x[2:], _),
        lambda x, _: squares(x.astype(np.float32), _) + np.float32(3),
        lambda x, _: round(squares(x, _), 6),
        lambda x, _: squares(x, _) + 0 * sum(math.log(1.000001 - own) for own in x[x > 1]),
    ],
)
@pytest.mark.parametrize("penalty", [None, Penalty(l1=1), Penalty(upper=0.5)])
def test_a_right_derivative_passes_although_its_value_is_rounded_or_undefined_nearby(value, penalty):
    problem = custom((1, 1, 0), value, penalty=penalty)
    result = solve(problem, "1cd", start="zero")
    assert (result.status, "partial" in result.message) == ("converged", False)


def test_a_right_derivative_passes_where_the_value_changes_only_in_its_last_digits():
    for offset in 10 ** np.random.default_rng(0).uniform(5, 9, 300):
        value = lambda x, _, offset=offset: squares(x, _) + offset  # noqa: E731
        smooth = CustomSmooth(value, scaled_partial, np.full(4, 4e6), data=(1.0, 1.0, 0.0))
        assert "partial" not in solve(Composite(smooth), "1cd", start="zero", max_iter=1).message


@njit
def soft_threshold(v, step, i, factor):
    return np.sign(v) * max(abs(v) - factor * step, 0.0)


@pytest.mark.parametrize(("factor", "status"), [(1.0, "converged"), (0.5, "diverged"), (1.2, "diverged")])
def test_a_prox_is_tested_against_its_penalty(factor, status):
    penalty = CustomPenalty(lambda x, _: np.abs(x).sum(), soft_threshold, data=factor)
    result = solve(Composite(Quadratic(np.eye(9), np.arange(-4, 5)), penalty), "pgd", max_iter=500)
    assert (result.status, "prox is not" in result.message) == (status, factor != 1)
