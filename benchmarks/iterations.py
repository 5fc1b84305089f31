"""The cost of one iteration of each solver in SciPy products, and the gain from a second thread."""

import argparse
from functools import partial

import numpy as np
from inputs import generated
from measure import in_turn, print_header, print_machine, print_row

from rcd_dist import EiCP, solve
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS

CASES = [
    ("2cd", {"step": "paper"}),
    ("2cd", {"step": "local"}),
    ("2cd", {"step": "exact"}),
    ("2cd", {"sampling": "shuffle"}),
    ("2cd", {"sampling": "streamed"}),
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


def iteration_costs(n: int, repeats: int) -> list[str]:
    A = generated("random_regular", n)
    problem, cells = EiCP(A), []
    product = partial(A.dot, problem.start_point(0))
    for name, settings in CASES:
        method = SOLVERS[name]
        start = (problem if name == "2cd" else problem.laid_out()[0]).at(problem.start_point(0))
        state = method(start, method.parameters.parse(settings), np.random.default_rng(0))
        work, unit = in_turn(partial(iterate, state), product, repeats)
        cells.append(f"{work / unit:.2f}")
    work, unit = in_turn(partial(lay_out_anew, problem), product, repeats)
    return [*cells, f"{work / unit:.2f}", f"{unit:.3f} s"]


def lay_out_anew(problem: EiCP) -> None:
    problem.multipliers[0].layout = None
    problem.laid_out()


def print_gain_from_threads(n: int, repeats: int) -> None:
    problem = EiCP(generated("random_regular", n))

    def run(solver: str, threads: int) -> None:
        problem.multipliers[0].layout = None
        solve(problem, solver, threads=threads, trace=False)

    print_header(f"To 1e-6 at n = {n:,}", "1 thread (s)", "2 threads (s)", "Ratio")
    for solver in ("auto", "dc", "spg"):
        one, two = in_turn(partial(run, solver, 1), partial(run, solver, 2), repeats)
        print_row(f"`{solver}`", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[3_000_000, 10_000_000])
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    print_machine()
    labels = [" ".join([name, *(f"{key}={value}" for key, value in own.items())]) for name, own in CASES]
    columns = [iteration_costs(n, arguments.repeats) for n in arguments.n]
    print_header("Work", *(f"n = {n:,}" for n in arguments.n))
    for row in zip(
        [*(f"`{label}`" for label in labels), "Making the layout", "The unit"], *columns, strict=True
    ):
        print_row(*row)
    print()
    print_gain_from_threads(max(arguments.n), arguments.repeats)


if __name__ == "__main__":
    main()
