"""A user's rules in the loops of 1-CD and 2-CD, against the built-in methods and against plain NumPy."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import reference
import scipy.linalg
from cases import pencils, regular
from composites import composites, make_case
from hypothesis import given, settings
from hypothesis import strategies as st
from resuming import Saver, numbers
from resuming import solve as solve_with

import rcd_dist
from rcd_dist import EiCP, solve
from rcd_dist.plugin import CoordinateSolver, Move, PairSolver, Parameters
from rcd_dist.testing import check_solver

PLUGIN = Path(__file__).parents[2] / "workflows/coordinate_rules.py"
EXAMPLES = runpy.run_path(PLUGIN)
FIELDS = len(Move._fields)


class Mixed(Parameters):
    exact: float = 1.0
    model: float = 0.0
    constant: float = 0.0
    candidates: int = 1


class Logging:
    """Rules that can do all that the tests need, as each pair of rules takes seconds to compile."""

    parameters = Mixed
    arrays = ("log", "logged")

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.log, self.logged = np.zeros((100, FIELDS + 1)), np.zeros(1, int)

    @staticmethod
    def score(move, data):
        return abs(move.exact)

    @staticmethod
    def step(move, data):
        t = data.model * move.model if data.model else data.exact * move.exact + data.constant
        if data.logged[0] < len(data.log):
            row = data.log[data.logged[0]]
            row[0], row[1] = move.i, move.j
            for k, value in enumerate(move[2:]):
                row[2 + k] = value
            row[-1] = t
        data.logged[0] += 1
        return t


class Pairs(Logging, PairSolver):
    pass


class Singles(Logging, CoordinateSolver):
    pass


def logged_steps(problem, method, **options):
    """Return the start, each move of one iteration with the step that the rule asked for, and the result."""
    monitor = Saver()
    monitor.after_iteration = lambda state: setattr(monitor, "solver", state.solver)
    result = solve_with(problem, {"solver": method} | options, monitor, max_iter=1)
    rows = monitor.solver.log[: monitor.solver.logged[0]] if result.iterations else []
    steps = [(Move(int(row[0]), int(row[1]), *row[2:-1]), row[-1]) for row in rows]
    return problem.start_point(3), steps, result


def everything(result):
    return *numbers(result)[:2], *numbers(result)[3:], repr(result.trace.products), result.iterations


def with_custom_parts(case):
    """The same problem from functions of the user's."""

    def partial(x, i, state, data):
        return (data[0][i] * x).sum() + data[1][i]

    def prox(v, step, i, l1):
        return v - min(max(v, -step * l1[i]), step * l1[i])

    lipschitz = np.abs(case.M).sum(axis=1)
    smooth = rcd_dist.CustomSmooth(lambda x, _: case.f(x), partial, lipschitz, data=(case.M, case.y))
    bounds = {"lower": case.lower, "upper": case.upper}
    penalty = rcd_dist.CustomPenalty(lambda x, l1: l1 @ np.abs(x), prox, data=case.l1, **bounds)
    return rcd_dist.Composite(smooth, penalty, (case.a, case.b))


@given(pencils(largest=30), st.sampled_from([0, 1e-8]))
def test_the_exact_step_gives_the_bits_of_the_built_in_methods_on_the_eicp(pencil, tol):
    problem, stop = EiCP(*pencil), {"tol": tol, "max_iter": 70}
    for name, methods in (("2cd", (PairSolver, Pairs)), ("1cd", (CoordinateSolver, Singles))):
        expected = everything(solve(problem, name, **stop))
        assert everything(solve(problem, methods[0], **stop)) == expected
        found = solve(problem, methods[1], tol=0, max_iter=expected[-1])
        assert (found.x.tobytes(), repr(found.trace.products)) == (expected[0], expected[-2])
    paper = solve(problem, "2cd", step="paper", tol=0, max_iter=9)
    assert everything(solve(problem, Pairs, model=1, tol=0, max_iter=9)) == everything(paper)


