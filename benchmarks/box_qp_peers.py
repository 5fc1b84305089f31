"""The whole call of `solve` against L-BFGS-B on convex box QPs, to one objective that NumPy checks."""

import time
from functools import partial

import numpy as np
from inputs import obstacle, real, torsion
from measure import print_header, print_machine
from race import Entrant, print_race, print_summary, race
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

import rcd_dist

GAP, PATIENCE = 1e-6, 60  # seconds for L-BFGS-B


def cases():
    for make in (torsion, obstacle):
        for N in (100, 200, 400):
            yield f"{make.__name__.capitalize()}, N = {N}", *make(N)
    Q = real("1138_bus")
    c, ones = np.random.default_rng(0).standard_normal(Q.shape[0]), np.ones(Q.shape[0])
    yield "1138_bus, x in [-1, 1]", Q, c, -ones, ones
    yield "1138_bus, x ≥ 0", Q, c, 0 * ones, np.inf * ones


def by_lbfgsb(Q, c, lower, upper, goal, memory):
    """It starts at the feasible point nearest to 0, and is stopped as soon as it sees the goal."""
    deadline = time.perf_counter() + PATIENCE

    def objective(x):
        value = x @ (Qx := Q @ x) / 2 + c @ x
        if value <= goal or time.perf_counter() > deadline:
            raise StopIteration(x.copy())
        return value, Qx + c

    options = {"maxcor": memory, "ftol": 0, "gtol": 0, "maxiter": 10**9, "maxfun": 10**9}
    start, bounds = np.clip(0, lower, upper), Bounds(lower, upper)
    try:
        return minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    except StopIteration as end:
        return end.value


def compare(name, Q, c, lower, upper):
    def objective(x):
        return x @ (Q @ x) / 2 + c @ x if ((lower <= x) & (x <= upper)).all() else np.inf

    best = rcd_dist.solve(rcd_dist.box_qp(Q, c, lower, upper), tol=1e-10).x
    assert np.abs(np.clip(best - (Q @ best + c) / Q.diagonal(), lower, upper) - best).max() < 1e-7
    goal = objective(best) + GAP * abs(objective(best))
    own = Entrant("auto", "", lambda: rcd_dist.solve(rcd_dist.box_qp(Q, c, lower, upper)).x)
    run = partial(by_lbfgsb, Q, c, lower, upper, goal)
    peers = [Entrant("L-BFGS-B", str(memory), partial(run, memory)) for memory in (1, 3, 10)]
    return print_race([name], race([own], peers, lambda x: objective(x) <= goal))


if __name__ == "__main__":
    print_machine()
    print("Convex box QPs; milliseconds\n")
    print_header("Problem", "`auto`", "L-BFGS-B", "Ratio")
    with threadpool_limits(1):
        print_summary("Ratio", [compare(*case) for case in cases()])
