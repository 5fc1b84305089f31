"""The time recorded for a wrapped library, against the same call made alone. It fails beyond 10%."""

import contextlib
import statistics
import sys
import warnings

import numpy as np
from inputs import generated
from measure import print_header, print_machine, print_row, seconds
from scipy.optimize import Bounds, minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso
from threadpoolctl import threadpool_limits

import rcd_dist
from rcd_dist.plugin import CallbackSolver, RestartSolver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.dispatch import create_solver
from rcd_dist.solvers.stop import StopRules

SIZES, ALPHA, SECONDS_FOR_REPEATS = (1_000, 10_000, 100_000), 1e-3, 10


def scipy_minimize(n):
    """Each of these functions returns a problem, a solver, and a function that calls the library alone."""
    A = generated("random_regular", n)
    problem = rcd_dist.EiCP(A)
    x = problem.start_point(0)

    def negated_quotient(x):
        Ax, squares = A @ x, x @ x
        quotient = x @ Ax / squares
        return -quotient, 2 * (quotient * x - Ax) / squares

    def call(iterations, callback=None):
        options = {"method": "L-BFGS-B", "bounds": Bounds(0, np.inf), "options": {"maxiter": iterations}}
        minimize(negated_quotient, x / np.linalg.norm(x), jac=True, tol=0, callback=callback, **options)

    class Wrapped(CallbackSolver):
        def run(self, callback):
            call(10**6, callback)

    return problem, Wrapped, call


def lbfgsb(n):
    problem, method = rcd_dist.EiCP(generated("random_regular", n)), SOLVERS["lbfgsb"]
    start, settings = problem.at(problem.start_point(0)), method.parameters()
    solver = create_solver(method, start, settings, np.random.default_rng(0), StopRules())

    def call(iterations):
        left = iter(range(iterations - 1))

        def count(_):
            if next(left, None) is None:
                raise TimeoutError

        with contextlib.suppress(TimeoutError):
            solver.run(count)

    return problem, method, call


def scikit_lasso(m):
    random = np.random.default_rng(0)
    X = np.asfortranarray(random.standard_normal((m, 100)) + random.standard_normal((m, 1)) / 5)
    y = X @ random.standard_normal(100) + random.standard_normal(m)

    def call(iterations):
        return Lasso(ALPHA, fit_intercept=False, max_iter=iterations, tol=0).fit(X, y).coef_

    class Wrapped(RestartSolver):
        def run(self, iterations):
            return call(iterations)

    return rcd_dist.lasso(X, y, ALPHA), Wrapped, call


def compare(case, size):
    """Print the median times, and return the median ratio of two that were taken in turn."""
    problem, solver, call = case(size)
    iterations = rcd_dist.solve(problem, solver).iterations
    whole = seconds(lambda: rcd_dist.solve(problem, solver))
    rounds = [
        (rcd_dist.solve(problem, solver).solve_seconds, seconds(lambda: call(iterations)))
        for _ in range(min(max(int(SECONDS_FOR_REPEATS / whole), 31), 101))
    ]
    recorded, alone = map(statistics.median, zip(*rounds, strict=True))
    ratio = statistics.median(own / other for own, other in rounds)
    times = f"{1e3 * alone:.4g}", f"{1e3 * recorded:.4g}", f"{ratio:.3f}"
    print_row(case.__name__, f"{size:,}", iterations, len(rounds), *times)
    return ratio


if __name__ == "__main__":
    warnings.simplefilter("ignore", ConvergenceWarning)
    print_machine()
    print_header("Call", "Size", "Iterations", "Repeats", "Milliseconds alone", "Recorded", "Ratio")
    sizes = [int(word) for word in sys.argv[1:]] or SIZES
    with threadpool_limits(1):
        ratios = [compare(case, size) for case in (scipy_minimize, lbfgsb, scikit_lasso) for size in sizes]
    sys.exit(0 if all(0.9 <= ratio <= 1.1 for ratio in ratios) else 1)
