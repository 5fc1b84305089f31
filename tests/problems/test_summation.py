"""A run gives the same numbers in NumPy 2.2, which sums a long vector buffer by buffer, as in later ones."""

import numpy as np
import pytest
import scipy.sparse
from cases import regular
from numpy._core import _methods, fromnumeric

import rcd_dist
from rcd_dist.problems import summation

BUFFER, N = 8192, 8300


def pairwise(values):
    """The method of NumPy 2.3, in plain Python."""
    if len(values) > 128:
        half = len(values) // 2 - len(values) // 2 % 8
        return pairwise(values[:half]) + pairwise(values[half:])
    lanes, whole = values[:8], len(values) - len(values) % 8
    for start in range(8, whole, 8):
        lanes = [lane + value for lane, value in zip(lanes, values[start : start + 8], strict=True)]
    while len(lanes) > 1:
        lanes = [left + right for left, right in zip(lanes[::2], lanes[1::2], strict=True)]
    for value in values[whole:]:
        lanes[0] += value
    return lanes[0]


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("n", [BUFFER, BUFFER + 1, 20_011, 100_003])
def test_a_sum_is_pairwise_over_the_whole_vector(monkeypatch, n, is_split):
    if is_split:
        monkeypatch.setattr(summation, "_LONGEST_PAIRWISE", BUFFER)
    x = np.random.default_rng(n).standard_normal(2 * n)
    for vector in (x[:n], x[n:], x[::2], np.broadcast_to(0.1, n)):
        assert summation.vector_sum(vector) == pairwise(vector.tolist())


@pytest.fixture
def short_sums_only(monkeypatch):
    """Split sums as for NumPy 2.2, and fail on a sum, mean or variance that it would round differently."""

    def checked(reduce):
        def call(array, *arguments, **named):
            is_sum = reduce is not wrapped or arguments[0] is np.add
            assert not (is_sum and np.size(array) > BUFFER and np.asarray(array).dtype.kind == "f")
            return reduce(array, *arguments, **named)

        return call

    wrapped = fromnumeric._wrapreduction
    monkeypatch.setattr(summation, "_LONGEST_PAIRWISE", BUFFER)
    monkeypatch.setattr(_methods, "umr_sum", checked(_methods.umr_sum))
    monkeypatch.setattr(fromnumeric, "_wrapreduction", checked(wrapped))
    for reduce in (np.ndarray.sum, np.sum, np.mean, np.var):
        with pytest.raises(AssertionError):
            reduce(np.ones(N))


@pytest.mark.usefixtures("short_sums_only")
def test_no_run_leaves_a_long_sum_to_numpy():
    random, A = np.random.default_rng(0), regular(N, p=4)
    Q, y = A + 9 * scipy.sparse.eye_array(N), random.standard_normal(N)
    runs = [
        (rcd_dist.EiCP(A), ["auto", "1cd", "2cd", "cg", "perron", "search"]),
        (rcd_dist.simplex_qp(Q, y), ["auto", "2cd", "frank_wolfe"]),
        (rcd_dist.box_qp(Q, 0.3, 0.01, 1, a=1 + random.random(N), b=N / 7), ["auto", "pgd"]),
        (rcd_dist.box_qp(A, y), ["pgd"]),
        (rcd_dist.svm_dual(A, np.sign(y), 1.0), ["auto"]),
        *(
            (kind(A, np.sign(y), alpha_ratio=0.5, fit_intercept=True), ["auto"])
            for kind in (rcd_dist.lasso, rcd_dist.logistic, rcd_dist.robust)
        ),
    ]
    for problem, solvers in runs:
        for solver in solvers:
            rcd_dist.solve(problem, solver, max_iter=2 if solver == "search" else 20, tol=1e-3)
    rcd_dist.solve(runs[1][0], "2cd", sampling="lipschitz", max_iter=2)
