"""Plain functions in sweeps, and their evaluations as a cost."""

import functools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import plan_of, run_ids, run_in_process
from matplotlib.figure import Figure
from scipy.optimize import Bounds, rosen, rosen_der

import rcd_dist
from rcd_dist import InputError
from rcd_dist.plugin import Parameters, ProblemKind, Solver

ROSEN = {"kind": "function", "fun": rosen, "jac": rosen_der, "x0": [[-1.2, 1]]}


def square(x):
    return x @ x


def twice(x):
    return 2 * x


class Shrinking(Parameters):
    factor: float = 0.5
    values: int = 1


class Shrink(Solver):
    """Multiplies x by a factor. An iteration asks for one gradient and several values."""

    parameters = Shrinking

    def advance(self):
        self.x = self.x - (1 - self.settings.factor) / 2 * self.problem.at(self.x).gradient()
        for _ in range(self.settings.values):
            self.problem.at(self.x).objective()


def lines(plot, dataset, **options):
    ax = plot(dataset, Figure().subplots(), **options)
    return ax, {
        line.get_label(): dict(zip(line.get_xdata(), line.get_ydata(), strict=True))
        for line in ax.get_lines()
    }


def test_profiles_and_rankings_by_evaluations_are_those_computed_by_hand(client):
    """f = x² from x = 1 is factor^2k after k iterations. With references 0 and -0.0005, τ = 1e-3 needs
    f <= 1e-3 and f <= 5.005e-4. That takes 5 and 6 iterations at the factor 1/2, and 2 and 2 at 1/10."""
    problems = [
        {"kind": "function", "fun": square, "jac": twice, "x0": sign, "n": 1, "reference": reference}
        for sign, reference in ((1, 0), (-1, -0.0005))
    ]
    solvers = [
        {"name": Shrink, "label": "half"},
        {"name": Shrink, "label": "tenth", "factor": 0.1, "values": 7},
        {"name": Shrink, "label": "never", "factor": 1.0},
    ]
    workflow = {"problem": problems, "solver": solvers, "stop": {"max_iter": 30, "tol": 2e-6}}
    dataset = rcd_dist.run(workflow, "out", client)
    ax, profile = lines(rcd_dist.plot_data_profile, dataset)
    assert ax.get_xlabel().startswith("Function evaluations")
    start, end = 5 / 1.5, 1.5 * 14
    assert profile == {
        "half": {start: 0, 5: 0.5, 6: 1, end: 1},
        "tenth": {start: 0, 14: 1, end: 1},
        "never": {start: 0, end: 0},
    }
    assert lines(rcd_dist.plot_data_profile, dataset, measure="njev")[1]["tenth"][2] == 1

    # The residual is |x|, which is below tol after 19 and 6 iterations.
    assert dataset.nfev.values.tolist() == [19, 42, 30] * 2
    assert lines(rcd_dist.plot_profile, dataset, measure="nfev")[1]["tenth"][42 / 19] == 1
    assert lines(rcd_dist.plot_profile, dataset, measure="njev")[1]["half"][19 / 6] == 1
    curve = lines(rcd_dist.plot_convergence, dataset, x="nfev", y="objective")[1]["tenth"]
    assert curve[14] == pytest.approx(1e-4)
    for measure, ranked, costs in (
        ("nfev", ["half", "tenth"], [19, 42]),
        ("njev", ["tenth", "half"], [6, 19]),
    ):
        page = Path(rcd_dist.write_report("out", plots=0, measure=measure)).read_text()
        table = pd.read_csv("out/report/tables/standings.csv")
        assert (table["Solver"][:2].tolist(), table.iloc[:2].filter(like="Cost in").squeeze().tolist()) == (
            ranked,
            costs,
        )
        assert f"the median {'function' if measure == 'nfev' else 'gradient'} evaluations to reach it" in page
    with pytest.raises(InputError, match=r"the products of half on square, .* are not counted"):
        rcd_dist.write_report("out", measure="products")


