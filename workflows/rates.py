"""Runs rates.toml, and prints its measures beside the paper's bounds: python workflows/rates.py"""

from pathlib import Path

import numpy as np

import rcd_dist

ITERATIONS = [1, 2, 4, 8, 16]
# On random_spd, L_ij is at most 4 + 1/p. With a = 1 and uniform pairs, ν₂(Q) >= 1 / ((N - 1) max L_ij).
LARGEST_PAIR_CONSTANT = 4.1


def shares_of_bound(runs, measure, constant, steps_per_iteration):
    """The least mean of measure² so far, over constant (F(x⁰) - F*) / (k + 1), after each of ITERATIONS.

    The best objective found stands in for F*, which only lowers the bound.
    """
    squares = (runs[f"trace_{measure}"].fillna(0) ** 2).mean("run").values  # A run that has ended is at 0.
    gap = float(runs.trace_objective[0, 0] - runs.objective.min())
    return [squares[: t + 1].min() * (t * steps_per_iteration + 1) / (constant * gap) for t in ITERATIONS]


def linear_factors(runs):
    """For each run, by how much an iteration shrinks its gap to its own limit, from a gap of 0.01 down."""
    for iterations, objectives in zip(runs.trace_iteration.values, runs.trace_objective.values, strict=True):
        gaps = objectives - np.nanmin(objectives)
        late = (gaps < 0.01) & (gaps > 1e-11)
        yield np.exp(np.polyfit(iterations[late], np.log(gaps[late]), 1)[0])


def compare(dataset):
    N, is_smooth = dataset.n.values[0], dataset.trace_m3[:, 0].notnull()
    one, smooth = dataset.isel(run=dataset.solver == "1cd"), dataset.isel(run=is_smooth)
    two = dataset.isel(run=(dataset.solver == "2cd") & ~is_smooth)
    shares = {
        "Theorem 2, M1": shares_of_bound(one, "m1", 2 * N, N),
        "Theorem 5, M2": shares_of_bound(two, "m2", N, N // 2),
        "Theorem 6, M3": shares_of_bound(smooth, "m3", 2 * (N - 1) * LARGEST_PAIR_CONSTANT, N // 2),
    }
    return shares, list(linear_factors(one))


if __name__ == "__main__":
    shares, factors = compare(rcd_dist.run(Path(__file__).with_name("rates.toml")))
    print("Measured / bound after iteration", *(f"{t:8}" for t in ITERATIONS))
    for name, values in shares.items():
        print(f"{name:32}", *(f"{value:8.1e}" for value in values))
    print(f"Theorem 3: an iteration multiplies the gap by {min(factors):.2f} to {max(factors):.2f}.")
