"""A lasso path of 100 points in a sweep, against the paths of scikit-learn and celer at the same accuracy."""

import argparse
import statistics
import tempfile
import warnings
from functools import partial

import numpy as np
from celer import celer_path
from inputs import compact, public
from measure import print_header, print_machine, print_row, seconds
from sklearn.linear_model import lasso_path
from threadpoolctl import threadpool_limits

import rcd_dist

POINTS = 100
TOLERANCES = 10 ** -np.arange(2, 12, 0.5)


def objectives(X, y, alphas, weights):
    """`weights` has a column for each alpha."""
    return np.mean((y[:, None] - X @ weights) ** 2, axis=0) / 2 + alphas * np.abs(weights).sum(axis=0)


def sweep(file, least_ratio, **stop):
    """Return the solver time and the wall time of a new sweep, its alphas and its solutions."""
    ratios = {"from": 1, "to": least_ratio, "count": POINTS, "log": True}
    problem = {"kind": "lasso", "data": file, "alpha_ratio": ratios, "warm_start": "alpha_ratio"}
    with tempfile.TemporaryDirectory() as out:
        wall = seconds(
            lambda: rcd_dist.run({"problem": problem, "stop": stop}, out, workers=1, progress=False)
        )
        runs = rcd_dist.load_results(out)
        assert runs.solved.all()
        weights = np.column_stack([rcd_dist.load_solution(out, own) for own in runs.run_id.values])
    return float(runs.solve_seconds.sum()), wall, runs.alpha.values, weights


def compare(name, least_ratio, gap, rounds):
    file = public("libsvm", name)
    X, y = rcd_dist.load_libsvm(file)
    _, _, alphas, weights = sweep(file, least_ratio, tol=1e-11)
    best = objectives(X, y, alphas, weights)

    def is_accurate(weights):
        return np.max(objectives(X, y, alphas, weights) / best - 1) <= gap

    sparse, dense = compact(X).tocsc(), np.asfortranarray(X.toarray())
    peers = [
        partial(lasso_path, sparse, y, alphas=alphas, max_iter=10**6),
        partial(lasso_path, dense, y, alphas=alphas, max_iter=10**6),  # This forms the Gram matrix.
        partial(celer_path, sparse, y, "lasso", alphas=alphas, max_iter=1000),
    ]
    # Each peer gets the loosest tolerance that is enough. We keep our default.
    peers = [
        partial(own, tol=next(tol for tol in TOLERANCES if is_accurate(own(tol=tol)[1]))) for own in peers
    ]
    times = []
    for _ in range(rounds):
        solver, wall, _, weights = sweep(file, least_ratio)
        assert is_accurate(weights)
        times.append([solver, wall, *map(seconds, peers)])
    ours, wall, *theirs = map(statistics.median, zip(*times, strict=True))
    print_row(name, least_ratio, gap, *(f"{own:.3g}" for own in (ours, wall, *theirs, min(theirs) / ours)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--data", nargs="+", default=["w8a", "mushrooms"])
    arguments = parser.parse_args()
    print_machine()
    peers = "lasso_path, sparse", "lasso_path, dense", "celer_path"
    print_header("Data", "Least ratio", "Gap", "Solver time", "Whole sweep", *peers, "Ratio")
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in arguments.data:
            for least_ratio in (1e-2, 1e-3):
                compare(name, least_ratio, 1e-6, arguments.rounds)


if __name__ == "__main__":
    main()
