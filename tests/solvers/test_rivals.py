"""The methods that came after 2-CD and DC, step for step against plain NumPy."""

from collections import Counter
from functools import partial
from itertools import islice, pairwise

import numpy as np
import pytest
import reference
import rivals
import scipy.sparse as sp
import scipy.stats
from cases import STORED, random_symmetric, regular
from composites import FORMS, PENALTIES, composites, make_case
from hypothesis import given, settings
from hypothesis import strategies as st
from resuming import Saver, later_stored_runs, numbers
from resuming import solve as solve_with_monitor

import rcd_dist
from rcd_dist import EiCP, InputError, box_qp, simplex_qp, solve
from rcd_dist.matrices.generators.power_law import PowerLaw
from rcd_dist.solvers.components import sampling
from rcd_dist.solvers.composite import qcd as composite_qcd
from rcd_dist.solvers.composite.two_cd import CompositeTwoCd
from rcd_dist.solvers.eicp import qcd as eicp_qcd

VARIANTS = ("plain", "away", "pairwise")


def pencil(seed, n=14):
    """A and B, by turns: a graph, mixed signs, a diagonal B, and a B with mixed signs."""
    random = np.random.default_rng(seed)
    A, M = random_symmetric(random, n, 0.5, signed=seed % 4 > 0), random_symmetric(random, n, 0.3, True)
    if seed % 4 == 3:  # It needs no shift, so the norm of a block of A + shift B is exact.
        return np.abs(A) + np.eye(n), M @ M / n + np.eye(n)
    return A, np.diag(random.uniform(0.5, 2, n)) if seed % 4 == 2 else np.eye(n)


def iterates(problem, count, **options):
    """The start and the next iterates, and the shift."""
    seen = []
    metrics = {"seen": lambda x, _: len(seen.append(x) or seen)}
    result = solve(problem, tol=0, max_iter=count, metrics=metrics, start="random", **options)
    return seen, result.shift


def eicp_iterates(seed, count, **options):
    A, B = pencil(seed)
    ours, shift = iterates(EiCP(A, B if seed % 4 > 1 else None), count, seed=seed, **options)
    return A + shift * B, B, ours


@pytest.mark.parametrize(
    ("solver", "rule", "options"),
    [
        ("bdca", rivals.bdca, {}),
        ("bdca", rivals.bdca, {"mu_per_n": 20}),
        ("sbas", rivals.sbas, {}),
        ("sbas", rivals.sbas, {"beta": 0.3}),
        ("fista", rivals.eicp_fista, {}),
    ],
)
def test_a_gradient_method_follows_its_rule_on_the_eicp(solver, rule, options):
    for seed in range(8):
        A, B, ours = eicp_iterates(seed, 8, solver=solver, **options)
        assert np.array(ours[1:]) == pytest.approx(
            np.array([*islice(rule(A, B, ours[0], **options), 8)]), abs=1e-8
        )


def test_the_boost_and_the_momentum_save_iterations():
    problem = EiCP(reference.banded(40, 2, 1))
    dc, bdca = (solve(problem, solver, mu_per_n=20).iterations for solver in ("dc", "bdca"))
    assert bdca < dc / 10
    assert solve(problem, "fista").iterations < solve(problem, "pgd").iterations / 3


@pytest.mark.parametrize("form", FORMS)
def test_fista_follows_its_rule_on_composite_problems(form):
    for seed, penalty in enumerate(PENALTIES):
        case = make_case(seed, 12, form, penalty, constrained=seed % 2 == 0)
        ours, _ = iterates(problem := case.problem(), 10, solver="fista")
        theirs = rivals.composite_fista(case, ours[0], problem.lipschitz.max())
        assert np.array(ours[1:]) == pytest.approx(np.array([*islice(theirs, len(ours) - 1)]), abs=1e-8)


@pytest.fixture
def drawn(monkeypatch):
    """The sets that qcd draws, as one array for each iteration."""
    sets = []

    def draw(n, q, random):
        sets.append(np.concatenate([*sampling.draw_subsets(n, q, random)]).reshape(-1, q))
        yield sets[-1].ravel()

    for module in (eicp_qcd, composite_qcd):
        monkeypatch.setattr(module, "draw_subsets", draw)
    return sets


