"""A grid that is too large is refused before any of its axes is listed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rcd_dist import InputError
from rcd_dist.base.parameters import Parameters
from rcd_dist.plugin import Solver
from rcd_dist.sweep.planning.grid import Range
from rcd_dist.sweep.planning.workflow import read_workflow

A = {"generator": "random_regular", "n": 100}
REALS = {"from": 1, "to": 2, "count": 10**6}
WHOLES = {"from": 100, "to": 10**7, "count": 10**6}
PLACES = {
    "a setting": lambda axis: {"solver": {"name": "dc", "mu_per_n": axis}},
    "seeds": lambda axis: {"seeds": axis, "solver": {"name": ["dc", "2cd"]}},
    "a shared stop rule": lambda axis: {"stop": {"max_iter": axis}},
    "a solver's stop rule": lambda axis: {"solver": [{"name": "dc", "stop": {"max_iter": axis}}]},
    "a generator": lambda axis: {"problem": [{"A": [A | {"n": axis}]}]},
    "a kind": lambda axis: {"problem": {"kind": "lasso", "data": "absent", "alpha": axis}},
}
AXES = {
    "range": WHOLES,
    "log range": {"from": 1e6, "to": 1e12, "count": 10**6, "log": True},
    "ranges in a list": [WHOLES | {"count": 1000}] * 1000,
    "array": np.arange(1, 10**6),
    "series": pd.Series(np.arange(1, 10**6)),
    "python range": range(1, 10**6),
    "python list": [*range(1, 10**6)],
    "endless python range": range(1, 10**30),
}


@pytest.fixture
def nothing_is_listed(monkeypatch):
    def refuse(*_):
        pytest.fail("an axis was listed")

    monkeypatch.setattr("rcd_dist.sweep.planning.grid._numbers", refuse)


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("place", PLACES)
def test_every_way_to_write_a_long_axis(nothing_is_listed, monkeypatch, place, axis):
    if "python" in axis:
        monkeypatch.setattr("rcd_dist.sweep.planning.document._plain", lambda *_: pytest.fail("it was read"))
    workflow = {"seeds": range(5), "problem": {"A": A | {"seed": range(5)}}} | PLACES[place](AXES[axis])
    with pytest.raises(InputError, match="over the limit"):
        read_workflow(workflow)


def test_files_and_trials_count(nothing_is_listed):
    for number in range(20):
        Path(f"{number}.mtx").touch()
    many = {"name": "dc", "mu_per_n": REALS | {"count": 10**5}}
    for files in ("*.mtx", {"file": "*.mtx"}):
        with pytest.raises(InputError, match="2,000,000 runs"):
            read_workflow({"problem": {"A": files}, "solver": many})
    tuned = {"name": "dc", "mu_per_n": {"tune": [1, 2]}, "stop": {"tol": REALS | {"count": 10**5}}}
    with pytest.raises(InputError, match="2,100,000 runs"):
        read_workflow({"problem": {"A": A}, "solver": tuned})


def test_a_bad_range_is_named_before_another_is_listed(nothing_is_listed):
    workflow = {
        "problem": {"A": A | {"n": WHOLES | {"count": 10**9}}},
        "solver": {"name": "dc", "mu_per_n": REALS},
    }
    with pytest.raises(InputError, match=r"\[\[problem\]\] 1: A: n: .*count"):
        read_workflow(workflow)


class Scheduled(Solver):
    class parameters(Parameters):
        schedule: dict

    def advance(self):
        pass


def test_what_only_looks_like_a_long_axis_is_accepted():
    few = {"from": 10, "to": 12, "count": 2000}
    problems = [{"A": A | {"n": few}}, {"kind": "box_qp", "Q": A | {"n": 2000}, "c": np.ones(2000)}]
    workflow = read_workflow(
        {"seeds": 1000, "problem": problems, "solver": {"name": Scheduled, "schedule": REALS}}
    )
    assert (len(workflow.problems), len(workflow.solvers)) == (4, 1)


@given(
    st.floats(1e-9, 1e9),
    st.integers(-14, 3),
    st.integers(2, 300),
    st.booleans(),
    st.sampled_from([int, float]),
)
def test_the_quick_count_of_a_range_is_a_lower_bound(first, exponent, count, log, kind):
    numbers = Range.parse({"from": first, "to": first * (1 + 10.0**exponent), "count": count, "log": log})
    # A rounding boundary may fall between two numbers that are the same to 12 digits.
    assert numbers.least_size(kind) <= len(numbers.values(kind)) + 1
    if exponent > -7 and kind is float:
        assert numbers.least_size(kind) == count
