"""A NumPy array stays dense, and gives the same numbers as the same matrix in a sparse format."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist import EiCP, InputError, solve

ORDERS = st.sampled_from([np.ascontiguousarray, np.asfortranarray, lambda M: np.repeat(M, 2, axis=1)[:, ::2]])


def symmetric(seed, n, density, least=0.0):
    random = np.random.default_rng(seed)
    upper = np.triu(random.uniform(least, 1, (n, n)) * (random.random((n, n)) < density))
    return upper + np.triu(upper, 1).T


@settings(max_examples=15)
@given(
    st.integers(0, 99),
    st.integers(200, 207),
    st.sampled_from([0.1, 0.6, 1]),
    st.sampled_from([0, -1]),
    ORDERS,
)
def test_packed_storage_gives_the_bits_of_csr(seed, n, density, least, order):
    A = symmetric(seed, n, density, least)
    problems = EiCP(order(A)), EiCP(sp.csr_array(A)), EiCP(sp.coo_array(A))
    assert len({(own.structure, own.norm_a, own.shift) for own in problems}) == 1
    assert problems[0].norm_a == pytest.approx(np.abs(A).sum(axis=1).max())
    for solver in ("auto", "dc", "2cd"):
        assert len({solve(own, solver, max_iter=4).x.tobytes() for own in problems}) == 1
    np.testing.assert_allclose(problems[0].at(A[0] + 1).Ax, A @ (A[0] + 1), atol=1e-12)
    assert np.array_equal(problems[0].to_scipy()[0].toarray(), A)


@given(st.integers(0, 149), st.integers(0, 149), st.sampled_from([np.nan, np.inf, 1e-9, "sign", "zero"]))
def test_one_bad_entry_of_a_dense_matrix_is_named(i, j, fault):
    A = symmetric(0, 150, 1)
    j = (j + 1) % 150 if i == j and fault not in (np.nan, np.inf) else j
    A[i, j] = {"sign": -A[i, j], "zero": 0}[fault] if isinstance(fault, str) else A[i, j] + fault
    for matrix in (A, sp.csr_array(A), sp.csc_array(A)):
        with pytest.raises(InputError, match=rf"\({i + 1}, {j + 1}\)"):
            EiCP(matrix)


def test_rounding_in_a_dense_matrix_is_averaged_as_in_a_sparse_one():
    A = np.corrcoef(np.random.default_rng(0).random((150, 40)))
    assert not np.array_equal(A, A.T)
    for matrix in (A, sp.csr_array(A)):
        assert np.array_equal(EiCP(matrix).to_scipy()[0].toarray(), 0.5 * A + 0.5 * A.T)


@given(st.integers(0, 2**32), st.integers(3, 9))
def test_the_hash_sees_a_directed_cycle_and_swapped_values(seed, n):
    nodes = np.random.default_rng(seed).permutation(40)[:n]
    cycle = sp.csr_array((np.ones(n), (nodes, np.roll(nodes, 1))), shape=(40, 40))
    for matrix in (cycle, cycle + 2 * cycle.T, cycle - cycle.T):
        with pytest.raises(InputError, match="not symmetric"):
            EiCP(matrix)


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_stored_zeros_are_dropped_and_read_only_arrays_are_taken(index):
    parts = np.array([2.0, 0, 3]), np.array([0, 1, 1], index), np.array([0, 2, 3], index)
    matrix = sp.csr_array(parts)
    for part in (matrix.data, matrix.indices, matrix.indptr):
        part.flags.writeable = False
    assert (EiCP(matrix).nnz, EiCP(matrix).structure.A.is_diagonal, matrix.nnz) == (2, True, 3)
    assert rcd_dist.lasso(matrix, [1, 2], 0.1).nnz == 2
    wrapping = sp.csr_array(np.eye(2))
    wrapping.indices = np.array([0, 2**32 + 1])
    with pytest.raises(InputError, match="malformed"):
        EiCP(wrapping)


@pytest.mark.parametrize("kind", ["lasso", "logistic", "robust", "svm_dual"])
@settings(max_examples=10)
@given(st.integers(0, 99), st.integers(33, 50), st.integers(33, 40), st.sampled_from([0.5, 0.98, 1]), ORDERS)
def test_dense_data_gives_the_bits_of_sparse_data(kind, seed, m, n, density, order):
    random = np.random.default_rng(seed)
    X, y = random.standard_normal((m, n)) * (random.random((m, n)) < density), np.arange(m) % 2
    dense, sparse = (getattr(rcd_dist, kind)(own, y, 0.02) for own in (order(X), sp.coo_array(X)))
    paper = "2cd" if kind == "svm_dual" else "1cd"
    for solver, options in (
        ("auto", {}),
        ("pgd", {}),
        (paper, {"step": "local"}),
        (paper, {"block_size": 3}),
    ):
        one, other = (solve(own, solver, max_iter=3, **options) for own in (dense, sparse))
        assert (one.x.tobytes(), one.products) == (other.x.tobytes(), other.products)
    expected = X.T * (2 * y - 1) if kind == "svm_dual" else X
    assert np.array_equal(dense.smooth.to_scipy()[0].toarray(), expected)


@pytest.mark.parametrize("kind", [rcd_dist.lasso, rcd_dist.svm_dual])
def test_a_bad_entry_of_dense_data_is_named(kind):
    X = np.ones((4, 3))
    X[3, 1] = np.nan
    for matrix in (X, sp.csr_array(X), sp.csc_array(X)):
        with pytest.raises(InputError, match=r"X: entry \(4, 2\)"):
            kind(matrix, [0, 1, 0, 1], 1)


@pytest.mark.parametrize(("make", "share"), [(EiCP, 0.5), (lambda X: rcd_dist.lasso(X, X[0], 1), 1)])
def test_a_dense_matrix_takes_no_memory_for_indices(make, share):
    A = symmetric(0, 1600, 1)
    make(A[:200, :200])  # Compiling allocates too.
    tracemalloc.start()
    try:
        make(A)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert share * A.nbytes < peak < (share + 0.25) * A.nbytes