def test_tuning_by_evaluations(client):
    workflow = {
        "problem": {"kind": "function", "fun": square, "jac": twice, "x0": [[1, 2]]},
        "solver": {"name": Shrink, "values": {"tune": [1, 8]}},
        "tuning": {"cost": "nfev"},
    }
    dataset = rcd_dist.run(workflow, "out", client)
    final = dataset.isel(run=dataset.role == "final")
    assert (final.tuning_cost.item(), final["values"].item()) == ("nfev", 1)


def test_a_bad_function_affects_only_its_own_runs(client):
    def raises(x):
        raise ZeroDivisionError("mine")

    def overwrites(x):
        value, x[:] = rosen(x), 7
        return value

    functions = [raises, lambda x: math.nan, lambda x: x, overwrites, rosen]
    workflow = {
        "problem": ROSEN | {"fun": functions, "x0": np.array([-1.2, 1])},
        "solver": {"name": ["auto", "fista"]},
    }
    dataset = rcd_dist.run(workflow, "out", client)
    assert dataset.status.values[::2].tolist() == ["failed", "diverged", "failed", "converged", "converged"]
    assert "ZeroDivisionError: mine" in dataset.message.values[0]
    assert dataset.objective.values[6:8].tolist() == dataset.objective.values[8:].tolist()
    expected = rcd_dist.solve(rcd_dist.function(rosen, [-1.2, 1], rosen_der), "fista")
    assert dataset.trace_njev[-1].dropna("sample").values.tolist() == expected.trace.njev


def test_a_workflow_file_names_functions_of_plugins_and_libraries():
    Path("mine.py").write_text("def bowl(x, c):\n    return ((x - c) ** 2).sum()\n")
    Path("sweep.toml").write_text("""
        plugins = ["mine.py"]
        [[problem]]
        kind = "function"
        fun = "bowl"
        x0 = 0
        n = [2, 3]
        args = [1, 2]
        bounds = [-inf, 1.5]
        [[problem]]
        kind = "function"
        fun = "scipy.optimize:rosen"
        jac = ["scipy.optimize.rosen_der", "3-point"]
        x0 = [[-1.2, 1]]
    """)
    rows = plan_of("sweep.toml").planned_runs.rows
    assert [(row["matrix"], row["n"]) for row in rows] == [
        ("bowl", 2),
        ("bowl", 2),
        ("bowl", 3),
        ("bowl", 3),
        *[("rosen", 2)] * 2,
    ]
    Path("mine.py").write_text("def bowl(x, c):\n    return ((x + c) ** 2).sum()\n")
    assert [row["run_id"] in run_ids("sweep.toml") for row in rows] == [False] * 4 + [True] * 2


@pytest.mark.parametrize(
    ("bounds", "ends"),
    [
        ([(None, 0.5), (0, 1)], [0.5]),
        ((None, 0.5), [0.5]),
        (Bounds([-9, 0], [0.5, 1]), [0.5]),
        (np.array([[-9, 0.5], [0, 1]]), [0.5]),
        ([[(0, 0.5), (0, 1)], [(0, 0.25), (0, 1)], None], [0.5, 0.25, 1]),
    ],
)
def test_bounds_in_any_of_scipys_forms_are_one_value(bounds, ends):
    results = run_in_process(ROSEN | {"bounds": bounds, "x0": [[0.1, 0.1]]})
    assert [result.x[0] for result in results] == pytest.approx(ends, abs=1e-3)


def test_a_tuple_of_arguments_is_one_value_that_counts_by_its_content():
    def fun(x, target, weight):
        return weight * np.sum((x - target) ** 2)

    def table(last):
        return {"kind": "function", "fun": fun, "x0": 0, "n": 2, "args": (np.array([1.0, last]), 3)}

    [result] = run_in_process(table(2))
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-6)
    assert run_ids({"problem": table(2)}) == run_ids({"problem": table(2)}) != run_ids({"problem": table(5)})


class Valley(ProblemKind):
    n: int

    def build(self):
        return rcd_dist.function(rosen, np.full(self.n, 2.0), rosen_der)


