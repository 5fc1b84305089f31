"""Matrices of float32, float16, Booleans and small integers, against NumPy."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from cases import run_ids, run_in_process
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist import EiCP, InputError


def rounded_correlations(dtype):
    C = np.corrcoef(np.random.default_rng(0).standard_normal((40, 100)).astype(dtype), dtype=dtype)
    assert not np.array_equal(C, C.T)
    return C


def forms_of(C):
    yield from (C, np.asfortranarray(C), C.astype(C.dtype.newbyteorder()), list(C), pd.DataFrame(C))
    if C.dtype == np.float32:
        yield from (scipy.sparse.csr_array(C), scipy.sparse.coo_matrix(C), scipy.sparse.lil_array(C))
        yield from map(pd.DataFrame(C).astype, ("Float32", pd.SparseDtype(np.float32, 0)))


@pytest.mark.parametrize(("dtype", "too_much"), [(np.float32, 1e-4), (np.float16, 2e-2)])
def test_a_matrix_may_be_symmetric_to_its_own_precision(dtype, too_much):
    C = rounded_correlations(dtype)
    exact, wrong = C.astype(float), C.copy()
    for form in forms_of(C):
        assert np.array_equal(EiCP(form).to_scipy()[0].toarray(), (exact + exact.T) / 2)
    assert np.array_equal(EiCP(C, symmetrize="max").to_scipy()[0].toarray(), np.maximum(C, C.T))
    wrong[3, 5] += too_much
    for form in (*forms_of(wrong), exact):
        with pytest.raises(InputError, match="not symmetric"):
            EiCP(form)


def test_a_file_of_float32_may_be_too(rcd):
    C = np.abs(rounded_correlations(np.float32))
    np.save("c.npy", C)
    np.savez("dense.npz", C=C)
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(C))
    scipy.io.savemat("c.mat", {"C": C})
    files, largest = ["c.npy", "dense.npz", "sparse.npz", "c.mat"], np.linalg.eigvalsh(C)[-1]
    results = [rcd_dist.solve(EiCP(rcd_dist.load_matrix(file))) for file in files]
    results += run_in_process({"A": [C, *files]})
    assert [result.eigenvalue for result in results] == pytest.approx([largest] * 9, rel=1e-5)
    assert rcd("solve", "c.mat").status == 0
    np.save("upper.npy", np.triu(C))
    assert np.array_equal(rcd_dist.load_matrix("upper.npy").toarray(), np.triu(C))
    assert rcd("solve", "upper.npy").status == 2


@pytest.mark.parametrize("dtype", [bool, np.int8, np.uint8, np.int64])
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_duplicate_entries_are_summed_as_by_toarray(dtype, seed):
    random = np.random.default_rng(seed)
    rows, columns = np.sort(random.integers(0, 4, 30)), random.integers(0, 4, 30)
    data, pointers = random.choice([0, 64, 100], 30).astype(dtype), np.searchsorted(rows, range(5))
    compressed = (scipy.sparse.csr_array, scipy.sparse.csc_matrix)
    forms = [form((data, columns, pointers), shape=(4, 4)) for form in compressed]
    for A in (*forms, scipy.sparse.coo_array((data, (rows, columns)), shape=(4, 4))):
        dense = A.toarray().astype(float)
        assert np.array_equal(EiCP(A, symmetrize="max").to_scipy()[0].toarray(), np.maximum(dense, dense.T))
        assert np.array_equal(rcd_dist.LeastSquares(A, np.ones(4)).to_scipy()[0].toarray(), dense)
        scipy.sparse.save_npz("a.npz", A)
        assert np.array_equal(rcd_dist.load_matrix("a.npz").toarray(), dense)
        assert len(set(run_ids({"problem": {"A": [A, dense], "symmetrize": "max"}}))) == 1
        assert A.nnz == 30
