"""The quadratic EiCP, against its definition and against the roots on every support."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse as sp

from rcd_dist import InputError, quadratic_eicp, solve
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.dispatch import objection


def residual(A, B, C, eigenvalue, x):
    D = sp.diags_array(A.diagonal() ** -0.5)
    terms = [
        eigenvalue**power * (D @ sp.csr_array(M) @ D) for power, M in zip((2, 1, 0), (A, B, C), strict=True)
    ]
    z, s = x / D.diagonal(), sum(abs(term).sum(axis=1).max() for term in terms)
    return np.linalg.norm(np.minimum(z, sum(term @ z for term in terms) / s)) / np.linalg.norm(z)


def all_eigenvalues(A, B, C):
    for J in (list(part) for size in range(len(A)) for part in combinations(range(len(A)), size + 1)):
        (a, b, c), one = (M[np.ix_(J, J)] for M in (A, B, C)), np.eye(len(J))
        values, vectors = scipy.linalg.eig(
            np.block([[-b, -c], [one, 0 * one]]), scipy.linalg.block_diag(a, one)
        )
        for value, vector in zip(values, vectors.T, strict=True):
            (x := np.zeros(len(A)))[J] = np.abs(vector[len(J) :])
            if residual(A, B, C, value.real, x) < 1e-9:
                yield value.real


def matrices(seed, is_symmetric, n=4):
    X, B, Y, skew = np.random.default_rng(seed).standard_normal((4, n, n))
    A, C = X @ X.T + np.eye(n), -Y @ Y.T - np.eye(n)
    return (A, B + B.T, C) if is_symmetric else (A + skew - skew.T, B, C + skew - skew.T)


def assert_solves(three, solver="auto", sign="positive", tol=1e-7, **options):
    result = solve(quadratic_eicp(*three, sign=sign, symmetrize="none"), solver, tol=tol, **options)
    assert result.solved, (solver, result.message)
    assert (result.x.shape, result.x.min() >= 0, result.x.sum()) == (
        three[0].shape[:1],
        True,
        pytest.approx(1),
    )
    assert (result.eigenvalue > 0) == (sign == "positive")
    assert residual(*three, result.eigenvalue, result.x) == pytest.approx(
        result.residual, rel=1e-3, abs=1e-14
    )
    assert (result.residual <= tol, result.trace.metrics["eigenvalue"][-1]) == (True, result.eigenvalue)
    return result


@pytest.mark.parametrize("sign", ["positive", "negative"])
@pytest.mark.parametrize("seed", range(12))
def test_both_signs_at_any_scale(seed, sign):
    A, B, C = matrices(seed, seed % 2)
    unit = 10.0 ** (4 * (seed % 5 - 2))
    result = assert_solves((A / unit**2, B / unit, C), sign=sign, tol=1e-10)
    assert min(abs(value - result.eigenvalue / unit) for value in all_eigenvalues(A, B, C)) < 1e-7


def test_every_solver_of_the_symmetric_eicp_solves_a_symmetric_one():
    three = matrices(0, True)
    structure = quadratic_eicp(*three).structure
    names = [name for name, own in SOLVERS if not objection(own, structure, own.parameters(), is_built=True)]
    assert {"2cd", "dc", "cg", "newton"} <= {*names}
    for name in names:
        options = {"search": {"max_iter": 5}, "frank_wolfe": {"variant": "pairwise"}}.get(name, {})
        assert_solves(three, name, **options)


def test_the_published_problems(public_data):
    for file in (public_data / "quadratic").iterdir():
        three = [sp.csr_array(scipy.io.loadmat(file)[name], dtype=float) for name in "ABC"]
        for solver in ("auto", "2cd", "dc", "newton"):
            assert_solves(three, solver)
        assert_solves(three, sign="negative")


@pytest.mark.parametrize("sign", ["positive", "negative"])
@pytest.mark.parametrize("damping", [1e4, 1e8])
def test_heavy_damping(damping, sign):
    assert_solves((np.eye(2), damping * np.array([[2, 1], [0.5, 3]]), -np.eye(2)), sign=sign)


def test_a_symmetric_c_that_is_indefinite_needs_a_solver_without_symmetry():
    three = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.array([[-1.0, -3], [-3, 1]])
    assert_solves(three)
    with pytest.raises(InputError, match="needs symmetric matrices"):
        solve(quadratic_eicp(*three), "2cd")


def test_starts_metrics_and_rules_see_the_users_problem():
    problem = quadratic_eicp(*matrices(1, True))
    first = solve(problem, tol=1e-10)
    assert solve(problem, "dc", start=first.x).iterations == 0
    result = solve(
        problem,
        "dc",
        metrics={"own": lambda x, problem: problem.at(x).residual()},
        until=lambda x, previous, problem: x.size == previous.size == 4 and problem.at(x).residual() < 1e-3,
    )
    assert (result.status, result.trace.metrics["own"]) == ("rule_met", pytest.approx(result.trace.residual))


def test_labels_put_the_matrices_in_one_order():
    three, names = matrices(2, False), list("abcd")
    A, B, C = (pd.DataFrame(M, names, names) for M in three)
    shuffled = quadratic_eicp(A, B.iloc[::-1, ::-1], C.loc[list("badc"), list("badc")], symmetrize="none")
    assert solve(shuffled).eigenvalue == solve(quadratic_eicp(*three, symmetrize="none")).eigenvalue


def tridiagonal(beside, n=3000):
    return sp.diags_array([beside, 1.0, beside], offsets=[-1, 0, 1], shape=(n, n))


@pytest.mark.parametrize(
    ("A", "C", "cause"),
    [
        ([[1, 0], [0, 0]], -np.eye(2), "A is not positive definite, as row 2"),
        ([[1, -2], [-2, 1]], -np.eye(2), "A is not positive definite"),
        (tridiagonal(-0.6), -tridiagonal(0), "A is not positive definite"),
        (np.eye(2), np.eye(2), "Cx >= 0 for the vertex x = e1"),
        (np.eye(2), np.zeros((2, 2)), "Cx >= 0 for the vertex"),
        (np.eye(2), [[-1, 2], [2, -1]], r"Cx >= 0 for x = \(1"),
        (np.eye(2), [[-1, 3], [3, -8]], "Cx >= 0 for a nonzero x"),
        (np.eye(2), -np.eye(3), "the sizes differ"),
        (np.eye(2), [[-1, 1], [0, -1]], 'C: it is not symmetric.*symmetrize = "none"'),
    ],
)
def test_broken_conditions_are_refused(A, C, cause):
    with pytest.raises(InputError, match=cause):
        quadratic_eicp(A, A, C)
