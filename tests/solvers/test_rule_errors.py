"""A faulty rule fails its run with a message that names it and its line."""

import importlib
import inspect
import math
import re
import sys

import numpy as np
import pytest
from cases import regular
from numba import njit

from rcd_dist import EiCP, InputError, solve
from rcd_dist.kernels.runtime.jit import on_first_compilation
from rcd_dist.plugin import CoordinateSolver, PairSolver, Parameters

PROBLEM = EiCP(regular(20))
FACTOR = 1.0


def failure(method, **options):
    with pytest.raises(InputError) as raised:
        solve(PROBLEM, method, **options)
    return str(raised.value)


def place(function, offset=0):
    return f"test_rule_errors.py, line {inspect.getsourcelines(function)[1] + offset}: "


@njit
def unchecked(values, i):
    return values[i]


def plain_helper(values, i):
    return unchecked(values, i)


def test_faults_at_run_time():
    class Faults(Parameters):
        fault: int

    class Faulty(CoordinateSolver):
        parameters, arrays, candidates = Faults, ("table",), 2
        table = np.ones(3)

        @staticmethod
        def score(move, data):
            return math.nan if data.fault == 0 else data.table[10**9 if data.fault == 1 else 0]

        @staticmethod
        def step(move, data):
            if data.fault == 4:
                raise ValueError("too steep")
            return 0.0 / (move.x_i - move.x_j) if data.fault == 2 else plain_helper(data.table, 10**9)

    score, step = f"{place(Faulty.score)}the rule `score`", f"{place(Faulty.step)}the rule `step`"
    outside = "used an index that is out of bounds"
    expected = f"{score} returned NaN", f"{score} {outside}", f"{step} returned NaN", f"{step} {outside}"
    for fault, text in enumerate([*expected, f"{step} raised ValueError: too steep."]):
        assert text in failure(Faulty, fault=fault)


def test_a_helper_in_another_module_gets_bounds_checks(tmp_path, monkeypatch):
    source = "from numba import njit\n@njit\ndef entry(values, i):\n    return 0.0 * values[i]\n"
    (tmp_path / "rule_helpers.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    helpers = importlib.import_module("rule_helpers")

    class Outside(CoordinateSolver):
        arrays, table = ("table",), np.ones(8)[:3]  # Without the checks, it would read on in silence.

        @staticmethod
        def step(move, data):
            return helpers.entry(data.table, 5)

    try:
        assert "the rule `step` used an index that is out of bounds" in failure(Outside, max_iter=1)
    finally:
        del sys.modules["rule_helpers"]


def test_rules_that_cannot_be_compiled():
    def misspelt(move, data):
        t = move.exact
        return data.omgea * t

    def no_return(move, data):
        if move.slope < 0:
            return move.exact
        return None

    def with_self(self, move, data):
        return move.exact

    def noisy(move, data):
        return np.random.random() * move.exact  # noqa: NPY002

    def importing(move, data):
        import scipy

        return scipy.pi

    for rule, offset, text in (
        (misspelt, 2, "does not compile: Unknown attribute 'omgea'"),
        (no_return, 0, "returns OptionalType(float64). Return one real number"),
        (with_self, 0, "must be a @staticmethod with the two arguments"),
        (noisy, 0, "draws random numbers"),
        (importing, 0, "does not compile"),
    ):
        message = failure(type("Mine", (PairSolver,), {"step": staticmethod(rule)}))
        assert f"{place(rule, offset)}the rule `step` {text}" in message
        assert len(message) < 500


@pytest.mark.parametrize(
    ("base", "drawn", "text"),
    [
        (PairSolver, lambda count: [[0, 1]] * (count - 1) + [[20, 1]], "the index 20, which is out of range"),
        (PairSolver, lambda count: np.array([[0] * count, [-1] * count]).T, "the index -1"),
        (PairSolver, lambda count: np.full((count, 2), [1, 2**32]), "the index 4294967296"),
        (PairSolver, lambda count: np.full((count, 2), 7), "a pair with i = j = 7"),
        (PairSolver, lambda count: np.ones((count, 2)), "float64 of the shape (10, 2). Return integers"),
        (PairSolver, lambda count: np.ones((2, count), int), "Return integers of the shape (10, 2)"),
        (PairSolver, lambda count: [[0, 1], [2]], "rows of unequal lengths"),
        (PairSolver, lambda count: None, "returned None"),
        (CoordinateSolver, lambda count: np.full(count, 2**64 - 1, np.uint64), "out of range"),
        (CoordinateSolver, lambda count: np.ones(count + 1, int), "integers of the shape (20,)"),
    ],
)
def test_faulty_draws(base, drawn, text):
    class Mine(base):
        def draw(self, count):
            return drawn(count)

    assert re.search(f"{re.escape(place(Mine.draw))}the rule `draw` .*{re.escape(text)}", failure(Mine))


@pytest.mark.parametrize(
    ("members", "text"),
    [
        ({"candidates": 3}, "no rule `score`"),
        ({"score": lambda move, data: 0.0}, "candidates is None. Set it"),
        ({"score": lambda move, data: 0.0, "candidates": 0}, "candidates is 0"),
        ({"step": lambda move, data: 0.0, "arrays": ("weights",)}, "Set self.weights in __init__"),
    ],
)
def test_faulty_declarations(members, text):
    assert text in failure(type("Mine", (PairSolver,), members))


def test_a_rule_is_compiled_once_and_again_if_a_global_changes(monkeypatch):
    def method():
        class Scaled(CoordinateSolver):
            @staticmethod
            def step(move, data):
                return FACTOR * move.exact

        return Scaled

    assert (
        solve(PROBLEM, first := method(), max_iter=3).x.tobytes()
        == solve(PROBLEM, "1cd", max_iter=3).x.tobytes()
    )
    with on_first_compilation(lambda: pytest.fail("it was compiled again")):
        solve(PROBLEM, method(), max_iter=3, threads=2)
    monkeypatch.setitem(globals(), "FACTOR", 0.0)
    assert solve(PROBLEM, first, max_iter=3).x == pytest.approx(PROBLEM.start_point(0), rel=1e-15)
