"""Every solver and kind in the catalogues keeps the contract, and the contract catches what breaks it."""

import numpy as np
import pytest

import rcd_dist
from rcd_dist.plugin import CallbackSolver, Matrix, Needs, Problem, ProblemKind, RestartSolver, Solver, Tags
from rcd_dist.problems.catalogue import KINDS
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.testing import check_kind, check_solver

EICP = [{"A": np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 9]])}]


@pytest.mark.parametrize("name", [name for name, _ in SOLVERS])
def test_a_solver_keeps_the_contract_on_every_kind_that_it_accepts(name):
    results = check_solver(name)
    assert {result.status for result in results.values()} <= {"converged", "max_iter"}
    refuted = {
        key: own.message for key, own in results.items() if own.status == "converged" and not own.solved
    }
    # SLSQP may stop at a saddle point of this problem, and the check then says so.
    assert "no local minimum" in refuted.pop("scipy on densest_subgraph", "no local minimum")
    assert refuted == {}


def test_auto_solves_every_kind():
    results = check_solver("auto")
    assert {f"auto on {name}" for name, _ in KINDS} <= results.keys()
    assert [name for name, result in results.items() if not result.solved] == []


class Power(Solver):
    needs = Needs("perron", "identity_b")

    def advance(self):
        self.x = self.problem.made_feasible(self.problem.at(self.x).Ax)


class Unseeded(Power):
    def advance(self):
        self.x = self.problem.prox(self.x + np.random.default_rng().random(3))


class Forgetful(Power):
    checkpoint_state, step = (), 0.1

    def advance(self):
        self.step /= 2
        self.x = self.problem.prox(self.x - self.step * self.problem.at(self.x).gradient())


class Unsavable(Power):
    def advance(self):
        self.steps = iter(range(3))


class Boastful(Power):
    def objective(self):
        return -100.0


class Infeasible(Power):
    def advance(self):
        self.x = self.x - 1


class Fickle(Power):
    @classmethod
    def objection(cls, structure, settings):
        return None if structure.tags.has("perron") else "it wants to be sure"


class Pencil(ProblemKind):
    name, family = "pencil", "eicp"
    A: Matrix

    def build(self):
        return rcd_dist.EiCP(self.A)


@pytest.mark.parametrize(
    ("solver", "problems", "fault"),
    [
        (Unseeded, EICP, "the same seed gave other numbers"),
        (Forgetful, EICP, "a resumed run gave other numbers"),
        (Unsavable, EICP, "a checkpoint cannot hold .*steps"),
        (Boastful, EICP, "its method objective gave -100"),
        (type("Modest", (Power,), {"objective": lambda self: 1e9}), EICP, "its method objective gave 1000"),
        (Infeasible, EICP, "its x is infeasible"),
        (Fickle, [EICP[0] | {"kind": Pencil}], "a plan leaves it out, as it wants to be sure"),
        (type("Greedy", (Power,), {"needs": Needs()}), None, "on lasso: it accepts the problem, but raised"),
        (type("Choosy", (Power,), {"needs": Needs("magic")}), None, "nothing was tested"),
    ],
)
def test_a_broken_solver_is_caught(solver, problems, fault):
    with pytest.raises(AssertionError, match=fault):
        check_solver(solver, problems)


def test_wrapped_libraries_keep_the_contract():
    def step(problem, x):
        return problem.made_feasible(problem.at(x).Ax)

    class Calling(CallbackSolver):
        def run(self, callback):
            while True:
                self.x = step(self.problem, self.x)
                callback(self.x)

    class Restarting(RestartSolver):
        def run(self, iterations):
            for _ in range(iterations):
                self.x = step(self.problem, self.x)
            return self.x

    for solver in (Calling, Restarting):
        [result] = check_solver(solver, EICP).values()
        assert result.eigenvalue == pytest.approx(np.linalg.eigvalsh(EICP[0]["A"])[-1], 1e-4)


def test_a_plugins_kind_is_tested_with_the_solvers_that_only_its_built_problem_allows():
    assert {"lanczos on pencil", "eigsh on pencil", "2cd on pencil"} <= check_kind(Pencil).keys()


def test_a_kind_with_its_own_problem_keeps_the_contract():
    class Quartic(Problem):
        def __init__(self, n):
            self.n = n

        def objective(self, x):
            return np.sum(x**4 + (x - 1) ** 2)

        def gradient(self, x):
            return 4 * x**3 + 2 * (x - 1)

        def residual(self, x):
            return np.abs(self.gradient(x)).max()

    class QuarticKind(ProblemKind):
        name, family = "quartic", Quartic
        n: int

        def build(self):
            return Quartic(self.n)

    results = check_kind(QuarticKind)
    assert {name: result.solved for name, result in results.items()} == {
        "auto on quartic": True,
        "pgd on quartic": True,
        "fista on quartic": True,
        "scipy on quartic": True,
    }


def test_a_broken_kind_is_caught():
    class Shorter(Pencil):
        name = "shorter"

        def build(self):
            return rcd_dist.EiCP(self.A.to_scipy()[1:, 1:])

    class Gloomy(Pencil):
        name = "gloomy"

        def planned_tags(self):
            return Tags(perron=False)

    with pytest.raises(AssertionError, match="planned with n = 40, not 39"):
        check_kind(Shorter)
    with pytest.raises(AssertionError, match="has perron=True, but was planned with perron=False"):
        check_kind(Gloomy)
