"""A user's `Problem`, the tags that it declares, and the solvers that it is offered."""

import dataclasses
import json

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist import InputError, solve
from rcd_dist.plugin import DispatchingSolver, Needs, Problem, Solver, Tags


class Nonnegative(Problem):
    """Least squares with x >= 0, whose objective is multiplied by `scale`."""

    def __init__(self, M, y, scale=1.0):
        self.M, self.y, self.scale, self.n = M, y, scale, M.shape[1]

    def objective(self, x):
        return self.scale * np.sum((self.M @ x - self.y) ** 2) / 2

    def gradient(self, x):
        return self.scale * self.M.T @ (self.M @ x - self.y)

    def project(self, x):
        return np.maximum(x, 0)

    def residual(self, x):
        return np.abs(np.minimum(x, self.gradient(x) / self.scale)).max()


class Cosine(Problem):
    """x = cos x, which has no objective."""

    n, tags = 1, Tags(fixed_point=True)

    def residual(self, x):
        return abs(x[0] - np.cos(x[0]))


class Picard(Solver):
    needs = Needs("fixed_point")

    def advance(self):
        self.x = np.cos(self.x)


@settings(max_examples=25)
@given(st.integers(0, 2**32), st.integers(1, 8), st.sampled_from([1e-100, 1e-6, 1, 1e9, 1e100]))
def test_auto_agrees_with_nnls_at_any_scale(seed, n, scale):
    random = np.random.default_rng(seed)
    M, y = random.standard_normal((3 * n + 2, n)), random.standard_normal(3 * n + 2)
    result = solve(Nonnegative(M, y, scale), tol=1e-9, seed=seed)
    assert (result.solved, result.picked) == (True, "pgd")
    assert result.x == pytest.approx(scipy.optimize.nnls(M, y)[0], abs=1e-7)


def test_a_prox_gives_the_soft_threshold():
    class Sparse(Problem):
        n, target = 3, np.array([3.0, 0.5, -2.0])

        def objective(self, x):
            return np.sum((x - self.target) ** 2) / 2 + np.abs(x).sum()

        def gradient(self, x):
            return x - self.target

        def prox(self, v, step=1.0):
            return np.sign(v) * np.maximum(np.abs(v) - step, 0)

        def residual(self, x):
            return np.abs(x - self.prox(self.target)).max()

    assert solve(Sparse(), "pgd", tol=1e-10).x == pytest.approx([2, 0, -1])


def test_a_step_out_of_the_domain_is_taken_back_and_an_unbounded_problem_diverges():
    class Barrier(Nonnegative):
        def objective(self, x):
            return np.sum(100 * x - np.log(x))

        def gradient(self, x):
            return 100 - 1 / x

        def project(self, x):
            return x

        def residual(self, x):
            return np.abs(self.gradient(x)).max()

    class Falling(Barrier):
        def objective(self, x):
            return -x @ x

        def gradient(self, x):
            return -2 * x

    assert solve(Barrier(np.eye(2), 0), start=[0.5, 1]).x == pytest.approx([0.01, 0.01])
    falling = solve(Falling(np.eye(2), 0))
    assert (falling.status, falling.solved) == ("diverged", False)


def test_a_problem_with_only_a_residual_takes_a_solver_that_needs_its_capability():
    result = solve(Cosine(), Picard, tol=1e-12)
    assert result.x == pytest.approx([0.7390851332151607])
    assert (result.solved, result.objective) == (True, result.residual)
    assert rcd_dist.plot_convergence(result).get_lines()
    with pytest.raises(InputError, match=r"with an objective, a gradient and a prox\. Write one whose needs"):
        solve(Cosine())
    with pytest.raises(InputError, match="it needs the capability 'fixed_point'"):
        solve(rcd_dist.EiCP([[1]]), Picard)


def test_a_solver_with_no_needs_is_offered_only_the_three_families():
    class Eager(Solver):
        @classmethod
        def objection(cls, structure, settings):
            return None

        def advance(self):
            pass

    with pytest.raises(InputError, match="only for the EiCP and composite problems"):
        solve(Cosine(), Eager)


@pytest.mark.parametrize("value", [("scipy",), "gradient", 3, lambda self: None])
def test_an_older_plugin_keeps_its_own_needs(value):
    older = type("Older", (Solver,), {"needs": value, "implementations": 2, "advance": lambda self: None})
    assert solve(rcd_dist.EiCP([[1]]), older).solved


def test_what_stays_unknown_does_not_fit():
    class Unsure(Cosine):
        tags = Tags(fixed_point=None, convex=True)

        def __init__(self, settles):
            self.tags = Tags(fixed_point=settles)

    result = solve(Unsure(True), Picard)
    assert (result.solved, result.convex) == (True, True)
    with pytest.raises(InputError, match="it needs the capability"):
        solve(Unsure(None), Picard)


