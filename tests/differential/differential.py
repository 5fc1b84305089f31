"""Every solver on every kind that it accepts, on hard random problems, each result judged by NumPy or SciPy.

A seed fixes a whole case. This file is a program, because bounds checks must be on before numba is imported.
"""

import argparse
import faulthandler
import itertools
import os
import sys
import time
import traceback
import warnings
from collections import Counter
from functools import partial
from pathlib import Path

os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
sys.path.append(str(Path(__file__).parents[1] / "support"))

import composite_cases as composite
import function_cases
import numpy as np
from eicp_cases import eicp, nonsymmetric, quadratic
from hard_matrices import pick

import rcd_dist
from rcd_dist.problems.catalogue import KINDS
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.components.minimize import METHODS
from rcd_dist.solvers.dispatch import objection
from rcd_dist.solvers.driver.run import parse_options

BOTH = (False, True)
MAKERS = {
    "eicp": [partial(eicp, needs_perron=own) for own in BOTH],
    "nonsymmetric eicp": [nonsymmetric],
    "quadratic_eicp": [partial(quadratic, is_symmetric=own) for own in BOTH],
    "box_qp": [
        partial(composite.box_qp, is_constrained=a, is_polytope=b) for a in BOTH for b in (False, *BOTH)
    ],
    "svm_dual": [partial(composite.svm_dual, is_constrained=own) for own in BOTH],
    **{name: [getattr(composite, name)] for name in ("simplex_qp", "max_clique", "densest_subgraph")},
    **{
        name: [partial(composite.regression, kind=name)]
        for name in ("lasso", "elastic_net", "mcp", "scad", "logistic", "robust")
    },
    "CustomSmooth": [composite.custom],
    "function": [partial(function_cases.function, is_constrained=own) for own in BOTH],
    "cutest": [function_cases.cutest],
}
SETTINGS = {
    "1cd": {
        "sampling": ["uniform", "lipschitz", "cyclic", "shuffle"],
        "step": ["paper", "local"],
        "block_size": [1, 3],
    },
    "2cd": {
        "sampling": ["uniform", "shuffle", "streamed", "importance", "almost_cyclic", "lipschitz", "active"],
        "step": ["paper", "local", "exact"],
        "block_size": [1, 3],
    },
    "qcd": {"q": [2, 5, 1000]},
    "dc": {"mu_per_n": [0.01, 2.0, 50.0]},
    "bdca": {"mu_per_n": [0.01, 2.0, 50.0]},
    "frank_wolfe": {"variant": ["plain", "away", "pairwise"]},
    "eigsh": {"ncv": [3, 20]},
    "scipy": {"method": [*METHODS]},
}
LONG_RUN = 100_000  # iterations
SECONDS_TO_HANG = 600


def fits(case, options):
    try:
        parameters, _ = parse_options(options["solver"], {k: v for k, v in options.items() if k != "solver"})
    except rcd_dist.InputError:  # These settings exclude each other.
        return False
    return not objection(SOLVERS[options["solver"]], case.problem.structure, parameters)


def accepted_pairs():
    """Each kind with each solver that accepts one of its problems. `auto` is drawn most often."""
    pairs = []
    assert {kind for kind, _ in KINDS} <= MAKERS.keys()
    for kind in MAKERS:
        cases = [make(np.random.default_rng(seed)) for make in MAKERS[kind] for seed in range(4)]
        pairs += [(kind, name) for name, _ in SOLVERS if any(fits(case, {"solver": name}) for case in cases)]
    return pairs + [(kind, "auto") for kind in [*MAKERS, *["eicp", "box_qp"] * 8]]


def draw(seed, pairs, long_share):
    (kind, solver), random = pairs[seed % len(pairs)], np.random.default_rng(seed)
    while True:
        case, options = pick(random, *MAKERS[kind])(random), {"solver": solver}
        for name, values in SETTINGS.get(solver, {}).items():
            options |= pick(random, {}, {name: pick(random, *values)})
        if fits(case, options) and (solver != "scipy" or case.problem.n < 100):
            break
    options["start"] = pick(random, None, "random", "uniform", "vertex", "zero", case.warm_start(random))
    options |= {"seed": seed, "tol": pick(random, 1e-3, 1e-6, 1e-6, 1e-8, 1e-10, 1e-12)}
    options["max_iter"] = pick(random, 1, 70, 2000, 2000, 2000)
    if solver in ("search", "eigsh"):  # An iteration of these is a whole search.
        options["max_iter"] = pick(random, 1, 4, 20)
        if solver == "eigsh":  # Only this ends a call of ARPACK, which needs about n² products on a path.
            options["timeout"] = 5
    elif solver == "scipy":  # Some of its methods are very slow.
        options["timeout"] = 0.3
    elif random.random() < long_share and case.problem.n < 1000:
        options |= {"max_iter": LONG_RUN, "tol": pick(random, 0.0, 1e-12)}
    return kind, case, options


def run(case, options):
    """Return the result, or None if the run raised, and the faults."""
    problem = case.problem
    try:
        with warnings.catch_warnings(action="error"):
            result = rcd_dist.solve(problem, **options)
    except Exception:
        return None, [traceback.format_exc(limit=-3)]
    with np.errstate(all="ignore"):
        start = problem.start_point(options["seed"], options["start"])
        return result, list(case.faults(result, problem, start, options))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--rounds", type=int, help="stop after this many cases of each solver on each kind")
    parser.add_argument("--minutes", type=float, default=np.inf, help="stop after this time")
    parser.add_argument("--seeds", type=int, nargs="+", help="run only these cases")
    parser.add_argument("--long-share", type=float, default=0.01, help=f"of runs with {LONG_RUN} iterations")
    arguments = parser.parse_args()
    pairs, counts, end = accepted_pairs(), Counter(), time.monotonic() + 60 * arguments.minutes
    seeds = itertools.islice(
        itertools.count(arguments.first), arguments.rounds and arguments.rounds * len(pairs)
    )
    faulthandler.enable()
    for seed in arguments.seeds or seeds:
        faulthandler.dump_traceback_later(SECONDS_TO_HANG, exit=True)
        kind, case, options = draw(seed, pairs, arguments.long_share)
        result, faults = run(case, options)
        counts.update(["cases", result.status if result else "raised"])
        counts["long runs"] += bool(result and result.iterations >= LONG_RUN)
        counts["faulty"] += bool(faults)
        if faults:
            shown = {
                key: "array" if isinstance(value, np.ndarray) else value for key, value in options.items()
            }
            print(
                f"FAULT {seed} {kind} n={case.problem.n}: {'; '.join(faults)}\n  {shown}\n  {result}",
                flush=True,
            )
        if time.monotonic() > end:
            break
    print(f"{len(set(pairs))} pairs of a kind and a solver, up to seed {seed}: {dict(counts)}")
    sys.exit(counts["faulty"] > 0)


if __name__ == "__main__":
    main()
