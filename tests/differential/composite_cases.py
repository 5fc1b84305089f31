"""Random composite problems of every kind, and the judgement of a result by NumPy and SciPy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
import scipy.special
from hard_matrices import (
    congruent,
    features,
    graph,
    indefinite,
    pick,
    powers_of_two,
    scales,
    semidefinite,
    size,
    unit,
)
from numba import njit

import rcd_dist

EPSILON = np.finfo(float).eps


@dataclass
class CompositeCase:
    problem: Any
    smooth: Any  # maps x to f and its gradient, and then to bounds on the sizes of the terms in both
    l1: Any = 0.0
    lower: Any = -np.inf
    upper: Any = np.inf
    a: Any = None
    b: float = 0.0
    is_convex: bool = False
    is_bounded: bool | None = True  # None where it is not known
    rivals: list = field(default_factory=list)  # points from a direct solve

    def warm_start(self, random):
        n = self.problem.n
        near = self.problem.residual_scale / np.sqrt(self.problem.lipschitz) * random.standard_normal(n)
        return pick(random, near, 1e3 * near, *self.rivals)

    def objective(self, x):
        """With its rounding error."""
        value, _, terms, _ = self.smooth(x.astype(np.longdouble))
        penalty = (self.l1 * np.abs(x)).sum()
        return float(value + penalty), float(20 * EPSILON * (terms + penalty))

    def step_length(self, x):
        """‖d‖_L for the proximal gradient step d, with its rounding error. No x + d is formed."""
        L, x = self.problem.lipschitz, x.astype(np.longdouble)
        _, gradient, _, terms = self.smooth(x)

        def step(g):
            d = np.clip(-x, (-g - self.l1) / L, (-g + self.l1) / L)
            return np.clip(d, self.lower - x, self.upper - x)

        multiplier = np.longdouble(0)
        if self.a is not None:
            low, high = np.longdouble(-700), np.longdouble(700)
            for _ in range(130):
                multiplier = 1e-150 * np.sinh(middle := (low + high) / 2)
                low, high = (
                    (middle, high) if self.a @ step(gradient + multiplier * self.a) > 0 else (low, middle)
                )
            gradient = gradient + multiplier * self.a
        d, noise = step(gradient), 20 * EPSILON * (np.abs(x) + (terms + self.l1) / L)
        if self.a is not None:  # Any coordinate may have to take up the rounding error of a'x.
            per_a = np.divide(1, np.abs(self.a), out=np.zeros(x.size), where=self.a != 0)
            noise = (
                noise
                + (np.abs(self.a) @ np.minimum(noise, self.upper - self.lower) + abs(self.a @ x - self.b))
                * per_a
            )
        return float(np.sqrt(L @ d**2)), float(np.sqrt(L @ noise**2))

    def faults(self, result, problem, start, options):
        x, tol = result.x, options["tol"]
        if "partial is not" in result.message:
            yield "a right derivative was doubted"
        if result.status == "diverged":
            if self.is_bounded:
                yield "a bounded problem diverged"
            return
        if (x < self.lower).any() or (x > self.upper).any():
            yield "x is outside its bounds"
        if self.a is not None:
            largest = np.abs(self.a) @ (
                np.abs(x) + np.abs(start) + problem.residual_scale / np.sqrt(problem.lipschitz)
            )
            if abs(self.a @ x - self.b) > 1e-9 * largest:
                yield f"a'x - b is {self.a @ x - self.b}"
        (value, noise), (first, first_noise) = self.objective(x), self.objective(start)
        if not abs(result.objective - value) <= 10 * noise + 1e-300:
            yield f"the objective is {value}"
        descends = options["solver"] != "scipy"  # Several of SciPy's methods need not.
        if descends and value > first + 100 * (noise + first_noise) + 1e-12 * problem.residual_scale**2:
            yield f"it ended above its start, {first}"
        if self.is_bounded is False and options["solver"] == "auto" and options["max_iter"] >= 2000:
            yield "auto did not notice that the problem is unbounded"
        if result.status != "converged":
            return
        length, length_noise = self.step_length(x)
        if length > tol * problem.residual_scale * 1.001 + length_noise:
            yield f"the residual is {length / problem.residual_scale}"
        if self.is_bounded is False and not result.message:
            yield "an unbounded problem converged"
        if self.is_convex and self.is_bounded and not result.message:
            least, least_noise = min(map(self.objective, [x, *self.rivals, *self.polished(x)]))
            allowed = max(tol, 1e-4) * (abs(least) + 1e-4 * problem.residual_scale**2) + 10 * (
                noise + least_noise
            )
            if value - least > allowed:
                yield f"the objective {least} can be reached"

    def polished(self, x):
        """What L-BFGS-B makes of x, within its orthant."""
        if self.a is not None:
            return []
        s = self.problem.residual_scale
        scale, signs = s / np.sqrt(self.problem.lipschitz), np.where(x < 0, -1, 1)
        has_kink = np.broadcast_to(self.l1, x.size) > 0
        lower = np.where(has_kink & (signs > 0), np.maximum(self.lower, 0), self.lower)
        upper = np.where(has_kink & (signs < 0), np.minimum(self.upper, 0), self.upper)

        def function(z):
            value, gradient, _, _ = self.smooth(z * scale)
            return (value + (self.l1 * signs * z * scale).sum()) / s**2, (
                gradient + self.l1 * signs
            ) * scale / s**2

        bounds, options = scipy.optimize.Bounds(lower / scale, upper / scale), {"maxiter": 300}
        z = scipy.optimize.minimize(function, x / scale, jac=True, bounds=bounds, tol=0, options=options).x
        return [np.clip(z * scale, lower, upper)]


def quadratic(Q, c):
    def smooth(x):
        terms = np.abs(Q) @ np.abs(x) + np.abs(c)
        return x @ (Q @ x / 2 + c), Q @ x + c, np.abs(x) @ terms, terms

    return smooth


def descent_along_null_space(Q, c, lower, upper, a):
    """The steepest slope of a convex QP along the rays in the unit cube on which it is linear."""
    rows, cube = Q if a is None else np.vstack([Q, a]), np.c_[-1.0 * np.isinf(lower), 1.0 * np.isinf(upper)]
    found = scipy.optimize.linprog(c, A_eq=rows, b_eq=np.zeros(len(rows)), bounds=cube)
    return -found.fun if found.success else np.nan


def box_qp(random, is_constrained, is_polytope):
    n, is_convex = size(random), random.random() < 0.7
    Q = semidefinite(random, n) if is_convex else indefinite(random, n)
    c = pick(random, -np.ones(n), random.integers(-3, 4, n) * 1.0, Q @ random.integers(-3, 4, n), np.zeros(n))
    inside, widths = random.integers(-2, 3, n) * pick(random, 0, 1), random.integers(0, 4, (2, n)) * 1.0
    for own in () if is_polytope else widths:
        own[random.random(n) < pick(random, 0, 0.5, 1, 1)] = np.inf
    lower, upper = inside - widths[0], inside + widths[1]
    a = pick(random, np.ones(n), random.integers(-2, 3, n) * 1.0) if is_constrained else None
    if a is not None and not a.any():
        a[0] = 1.0
    is_bounded = True if np.isfinite(widths).all() else None
    if is_convex:
        slope = descent_along_null_space(Q, c, lower, upper, a)
        is_bounded = True if slope < 1e-9 else False if slope > 0.1 else None
    rivals = [np.clip(np.linalg.lstsq(Q, -c)[0], lower, upper)] if is_convex and a is None else []

    factors, weight = powers_of_two(scales(random, n)), powers_of_two(unit(random))
    Q, c, lower, upper = (
        weight * congruent(Q, factors),
        weight * c * factors,
        lower / factors,
        upper / factors,
    )
    constraint = {} if a is None else {"a": a * factors, "b": float(a @ inside)}
    problem = rcd_dist.box_qp(pick(random, Q, sp.csr_array(Q)), c, lower, upper, **constraint)
    known = {"is_convex": is_convex, "is_bounded": is_bounded, "rivals": [x / factors for x in rivals]}
    return CompositeCase(problem, quadratic(Q, c), 0.0, lower, upper, **constraint, **known)


def simplex_qp(random):
    n, is_convex, weight = size(random), random.random() < 0.5, unit(random)
    Q = weight * congruent(semidefinite(random, n) if is_convex else indefinite(random, n), scales(random, n))
    c = weight * random.standard_normal(n) * pick(random, 0, 1)
    return CompositeCase(rcd_dist.simplex_qp(Q, c), quadratic(Q, c), 0.0, 0.0, np.inf, np.ones(n), 1.0)


def max_clique(random):
    A = graph(random, n := size(random))
    smooth = quadratic(-2 * A - np.eye(n), np.zeros(n))
    return CompositeCase(rcd_dist.max_clique(A), smooth, 0.0, 0.0, np.inf, np.ones(n), 1.0)


def densest_subgraph(random):
    A = graph(random, n := size(random))
    k, smooth = int(random.integers(1, n + 1)), quadratic(-2 * A - 2 * np.eye(n), np.zeros(n))
    return CompositeCase(rcd_dist.densest_subgraph(A, k), smooth, 0.0, 0.0, 1.0, np.ones(n), k)


def labels(random, X):
    """Two classes, which are separable in half of the cases."""
    scores = pick(random, X @ random.standard_normal(X.shape[1]), random.standard_normal(len(X)))
    return np.where(scores.argsort().argsort() < len(X) // 2, -1.0, 1.0)


def svm_dual(random, is_constrained):
    X = features(random, size(random) // 3 + 1)
    y, C = labels(random, X), 10 ** random.uniform(-3, 3)
    M = (X * y[:, None]).T

    def smooth(z):
        image, sizes = M @ z, np.abs(M) @ np.abs(z)
        terms = sizes @ (np.abs(image) + EPSILON * sizes) + np.abs(z).sum()
        return image @ image / 2 - z.sum(), M.T @ image - 1, terms, np.abs(M.T) @ sizes + 1

    problem = rcd_dist.svm_dual(X, y, C, fit_intercept=is_constrained)
    return CompositeCase(problem, smooth, 0.0, 0.0, C, y if is_constrained else None, is_convex=True)


def loss(kind, z, y):
    """The loss of each prediction, its derivative, and a bound on its second derivative."""
    if kind == "logistic":
        return np.logaddexp(0, -y * z), -y * scipy.special.expit(-y * z), 0.25
    if kind == "robust":
        return np.log1p((z - y) ** 2), 2 * (z - y) / (1 + (z - y) ** 2), 2.0
    return (z - y) ** 2 / 2, z - y, 1.0


def smooth_part_of_penalty(kind, w, alpha):
    """Each entry's value and derivative, with the default `l1_ratio` and `gamma`."""
    t = np.abs(w)
    if kind == "elastic_net":
        return alpha * t**2 / 4, alpha * w / 2
    if kind not in ("mcp", "scad"):
        return 0 * w, 0 * w
    first, gamma, bend = (0, 3.0, 3.0) if kind == "mcp" else (alpha, 3.7, 2.7)
    curved = np.clip(t, first, gamma * alpha) - first
    return -(curved**2) / (2 * bend) - alpha * np.maximum(t - gamma * alpha, 0), -np.sign(w) * curved / bend


