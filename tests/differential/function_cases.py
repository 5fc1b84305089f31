"""Plain functions whose minimiser is known by construction, and CUTEst problems with stated optima."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from hard_matrices import pick

import rcd_dist


@dataclass
class FunctionCase:
    problem: Any
    least: float
    unit: float  # of the objective's changes
    accuracy: float = 1e-12  # of `least`, in that unit

    def warm_start(self, random):
        return self.problem.x0 + random.standard_normal(self.problem.n)

    def faults(self, result, problem, start, options):
        if "is not the derivative" in result.message:
            yield "a right derivative was doubted"
        if result.status == "diverged":
            yield "a bounded problem diverged"
        elif violation := problem.violation(result.x, 1e-9):
            yield violation
        gap = (result.objective - self.least) / self.unit
        if gap < -self.accuracy or (result.solved and gap > max(100 * options["tol"], self.accuracy)):
            yield f"the objective is {gap} above the optimum"


def function(random, is_constrained):
    """A strongly convex function, with the linear term that makes a drawn point meet the KKT conditions."""
    n, unit = int(random.integers(2, 9)), 2.0 ** pick(random, 0, 0, -200, -20, 40, 200)
    M, best = random.standard_normal((n, n)) / n, random.standard_normal(n) * (random.random(n) < 0.7)
    l1 = pick(random, np.zeros(n), random.random(n))
    is_active = (random.random(n) < 0.4) & pick(random, True, False)
    lower = np.where(is_active, best, -np.inf)
    a = random.standard_normal(n) if is_constrained else np.zeros(n)

    def slopes(x):
        return x + M.T @ np.tanh(M @ x)

    c = is_active * random.random(n) - slopes(best) - l1 * np.where(best, np.sign(best), 0.5) - a

    def fun(x):
        return unit * (x @ x / 2 + np.logaddexp(M @ x, -M @ x).sum() + c @ x)

    given = {"jac": lambda x: unit * (slopes(x) + c), "partial": lambda x, i: unit * (slopes(x) + c)[i]}
    problem = rcd_dist.function(
        fun,
        random.standard_normal(n),
        bounds=[(bound, None) for bound in lower],
        l1=unit * l1,
        **{name: given[name] for name in pick(random, (), ("jac",), ("partial",), ("jac", "partial"))},
        **({"a": a, "b": a @ best} if is_constrained else {}),
    )
    return FunctionCase(problem, fun(best) + unit * l1 @ np.abs(best), unit * n)


def cutest(random):
    """All of these are convex."""
    name, least = pick(
        random, ("TORSION1", -0.51851852), ("PORTFL3", 0.0327497293), ("HS28", 0.0), ("ZANGWIL2", -18.2)
    )
    return FunctionCase(rcd_dist.cutest(name), least, 1.0, accuracy=3e-8)
