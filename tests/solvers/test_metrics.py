"""A user's metrics: their values, their errors, and that they leave the run as it is."""

import math
import pickle
import traceback
from fractions import Fraction

import numpy as np
import pytest
from cases import STORED, regular
from resuming import Saver, numbers

import rcd_dist
from rcd_dist import InputError, solve
from rcd_dist.plugin import Parameters, Solver, metric
from rcd_dist.problems.base import Measures
from rcd_dist.results.record import result_values
from rcd_dist.solvers.driver.run import parse_options, run_solver
from rcd_dist.solvers.trace import MOST_SAMPLES, empty_trace

A = regular(20)


def largest(x, problem):
    return x.max()


@pytest.fixture(scope="module")
def problem():
    return rcd_dist.EiCP(A)


@pytest.mark.parametrize("solver", ["2cd", "perron", "lbfgsb"])
@pytest.mark.parametrize("trace", [True, False])
def test_a_metric_sees_every_sample_and_changes_nothing(problem, solver, trace):
    def vandal(x, problem):
        value = -math.log(problem.at(x).eigenvalue + problem.shift)
        x.fill(0)
        return value

    result = solve(problem, solver, trace=trace, metrics=[vandal, largest])
    plain = solve(problem, solver, trace=trace)
    assert (numbers(result), result.trace.products) == (numbers(plain), plain.trace.products)
    assert result.trace.metrics["vandal"] == pytest.approx(result.trace.objective, rel=1e-14)
    assert result.metrics == {"vandal": result.objective, "largest": result.x.max()}
    assert (plain.metrics, plain.trace.metrics) == ({}, {})


def test_a_metric_cannot_write_to_the_matrix(problem):
    with pytest.raises(InputError, match="read-only"):
        solve(problem, metrics={"vandal": lambda x, problem: problem.A.data.fill(0)})


@pytest.mark.parametrize("value", [1, True, np.True_, np.float32(1), np.array(1), Fraction(1)])
def test_any_real_number_becomes_a_float(problem, value):
    found = solve(problem, metrics={"one": lambda x, problem: value}).metrics["one"]
    assert (type(found), found) == (float, 1.0)


@pytest.mark.parametrize(
    ("metrics", "message"),
    [
        ({"bad": lambda x, problem: None}, "'bad' returned None"),
        ({"bad": lambda x, problem: "1"}, "'bad' returned '1'"),
        ({"bad": lambda x, problem: 1j}, "'bad' returned 1j"),
        ({"bad": lambda x, problem: x}, r"'bad' returned an array of shape \(20,\)"),
        ({"bad": lambda x: 1}, r"'bad' cannot be called as f\(x, problem\)"),
        ({"bad": 1}, "'bad' cannot be called"),
        (["support"], "'support' cannot be called"),
        ({"a b": largest}, "identifier, and 'a b' is none"),
        ([lambda x, problem: 1], "'<lambda>' is none. Name it in a dict"),
        ([largest, type(largest)(largest.__code__, {})], "two metrics have the name 'largest'"),
        (largest, "metrics is a function. Give a list"),
    ],
)
def test_bad_metrics_are_named(problem, metrics, message):
    with pytest.raises(InputError, match=message):
        solve(problem, metrics=metrics)


def test_an_error_keeps_its_cause_and_its_line(problem):
    def broken(x, problem):
        return {}["key"]

    with pytest.raises(InputError, match="the metric 'broken' raised KeyError: 'key'") as caught:
        solve(problem, metrics=[broken])
    assert isinstance(caught.value.__cause__, KeyError)
    assert traceback.extract_tb(caught.tb)[-1].line == 'return {}["key"]'


def test_the_decorator_marks_the_function_itself():
    function = lambda x, problem: 0  # noqa: E731
    assert metric(function) is function
    assert function.is_rcd_metric is True
    with pytest.raises(InputError, match="cannot be called as"):
        metric(lambda x: 0)


def test_a_solver_keeps_its_own_setting_called_metrics(problem):
    class Settings(Parameters):
        metrics: str = "default"

    class Own(Solver):
        parameters = Settings

        def advance(self):
            seen.append(self.settings.metrics)

    seen = []
    solve(problem, Own, max_iter=1, metrics="mine")
    solve(problem, Own, max_iter=1)
    assert seen == ["mine", "default"]


def test_metrics_and_products_survive_a_checkpoint(problem):
    def run(monitor, **metrics):
        options = parse_options("2cd", {"max_iter": 12})
        return run_solver(problem, "2cd", *options, seed=0, monitor=monitor, metrics=metrics)

    whole = run(first := Saver(5), objective=largest, x=largest)
    resumed = run(second := Saver(resume_from=first.saved), objective=largest, x=largest)
    assert second.has_resumed
    assert (resumed.trace.metrics, resumed.trace.products) == (whole.trace.metrics, whole.trace.products)
    assert run(third := Saver(resume_from=first.saved), x=largest).metrics == {"x": whole.x.max()}
    assert len(run(fourth := Saver(resume_from=first.saved), new=largest).trace.metrics["new"]) == 13
    assert (third.has_resumed, fourth.has_resumed) == (True, False)


def test_thinning_keeps_the_columns_in_step():
    trace = empty_trace((), ["twice"])
    for k in range(3 * MOST_SAMPLES):
        trace.add(k, 0.0, Measures(0, 0, 0, 0), 3 * k, {"twice": 2 * k})
    assert len(trace.iteration) <= MOST_SAMPLES
    assert trace.metrics["twice"] == [2 * k for k in trace.iteration]
    assert trace.products == [3 * k for k in trace.iteration]


def test_the_values_of_a_record(problem):
    values = result_values(result := solve(problem, metrics=[largest]))
    assert (values["largest"], values["trace_largest"]) == (result.x.max(), result.trace.metrics["largest"])
    assert (values["products"], values["trace_products"]) == (result.products, result.trace.products)
    assert not {"metrics", "trace_metrics"} & values.keys()


def test_old_pickles_have_no_metrics_and_unknown_products():
    for result in pickle.loads((STORED / "results.pickle").read_bytes()):
        assert (result.metrics, result.trace.metrics, len(result.trace.products)) == (
            {},
            {},
            len(result.trace.iteration),
        )
        assert np.isnan([result.products, *result.trace.products]).all()
