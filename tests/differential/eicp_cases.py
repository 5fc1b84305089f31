"""Random EiCPs, and the judgement of a result by NumPy and LAPACK."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import reference
import scipy.linalg
import scipy.sparse as sp
from hard_matrices import congruent, graph, indefinite, path, pick, scales, semidefinite, size, unit, weighted

import rcd_dist

ROUNDING = 1e-13


def has_cluster_at_top(A, B, width):
    values = scipy.linalg.eigvalsh(A.toarray(), B.toarray())
    return values[-1] - values[-2] < width


@dataclass
class EiCPCase:
    A: Any
    B: Any
    largest: float | None  # the largest eigenvalue, where Perron and Frobenius say that it is a solution

    @property
    def problem(self):
        return rcd_dist.EiCP(self.A, self.B)

    def warm_start(self, random):
        """The best eigenvector of a block of the rows, or a vector that is tiny on most."""
        n = self.A.shape[0]
        x, block = np.zeros(n), slice(first := random.integers(n), first + random.integers(1, 90))
        x[block] = np.abs(np.linalg.eigh(sp.csr_array(self.A)[block, block].toarray())[1][:, -1])
        return pick(random, x, x + 1e-12, 10 ** random.uniform(-30, 0, n))

    def faults(self, result, problem, start, options):
        A, x, tol = sp.csr_array(self.A), result.x, options["tol"]
        B = sp.eye_array(A.shape[0]) if self.B is None else sp.csr_array(self.B)
        descends = options["solver"] not in ("scipy", "newton")  # These need not.
        if result.status == "diverged":
            if not options.get("mu_per_n") and descends:
                yield "a descent method diverged"
            return
        if x.min() < 0 or abs(x.sum() - 1) > 1e-9:
            yield "x is not on the simplex"
        D = sp.diags_array(B.diagonal() ** -0.5)
        nu, first = (z @ (A @ z) / (z @ (B @ z)) for z in (x, start))
        s = abs(D @ A @ D).sum(axis=1).max() + abs(nu) * abs(D @ B @ D).sum(axis=1).max()
        noise = 100 * ROUNDING * s * (x**2 @ B.diagonal()) / (x @ (B @ x))
        if abs(result.eigenvalue - nu) > noise:
            yield f"the eigenvalue is {nu}"
        if nu < first - noise - 100 * ROUNDING * abs(first) and descends:
            yield f"it ended below its start, {first}"
        if result.status != "converged":
            if (
                options["solver"] == "auto"
                and self.largest is not None
                and options["max_iter"] >= 2000
                and tol
                and not (tol < 1e-8 and has_cluster_at_top(A, B, 1e-8 * s))  # The manual states this limit.
            ):
                yield "auto did not converge"
            return
        if (residual := reference.residual(A, B, x)) > tol + ROUNDING:
            yield f"the residual is {residual}"
        if self.largest is None:
            return
        shortfall, is_warned = (self.largest - nu) / (s or 1), "largest" in result.message
        # A start that is spread over all rows has a share of 1 / √n of the Perron vector, or about that.
        is_spread = (
            self.B is None and not isinstance(options["start"], np.ndarray) and options["start"] != "vertex"
        )
        is_unchecked = is_spread and result.picked in ("lanczos", "perron")
        if shortfall > 4 * tol * (x.size**0.5 if is_unchecked else 1) + 2e-11 and not is_warned:
            yield f"the largest eigenvalue is {self.largest}"
        if is_warned and (shortfall < 3.9 * tol or "not be shown" in result.message):
            yield f"it warns, and the largest eigenvalue is {self.largest}"
        if is_warned and options["solver"] == "auto" and result.iterations < options["max_iter"]:
            yield "auto stopped short of the largest eigenvalue"


def eicp(random, needs_perron):
    if random.random() < 0.02:  # On a path, even a Krylov method takes about n steps.
        n = int(pick(random, 600, 3000, 12_000))
        return EiCPCase(path(n), None, 2 * np.cos(np.pi / (n + 1)))
    n, is_perron = size(random), needs_perron or random.random() < 0.5
    if is_perron:
        A = pick(random, graph(random, n), weighted(random, graph(random, n), signed=False))
        A += np.diag(pick(random, np.zeros(n), np.zeros(n), random.standard_normal(n), -A.sum(axis=1)))
        B = pick(random, None, None, np.eye(n))
    else:
        A = pick(random, indefinite(random, n), semidefinite(random, n), -semidefinite(random, n))
        B = pick(
            random, None, np.eye(n), np.eye(n) + graph(random, n), 0.1 * np.eye(n) + semidefinite(random, n)
        )
    factors = scales(random, n)
    A = congruent(A, factors) * unit(random)
    if B is not None:
        B = congruent(B, pick(random, factors, scales(random, n))) * unit(random)
    largest = None
    if is_perron:
        largest = scipy.linalg.eigvalsh(A if B is None else congruent(A, B.diagonal() ** -0.5))[-1]
    return EiCPCase(pick(random, A, sp.csr_array(A)), B, largest)


@dataclass
class PolynomialCase:
    """A problem with w = Σ λᵏ Mₖ x, whose solutions can be judged only by their residual."""

    problem: Any
    coefficients: list
    signs: tuple = (-1, 0, 1)

    def warm_start(self, random):
        return 10 ** random.uniform(-30, 0, self.problem.n)

    def faults(self, result, problem, start, options):
        x, value = result.x, result.eigenvalue
        if result.status == "diverged":
            if not options.get("mu_per_n") and options["solver"] != "scipy":
                yield "it diverged"
            return
        if x.min() < 0 or abs(x.sum() - 1) > 1e-9:
            yield "x is not on the simplex"
        if result.status != "converged":
            return
        d = self.coefficients[-1].diagonal() ** -0.5
        terms = [value**k * congruent(M, d) for k, M in enumerate(self.coefficients)]
        z, s = x / d, sum(abs(term).sum(axis=1).max() for term in terms)
        residual = np.linalg.norm(np.minimum(z, sum(terms) @ z / (s or 1))) / np.linalg.norm(z)
        if not residual <= options["tol"] + ROUNDING:
            yield f"the residual is {residual}"
        if np.sign(value) not in self.signs:
            yield "the eigenvalue has the wrong sign"


def lopsided(random, n):
    """A matrix that is not symmetric: signed, nonnegative, or triangular and so reducible."""
    A = pick(random, indefinite(random, n), graph(random, n)) * random.random((n, n))
    return pick(random, A, abs(A), np.triu(A), A * (random.random((n, n)) < 0.5))


def nonsymmetric(random):
    factors = scales(random, n := min(size(random), 40))
    A = congruent(lopsided(random, n), factors) * unit(random)
    B = pick(
        random, np.eye(n), np.eye(n) + abs(lopsided(random, n)), 0.1 * np.eye(n) + semidefinite(random, n)
    )
    B = congruent(B, factors) * unit(random)
    return PolynomialCase(rcd_dist.EiCP(A, B, symmetrize="none"), [-A, B])


def quadratic(random, is_symmetric):
    factors, sign = scales(random, n := min(size(random), 40)), pick(random, "positive", "negative")
    A, C = (side * (0.1 * np.eye(n) + semidefinite(random, n)) for side in (1, -1))
    B = indefinite(random, n) if is_symmetric else lopsided(random, n)
    A, B, C = (congruent(M, factors) for M in (A, B, C))
    problem = rcd_dist.quadratic_eicp(A, B, C, sign=sign, symmetrize=None if is_symmetric else "none")
    return PolynomialCase(problem, [C, B, A], (1 if sign == "positive" else -1,))
