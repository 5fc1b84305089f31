"""The kernels that work on four rows or columns at once give the bits of a plain loop, in every shape."""

import numpy as np
import pytest
import scipy.sparse as sp

import rcd_dist
from rcd_dist.kernels.linalg.packed import multiply_packed
from rcd_dist.problems.inputs.data_sets import columns_of

FORMS = [np.array, np.asfortranarray, lambda X: np.repeat(X, 2, 1)[:, ::2], sp.csc_array, sp.csr_array]


@pytest.mark.parametrize("n", [1, 3, 4, 5, 8, 11, 37])
def test_the_packed_product(n):
    random = np.random.default_rng(n)
    A, x, out = random.standard_normal((n, n)), random.standard_normal(n), np.empty(n)
    A += A.T
    multiply_packed(A[np.triu_indices(n)], x, out)
    assert np.array_equal(out, np.cumsum(A * x, axis=1)[:, -1])


@pytest.mark.parametrize("shape", [(1, 1), (3, 9), (4, 4), (9, 3), (14, 331), (8, 644)])
@pytest.mark.parametrize("entry", [1.0, 0.0, 1e-200])
def test_every_form_of_the_data_gives_the_same_columns_and_gradient(shape, entry):
    random = np.random.default_rng(0)
    X, y, w = random.standard_normal(shape), random.standard_normal(shape[0]), random.random(shape[1])
    X[shape[0] // 2, shape[1] // 2] = entry
    gradients = []
    for form in FORMS:
        columns = columns_of(form(X))
        assert np.array_equal(columns.to_scipy().toarray(), X)
        assert columns.transpose.data.size == np.count_nonzero(X)
        if columns.squared_norms is not None:
            assert np.array_equal(columns.squared_norms, np.cumsum(X * X, axis=0)[-1])
        # An empty column makes the matrix sparse, so that its columns are taken one by one.
        wider = rcd_dist.lasso(form(np.c_[X, 0 * y]), y, 0.1).at(np.append(w, 0)).gradient()[:-1]
        gradients += [wider, rcd_dist.lasso(form(X), y, 0.1).at(w).gradient()]
    assert all(np.array_equal(own, gradients[0]) for own in gradients)
    assert gradients[0] == pytest.approx(X.T @ (X @ w - y) / shape[0])
