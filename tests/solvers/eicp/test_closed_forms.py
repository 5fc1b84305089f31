import numpy as np
import pytest
import reference
import scipy.sparse as sp
from cases import DESCENT_METHODS, METHODS, method_id, pencils, random_symmetric
from hypothesis import given
from hypothesis import strategies as st
from reference import banded

from rcd_dist import EiCP, solve

each_method = pytest.mark.parametrize("method", METHODS, ids=method_id)
EDGE = np.array([[0, 1], [1, 0]])
FATHY = np.eye(12) + 2 * np.tri(12, k=-1)
BEAM_SOLUTIONS = [0.123914, 0.212071, 0.394449, 2.468871, 6.236068, 7.414214]

SOLUTIONS = {
    "tridiagonal": (banded(15, 2, 1), [2 + 2 * np.cos(np.pi / 16)]),
    "negative bands": (banded(9, 3, -1), 3 - 2 * np.cos(np.pi / np.arange(2, 11))),
    "fathy": (FATHY @ FATHY.T, [np.tan(np.pi / 48) ** -2]),
    "path": (banded(3, 0, 1), [np.sqrt(2)]),
    "two edges": (sp.block_diag([EDGE, EDGE]), [1]),
    "no entries": (sp.csr_array((5, 5)), [0]),
    "identity": (np.eye(7), [1]),
    "n = 1": ([[-3.5]], [-3.5]),
    "n = 1, zero": ([[0]], [0]),
    "n = 2": ([[2, 1], [1, 4]], [3 + np.sqrt(2)]),
    "negative definite": (-banded(2, 2, -1), [-1]),
}


def solved(A, B=None, **method):
    result = solve(EiCP(A, B), tol=1e-9, **method)
    assert result.status == "converged"
    assert reference.residual(np.array(A) if isinstance(A, list) else A, B, result.x) <= 1.001e-9
    assert np.isfinite([result.objective, *result.trace.objective, *result.trace.residual]).all()
    return result


@each_method
@pytest.mark.parametrize("name", SOLUTIONS)
def test_ends_at_a_known_solution(name, method):
    A, eigenvalues = SOLUTIONS[name]
    assert np.abs(np.array(eigenvalues) - solved(A, **method).eigenvalue).min() < 1e-7


@each_method
def test_beam_ends_at_one_of_its_six_strict_solutions(method):
    for seed in range(5):
        found = solved(banded(6, 6, -4, 1), seed=seed, **method).eigenvalue
        assert np.abs(np.array(BEAM_SOLUTIONS) - found).min() < 1e-6


def test_enumerating_supports_finds_the_beams_solutions():
    found = np.unique(reference.all_solutions(banded(6, 6, -4, 1)).round(6))
    # Two more are degenerate, with x_i = w_i = 0: (1, 1, 0, 0, 3, 3) gives 2, and (0, 1, 0, 0, 4, 0) gives 6.
    assert found == pytest.approx(sorted([*BEAM_SOLUTIONS, 2, 6]))


def test_auto_solves_a_long_chain():
    assert solved(sp.csr_array(banded(1000, 2, 1))).eigenvalue == pytest.approx(
        2 + 2 * np.cos(np.pi / 1001), 1e-10
    )


@each_method
def test_general_b_matches_the_pencils_closed_form(method):
    # A and B share the sine eigenvectors, and nu B - A has no positive off-diagonal entry here.
    cosine = np.cos(np.pi / 9)
    found = solved(banded(8, 1, 1), banded(8, 8, 1), **method).eigenvalue
    assert found == pytest.approx((1 + 2 * cosine) / (8 + 2 * cosine), 1e-8)


@given(pencils(largest=6, densities=[1.0]), st.sampled_from(["auto", "2cd"]))
def test_ends_at_an_enumerated_solution(pencil, solver):
    found = solved(*pencil, solver=solver).eigenvalue
    assert np.abs(reference.all_solutions(*pencil) - found).min() < 1e-6 * (1 + abs(found))


@given(pencils(largest=60, densities=[0.03, 0.2]), st.integers(0, 99))
def test_auto_converges_on_any_pencil(pencil, seed):
    solved(*pencil, seed=seed, max_iter=5000)


@given(st.integers(0, 2**32))
def test_auto_finds_the_best_component_of_a_near_tie(seed):
    random = np.random.default_rng(seed)
    blocks = [random_symmetric(random, n, 0.5, signed=False) + banded(n, 0, 0.1) for n in (2, 30, 60)]
    tops = random.permutation([1.001, 1, 0.999])
    A = sp.block_diag(
        [top * block / np.linalg.eigvalsh(block)[-1] for top, block in zip(tops, blocks, strict=True)]
    )
    result = solved(A, seed=seed)
    assert (result.picked, result.eigenvalue) == ("lanczos", pytest.approx(1.001, 1e-9))


@pytest.mark.parametrize("method", [*DESCENT_METHODS[::2], {"solver": "spg"}], ids=method_id)
@pytest.mark.parametrize(("of_a", "of_b"), [(1e200, 1), (1e-200, 1), (1e100, 1e-100), (1e200, 1e200)])
def test_units_do_not_matter(method, of_a, of_b):
    A, B = banded(6, 0, 1), np.diag(np.arange(1.0, 7))
    plain, scaled = solved(A, B, **method), solve(EiCP(of_a * A, of_b * B), tol=1e-9, **method)
    assert scaled.status == "converged"
    assert scaled.eigenvalue * of_b / of_a == pytest.approx(plain.eigenvalue, 1e-9)
