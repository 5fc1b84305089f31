"""The solver `scipy`, against direct calls of `minimize` and against our own solvers."""

import math
import warnings

import numpy as np
import pytest
from cases import regular
from scipy.optimize import minimize, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.optimize._minimize import MINIMIZE_METHODS

import rcd_dist
from rcd_dist import InputError, function, solve
from rcd_dist.solvers.components.minimize import METHODS

X0 = np.array([-1.2, 1.0])
WITH_BOUNDS = [name for name, own in METHODS.items() if own.can_take("bounds")]


def test_every_method_of_scipy_is_offered():
    assert {name.lower() for name in METHODS} == {*MINIMIZE_METHODS}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("jac", [np.sinh, None])
def test_each_method_solves_a_function_with_or_without_derivatives(method, jac):
    result = solve(function(lambda x: np.cosh(x).sum(), [1, -2], jac), "scipy", method=method.upper())
    assert (result.status, result.solved, result.picked) == ("converged", True, method)
    np.testing.assert_allclose(result.x, 0, atol=1e-5)


@pytest.mark.parametrize(
    ("method", "given"),
    [
        *((name, {}) for name in ("Nelder-Mead", "Powell", "BFGS", "L-BFGS-B")),
        *((name, {"jac": rosen_der}) for name in ("CG", "BFGS", "L-BFGS-B")),
        ("BFGS", {"jac": "3-point"}),
        ("trust-exact", {"jac": rosen_der, "hess": rosen_hess}),
        ("trust-ncg", {"jac": rosen_der, "hessp": rosen_hess_prod}),
    ],
)
def test_the_iterates_and_the_counts_are_those_of_a_direct_call(method, given):
    calls, seen = {"fun": 0, "jac": 0}, []

    def counted(name, own):
        def call(x):
            calls[name] += 1
            return own(x)

        return call

    direct = given | ({"jac": counted("jac", given["jac"])} if callable(given.get("jac")) else {})
    with warnings.catch_warnings(action="ignore"):
        minimize(
            counted("fun", rosen),
            X0,
            method=method,
            callback=lambda x: seen.append((rosen(x), calls["fun"], calls["jac"])),
            **direct,
        )
    trace = solve(function(rosen, X0, **given), "scipy", method=method, max_iter=8).trace
    assert list(zip(trace.objective, trace.nfev, trace.njev, strict=True))[1:] == seen[:8]


@pytest.mark.parametrize("method", ["L-BFGS-B", "TNC", "SLSQP", "trust-constr", "Powell", None])
def test_a_lasso(method):
    random = np.random.default_rng(0)
    problem = rcd_dist.lasso(random.standard_normal((30, 4)), random.standard_normal(30), alpha_ratio=0.3)
    result = solve(problem, "scipy", method=method)
    assert result.objective == pytest.approx(solve(problem, tol=1e-12).objective, rel=1e-6)
    assert result.products >= result.nfev > 0


@pytest.mark.parametrize("method", WITH_BOUNDS)
def test_an_eicp(method):
    A = regular(6, p=3)
    result = solve(rcd_dist.EiCP(A), "scipy", method=method, max_iter=3000)
    assert result.eigenvalue == pytest.approx(np.linalg.eigvalsh(A.toarray())[-1], rel=1e-4)


@pytest.mark.parametrize("method", ["COBYLA", "COBYQA", "SLSQP", "trust-constr"])
@pytest.mark.parametrize("max_iter", [2, 1000])
def test_the_result_is_feasible_although_the_iterates_need_not_be(method, max_iter):
    result = solve(rcd_dist.simplex_qp(np.diag([1.0, 2, 4])), "scipy", method=method, max_iter=max_iter)
    assert (result.x.sum(), result.x.min() >= 0) == (pytest.approx(1, abs=1e-12), True)
    if max_iter > 2:
        np.testing.assert_allclose(result.x, np.array([4, 2, 1]) / 7, atol=1e-5)


@pytest.mark.parametrize("method", WITH_BOUNDS)
@pytest.mark.parametrize("jac", [np.sinh, None])
def test_a_variable_that_its_bounds_fix(method, jac):
    problem = function(lambda x: np.cosh(x).sum(), [1, 2, 1], jac, [(-3, 3), (2, 2), (0.5, 3)])
    np.testing.assert_allclose(solve(problem, "scipy", method=method).x, [0, 2, 0.5], atol=1e-3)


def test_a_method_that_is_stuck_ends():
    problem = function(lambda x: np.sum(x - np.log(x)), [10, 0.01, 300], lambda x: 1 - 1 / x)
    result = solve(problem, "scipy", method="trust-ncg")
    assert (result.status, result.iterations < 1000) == ("small_change", True)


def test_a_method_that_gives_up_has_a_result_but_the_users_error_is_raised():
    result = solve(function(np.sum, X0), "scipy", method="Powell")
    assert (result.solved, "Powell gave up: No valid bracket" in result.message) == (False, True)
    with pytest.raises(ValueError, match=r"math domain error|expected a positive input"):
        solve(function(lambda x: math.log(x[0]), [2.0]), "scipy", method="Powell")


def test_options_reach_the_method():
    simplex = [[1.0, 1.0], [2.0, 1.0], [1.0, 2.0]]
    result = solve(function(rosen, X0), "scipy", method="Nelder-Mead", options={"initial_simplex": simplex})
    assert (result.iterations, result.x.tolist()) == (1, [1, 1])


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"bounds": (0, 1)}, {"method": "BFGS"}, "BFGS takes no bounds"),
        ({"l1": 1}, {"method": "CG"}, "CG needs a smooth objective"),
        ({"a": 1}, {"method": "TNC"}, "TNC takes no constraint"),
        ({}, {"method": "BGFS"}, "unknown method 'BGFS'.*BFGS"),
        ({}, {"options": {"gtoll": 1}}, "Unknown solver options: gtoll"),
    ],
)
def test_what_a_method_cannot_take(given, options, message):
    with pytest.raises(InputError, match=message):
        solve(function(rosen, X0, rosen_der, **given), "scipy", **options)
