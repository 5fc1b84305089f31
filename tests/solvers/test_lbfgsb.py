"""`lbfgsb` reaches small residuals, at points that plain NumPy and SciPy confirm."""

import numpy as np
import pytest
import scipy.sparse as sp
from cases import pencils
from composites import composites, make_case
from hypothesis import given, settings
from threadpoolctl import threadpool_limits

import rcd_dist
from rcd_dist import EiCP, InputError, solve


@pytest.fixture(scope="module", autouse=True)
def _one_blas_thread():
    """Several are very slow on a busy machine."""
    with threadpool_limits(1):
        yield


@settings(max_examples=60)
@given(pencils())
def test_it_solves_any_eicp(pencil):
    A, B = pencil
    result = solve(EiCP(A, B), "lbfgsb", tol=1e-8)
    B = np.eye(len(A)) if B is None else B
    w, scale = (result.eigenvalue * B - A) @ result.x, np.abs(A).max() + abs(result.eigenvalue) * B.max()
    assert (result.status, result.x.sum()) == ("converged", pytest.approx(1))
    assert min(result.x.min(), w.min() + 1e-5 * scale) >= 0


@settings(max_examples=60)
@given(composites(constrained=False))
def test_it_finds_a_stationary_point_of_any_composite_problem(case):
    result = solve(case.problem(), "lbfgsb", tol=1e-8)
    assert (result.status, result.objective) == ("converged", pytest.approx(case.objective(result.x)))
    assert case.steepest_slope(result.x, near=1e-7) > -1e-5


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_it_goes_below_the_rounding_of_the_objective(scale):
    n = 60
    path = sp.diags_array([scale, scale], offsets=[-1, 1], shape=(n, n), dtype=float)
    result = solve(EiCP(path), "lbfgsb", tol=1e-12)
    x = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))
    assert (result.status, result.x) == ("converged", pytest.approx(x / x.sum(), abs=1e-9))


def test_it_ends_where_no_step_helps():
    result = solve(make_case(0, 40, "logistic", "l1", False, holes=False).problem(), "lbfgsb", tol=1e-300)
    assert (result.status, result.residual < 1e-13, result.iterations < 1000) == ("small_change", True, True)


def test_a_constraint_is_refused():
    with pytest.raises(
        InputError, match="'lbfgsb' does not fit this problem: it is for the symmetric EiCP and"
    ):
        solve(rcd_dist.simplex_qp(np.eye(2)), "lbfgsb")


@pytest.mark.slow
def test_a_custom_penalty_is_refused():
    penalty = rcd_dist.CustomPenalty(lambda x, _: 0.0, lambda v, step, i, _: v)
    with pytest.raises(InputError, match="it has a CustomPenalty"):
        solve(rcd_dist.Composite(rcd_dist.Quadratic(np.eye(2), 1), penalty), "lbfgsb")
