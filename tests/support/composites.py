"""Random composite problems, each beside a plain NumPy statement of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize
import scipy.special
from cases import random_symmetric
from hypothesis import strategies as st

import rcd_dist
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.dispatch import create_solver
from rcd_dist.solvers.stop import StopRules

FORMS = ("indefinite", "convex", "squares", "logistic", "robust")
PENALTIES = ("none", "box", "l1", "both")


@dataclass
class Case:
    form: str
    M: Any  # Q or X
    y: Any  # c or the labels
    l1: Any
    lower: Any
    upper: Any
    a: Any
    b: float
    blocks: Any  # sizes

    @property
    def n(self):
        return self.M.shape[1]

    @property
    def members(self):
        return np.split(np.arange(self.n), np.cumsum(self.blocks)[:-1])

    def problem(self):
        smooth = {
            "squares": rcd_dist.LeastSquares,
            "logistic": rcd_dist.LogisticLoss,
            "robust": lambda X, y: rcd_dist.RobustLoss(X, y, 0.7),
        }.get(self.form, rcd_dist.Quadratic)(self.M, self.y)
        penalty = rcd_dist.Penalty(self.l1, self.lower, self.upper)
        return rcd_dist.Composite(smooth, penalty, None if self.a is None else (self.a, self.b))

    def f(self, x):
        z, y = self.M @ x, self.y
        if self.form == "logistic":
            return np.logaddexp(0, -y * z).mean()
        if self.form in ("squares", "robust"):
            return ((y - z) ** 2 / 2 if self.form == "squares" else np.log1p((y - z) ** 2 / 0.49)).mean()
        return x @ z / 2 + y @ x

    def gradient(self, x):
        z, y = self.M @ x, self.y
        if self.form == "logistic":
            return self.M.T @ (-y * scipy.special.expit(-y * z)) / y.size
        if self.form in ("squares", "robust"):
            return (
                self.M.T @ ((z - y) * (1 if self.form == "squares" else 2 / (0.49 + (z - y) ** 2))) / y.size
            )
        return z + y

    def worst_hessian(self):
        bend = {"squares": 1, "logistic": 0.25, "robust": 2 / 0.49}.get(self.form)
        return bend * self.M.T @ self.M / len(self.M) if bend else self.M

    def objective(self, x):
        assert (self.lower <= x).all()
        assert (x <= self.upper).all()
        assert self.a is None or abs(self.a @ x - self.b) <= 1e-11 * (1 + np.abs(self.a) @ np.abs(x))
        return self.f(x) + self.l1 @ np.abs(x)

    def steepest_slope(self, x, near=0.0):
        """The least directional derivative over feasible directions in the unit cube, by a linear program."""
        g, signs = self.gradient(x), np.sign(x) * (np.abs(x) > near)
        up, down = g + self.l1 * np.where(signs, signs, 1), -g - self.l1 * np.where(signs, signs, -1)
        room = [(0, float(free)) for free in (*(x < self.upper - near), *(x > self.lower + near))]
        balance = {} if self.a is None else {"A_eq": [[*self.a, *-self.a]], "b_eq": [0]}
        return scipy.optimize.linprog([*up, *down], bounds=room, **balance).fun

    def model_step(self, x, L, members):
        """The solution of (4), (7), (19) or (21) on these coordinates, by SLSQP on the two signs of x."""
        g, x, count = self.gradient(x)[members], x[members], len(members)
        l1, lower, upper = self.l1[members], self.lower[members], self.upper[members]
        both = np.hstack([np.eye(count), -np.eye(count)])

        def model(parts):
            s = both @ parts - x
            return g @ s + s @ (L * s) / 2 + l1 @ np.abs(both) @ parts, (g + L * s) @ both + l1 @ np.abs(both)

        bounds = scipy.optimize.Bounds(np.maximum([*lower, *-upper], 0), np.maximum([*upper, *-lower], 0))
        a = np.zeros(count) if self.a is None else self.a[members]
        keep = [scipy.optimize.LinearConstraint(a @ both, a @ x, a @ x)] if a.any() else []
        first, options = np.maximum([*x, *-x], 0), {"ftol": 1e-15, "maxiter": 500}
        found = scipy.optimize.minimize(
            model, first, jac=True, method="SLSQP", bounds=bounds, constraints=keep, options=options
        )
        return both @ found.get("x", first) - x


def make_case(seed, n, form, penalty, constrained, blocked=False, holes=True):
    """With `holes`, it has empty rows and columns, open sides, fixed coordinates and zeros in a."""
    random = np.random.default_rng(seed)

    def some(share):
        return random.random(n) < share * holes

    if form in ("indefinite", "convex"):
        M, y = random_symmetric(random, n, 0.6 if holes else 1, signed=True), random.standard_normal(n)
        M = M @ M / n + 0.1 * np.eye(n) if form == "convex" else M
    else:
        m = 3 * n + 4
        M = random.standard_normal((m, n)) * (random.random((m, n)) < 0.7) * ~some(0.15)
        M = 1.0 * (M > 0) if holes and seed % 4 == 1 else M  # The kernels have a way of their own for these.
        y = np.resize([1.0, -1.0], m) if form == "logistic" else random.standard_normal(m)
    inside = random.standard_normal(n)
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    if penalty in ("box", "both") or form == "indefinite":
        lower, upper = inside + [[-2], [2]] * random.random((2, n)) * ~some(0.1)
        if form != "indefinite":
            lower[some(0.3)], upper[some(0.3)] = -np.inf, np.inf
    l1 = 0.3 * random.random(n) * ~some(0.2) * (penalty in ("l1", "both"))
    a = random.choice([-1, 1], n) * random.uniform(0.3, 2, n) * ~some(0.25) if constrained else None
    cuts = np.flatnonzero(random.random(n - 1) < (0.4 if blocked else 1)) + 1
    return Case(form, M, y, l1, lower, upper, a, a @ inside if constrained else 0, np.diff([0, *cuts, n]))


@st.composite
def composites(draw, constrained=None, blocked=None, forms=FORMS, penalties=PENALTIES, least=1):
    flags = (draw(st.booleans()) if flag is None else flag for flag in (constrained, blocked))
    seed, n = draw(st.integers(0, 2**32)), draw(st.integers(least, 8))
    return make_case(seed, n, draw(st.sampled_from(forms)), draw(st.sampled_from(penalties)), *flags)


def stepper(problem, x, **settings):
    """1-CD or 2-CD at a copy of x. Its `step_on` takes the blocks to step on."""
    family = problem.structure.family
    method = SOLVERS["2cd" if family == "constrained" else "1cd"]
    parameters = method.parameters.parse(settings)
    return create_solver(method, problem.at(x.copy()), parameters, np.random.default_rng(0), StopRules())


def stepped(state, *blocks):
    state.step_on(np.array(blocks, np.uint32))
    return state.solution().copy()