@given(composites(blocked=False))
def test_the_exact_step_gives_the_bits_of_the_built_in_methods_on_composite_problems(case):
    problem, stop = case.problem(), {"tol": 0, "max_iter": 70}
    name, methods = ("1cd", (CoordinateSolver, Singles)) if case.a is None else ("2cd", (PairSolver, Pairs))
    if problem.structure.tags.has("linear_constraint") != (case.a is not None):
        return
    for method in methods:
        assert everything(solve(problem, method, **stop)) == everything(solve(problem, name, **stop))
    paper = solve(problem, name, step="paper", **stop)
    assert solve(problem, methods[1], model=1, **stop).x == pytest.approx(paper.x, abs=1e-9)


def test_an_iteration_of_several_batches_has_the_built_in_bits():
    class Inherited(PairSolver):
        def draw(self, count):
            return super().draw(count)

    problem = EiCP(regular(70_001, p=4))
    expected = everything(solve(problem, "2cd", max_iter=2))
    assert [everything(solve(problem, own, max_iter=2)) for own in (Pairs, Inherited)] == [expected] * 2


def test_rules_run_on_a_users_smooth_part_and_penalty():
    case = make_case(2, 7, "convex", "both", constrained=True)
    problem = with_custom_parts(case)
    assert everything(solve(problem, Pairs, max_iter=20, tol=0)) == everything(
        solve(problem, "2cd", max_iter=20, tol=0)
    )
    found = solve(problem, Pairs, exact=1.4, candidates=3, tol=1e-9)
    assert case.objective(found.x) == pytest.approx(solve(case.problem(), tol=1e-10).objective, abs=1e-7)


