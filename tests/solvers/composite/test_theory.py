"""The code against the paper's inequalities, with NumPy and SciPy's generic solvers as judges."""

from itertools import combinations

import numpy as np
import pytest
from composites import composites, make_case, stepped, stepper
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist.problems.composite.blocks import block_starts

pytestmark = pytest.mark.slow

STARTS = st.sampled_from(["random", "vertex", "zero", "uniform"])


def constants(case, problem):
    """L or P, by whether there is a constraint."""
    starts = block_starts(case.n, blocks=case.blocks)
    return (problem.smooth.lipschitz if case.a is None else problem.smooth.pair_lipschitz)(starts)


def choices(case):
    """Every block, or every pair of blocks."""
    count = len(case.blocks)
    return list(combinations(range(count), 1 if case.a is None else 2))


def coordinates(case, chosen):
    return np.concatenate([case.members[block] for block in chosen])


def paper_stepper(case, problem, x):
    return stepper(problem, x, step="paper", blocks=case.blocks)


@given(composites(least=2))
def test_the_constants_meet_assumptions_1_and_3(case):
    bounds, hessian = constants(case, case.problem()), case.worst_hessian()
    assert bounds.min() > 0
    for chosen in choices(case):
        members = coordinates(case, chosen)
        assert np.linalg.norm(hessian[np.ix_(members, members)], 2) <= bounds[[*chosen]].sum() * (1 + 1e-12)


@settings(max_examples=150)
@given(composites(least=2), STARTS)
def test_inequalities_9_and_22_hold_at_every_step(case, start):
    assume(options := choices(case))
    problem, random = case.problem(), np.random.default_rng(0)
    bounds, x = constants(case, problem), problem.start_point(0, start)
    state = paper_stepper(case, problem, x)
    for chosen in random.choice(options, 40):
        new, before = stepped(state, *chosen), case.objective(x)
        assert set(np.flatnonzero(new != x)) <= set(coordinates(case, chosen))
        promised = bounds[chosen].sum() / 2 * ((new - x) ** 2).sum()
        assert case.objective(new) <= before - promised + 1e-13 * (1 + abs(before))
        x = new
    assert state.objective() == pytest.approx(case.objective(x), abs=1e-11)


@settings(max_examples=150)
@given(composites(blocked=False, least=2), STARTS)
def test_the_sharper_steps_descend_and_the_exact_one_is_best(case, start):
    problem, random = case.problem(), np.random.default_rng(1)
    x = problem.start_point(1, start)
    for chosen in random.choice(choices(case), 10):
        rules = ("paper", "local") if case.a is None else ("paper", "local", "exact")
        points = [stepped(stepper(problem, x, step=rule), *chosen) for rule in rules]
        values = [case.objective(point) - case.objective(x) for point in points]
        assert max(values) <= 1e-13
        if case.form in ("convex", "squares") and (case.a is None or case.a[chosen].any()):
            fixed = ~np.isin(range(case.n), chosen)
            lower, upper = np.where(fixed, x, case.lower), np.where(fixed, x, case.upper)
            on_segment = type(case)(**vars(case) | {"lower": lower, "upper": upper})
            assert on_segment.steepest_slope(points[-1]) > -1e-9 or not case.M[:, chosen].any(axis=0).all()
        x = points[-1]


@settings(max_examples=150)
@given(composites(), STARTS, st.integers(0, 99))
def test_subproblems_4_and_19_agree_with_a_generic_solver(case, start, pick):
    problem, options = case.problem(), choices(case) or [(0, 0)]
    x, chosen = problem.start_point(pick, start), options[pick % len(options)]
    members, L = coordinates(case, sorted(set(chosen))), constants(case, problem)[[*chosen]].sum()
    assume(L > 1e-3)  # SLSQP is of no use on flatter ones.
    step = (stepped(paper_stepper(case, problem, x), *chosen) - x)[members]
    assert step == pytest.approx(case.model_step(x, L, members), abs=2e-6)


@given(composites(), STARTS)
def test_m1_and_m2_are_what_they_are_defined_as(case, start):
    problem, count = case.problem(), len(case.blocks)
    x, weights = problem.start_point(2, start), np.random.default_rng(2).uniform(0.5, 3, count)
    spread, factor = np.repeat(weights, case.blocks), 1 if case.a is None else count
    d = case.model_step(x, factor * spread, np.arange(case.n))
    measure = rcd_dist.m1 if case.a is None else rcd_dist.m2
    dual_norm = np.sqrt(((spread * d) ** 2 / spread).sum())
    assert measure(problem, x, weights, blocks=case.blocks) == pytest.approx(dual_norm, abs=5e-6)


@given(composites(constrained=True, forms=("convex", "robust"), penalties=["none"]))
def test_m3_is_the_gradient_less_its_best_multiple_of_a(case):
    x = case.problem().start_point(0, "random")
    g = case.gradient(x)
    rest = g - case.a * np.linalg.lstsq(case.a[:, None], g)[0]
    assert rcd_dist.m3(case.problem(), x) == pytest.approx(np.linalg.norm(rest), abs=1e-12)


