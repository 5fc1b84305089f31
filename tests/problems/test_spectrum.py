"""`pareto_spectrum`, against published counts, closed forms and exact arithmetic."""

import json
from fractions import Fraction
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import scipy.io
from reference import all_solutions, residual
from scipy.optimize import linprog

from rcd_dist import InputError, pareto_spectrum
from rcd_dist.problems.eicp import spectrum

NINE = np.array([[5.0, -8, 2], [-4, 9, 1], [-6, -1, 13]])


def checked(A, B=None):
    values, vectors = pareto_spectrum(A, B)
    assert vectors.shape == (len(A), values.size)
    assert (np.diff(values) > 0).all()
    assert vectors.min() >= 0
    assert vectors.sum(axis=0) == pytest.approx(1)
    for value, x in list(zip(values, vectors.T, strict=True))[:40]:
        assert residual(np.array(A, float), B, x) < 1e-9
        assert x @ A @ x / (x @ (x if B is None else B @ x)) == pytest.approx(
            value, abs=1e-9 * np.abs(A).max()
        )
    return values


def test_the_published_examples():
    expected = [1, 2.204168, 5, 7, 9, 9.267949, 11, 11.795832, 12.732051]
    assert checked(NINE) == pytest.approx(expected, abs=1e-6)
    assert checked((NINE + NINE.T) / 2).size == 6
    values = checked([[132, -106, 18, 81], [-92, 74, 24, 101], [-2, -44, 195, 7], [-21, -38, 0, 230]])
    assert (values.size, *values[[0, -1]]) == pytest.approx((23, 0.077699, 205.717707), abs=1e-6)


@pytest.mark.parametrize("n", range(2, 11))
def test_the_matrices_with_the_most_eigenvalues(n):
    powers = np.add.outer(np.arange(1, n + 1), np.arange(1, n + 1))
    sums = [-sum(part) for size in range(n) for part in combinations(4 ** np.arange(1, n + 1), size + 1)]
    assert checked(-(2.0**powers)) == pytest.approx(sorted(sums), rel=1e-13)
    M = np.sqrt(6) ** powers
    M[1:, 0] *= -1
    assert checked(-M).size == 3 * (2 ** (n - 1) - 1)


@pytest.mark.parametrize("graph", [nx.petersen_graph(), nx.complete_graph(7), nx.gnp_random_graph(8, 0.3, 1)])
def test_a_negated_graph_has_the_radii_of_its_connected_subgraphs(graph):
    A = nx.to_numpy_array(graph)
    parts = (part for size in range(len(A)) for part in combinations(graph, size + 1))
    radii = [np.linalg.eigvalsh(A[np.ix_(J, J)])[-1] for J in parts if nx.is_connected(graph.subgraph(J))]
    assert checked(-A) == pytest.approx(np.unique(-np.round(radii, 9)), abs=1e-8)


def simple_real_roots(M):
    """Of an integer matrix's characteristic polynomial, from which exact division takes repeated factors."""

    def divided(p, q):
        p, quotient = list(p), []
        while len(p) >= len(q):
            quotient.append(factor := p[0] / q[0])
            p = [a - factor * b for a, b in zip(p, [*q, *[0] * len(p)], strict=False)][1:]
        return quotient, list(np.trim_zeros(np.array(p, object), "f")) if any(p) else []

    p = [Fraction(round(c)) for c in np.poly(M).real]
    common, rest = p, [c * (len(p) - 1 - k) for k, c in enumerate(p[:-1])]
    while rest:
        common, rest = rest, divided(common, rest)[1]
    roots = np.roots(np.array(divided(p, common)[0], float))
    return roots[roots.imag == 0].real


@pytest.mark.parametrize("seed", range(60))
def test_multiple_and_defective_eigenvalues_of_integer_matrices(seed):
    random = np.random.default_rng(seed)
    n = 3 + seed % 2
    A, found = random.integers(-1, 2, (n, n)), []
    for J in (list(part) for size in range(n) for part in combinations(range(n), size + 1)):
        for nu in simple_real_roots(A[np.ix_(J, J)]):
            P = (nu * np.eye(n) - A)[:, J]
            equations = np.vstack([P[J], np.ones(len(J))]), np.eye(len(J) + 1)[-1]
            found += [nu] if linprog(np.zeros(len(J)), -P, np.zeros(n), *equations).success else []
    assert checked(A) == pytest.approx(np.unique(np.round(found, 9)), abs=1e-8)


def test_a_solution_that_no_basis_vector_of_its_eigenspace_is():
    A = np.array([[2, 0, 0, 0], [0, 2, 0, 0], [1, -1, 0, -5], [-1, 1, -5, 0]])
    values, vectors = pareto_spectrum(A)
    assert 2 in values.round(9)
    assert residual(A.astype(float), None, vectors[:, values.round(9) == 2].ravel()) < 1e-12
    assert checked([[0, 1, 0], [0, 0, 1], [1, -3, 3]]) == pytest.approx([1])  # one Jordan block


@pytest.mark.parametrize("seed", range(12))
def test_pencils_against_qz(seed):
    random = np.random.default_rng(seed)
    A, X, scale = (
        random.standard_normal((5, 5)),
        random.standard_normal((5, 5)),
        10 ** random.uniform(-5, 5, 5),
    )
    B = [X @ X.T + X - X.T, np.abs(X), np.ones((5, 5)), np.diag(np.abs(X[0]))][seed % 4]
    expected = [nu for nu in all_solutions(A, B) if abs(nu) < 1e8]
    assert checked(A, B) == pytest.approx(expected)
    assert checked(*(1e30 * M * np.outer(scale, scale) for M in (A, B))) == pytest.approx(expected)


@pytest.mark.parametrize("spread", [1e4, 1e8, 1e30])
def test_the_units_of_the_variables_change_nothing(spread):
    units = spread ** np.arange(3)
    assert checked(NINE * np.outer(units, 1 / units)) == pytest.approx(checked(NINE), rel=1e-12)


def test_refusals():
    with pytest.raises(InputError, match=r'limit of 20 .* "newton" over many seeds'):
        pareto_spectrum(np.eye(21))
    with pytest.raises(InputError, match="may then fill an interval"):
        pareto_spectrum([[1, 2], [1, 2]], np.ones((2, 2)))


def test_progress_shows_once_it_takes_a_while(monkeypatch, capsys):
    monkeypatch.setattr(spectrum, "_QUIET_SECONDS", -1)
    pareto_spectrum(NINE, progress=False)
    assert not capsys.readouterr().err
    pareto_spectrum(NINE)
    assert "7/7" in capsys.readouterr().err


def test_the_command(rcd):
    scipy.io.mmwrite("nine.mtx", NINE)
    words = "solve", "nine.mtx", "--all-eigenvalues"
    assert "--symmetrize none" in rcd(*words).err
    ended = rcd(*words, "--symmetrize", "none")
    assert (ended.status, len(ended.out.splitlines())) == (0, 10)
    found = json.loads(rcd(*words, "--symmetrize", "none", "--json").out)
    for value, x in zip(found["eigenvalues"], np.array(found["eigenvectors"]), strict=True):
        assert np.minimum(x, value * x - NINE @ x) == pytest.approx(0, abs=1e-12)
    assert "uses no solver" in rcd(*words, "--solver", "newton").err
