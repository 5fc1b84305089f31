"""What a second thread gains on a whole `solve`, what it loses where it cannot help, and the limit."""

import argparse
import multiprocessing
import os
from contextlib import contextmanager
from functools import partial

import numpy as np
import scipy.sparse as sp
from inputs import generated
from measure import medians, print_header, print_machine, print_row, seconds

import rcd_dist
from rcd_dist.problems.inputs.layouts import Layouts
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.components.sampling import uniform_pairs
from rcd_dist.solvers.dispatch import create_solver
from rcd_dist.solvers.stop import StopRules


def solve(problem, solver, threads, **options):
    for matrix in getattr(problem, "multipliers", ()):
        matrix.layouts = Layouts(matrix.csr)  # Each run makes its own layout.
    return rcd_dist.solve(problem, solver, threads=threads, **options)


def print_gain(label, problem, solver, repeats, threads=2, **options):
    rivals = [partial(solve, problem, solver, count, **options) for count in (1, threads)]
    for count in (1, threads):  # This compiles the kernels.
        solve(problem, solver, count, **options | {"max_iter": 4})
    one, several = medians(rivals, repeats)
    print_row(label, f"`{solver}`", threads, f"{one:.3g}", f"{several:.3g}", f"{one / several:.2f}")


def sparse_lasso(n, per_column=10):
    random = np.random.default_rng(0)
    rows = random.integers(n, size=n * per_column, dtype=np.int32)
    X = sp.csc_array((random.standard_normal(rows.size), rows, np.arange(n + 1) * per_column), (n, n))
    y = X @ (random.standard_normal(n) * (random.random(n) < 0.05)) + 0.1 * random.standard_normal(n)
    return rcd_dist.lasso(X, y, alpha_ratio=0.05)


def spin():
    while True:
        pass


@contextmanager
def busy_processes(count):
    processes = [multiprocessing.Process(target=spin, daemon=True) for _ in range(count)]
    for process in processes:
        process.start()
    try:
        yield
    finally:
        for process in processes:
            process.terminate()


def print_limit(problem, repeats):
    """Steps never overlap. So their time with every entry in the cache bounds what any threads can reach."""
    results = [rcd_dist.solve(problem, "2cd", tol=0, max_iter=6, trace=False) for _ in range(repeats)]
    whole = np.median([own.solve_seconds - own.layout_seconds for own in results]) / (6 * (problem.n // 2))
    cached, random, method = (
        rcd_dist.EiCP(generated("random_regular", 4000)),
        np.random.default_rng(0),
        SOLVERS["2cd"],
    )
    rows = next(uniform_pairs(cached.n, 2**15, random))

    def take_steps():
        start = cached.at(cached.start_point(0))
        return partial(create_solver(method, start, method.parameters(), random, StopRules()).step_on, rows)

    serial = np.median([seconds(take_steps()) for _ in range(101)]) / (rows.size // 2)
    most = (f"{min(whole / serial, cores):.1f}" for cores in (8, 16))
    print_row(f"{problem.n:,}", f"{1e9 * whole:.0f}", f"{1e9 * serial:.0f}", f"{serial / whole:.2f}", *most)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    repeats, cores = arguments.repeats, os.cpu_count()
    print_machine()
    print_header("Problem", "Solver", "Threads", "One thread (s)", "These threads (s)", "Speed-up")
    problems = {
        n: rcd_dist.EiCP(generated("random_regular", n)) for n in {100, 10**4, 2 * 10**5, 10**6, *arguments.n}
    }
    for n in arguments.n:
        for solver in ("2cd", "1cd", "dc", "spg"):
            print_gain(f"EiCP, n = {n:,}", problems[n], solver, repeats)
    print_gain("Lasso, 3,000,000 columns", sparse_lasso(3 * 10**6), "1cd", repeats, max_iter=20)
    for n, rounds in ((100, 301), (10**4, 41), (2 * 10**5, 9)):
        print_gain(f"EiCP, n = {n:,}", problems[n], "2cd", rounds)
    print_gain("EiCP, n = 1,000,000", problems[10**6], "2cd", repeats, threads=8 * cores)
    for count in (1, cores):
        with busy_processes(count):
            print_gain(f"The same, {count} cores busy", problems[10**6], "2cd", 2 * repeats + 1)
    print()
    print_header(
        "n", "A step (ns)", "In the cache (ns)", "Serial share", *(f"At most, {k} cores" for k in (8, 16))
    )
    for n in arguments.n:
        print_limit(problems[n], repeats)


if __name__ == "__main__":
    main()
