"""Random matrices and data that are singular, reducible, badly scaled or slow to converge on."""

import numpy as np
import scipy.sparse as sp


def pick(random, *options):
    return options[random.integers(len(options))]


def size(random):
    return int(pick(random, random.integers(1, 6), random.integers(6, 32), *random.integers(32, 90, 2)))


def scales(random, n):
    """Positive factors: equal, spread over up to twelve decades, or tiny in a stretch of the rows."""
    return pick(
        random,
        np.ones(n),
        np.ones(n),
        10 ** random.uniform(-1, 1, n),
        10 ** random.uniform(-6, 6, n),
        np.where(np.arange(n) < random.integers(n + 1), 1.0, 1e-7),
    )


def unit(random):
    return pick(random, 1.0, 1.0, 1.0, 1e-9, 1e9, 1e-40, 1e40)


def path(n):
    return sp.diags_array([1.0, 1.0], offsets=[1, -1], shape=(n, n), format="csr")


def graph(random, n):
    """A dense adjacency matrix of zeros and ones."""
    A = np.zeros((n, n))
    match pick(random, "random", "sparse", "path", "star", "barbell", "components", "twins", "bipartite"):
        case "random":
            A = random.random((n, n)) < random.random()
        case "sparse":
            A = random.random((n, n)) < 2 / n
        case "path":
            A = np.eye(n, k=1)
        case "star":
            A[0] = 1
        case "barbell":
            A, (left, right) = np.eye(n, k=1), random.integers(1, n // 3 + 2, 2)
            A[:left, :left] = A[-right:, -right:] = 1
        case "components" if n > 1:
            cut = random.integers(1, n)
            A[:cut, :cut], A[cut:, cut:] = graph(random, cut), graph(random, n - cut)
        case "twins" if n > 1:
            A[: n // 2, : n // 2] = A[-(n // 2) :, -(n // 2) :] = graph(random, n // 2)
        case "bipartite":
            A[: n // 3, n // 3 :] = 1
    upper = np.triu(A, 1).astype(float)
    return upper + upper.T


def weighted(random, A, signed):
    upper = np.triu(random.standard_normal(A.shape) if signed else random.random(A.shape) + 0.01)
    return A * (upper + np.triu(upper, 1).T)


def semidefinite(random, n):
    """A positive semidefinite matrix of small integers, so that its null space is exact."""
    A, factor = graph(random, n), random.integers(-3, 4, (n, random.integers(1, 2 * n + 1)))
    laplacian = np.diag(A.sum(axis=1)) - A
    return pick(random, laplacian, laplacian, laplacian + np.eye(n), 1.0 * factor @ factor.T)


def indefinite(random, n):
    diagonal = pick(random, np.zeros(n), random.standard_normal(n), random.integers(-1, 3, n))
    return pick(random, weighted(random, graph(random, n), signed=True), -graph(random, n)) + np.diag(
        diagonal
    )


def congruent(M, factors):
    return M * np.outer(factors, factors)


def powers_of_two(factors):
    """Scaling by these keeps a singular matrix exactly singular."""
    return 2.0 ** np.round(np.log2(factors))


def features(random, n):
    """A data matrix that may be wide, or have empty, repeated, nearly equal or uncentred columns."""
    m = int(pick(random, 2, max(n // 2, 2), n + 1, 4 * n))
    X = random.standard_normal((m, n)) * (random.random((m, n)) < pick(random, 1, 1, 0.3))
    match pick(random, "plain", "plain", "binary", "repeated", "collinear", "uncentred", "empty"):
        case "binary":
            X = 1.0 * (X > 0)
        case "repeated":
            X = X[:, random.integers(n, size=n)]
        case "collinear":
            X = X[:, :1] + 10 ** random.uniform(-5, -1) * X
        case "uncentred":
            X += 10 ** random.uniform(0, 4, n) * (random.random(n) < 0.3)
        case "empty":
            X[:, random.random(n) < 0.3] = X[random.random(m) < 0.3] = 0
    return X * scales(random, n)