def assert_takes_steps(ours, step, sets, q):
    x = ours[0]
    for own, after in zip(sets, ours[1:], strict=True):
        assert own.shape == (len(x) // min(q, len(x)), min(q, len(x)))
        for J in own:
            x = step(x, J)
        assert after == pytest.approx(x, abs=1e-10)
    sets.clear()


@pytest.mark.parametrize("q", [2, 5, 99])
def test_qcd_follows_its_rule(drawn, q):
    for seed in range(8):
        A, B, ours = eicp_iterates(seed, 6, solver="qcd", q=q)
        assert_takes_steps(ours, partial(rivals.qcd_step, A, B), drawn, q)
        case = make_case(seed, 12, FORMS[seed % 5], PENALTIES[seed % 4], constrained=True, holes=False)
        ours, _ = iterates(case.problem(), 3, solver="qcd", q=q)
        assert_takes_steps(ours, partial(rivals.composite_qcd_step, case), drawn, q)


def test_qcd_draws_every_set_equally_often():
    random = np.random.default_rng(0)
    sets = np.concatenate([batch for _ in range(1500) for batch in sampling.draw_subsets(7, 3, random)])
    counts = Counter(map(frozenset, sets.reshape(-1, 3).tolist()))
    assert ({*map(len, counts)}, len(counts)) == ({3}, 35)
    assert scipy.stats.chisquare([*counts.values()]).pvalue > 1e-3


def test_a_step_of_qcd_reads_only_its_own_rows():
    """An iteration then costs about one product, however many steps it has."""
    A = regular(20_000)
    for problem, most in ((EiCP(A), 1.1), (simplex_qp(A), 2.1)):
        assert 0.9 < np.diff(solve(problem, "qcd", q=8, max_iter=1).trace.products)[0] < most


def frank_wolfe_steps_compared(ours, *problem):
    """Compare each step with NumPy's. Leave out those in which a tie lets rounding choose a vertex."""
    compared, noise = 0, 1e-7 * np.random.default_rng(0).standard_normal(len(ours[0]))
    for before, after in pairwise(ours):
        one, other = (
            rivals.frank_wolfe_step(*problem[:2], before, *problem[2:], own) for own in (noise, -noise)
        )
        if np.allclose(one, other, rtol=0, atol=1e-10):
            assert after == pytest.approx(one, abs=1e-8)
            compared += 1
    return compared


@pytest.mark.parametrize("variant", VARIANTS)
def test_frank_wolfe_follows_its_rule_on_the_simplex(variant):
    simplex, compared = (np.zeros(14), np.full(14, np.inf), np.ones(14), 1, variant), 0
    for seed in range(2, 4):
        A, B, ours = eicp_iterates(seed, 8, solver="frank_wolfe", variant=variant)
        f, g = partial(reference.objective, A, B), partial(reference.gradient, A, B)
        compared += frank_wolfe_steps_compared(ours, f, g, *simplex)
    ours, _ = iterates(simplex_qp(Q := B + A / 9), 8, solver="frank_wolfe", variant=variant)
    assert compared + frank_wolfe_steps_compared(ours, lambda x: x @ Q @ x / 2, Q.dot, *simplex) >= 20


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("constrained", [False, True])
def test_frank_wolfe_follows_its_rule_on_other_bounded_sets(variant, constrained):
    compared = 0
    for seed, form in enumerate([*FORMS[:4], "indefinite", "indefinite"]):
        case = make_case(seed, 9, form, "box", constrained, holes=form == "indefinite")
        ours, _ = iterates(case.problem(), 12, solver="frank_wolfe", variant=variant)
        rest = case.lower, case.upper, case.a, case.b, variant
        compared += frank_wolfe_steps_compared(ours, case.f, case.gradient, *rest)
    assert compared >= 30


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from(FORMS), st.booleans(), st.sampled_from(VARIANTS[1:]))
def test_frank_wolfe_descends_to_a_stationary_point(seed, form, constrained, variant):
    case = make_case(seed, 1 + seed % 7, form, "box", constrained, holes=form == "indefinite")
    result = solve(
        case.problem(), "frank_wolfe", variant=variant, tol=1e-9, start=("random", "vertex")[seed % 2]
    )
    assert (result.status, result.objective) == (
        "converged",
        pytest.approx(case.objective(result.x), abs=1e-11),
    )
    assert case.steepest_slope(result.x, near=1e-7) > -1e-6
    assert np.diff(result.trace.objective).max(initial=0) < 1e-11


def test_frank_wolfe_finds_the_bounds_that_the_constraint_implies():
    Q, c, inf = np.diag([1.0, 2, 3]), [1, -4, 0], np.inf
    bounded = [
        {"lower": 0, "a": [1, 2, 3], "b": 2},
        {"lower": [0, -inf, 0], "upper": [inf, 1, 1e30], "a": [1, -2, 3], "b": 2},
        {"lower": [-inf, 0, -1], "upper": [inf, 1, 1], "a": [2, 1, 0], "b": 1},
    ]
    for options in bounded:
        problem = box_qp(Q, c, **options)
        found = solve(problem, "frank_wolfe", variant="away", tol=1e-10)
        assert found.x == pytest.approx(solve(problem, tol=1e-10).x, abs=1e-8)
    unbounded = [{}, {"lower": 0}, {"lower": 0, "a": [1, -1, 1]}, {"lower": 0, "a": [1, 1, 0], "b": 1}]
    with_l1 = rcd_dist.Composite(rcd_dist.Quadratic(Q), rcd_dist.Penalty(1, -1, 1))
    for problem in (*(box_qp(Q, c, **options) for options in unbounded), box_qp(Q, c, 0, 1e20), with_l1):
        for solver in ("frank_wolfe", "search"):
            with pytest.raises(InputError, match="bounded"):
                solve(problem, solver)


