"""The matrices that the benchmarks share. The public ones are in the folder that RCD_TEST_DATA names."""

import os
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.signal import lfilter
from sklearn.feature_extraction.text import TfidfTransformer

import rcd_dist
from rcd_dist.matrices.generators.catalogue import GENERATORS
from rcd_dist.problems.inputs.sparse import to_scipy


def public(*parts):
    if not os.environ.get("RCD_TEST_DATA"):
        sys.exit("Set RCD_TEST_DATA to the folder of public data; CONTRIBUTING.md lists its files.")
    return Path(os.environ["RCD_TEST_DATA"], *parts)


def real(name):
    folder, suffix = ("edges", "txt") if name in ("Email-Enron", "wiki-Vote") else ("mtx", "mtx")
    if public("mat", f"{name}.mat").exists():
        folder = suffix = "mat"
    return compact(rcd_dist.load_matrix(public(folder, f"{name}.{suffix}"), symmetrize="max"))


def generated(name, n, **parameters):
    rows = GENERATORS[name](n=n, **parameters).rows(0, n)
    return compact(rows if sp.issparse(rows) else to_scipy(rows, (n, n)))


def grid(*sides):
    A = sp.csr_array((1, 1))
    for side in sides:
        A = sp.kronsum(A, sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side)), format="csr")
    return compact(A)


def compact(matrix, form=sp.csr_array):
    """With the 32-bit indices on which SciPy and the peers are quickest."""
    matrix = form(matrix, dtype=float)
    matrix.indices, matrix.indptr = sp.safely_cast_index_arrays(matrix)
    return matrix


def dense_data(m, n, correlation, seed=0):
    """Gaussian features whose neighbours are correlated, and noisy targets that depend on a few of them."""
    random = np.random.default_rng(seed)
    X = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], random.standard_normal((m, n)))
    return X, _targets(X, min(m, n) // 10, random)


def text_data(m, n, words, seed=0):
    """Documents whose words follow Zipf's law, with tf-idf weights and rows of unit length."""
    random, chances = np.random.default_rng(seed), 1 / (np.arange(n) + 10)
    places = (
        np.arange(m).repeat(words),
        random.permutation(n)[random.choice(n, m * words, p=chances / chances.sum())],
    )
    X = TfidfTransformer().fit_transform(sp.csr_array((np.ones(m * words), places), shape=(m, n)))
    return compact(X), _targets(X, n // 20, random)


def _targets(X, count, random):
    signal = X[:, random.choice(X.shape[1], count, replace=False)] @ random.standard_normal(count)
    return signal + 0.3 * signal.std() * random.standard_normal(signal.size)


def laplacian(N):
    """The five-point Laplacian on the unit square, and the two coordinates of its N x N inner nodes."""
    line = np.arange(1, N + 1) / (N + 1)
    return compact(4 * sp.eye_array(N * N) - grid(N, N)), line.repeat(N), np.tile(line, N)


def torsion(N):
    """Elastic-plastic torsion, as Q, c and the two bounds."""
    Q, s, t = laplacian(N)
    distance = np.min([s, 1 - s, t, 1 - t], axis=0)
    return Q, np.full(N * N, -5 / (N + 1) ** 2), -distance, distance


def obstacle(N):
    """A loaded membrane above a wavy obstacle, with no upper bound."""
    Q, s, t = laplacian(N)
    return Q, np.full(N * N, -1 / (N + 1) ** 2), np.sin(3.2 * s) * np.sin(3.3 * t), np.full(N * N, np.inf)
