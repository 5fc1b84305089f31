"""The cost of one iteration of each solver on one thread, in SciPy products."""

import argparse
from functools import partial

import numpy as np
from measure import in_turn, print_header, print_machine, print_row

from rcd_dist import EiCP
from rcd_dist.matrices.regular import RandomRegular
from rcd_dist.problems.point import Point
from rcd_dist.problems.sparse import to_scipy
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS

CASES = [
    ("2cd", {"step": "paper"}),
    ("2cd", {"step": "local"}),
    ("2cd", {"step": "exact"}),
    ("2cd", {"sampling": "shuffle"}),
    ("dc", {"mu_per_n": 2}),
    ("dc", {}),
    ("spg", {}),
    ("auto", {}),
]


def iterate(state: Solver) -> None:
    """What the driver asks of a solver in each iteration."""
    state.advance()
    state.objective()
    state.residual_hint()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[3_000_000, 10_000_000])
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    print_machine()
    print_header("n", "Solver", "Iteration (s)", "`A @ x` (s)", "Units")
    for n in arguments.n:
        A = to_scipy(RandomRegular(n=n).rows(0, n), (n, n))
        problem = EiCP(A)
        x = problem.start_point(0)
        for name, settings in CASES:
            method = SOLVERS[name]
            state = method(
                Point(
                    problem.laid_out()[0] if name != "2cd" else problem,
                    x.copy(),
                ),
                method.parameters.parse(settings),
                np.random.default_rng(0),
            )
            work, unit = in_turn(partial(iterate, state), partial(A.dot, x), arguments.repeats)
            label = " ".join([name, *(f"{key}={value}" for key, value in settings.items())])
            print_row(f"{n:,}", f"`{label}`", f"{work:.3f}", f"{unit:.3f}", f"{work / unit:.2f}")


if __name__ == "__main__":
    main()