def regression_smooth(kind, X, y, alphas):
    def smooth(w):
        (values, slopes, bend), (extra, extra_slopes) = (
            loss(kind, X @ w, y),
            smooth_part_of_penalty(kind, w, alphas),
        )
        sizes = np.abs(X) @ np.abs(w) + np.abs(y)
        terms = (values + (np.abs(slopes) + EPSILON * sizes) * sizes).mean() + np.abs(extra).sum()
        gradient_terms = np.abs(X.T) @ (bend * sizes + np.abs(slopes)) / len(X) + np.abs(extra_slopes)
        return values.mean() + extra.sum(), X.T @ slopes / len(X) + extra_slopes, terms, gradient_terms

    return smooth


def regression(random, kind):
    X = features(random, size(random))
    m, has_intercept = len(X), bool(random.random() < 0.3)
    y = labels(random, X)
    if kind != "logistic":
        y = pick(
            random,
            y,
            X @ random.standard_normal(X.shape[1]),
            random.standard_normal(m) + pick(random, 0, 1e4),
        )
        y = y * (1 if kind == "robust" else unit(random))
    alpha = pick(random, 0, 1e-6, 1e-2, 0.3, 2) * np.abs(X.T @ y).max() / m
    problem = getattr(rcd_dist, kind)(pick(random, X, sp.csr_array(X)), y, alpha, fit_intercept=has_intercept)
    alphas = np.r_[np.full(X.shape[1], alpha), [0.0] * has_intercept]
    X = np.column_stack([X, np.ones(m)]) if has_intercept else X

    norms = np.linalg.norm(X, axis=0) + ~X.any(axis=0)
    rivals = [np.linalg.lstsq(X / norms, y, rcond=1e-8)[0] / norms] if kind == "lasso" else []
    l1, is_convex = alphas / (2 if kind == "elastic_net" else 1), kind in ("lasso", "elastic_net", "logistic")
    return CompositeCase(
        problem, regression_smooth(kind, X, y, alphas), l1, is_convex=is_convex, rivals=rivals
    )


def robust_value(w, data):
    X, y = data
    return np.log1p((X @ w - y) ** 2).mean()


@njit
def robust_partial(w, i, errors, data):
    return (2 * errors / (1 + errors**2) * data[0][:, i]).mean()


@njit
def robust_move(i, step, errors, data):
    errors += step * data[0][:, i]


def custom(random):
    """Robust regression as a user would write it."""
    X = features(random, size(random) // 3 + 1)
    y, lower = (
        X @ random.standard_normal(X.shape[1]) + random.standard_cauchy(len(X)),
        pick(random, 0, -np.inf),
    )
    given = {"data": (np.ascontiguousarray(X), y), "state": lambda w, _: X @ w - y, "move": robust_move}
    smooth = rcd_dist.CustomSmooth(robust_value, robust_partial, 2 * (X**2).mean(axis=0), **given)
    problem = rcd_dist.Composite(smooth, rcd_dist.Penalty(lower=lower))
    return CompositeCase(problem, regression_smooth("robust", X, y, 0.0), lower=lower, is_bounded=None)
