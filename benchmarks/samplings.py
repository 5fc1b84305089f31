"""The samplings of 2-CD: iterations to a residual of 1e-6, and their time in iterations of uniform pairs."""

from statistics import median

from inputs import generated, real
from measure import print_header, print_machine, print_row

from rcd_dist import EiCP, solve

SAMPLINGS = ("uniform", "shuffle", "streamed", "almost_cyclic", "importance")
SEEDS, MOST_ITERATIONS, UNIT_ITERATIONS = range(5), 1000, 50


def cell(problem, sampling, largest):
    runs, costs = [], []
    for seed in SEEDS:
        unit = solve(problem, "2cd", seed=seed, tol=0, max_iter=UNIT_ITERATIONS, trace=False)
        runs.append(
            solve(problem, "2cd", sampling=sampling, seed=seed, max_iter=MOST_ITERATIONS, trace=False)
        )
        costs.append(runs[-1].solve_seconds / unit.solve_seconds * UNIT_ITERATIONS)
    good = sum(run.status == "converged" and run.eigenvalue > largest * (1 - 1e-6) for run in runs)
    if good < len(runs):
        return f"{good} of {len(runs)} arrive"
    return f"{median(run.iterations for run in runs)} ({median(costs):.0f})"


if __name__ == "__main__":
    print_machine()
    print_header("Matrix", *(f"`{sampling}`" for sampling in SAMPLINGS))
    matrices = {name: real(name) for name in ("karate", "ca-GrQc", "zenios", "Email-Enron")}
    for name, A in (matrices | {"`random_regular`, 10^5": generated("random_regular", 10**5)}).items():
        problem = EiCP(A)
        largest = solve(problem, "eigsh", tol=1e-10).eigenvalue
        print_row(name, *(cell(problem, sampling, largest) for sampling in SAMPLINGS))
