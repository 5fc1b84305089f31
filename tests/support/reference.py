"""Plain NumPy and SciPy, which owe nothing to the code under test."""

from itertools import combinations

import numpy as np
import scipy.linalg
import scipy.sparse as sp


def residual(A, B, x):
    A = sp.csr_array(A)
    B = sp.eye_array(A.shape[0]) if B is None else sp.csr_array(B)
    nu = x @ (A @ x) / (x @ (B @ x))
    D = sp.diags_array(B.diagonal() ** -0.5)
    A, B, x = D @ A @ D, D @ B @ D, x / D.diagonal()
    s = abs(A).sum(axis=1).max() + abs(nu) * abs(B).sum(axis=1).max()
    return np.linalg.norm(np.minimum(x, (nu * (B @ x) - A @ x) / s)) / np.linalg.norm(x) if s else 0.0


def all_solutions(A, B=None):
    """Every eigenvalue of the EiCP, by trying every support. Needs simple eigenvalues."""
    n, found = len(A), []
    B = np.eye(n) if B is None else B
    for size in range(1, n + 1):
        for support in map(list, combinations(range(n), size)):
            block = np.ix_(support, support)
            values, vectors = scipy.linalg.eig(A[block], B[block])
            for nu, vector in zip(values, vectors.T, strict=True):
                if np.isfinite(nu) and nu.imag == 0:
                    x = np.zeros(n)
                    x[support] = vector.real * np.sign(vector.real.sum())
                    if x.any() and x.min() > -1e-10 and ((nu.real * B - A) @ x).min() > -1e-9:
                        found.append(nu.real)
    return np.unique(found)


def objective(A, B, x):
    a = x @ A @ x
    return np.log(x @ B @ x) - np.log(a) if a > 0 else np.inf


def gradient(A, B, x):
    return 2 * B @ x / (x @ B @ x) - 2 * A @ x / (x @ A @ x)


def project_by_sorting(y):
    y = y - y.max()
    falling = np.sort(y)[::-1]
    return np.maximum(y - ((np.cumsum(falling) - 1) / np.arange(1, y.size + 1)).max(), 0)


def model_step(A, B, x, i, j, rule):
    """Equation (19), for an A that is already shifted. Returns the new point and how often it was halved."""
    block = np.ix_([i, j], [i, j])
    norm_a, norm_b = np.linalg.norm(A[block], 2), np.linalg.norm(B[block], 2)
    if rule == "paper":
        L = 2 * len(x) * (norm_a / A.diagonal().min() + norm_b / B.diagonal().min())
    else:
        L = 2 * norm_a / (x @ A @ x) + 2 * norm_b / (x @ B @ x)
    g = gradient(A, B, x)
    d = np.zeros(len(x))
    d[i] = np.clip((g[j] - g[i]) / (2 * L), -x[i], x[j])
    d[j] = -d[i]
    halvings = 0
    while objective(A, B, x + d) > objective(A, B, x) + 1e-14:
        d, halvings = d / 2, halvings + 1
    return x + d, halvings


def banded(n, *bands):
    """Symmetric, from the diagonal outwards."""
    return scipy.linalg.toeplitz(np.r_[bands, np.zeros(n)][:n])
