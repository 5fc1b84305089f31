"""Grouping the converged runs of a nonconvex problem by the local solution that they found."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from rcd_dist.results.schema import PROBLEM_COLUMNS, problem_label

# Two values are different solutions if their relative difference exceeds this many times the tolerance.
_WELL_ABOVE_TOL = 100
# A quantity other than the objective must also differ by this fraction, or by that factor once more if that
# is less, as the residual is not relative to it. That of an EiCP is relative to the norms of the matrices.
_LEAST_GAP = 1e-4


class LocalSolutions(NamedTuple):
    runs: pd.DataFrame  # The rows of `runs_with_distinct_solutions` for one instance of a problem.

    @property
    def run(self) -> pd.Series:
        """A run that reached the best value."""
        return self.runs.loc[self.runs["minimised value"].idxmin()]

    @property
    def label(self) -> str:
        return problem_label(self.run) + str(self.run["which matrix"])

    @property
    def measure(self) -> str:
        """The name of the column by which the solutions are told apart."""
        return str(self.run["the quantity"])

    @property
    def distinct(self) -> int:
        """The number of different solutions."""
        return int(self.runs["solution number"].max()) + 1


def distinct_solutions(runs: pd.DataFrame) -> Iterator[LocalSolutions]:
    return by_problem(runs_with_distinct_solutions(runs))


def by_problem(runs: pd.DataFrame) -> Iterator[LocalSolutions]:
    """Yield the solutions of each problem in a result of `runs_with_distinct_solutions`.

    If each seed has its own matrix, these are the solutions of the matrix that has the most.
    """
    for _, group in runs.groupby(PROBLEM_COLUMNS, sort=False):
        instance = group["the instance"][group["solution number"].idxmax()]
        yield LocalSolutions(group[group["the instance"] == instance])


def runs_with_distinct_solutions(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `numbered_solutions` for the problems that have more than one solution."""
    found = numbered_solutions(runs)
    return found[found.groupby("the instance")["solution number"].transform("max") > 0]


def numbered_solutions(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the converged runs, numbered by final values that differ by far more than the tolerance.

    `runs` is that of a `Comparison`. Only runs on the same data are compared. The result gains `minimised
    value`, which is negated if higher is better, and `solution number`, which is 0 for the best
    solution. Solutions with the same value, such as x and -x, count as one. `which matrix` is text to put
    after the problem's label, and is empty unless each seed has its own matrix.
    """
    # A run that its own rule has ended may be far from any solution, and would blur those of the others.
    is_counted = runs["status"] == "converged"
    is_counted |= (runs["status"] == "rule_met") & ~is_counted.groupby(runs["the instance"]).transform("any")
    converged = runs[is_counted & ~runs["is refuted"] & ~runs["is convex"]]
    values = converged["the sign"] * converged["the value"]
    problems = converged["the instance"]

    def per_problem(column: pd.Series, how: str) -> pd.Series:
        return column.groupby(problems).transform(how)

    # The results of `solve` do not record their tolerance, but it is at least their residual.
    tolerances = converged["tol"].where(converged["status"] == "converged").fillna(converged["residual"])
    relative_gap, size = (
        (_WELL_ABOVE_TOL * per_problem(tolerances, "max")).clip(lower=1e-12),
        per_problem(values.abs(), "max"),
    )
    least_gaps = (
        relative_gap.clip(lower=(_WELL_ABOVE_TOL * relative_gap).clip(upper=_LEAST_GAP)) * size
    ).where(
        converged["the quantity"] != "objective",
        relative_gap * np.fmax(size, per_problem(converged["first objective"].abs(), "min")),
    )
    # If all eigenvalues are about 0, only those of the start points show the scale of their errors.
    least_gaps = np.fmax(
        least_gaps, relative_gap * per_problem(converged["first eigenvalue"].abs(), "median")
    )
    candidates = pd.DataFrame({"problem": problems, "value": values, "gap": least_gaps}).dropna(
        subset="value"
    )
    candidates = candidates.sort_values(["problem", "value"])
    # In ascending order, a value starts a new solution if it is over `gap` above the current one's first.
    numbers: list[int] = []
    current, limit = -1, 0.0
    for problem, value, gap in candidates.itertuples(index=False):
        is_new = problem != current or value > limit
        if problem != current:
            numbers.append(0)
        else:
            numbers.append(numbers[-1] + 1 if is_new else numbers[-1])
        current, limit = problem, value + gap if is_new else limit
    columns = {"solution number": np.array(numbers, int), "minimised value": candidates["value"]}
    found = converged.loc[candidates.index].assign(**columns).sort_index()
    is_per_seed = runs.groupby(PROBLEM_COLUMNS)["the instance"].transform("nunique")[found.index] > 1
    which = found["seed"].astype(object).map(", the matrix of seed {}".format).astype(object)
    return found.assign(**{"which matrix": which.where(is_per_seed, "")})