def test_almost_cyclic_pairs_all_others_with_the_one_furthest_from_its_bounds(monkeypatch):
    case, orders, step_on = (
        make_case(3, 9, "convex", "box", constrained=True, holes=False),
        [],
        CompositeTwoCd.step_on,
    )
    monkeypatch.setattr(
        CompositeTwoCd, "step_on", lambda own, order: (orders.append(order), step_on(own, order))
    )
    ours, _ = iterates(case.problem(), 5, solver="2cd", sampling="almost_cyclic")
    x = ours[0]
    for order, after in zip(orders, ours[1:], strict=True):
        pivot = (np.abs(case.a) * np.minimum(x - case.lower, case.upper - x)).argmax()
        assert ({*order[1::2]}, sorted([*order[::2], pivot])) == ({pivot}, [*range(9)])
        for i in order[::2]:
            d = np.eye(9)[i] / case.a[i] - np.eye(9)[pivot] / case.a[pivot]
            ends = np.sort([(bound - x)[d != 0] / d[d != 0] for bound in (case.lower, case.upper)], axis=0)
            x = x + np.clip(-case.gradient(x) @ d / (d @ case.M @ d), ends[0].max(), ends[1].min()) * d
        assert after == pytest.approx(x, abs=1e-10)


@given(composites(blocked=False, least=3), st.integers(0, 9), st.integers(1, 6))
def test_the_rivals_go_on_bit_for_bit_on_composite_problems(case, pick, iteration):
    methods = [{"solver": "fista"}]
    if case.a is not None:
        methods += [{"solver": "qcd", "q": 3}, {"solver": "2cd", "sampling": "almost_cyclic"}]
    if case.problem().structure.is_polytope:
        methods += [{"solver": "frank_wolfe", "variant": variant} for variant in VARIANTS]
    method = methods[-pick % len(methods)]
    whole = solve_with_monitor(case.problem(), method, first := Saver(iteration))
    if first.saved:
        resumed = solve_with_monitor(case.problem(), method, second := Saver(resume_from=first.saved))
        assert (numbers(resumed), resumed.products, second.has_resumed) == (
            numbers(whole),
            whole.products,
            True,
        )


def test_their_stored_checkpoints_still_resume():
    for name, (problem, method) in later_stored_runs().items():
        monitor = Saver(resume_from=(STORED / "checkpoints-3" / f"{name}.npz").read_bytes())
        resumed, whole = (solve_with_monitor(problem, method, own, max_iter=4) for own in (monitor, None))
        assert (monitor.has_resumed, resumed.x) == (True, pytest.approx(whole.x, abs=1e-9)), name


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [{"solver": "fista"}, {"solver": "qcd"}, {"solver": "frank_wolfe", "variant": "away"}]
)
def test_the_rivals_solve_a_users_own_function(method):
    target = np.array([0.9, 0.5, -1, 0.2])
    smooth = rcd_dist.CustomSmooth(_distance, _slope, np.ones(4), data=target)
    result = solve(rcd_dist.Composite(smooth, rcd_dist.Penalty(lower=0), (1, 1)), tol=1e-9, **method)
    assert result.x == pytest.approx(reference.project_by_sorting(target), abs=1e-8)


def _distance(x, target):
    return ((x - target) ** 2).sum() / 2


def _slope(x, i, state, target):
    return x[i] - target[i]


@pytest.mark.parametrize("solver", ["pgd", "fista", "frank_wolfe"])
def test_a_quadratic_gives_the_same_bits_by_columns_by_rows_and_from_its_layout(monkeypatch, solver):
    for Q in (PowerLaw(n=5000).rows(0, 5000), random_symmetric(np.random.default_rng(0), 400, 1, True)):
        run = partial(solve, box_qp(sp.csr_array(Q), -0.5, -1, 1), solver, max_iter=5, tol=0)
        with monkeypatch.context() as patch:
            results = [run()]
            patch.setattr(rcd_dist.Composite, "with_layout", lambda own, *_: (own, []))
            results.append(run())
            patch.setattr("rcd_dist.problems.composite.smooth._DENSE_SHARE", 2)
            results.append(run())
        assert [result.layout_bytes > 0 for result in results] == [True, False, False]
        assert len({result.x.tobytes() for result in results}) == 1