@given(pencils(largest=9), st.booleans(), st.sampled_from([0, -0.05, 0.01]), st.integers(1, 3))
def test_a_move_on_the_eicp_has_the_derivatives_and_is_taken_as_asked(pencil, is_pair, constant, candidates):
    options = {"exact": 0.5, "constant": constant, "candidates": candidates}
    x, steps, result = logged_steps(EiCP(*pencil), Pairs if is_pair else Singles, **options)
    A, B = pencil[0], np.eye(x.size) if pencil[1] is None else pencil[1]
    if result.status == "diverged":
        return
    assert len(steps) == (x.size // 2 if is_pair else x.size)
    for move, t in steps:
        d = np.eye(x.size)[move.i] - is_pair * np.eye(x.size)[move.j]
        x *= (
            (move.x_i + move.x_j) / (x[move.i] + x[move.j]) if move.x_i + move.x_j else 1
        )  # It may be scaled.
        assert (move.x_i, move.x_j) == pytest.approx((x[move.i], x[move.j]), abs=1e-13)
        slope = curvature = 0
        for sign, M in ((1, B), (-1, A + result.shift * B)):
            slope += sign * 2 * (d @ M @ x) / (x @ M @ x)
            curvature += sign * (2 * (d @ M @ d) / (x @ M @ x) - (2 * (d @ M @ x) / (x @ M @ x)) ** 2)
        assert (move.slope, move.curvature) == pytest.approx((slope, curvature), rel=1e-7, abs=1e-7)
        assert not is_pair or (move.low, move.high) == (-move.x_i, move.x_j)
        x += np.clip(t, move.low, move.high) * d
    assert result.x == pytest.approx(x / x.sum(), abs=1e-12)


@given(composites(blocked=False, least=2), st.sampled_from([0, -0.3, 0.01]), st.integers(1, 3))
def test_a_composite_move_has_the_derivatives_and_is_taken_as_asked(case, constant, candidates):
    problem = case.problem()
    is_pair = bool(problem.structure.tags.has("linear_constraint"))
    options = {"exact": 1.3, "constant": constant, "candidates": candidates}
    x, steps, result = logged_steps(problem, Pairs if is_pair else Singles, **options)
    previous = None
    for move, t in steps:
        d = np.eye(case.n)[move.i]
        if is_pair and case.a[move.i]:
            d[move.j] = -case.a[move.i] / case.a[move.j]
        # Two coordinates that are both free of the constraint step from the same gradient.
        is_second = is_pair and previous is not None and not (case.a[move.i] or case.a[move.j])
        at = previous if is_second else x
        previous = x if is_pair and not (case.a[move.i] or case.a[move.j] or is_second) else None
        assert (move.x_i, move.x_j) == pytest.approx((at[move.i], at[move.j]), abs=1e-12)
        assert move.smooth_slope == pytest.approx(case.gradient(at) @ d, abs=1e-10)
        values = np.where(np.abs(at) < 1e-14, 0, at)
        middle = move.smooth_slope + case.l1 @ (np.sign(values) * d)
        kink = case.l1 @ np.abs(d * (values == 0))
        assert move.slope == pytest.approx(middle - np.clip(middle, -kink, kink), abs=1e-10)
        assert move.curvature >= d @ case.worst_hessian() @ d - 1e-10
        ends = np.sort(np.array([case.lower - at, case.upper - at])[:, d != 0] / d[d != 0], axis=0)
        assert (move.low, move.high) == pytest.approx((ends[0].max(), ends[1].min()), abs=1e-12)
        assert move.low <= min(move.exact, move.model) <= max(move.exact, move.model) <= move.high
        x = x + np.clip(t, move.low, move.high) * d
    assert result.x == pytest.approx(x, abs=1e-11)
    assert result.objective == pytest.approx(case.objective(result.x), abs=1e-10)


def exact_step(A, x, i, j):
    """The best t on the segment, from the roots of the quotient's derivative."""
    d = np.eye(x.size)[i] - np.eye(x.size)[j]
    top, bottom = (
        np.polynomial.Polynomial([x @ M @ x, 2 * d @ M @ x, d @ M @ d]) for M in (A, np.eye(x.size))
    )
    roots = (top.deriv() * bottom - top * bottom.deriv()).cutdeg(2).roots()
    inside = [root.real for root in roots if not root.imag and -x[i] < root.real < x[j]]
    return max([*inside, -x[i], x[j]], key=lambda t: top(t) / bottom(t))


def uniform_pairs(random, n, count):
    pairs = random.integers(n, size=(count, 2), dtype=np.uint32)
    while (twins := pairs[:, 0] == pairs[:, 1]).any():
        pairs[twins, 1] = random.integers(n, size=twins.sum(), dtype=np.uint32)
    return pairs


@pytest.mark.parametrize("name", ["Relaxed", "Weighted", "Greedy"])
def test_the_manuals_methods_step_for_step(name):
    n, A = 21, regular(21, p=5).toarray()
    iterates = []
    solve(EiCP(A), EXAMPLES[name], seed=5, max_iter=4, until=lambda x, *_: iterates.append(x))
    x, random = EiCP(A).start_point(5), np.random.default_rng([5, 1])
    for found in iterates:
        if name == "Weighted":
            i, j = random.choice(n, (2, n // 2), p=0.8 * x + 0.2 / n)
            groups = np.column_stack([i, np.where(i == j, (i + random.integers(1, n, n // 2)) % n, j)])[
                :, None
            ]
        else:
            groups = uniform_pairs(random, n, n // 2 * (4 if name == "Greedy" else 1)).reshape(n // 2, -1, 2)
        for group in groups:
            g = reference.gradient(A, np.eye(n), x)
            i, j = max(group, key=lambda pair: (g[pair[1]] - g[pair[0]]) * exact_step(A, x, *pair))
            t = np.clip((1.3 if name == "Relaxed" else 1) * exact_step(A, x, i, j), -x[i], x[j])
            x[i], x[j] = x[i] + t, x[j] - t
        assert found == pytest.approx(x, abs=1e-11)
    assert len(iterates) == 4


def test_the_manual_shows_the_shipped_methods():
    manual = (PLUGIN.parents[1] / "docs/coordinate-methods.md").read_text()
    for definition in PLUGIN.read_text().split("\n\n\n")[1:]:
        assert definition.strip() in manual


def test_a_cyclic_draw_is_gauss_seidel_and_a_relaxed_one_is_sor():
    class Sor(Singles):
        def draw(self, count):
            return list(range(count))

    case = make_case(0, 8, "convex", "none", constrained=False, holes=False)
    lower = np.tril(case.M, -1) + np.diag(case.M.diagonal()) / 1.5
    x = np.zeros(8)
    for _ in range(5):
        x -= scipy.linalg.solve_triangular(lower, case.gradient(x), lower=True)
    assert solve(case.problem(), Sor, exact=1.5, start="zero", max_iter=5).x == pytest.approx(x, abs=1e-12)


@pytest.mark.parametrize("method", [Pairs, Singles])
def test_the_contract_holds(method):
    check_solver(method, exact=1.2, candidates=2)


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_checkpoint_holds_the_loop_the_arrays_and_a_new_x(is_declared):
    class Averaged(Pairs):
        if is_declared:
            checkpoint_state = ("before",)

        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.before = self.x.copy()

        def advance(self):
            super().advance()
            self.record("steps", self.logged[0])
            if self.random.random() < 0.3:
                self.x, self.before = (self.x + self.before) / 2, self.x.copy()

    for problem in EiCP(regular(30)), make_case(1, 8, "logistic", "both", constrained=True).problem():
        method = {"solver": Averaged, "exact": 1.2, "candidates": 2, "tol": 1e-13}
        whole = solve_with(problem, method, first := Saver(5))
        resumed = solve_with(problem, method, second := Saver(resume_from=first.saved))
        assert (second.has_resumed, everything(resumed)) == (True, everything(whole))
        assert resumed.trace.metrics["steps"][1:] == whole.trace.metrics["steps"][1:]


def test_a_setting_of_candidates_takes_the_place_of_the_class_attribute():
    class Two(Pairs):
        candidates = 2

    assert solve(EiCP(np.ones((6, 6))), Two, candidates=5, tol=0, max_iter=3).products == pytest.approx(16)


def test_x_can_be_replaced_but_not_changed_in_place():
    class Jump(PairSolver):
        def advance(self):
            self.x = self.target
            with pytest.raises(ValueError, match="read-only"):
                self.x[0] = 1

    problem, Jump.target = EiCP([[2, 1], [1, 2]]), [3, 3]
    result = solve(problem, Jump)
    assert (result.iterations, result.eigenvalue, result.x.tolist()) == (1, 3, [0.5, 0.5])
    Jump.target = [1, -1]
    with pytest.raises(rcd_dist.InputError, match="the new x is infeasible: entry 2"):
        solve(problem, Jump)


def test_draws_that_favour_a_large_residual_do_not_delay_the_stop():
    class Hub(PairSolver):
        def draw(self, count):
            pairs = super().draw(count)
            pairs[::2, 1] = 0
            pairs[pairs[:, 0] == pairs[:, 1], 0] = 1
            return pairs

    A = regular(4000).tolil()
    A[0, 1:200] = A[1:200, 0] = 1
    problem, residuals = EiCP(A), []
    result = solve(problem, Hub, tol=1e-5, until=lambda x, _, own: residuals.append(own.at(x).residual()))
    assert result.status == "converged"
    assert result.iterations <= 1.05 * (1 + np.argmax(np.array(residuals) <= 1e-5))


@settings(max_examples=25)
@given(
    composites(blocked=False, least=2), st.sampled_from([1e-150, 1e150]), st.sampled_from([-1, 2.5, 1e300])
)
def test_wild_steps_on_badly_scaled_problems_end_feasible_or_diverged(case, scale, factor):
    case.M = case.M * (scale if case.form in ("indefinite", "convex") else scale**0.5)
    try:
        problem = case.problem()
    except rcd_dist.InputError:
        return
    method = Pairs if problem.structure.tags.has("linear_constraint") else Singles
    result = solve(problem, method, exact=factor, candidates=2, max_iter=300)
    assert result.status == "diverged" or ((case.lower <= result.x) & (result.x <= case.upper)).all()