def test_a_kind_needs_no_name_and_starts_at_its_x0_unless_told_otherwise(client):
    def sweep(**keys):
        workflow = {"problem": {"kind": Valley, "n": 2} | keys, "solver": {"name": ["auto", "1cd", "scipy"]}}
        dataset = rcd_dist.run(workflow, "out", client)
        assert (dataset.kind.values.tolist(), dataset.solver.values.tolist()) == (
            ["Valley"] * 2,
            ["auto", "scipy"],
        )
        return {*dataset.start.values}, {*dataset.trace_objective.values[:, 0]}

    at_random = rosen(np.random.default_rng(0).random(2))
    assert sweep() == ({"x0"}, {401})
    assert sweep(start="random") == ({"random"}, {at_random})
    assert sweep() == ({"x0"}, {401})


def test_a_plugins_metric_or_setting_keeps_the_name_of_a_count(client):
    class Settings(Parameters):
        njev: int = 5

    class Idle(Solver):
        parameters = Settings

        def advance(self):
            self.x = self.x + self.problem.at(self.x).gradient() * 0 - 1

    workflow = {
        "problem": ROSEN,
        "solver": {"name": Idle},
        "metrics": {"nfev": lambda x, problem: x[1]},
        "stop": {"max_iter": 2},
    }
    dataset = rcd_dist.run(workflow, "out", client)
    assert (dataset.njev.item(), dataset.nfev.item(), dataset.trace_nfev.values.tolist()) == (
        5,
        -1,
        [[1, 0, -1]],
    )
    for own in (dataset, rcd_dist.load_results("out/results.zarr"), rcd_dist.load_results(["out", "out"])):
        curve = lines(rcd_dist.plot_convergence, own, x="iterations", y="nfev")[1]["Idle"]
        assert curve == {0: 1, 1: 0, 2: -1}
    assert Path(rcd_dist.write_report("out", plots=1)).exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x0": [-1.2, 1]}, r"x0 is one number, as a list is an axis.*\[\[1, 2, 3]]"),
        ({"n": 3}, "x0: its length is 2, and must be 3"),
        ({"fun": "absent"}, "fun: there is no function 'absent'"),
        ({"fun": 3}, "fun = 3"),
        ({"bounds": [(0, 1)] * 3}, "length is 3"),
        ({"bounds": [0, 1, 2]}, "give a pair"),
        ({"bounds": (0, 1), "a": 1, "b": 5}, "infeasible"),
        ({"b": 5}, "Give a too"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        plan_of({"problem": ROSEN | keys})


@pytest.mark.parametrize("args", [((0, 1), 3), [((0, 1), 3)]])
def test_what_is_inside_the_arguments_stays_as_it_is(args):
    def fun(x, index, scale):
        return x @ x + scale * np.eye(2)[index].sum()

    [result] = run_in_process({"kind": "function", "fun": fun, "x0": 0, "n": 2, "args": args})
    assert result.objective == 0


def test_a_partial_function_is_labelled_by_its_keywords():
    functions = [functools.partial(np.linalg.norm, ord=order) for order in (2, 4)]
    rows = plan_of({"problem": ROSEN | {"fun": functions, "jac": None}}).planned_runs.rows
    assert [row["matrix"] for row in rows] == ["norm ord=2", "norm ord=4"]


def test_a_solver_may_record_a_count_that_nothing_else_keeps(client):
    class Counting(Solver):
        calls = 0

        def advance(self):
            self.x, self.calls = self.x / 2, self.calls + 3
            self.record("nfev", self.calls)

    workflow = {
        "problem": {"kind": "box_qp", "Q": np.eye(2)},
        "solver": {"name": Counting},
        "stop": {"max_iter": 2},
    }
    dataset = rcd_dist.run(workflow, "out", client)
    assert (dataset.nfev.item(), dataset.trace_nfev.values[0, 1:].tolist()) == (6, [3, 6])
    with pytest.raises(InputError, match="record cannot use the name 'nfev'"):
        rcd_dist.solve(rcd_dist.function(square, [1.0]), Counting)