@settings(max_examples=200)
@given(composites(forms=("indefinite", "convex")), STARTS, st.integers(0, 2**32))
def test_the_measures_vanish_at_stationary_points_and_only_there(case, start, seed):
    """c is chosen to make x stationary, then one entry is pushed. A linear program says if it still is."""
    random, x = np.random.default_rng(seed), case.problem().start_point(seed, start)
    x = np.where(np.abs(x) < 1e-9, 0, x)
    subgradient = case.l1 * np.where(x, np.sign(x), random.uniform(-1, 1, case.n))
    normal = random.random(case.n) * (1.0 * (x == case.upper) - (x == case.lower))
    case.y = -case.M @ x - subgradient - normal - (0 if case.a is None else random.normal() * case.a)
    measure = rcd_dist.m1 if case.a is None else rcd_dist.m2
    for push in (0, 1):
        case.y[random.integers(case.n)] += push * random.normal()
        problem, slope = case.problem(), case.steepest_slope(x, near=1e-12)
        values = [measure(problem, x, blocks=case.blocks), measure(problem, x, 7), problem.at(x).residual()]
        if push and slope < -1e-4:
            assert min(values) > 1e-7
        elif slope > -1e-12:
            assert max(values) < 1e-9
        assert push or slope > -1e-12


def pair_matrix(case, P, probabilities):
    """Section 3.3's Q."""
    Q = np.zeros((case.n, case.n))
    for (i, j), p in zip(choices(case), probabilities, strict=True):
        members = coordinates(case, (i, j))
        a = case.a[members]
        Q[np.ix_(members, members)] += p / (P[i] + P[j]) * (np.eye(a.size) - np.outer(a, a) / (a @ a or 1))
    return Q


@given(composites(least=3), STARTS)
def test_the_expected_decrease_behind_theorems_2_and_5(case, start):
    """The mean is over every choice, so it is exact."""
    assume(options := choices(case))
    problem, count = case.problem(), len(case.blocks)
    x = problem.start_point(3, start)
    after = np.mean([case.objective(stepped(paper_stepper(case, problem, x), *chosen)) for chosen in options])
    if case.a is None:
        promised = rcd_dist.m1(problem, x, blocks=case.blocks) ** 2 / (2 * count)
    else:
        promised = rcd_dist.m2(problem, x, blocks=case.blocks) ** 2 / (count - 1)
    assert case.objective(x) - after >= promised - 1e-12


@pytest.mark.parametrize("blocked", [False, True], ids=["scalars", "blocks"])
@pytest.mark.parametrize("theorem", [2, 5, 6])
def test_the_bounds_hold_on_averages_over_seeds(theorem, blocked):
    """For the mean over the steps so far, which the proofs bound and which is at least the least."""
    form, penalty = ("robust", "none") if theorem == 6 else ("indefinite", "both")
    case = make_case(theorem, 10, form, penalty, theorem > 2, blocked, holes=False)
    problem, options, count = case.problem(), choices(case), len(case.blocks)
    x, chances = problem.start_point(0, "random"), np.full(len(options), 1 / len(options))
    constant = 2 * count if theorem == 2 else count
    if theorem == 6:
        chances = np.random.default_rng(0).dirichlet(np.ones(len(options)))
        constant = 2 / np.linalg.eigvalsh(pair_matrix(case, constants(case, problem), chances))[1]
    measure = {2: rcd_dist.m1, 5: rcd_dist.m2}.get(
        theorem, lambda problem, x, blocks: rcd_dist.m3(problem, x)
    )
    squares, ends = [], []
    for seed in range(30):
        state, order = (
            paper_stepper(case, problem, x),
            np.random.default_rng(seed).choice(options, 60, p=chances),
        )
        points = [x, *(stepped(state, *chosen) for chosen in order)]
        squares.append([measure(problem, point, blocks=case.blocks) ** 2 for point in points[:-1]])
        ends.append(case.objective(points[-1]))
    # F* is at most the least end.
    shares = np.cumsum(np.mean(squares, axis=0)) / (constant * (case.objective(x) - min(ends)))
    assert 1e-3 < shares.max() <= 1


def test_theorem_3_the_rate_is_linear_on_a_nonconvex_box_qp():
    """Each run is measured against its own limit, with the error bound's τ of the face that it ends on."""
    random, n = np.random.default_rng(0), 12
    basis = np.linalg.qr(random.standard_normal((n, n)))[0]
    Q = basis * [-0.3, *random.uniform(0.5, 2, n - 1)] @ basis.T
    problem = rcd_dist.box_qp(Q, 0.05 * random.standard_normal(n), -1, 1)
    gaps, taus = [], []
    for seed in range(40):
        result = rcd_dist.solve(problem, "1cd", seed=seed, start="uniform", tol=0, max_iter=200)
        free = np.abs(result.x) < 1
        taus.append(1 / np.linalg.eigvalsh(Q[np.ix_(free, free)])[0])
        gaps.append(np.array(result.trace.objective) - result.objective)
        assert 0 < free.sum() < n
    mean, iterations, L = np.mean(gaps, axis=0), np.array(result.trace.iteration), np.diag(Q)
    late = (mean < 1e-3) & (mean > 1e-12)
    line, misfit, *_ = np.polyfit(iterations[late], np.log(mean[late]), 1, full=True)
    tau_L = max(1, 1 / np.sqrt(L.min()))
    promised = 1 - 1 / (n * (max(taus) * tau_L * (np.linalg.norm(Q, 2) + L.max()) + 1))
    assert late.sum() > 10
    assert misfit[0] < 0.02 * late.sum() * np.log(mean[late]).var()
    assert np.exp(line[0] / n) <= promised < 1


def test_the_limit_in_theorem_3_is_random():
    problem = rcd_dist.box_qp([[1, 2], [2, 1]], [-1, -1.2], 0, 1)
    ends = {rcd_dist.solve(problem, "1cd", seed=seed, start=[0.6, 0.6]).objective for seed in range(10)}
    assert sorted(ends) == pytest.approx([-0.7, -0.5])


def test_inequality_15_fails_where_an_l_is_above_1():
    problem = rcd_dist.box_qp([[4.0]])
    assert (rcd_dist.m1(problem, [1], 1), max(1, 1 / np.sqrt(4)) * rcd_dist.m1(problem, [1], 4)) == (4, 2)
