"""The cost of one iteration of each solver in SciPy products."""

import argparse
from functools import partial

import numpy as np
from inputs import generated
from measure import in_turn, medians, print_header, print_machine, print_row

from rcd_dist import EiCP
from rcd_dist.problems.inputs.layouts import Layouts
from rcd_dist.solvers.base import Solver
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.dispatch import create_solver
from rcd_dist.solvers.driver.resources import layout_kind
from rcd_dist.solvers.stop import StopRules

KINDS = ("bands", "slots")
CASES = [
    ("2cd", {"step": "paper"}),
    ("2cd", {"step": "local"}),
    ("2cd", {"step": "exact"}),
    ("2cd", {"sampling": "shuffle"}),
    ("2cd", {"sampling": "streamed"}),
    ("dc", {"mu_per_n": 2}),
    ("dc", {}),
    ("spg", {}),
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

    def in_units(work) -> str:
        taken, unit = in_turn(work, product, repeats)
        return f"{taken / unit:.2f}"

    for name, settings in CASES:
        method, parameters = SOLVERS[name], SOLVERS[name].parameters.parse(settings)
        kind = layout_kind(problem.structure, method, parameters, StopRules())
        start = (problem.with_layout(kind, 0)[0] if kind else problem).at(problem.start_point(0))
        work = partial(
            iterate, create_solver(method, start, parameters, np.random.default_rng(0), StopRules())
        )
        cells.append(in_units(work))
    for kind in KINDS:
        cells.append(in_units(lambda kind=kind: Layouts(problem.A).get(kind)))
    return [*cells, f"{medians([product], repeats)[0]:.3f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[3_000_000, 10_000_000])
    parser.add_argument("--repeats", type=int, default=9)
    arguments = parser.parse_args()
    print_machine()
    labels = [" ".join([name, *(f"{key}={value}" for key, value in own.items())]) for name, own in CASES]
    columns = [iteration_costs(n, arguments.repeats) for n in arguments.n]
    print_header("Work", *(f"n = {n:,}" for n in arguments.n))
    names = [*(f"`{label}`" for label in labels), *(f"Making the {kind}" for kind in KINDS), "The unit"]
    for row in zip(names, *columns, strict=True):
        print_row(*row)


if __name__ == "__main__":
    main()