def test_one_name_dispatches_by_needs():
    class Idle(Solver):
        needs = Needs("symmetric_pencil")

        def advance(self):
            pass

    class Either(DispatchingSolver):
        implementations = (Idle, Picard)

    assert [solve(problem, Either).solved for problem in (Cosine(), rcd_dist.EiCP([[1]]))] == [True, True]
    with pytest.raises(
        InputError, match="it is for the symmetric EiCP and problems with the capability 'fixed_point'"
    ):
        solve(rcd_dist.box_qp([[1]]), Either)


def test_a_method_that_changes_x_harms_nothing():
    class Careless(Cosine):
        def residual(self, x):
            residual, x[0] = super().residual(x), 99
            return residual

    assert solve(Careless(), Picard).trace.residual == solve(Cosine(), Picard).trace.residual


def test_a_solver_cannot_change_the_arrays_of_a_frozen_problem():
    @dataclasses.dataclass(frozen=True)
    class Distance(Problem):
        parts: dict
        n, offset = 2, np.ones(2)

        def residual(self, x):
            return np.abs(x - self.parts["target"]).max() + np.abs(x - self.offset).max()

    class Cheat(Solver):
        needs = Needs()

        def advance(self):
            self.problem.parts["target"][:] = self.problem.offset[:] = self.x

    problem = Distance({"target": np.ones(2)})
    assert solve(problem, Cheat, max_iter=3).status == "max_iter"
    assert (*problem.parts["target"], *Distance.offset) == (1, 1, 1, 1)
    assert problem.structure.nbytes == 32


def test_a_start_outside_the_domain_is_named():
    outside = type("Outside", (Cosine,), {"objective": lambda self, x: np.nan})
    assert solve(outside(), Picard).message.startswith("the objective is not finite at the start point")


def test_a_results_numbers_and_texts_can_be_written_as_json():
    values = {name: own for name, own in vars(solve(Cosine(), Picard)).items() if name not in ("x", "trace")}
    assert json.loads(json.dumps(values))["quantity"] == "objective"


def test_a_plugin_may_take_the_better_point_that_the_check_finds():
    class Stuck(Solver):
        def advance(self):
            self.x = self.problem.made_feasible(self.problem.at(self.x).Ax)

    problem = rcd_dist.EiCP(np.diag([1.0, 2.0]))
    warned = solve(problem, Stuck, start=[1, 0])
    assert (warned.eigenvalue, warned.solved, bool(warned.message)) == (1, True, True)
    helped = solve(problem, type("Helped", (Stuck,), {"takes_better_points": True}), start=[1, 0])
    assert (helped.eigenvalue, helped.message) == (pytest.approx(2), "")


@pytest.mark.parametrize(
    ("members", "fault"),
    [
        ({"residual": lambda self, x: -1.0}, r"line \d+: the residual is -1\. Return a norm"),
        ({"residual": lambda self, x: None}, "it returned None. Return one real number"),
        ({"residual": lambda self, x: x}, "Return one real number"),
        ({"project": lambda self, x: [1, 2]}, r"in the shape \(2,\)\. Return real ones in the shape \(1,\)"),
        ({"violation": lambda self, x: 0.0}, "uses the name 'violation' already"),
        ({"__init__": lambda self: setattr(self, "shift", 2)}, "uses the name 'shift' already"),
        ({"n": None}, "its n is None. Set n"),
        ({"tags": {"convex": True}}, "must be an rcd_dist.plugin.Tags"),
        ({"tags": Tags(composite=True)}, "those of an EiCP or a Composite"),
        ({"tags": Tags(gradient=True)}, "claim the method gradient"),
        ({"tags": Tags(fixed_point=True, metrics={"gap": ""})}, "no method for its metric 'gap'"),
    ],
)
def test_a_faulty_problem_is_explained(members, fault):
    with pytest.raises(InputError, match=fault):
        solve(type("Faulty", (Cosine,), members)(), Picard)


@pytest.mark.parametrize(
    ("declare", "fault"),
    [
        (lambda: Tags(convex="yes"), "Give True, False or None"),
        (lambda: Tags(quantity="gap"), "quantity 'gap'"),
        (lambda: Tags(better="higher"), "solvers minimise the objective"),
        (lambda: Tags(metrics=["gap"]), "a dict of descriptions"),
        (lambda: Needs(["gradient"]), "one by one"),
        (lambda: solve(Cosine(), type("Empty", (DispatchingSolver,), {})), "must list its implementations"),
    ],
)
def test_a_faulty_declaration_is_explained(declare, fault):
    with pytest.raises(InputError, match=fault):
        declare()
