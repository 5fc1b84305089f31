"""A cyclic 1-CD pass on a sparse lasso against scikit-learn's, and the start of a new process.

w8a is measured too if RCD_TEST_DATA names the folder of public data.
"""

import os
import statistics
import subprocess
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from inputs import compact
from measure import print_header, print_machine, print_row, seconds
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path
from threadpoolctl import threadpool_limits

import rcd_dist
from rcd_dist.matrices.generators.random_data import RandomRegression
from rcd_dist.problems.inputs.sparse import to_scipy

FEW, MANY = 1, 6  # passes; the difference leaves out what each library does once
# m, n and the entries in a row. Each with 10^7 nonzeros is followed by those of ten times its size.
SHAPES = [
    (10**5, 10**5, 100),
    (10**5, 10**6, 1000),
    (10**6, 10**6, 100),
    (10**6, 10**5, 10),
    (10**7, 10**6, 10),
]
SMALL_PROBLEMS = {
    "lasso": "rcd_dist.solve(rcd_dist.lasso([[1, 2], [3, 4], [0, 1]], [1, 2, 3], 0.1))",
    "svm_dual": "rcd_dist.solve(rcd_dist.svm_dual([[1, 2], [3, 4], [0, 1]], [1, -1, 1]))",
    "eicp": "rcd_dist.solve(rcd_dist.EiCP([[2, 1], [1, 3]]))",
}


def generated(m, n, p):
    table = to_scipy(RandomRegression(m=m, n=n, p=p).rows(0, m), (m, n + 1)).tocsc()
    X, y = table[:, 1:], table[:, [0]].toarray().ravel()
    return X, y, 0.01 * np.abs(X.T @ y).max() / m


def cases():
    if folder := os.environ.get("RCD_TEST_DATA"):
        yield "w8a", *rcd_dist.load_libsvm(Path(folder, "libsvm", "w8a")), 1e-3
    for m, n, p in SHAPES:
        yield f"m = {m:,}, n = {n:,}", *generated(m, n, p)


def compare(name, X, y, alpha):
    X = compact(X, sp.csc_array)
    problem = rcd_dist.lasso(X, y, alpha)

    def ours(passes):
        return rcd_dist.solve(problem, "1cd", sampling="cyclic", tol=0, max_iter=passes, trace=False).x

    def theirs(passes, screening=False):
        options = {"tol": 0, "max_iter": passes, "check_input": False, "do_screening": screening}
        return lasso_path(X, y, alphas=[alpha], precompute=False, copy_X=False, **options)[1][:, 0]

    # Both do the very same steps.
    np.testing.assert_allclose(ours(MANY), theirs(MANY), atol=1e-9)
    rivals = (ours, theirs, partial(theirs, screening=True))
    rounds = [
        [(seconds(partial(run, MANY)) - seconds(partial(run, FEW))) / (MANY - FEW) for run in rivals]
        for _ in range(101 if X.nnz < 10**6 else 11 if X.nnz < 2 * 10**7 else 5)
    ]
    our_pass, *their_passes = np.median(rounds, axis=0)
    times = (f"{1e3 * value:.4g}" for value in (our_pass, min(their_passes)))
    print_row(
        name, f"{X.nnz:,}", *times, f"{our_pass / min(their_passes):.2f}", f"{1e9 * our_pass / X.nnz:.2f}"
    )


def new_process(code):
    run = partial(subprocess.run, [sys.executable, "-c", code], check=True)
    return statistics.median([seconds(run) for _ in range(8)][1:])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    print_machine()
    print_header("X", "Nonzeros", "Our pass (ms)", "scikit-learn's (ms)", "Ratio", "Our ns a nonzero")
    with threadpool_limits(1):
        for case in cases():
            compare(*case)
    print()
    print_header("A new process", "Seconds")
    print_row("Only imports numba and scipy.sparse", f"{new_process('import numba, scipy.sparse'):.2f}")
    for kind, code in SMALL_PROBLEMS.items():
        print_row(f"Solves a small `{kind}`", f"{new_process(f'import rcd_dist; {code}'):.2f}")
