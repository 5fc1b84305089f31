"""Coordinate methods on several threads have the bits of one thread, however the threads are scheduled."""

import threading
from collections import Counter

import numpy as np
import pytest
from cases import pencils, regular
from composites import composites
from hypothesis import given, settings
from hypothesis import strategies as st
from resuming import numbers

import rcd_dist
from rcd_dist import EiCP, solve
from rcd_dist.kernels.runtime import relay
from rcd_dist.kernels.runtime.threads import thread_pool
from rcd_dist.plugin import PairSolver, Parameters


class Settings(Parameters):
    fails_at: int = -1


class Counting(PairSolver):
    """Its steps depend on how many came before, so any other order would show."""

    parameters, arrays, candidates = Settings, ("steps",), 3

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.steps = np.zeros(1, int)

    @staticmethod
    def score(move, data):
        return abs(move.slope)

    @staticmethod
    def step(move, data):
        data.steps[0] += 1
        return np.nan if data.steps[0] == data.fails_at else move.exact * (1 + data.steps[0] % 7 / 10)


@pytest.fixture(scope="module")
def calls():
    """Have every problem use every thread, in short spans, and count the calls that do."""
    count, in_turns = Counter(), relay._in_turns

    def always_shared(steps, rows, span):
        if not (relay.run_threads.count and span):
            return steps(None)
        count["shared"] += 1
        return in_turns(steps, span, relay.run_threads.count + 1)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rcd_dist.solvers.components.coordinate_loop.LEAST_ENTRIES", 1)
        patch.setattr(relay, "_ENTRIES_PER_SPAN", 40)
        for module in ("eicp.one_cd", "eicp.two_cd", "composite.one_cd", "composite.two_cd"):
            patch.setattr(f"rcd_dist.solvers.{module}.take_steps", always_shared)
        yield count


def assert_same_bits(problem, method, threads, **options):
    one, several = (solve(problem, method, threads=own, **options) for own in (None, threads))
    assert (numbers(several), several.trace.products) == (numbers(one), one.trace.products)


@settings(max_examples=30)
@given(pencils(largest=60), st.sampled_from(["1cd", "2cd", Counting]), st.integers(2, 4))
def test_small_pencils_whose_forms_cancel(calls, pencil, method, threads):
    assert_same_bits(EiCP(*pencil), method, threads, max_iter=20)


@settings(max_examples=30)
@given(composites(blocked=False), st.sampled_from(["uniform", "shuffle", "lipschitz"]))
def test_small_composite_problems(calls, case, sampling):
    problem = case.problem()
    method = "2cd" if problem.structure.tags.has("linear_constraint") else "1cd"
    assert_same_bits(problem, method, 2, sampling=sampling, max_iter=9)


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_that_really_overlap(calls, threads, monkeypatch):
    A, before = regular(70_001, p=6), calls["shared"]
    y = np.resize([1.0, -1.0], A.shape[0])
    for problem, method, options in (
        (EiCP(A), "2cd", {}),
        (EiCP(A, regular(70_001, p=3, seed=1)), "2cd", {"sampling": "shuffle", "step": "local"}),
        (EiCP(A), "1cd", {}),
        (EiCP(A), Counting, {}),
        (rcd_dist.logistic(A, y, alpha_ratio=0.1), "1cd", {"step": "local"}),
        (rcd_dist.svm_dual(A, y, 1.0), "2cd", {}),
    ):
        assert_same_bits(problem, method, threads, max_iter=3, **options)
    assert calls["shared"] >= before + 6 * 3 * 2
    monkeypatch.setattr("rcd_dist.problems.inputs.layouts._BEYOND_THE_CACHE", 1)
    monkeypatch.setattr("rcd_dist.problems.inputs.layouts._LEAST_SCATTERED_SHARE", -1)
    monkeypatch.setattr("rcd_dist.kernels.runtime.threads.CHUNK_SIZE", 2**14)
    assert solve(EiCP(A), "2cd", max_iter=4, threads=threads).layout_bytes
    assert_same_bits(EiCP(A), "2cd", threads, max_iter=4)


def test_a_pivot_keeps_to_one_thread(calls):
    before = calls["shared"]
    assert_same_bits(EiCP(regular(500)), "2cd", 2, sampling="almost_cyclic", max_iter=3)
    assert calls["shared"] == before


def test_a_rule_that_fails_on_any_thread_ends_the_run(calls):
    problem = EiCP(regular(20_000))
    for fails_at in range(5000, 5008):
        with pytest.raises(rcd_dist.InputError, match="the rule `step` returned NaN"):
            solve(problem, Counting, threads=2, fails_at=fails_at)


def test_one_thread_goes_on_alone_if_another_stops_running(calls, monkeypatch):
    """The other thread claims a span and never takes it, as if it had lost its core for good."""
    map_indices, gave_up = relay.map_indices, []

    def with_a_lost_claim(work, count):
        shared = next(
            cell.cell_contents for cell in work.__closure__ if type(cell.cell_contents) is relay.Relay
        )
        shared.state.view(np.int64)[1] += shared.span
        gave_up.extend(found := map_indices(work, count))
        return found

    monkeypatch.setattr(relay, "map_indices", with_a_lost_claim)
    assert_same_bits(EiCP(regular(500)), "2cd", 2, max_iter=3)
    assert [used for used, _, _ in gave_up] == [relay.GAVE_UP] * 6


@pytest.mark.parametrize(
    ("shared_seconds", "least", "most"), [(0.6, 0.6, 0.62), (1.3, 1, 1.03), (30, 1, 1.04)]
)
def test_threads_are_used_only_while_they_gain(monkeypatch, shared_seconds, least, most):
    class Clock:
        now = 0.0
        perf_counter = thread_time = classmethod(lambda cls: cls.now)

    lock = threading.Lock()

    def steps(shared):
        if shared is None:
            Clock.now += 1e-3
        with lock:
            if shared is not None and not shared.state.any():
                shared.state[:], Clock.now = 1, Clock.now + 1e-3 * shared_seconds
        return 1000, 0.0, 0

    monkeypatch.setattr(relay, "time", Clock)
    monkeypatch.setattr(relay, "usable_cores", lambda: 2)
    with thread_pool(64):
        for _ in range(2000):
            relay.take_steps(steps, 1000, 10)
    assert least <= Clock.now / 2 <= most
