"""Lanczos in mixed precision, against closed forms and LAPACK."""

import numpy as np
import pytest
import reference
import scipy.linalg
import scipy.sparse as sp
from cases import regular
from hypothesis import given
from hypothesis import strategies as st
from resuming import Saver, numbers
from resuming import solve as solve_watched

from rcd_dist import EiCP, solve
from rcd_dist.kernels.eicp.lanczos import PAUSED, extend_small, largest_ritz_pair, next_test_after
from rcd_dist.problems.inputs.products import Multiplier
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.driver.resources import working_memory
from rcd_dist.solvers.eicp import lanczos_process


def path(n):
    return sp.diags_array([1.0, 2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


@given(st.integers(0, 2**32), st.integers(1, 60), st.sampled_from([1e-30, 1e-9, 1]))
def test_the_ritz_pair_is_that_of_lapack(seed, size, step):
    random = np.random.default_rng(seed)
    alpha, beta, y = random.uniform(-0.3, 0.3, size), 0.3 * random.random(size) ** 3 + 1e-9, np.empty(size)
    values, vectors = scipy.linalg.eigh_tridiagonal(alpha, beta[:-1])
    value, residual, tail = largest_ritz_pair(alpha, beta, y, np.empty(size), size, alpha.min(), step)
    top = np.abs(vectors[:, -1])
    assert value == pytest.approx(values[-1], abs=1e-14)
    assert y / np.linalg.norm(y) == pytest.approx(top, abs=1e-9)
    assert (residual, tail) == pytest.approx((beta[-1] * top[-1], np.linalg.norm(top[1:])), abs=1e-9)


@pytest.mark.parametrize("tol", [1e-6, 1e-8, 1e-11, 1e-14])
def test_float32_does_not_limit_the_accuracy(tol):
    result = solve(EiCP(path(300)), "lanczos", tol=tol)
    assert (result.status, reference.residual(path(300), None, result.x) <= tol) == ("converged", True)
    assert result.eigenvalue == pytest.approx(2 + 2 * np.cos(np.pi / 301), abs=1e5 * tol**2 + 1e-14)
    assert max(result.trace.objective[-1] - value for value in result.trace.objective) < 1e-14


@pytest.mark.parametrize("stored", [2, 3, 20])
def test_a_small_basis_costs_products_and_changes_no_bit(monkeypatch, stored):
    problem, options = EiCP(path(200), sp.diags_array(1 + np.arange(200) / 1e4)), {"tol": 0, "max_iter": 12}
    roomy = solve(problem, "lanczos", **options)
    monkeypatch.setattr(lanczos_process, "basis_size", lambda n: stored)
    assert solve(problem, "lanczos", **options).x.tobytes() == roomy.x.tobytes()
    whole = solve_watched(problem, {"solver": "lanczos"}, first := Saver(9), tol=1e-9, max_iter=99)
    again = solve_watched(
        problem, {"solver": "lanczos"}, Saver(resume_from=first.saved), tol=1e-9, max_iter=99
    )
    assert (numbers(again), again.products, whole.status) == (numbers(whole), whole.products, "converged")


@pytest.mark.parametrize(
    "A", [path(600), regular(600, 40), sp.block_diag([regular(2000, 4), regular(1500, 9), path(9)] * 2)]
)
def test_a_kernel_that_multiplies_by_itself_takes_the_same_steps(monkeypatch, A):
    monkeypatch.setattr(lanczos_process, "basis_size", lambda n: 30)
    fused = solve(EiCP(A))
    monkeypatch.setattr(Multiplier, "small_matrix", lambda *_: None)
    plain = solve(EiCP(A))
    assert (numbers(fused), fused.products, fused.status) == (numbers(plain), plain.products, "converged")


def test_every_product_is_counted_but_the_one_that_confirms(monkeypatch):
    calls, multiply = [], Multiplier.multiply
    monkeypatch.setattr(Multiplier, "multiply", lambda *given: (calls.append(1), multiply(*given)))
    monkeypatch.setattr(lanczos_process, "basis_size", lambda n: 9)
    assert solve(EiCP(path(99)), "lanczos").products == len(calls) - 1 > 50


@pytest.mark.parametrize("A", [np.ones((1, 1)), np.zeros((5, 5)), np.full((3001, 1), 0.1), np.eye(7)[::-1]])
@pytest.mark.parametrize("start", ["uniform", "random", "vertex"])
def test_a_run_stays_at_an_exact_solution(A, start):
    A = A if A.shape[0] == A.shape[1] else sp.diags_array(A.ravel(), format="csr")
    result = solve(EiCP(A), "lanczos", start=start, tol=0, max_iter=9)
    assert (result.residual < 1e-13, result.eigenvalue) == (True, pytest.approx(A.max()))


@given(st.integers(0, 2**32), st.integers(2, 6), st.integers(1, 9))
def test_an_invariant_subspace_ends_the_process_in_time(seed, distinct, repeats):
    values = np.random.default_rng(seed).uniform(-1, 1, distinct)
    result = solve(EiCP(np.diag(values.repeat(repeats))), "lanczos", seed=seed, tol=1e-13)
    assert (result.eigenvalue, result.products < 50) == (pytest.approx(values.max(), abs=1e-12), True)


@pytest.mark.parametrize("lead", [0.999, 1.001, 1.1, 1e4])
def test_a_small_component_that_is_better_is_found(lead):
    bulk = regular(5000)
    nu = solve(EiCP(bulk), "perron", tol=1e-10).eigenvalue
    clique = (1 - np.eye(4)) * nu / 3
    result = solve(EiCP(sp.block_diag([0.99 * lead * clique, bulk, lead * clique])), tol=1e-8)
    assert (result.picked, result.eigenvalue) == ("lanczos", pytest.approx(nu * max(lead, 1), 1e-9))


@pytest.mark.parametrize("has_only_ones", [False, True])
def test_long_rows_are_multiplied_as_scipy_does(has_only_ones):
    A = sp.csr_array(regular(999, 43) != 0, dtype=float) if has_only_ones else regular(999, 43)
    x, out = np.random.default_rng(0).random(999, np.float32), np.empty(999)
    EiCP(A).multipliers[0].multiply(x, out, None)
    np.testing.assert_allclose(out, A @ x.astype(float), rtol=1e-14)


def test_auto_projects_a_hundred_million_rows_within_20_gb():
    structure = EiCP(path(9)).structure
    structure = structure._replace(A=type(structure.A)(10**8, 10**9, 1.0, 0, False, False))
    auto = SOLVERS["auto"]
    assert structure.nbytes + working_memory(structure, auto, auto.parameters()) < 0.9 * 20e9


@pytest.mark.parametrize("is_fused", [True, False])
def test_a_process_of_ten_thousand_steps_converges(monkeypatch, is_fused):
    if not is_fused:
        monkeypatch.setattr(Multiplier, "small_matrix", lambda *_: None)
    result = solve(EiCP(path(10_000)), tol=1e-8)
    assert (result.status, result.products > 8000) == ("converged", True)
    assert result.eigenvalue == pytest.approx(2 + 2 * np.cos(np.pi / 10_001), abs=1e-9)


def test_the_ritz_pair_is_tested_at_least_every_64_steps():
    assert {next_test_after(k) - k for k in range(20_000)} == {*range(1, 65)}


def test_the_kernel_pauses_when_its_table_is_full():
    problem = EiCP(path(600))
    point = problem.at(problem.start_point(0))
    process = lanczos_process.LanczosProcess(problem, point.Ax.copy())
    process.start(point)
    state = process._image, process.unit, process._rows, process.table, process.ritz
    assert extend_small(*state, 1, 10**9, 0.0, *process._small, np.empty(600)) == (63, PAUSED)
