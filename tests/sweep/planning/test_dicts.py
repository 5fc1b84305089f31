"""Workflows as dicts, with ranges, labels and a matrix for each seed. No cluster starts."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from cases import plan_of, regular, run_ids, write_mtx, write_workflow
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist.matrices.arrays import InputArray
from rcd_dist.plugin import Parameters, ProblemKind, Solver
from rcd_dist.sweep.planning.grid import Range

pytestmark = pytest.mark.usefixtures("no_cluster")

SMALL = {"generator": "random_regular", "n": 50}
X, Y = np.arange(12.0).reshape(4, 3), np.array([1.0, 0, -1, 2])


def rows_of(problem=None, solver=None, **top):
    workflow = {"problem": problem or {"A": SMALL}, "solver": solver or {"name": "dc"}} | top
    return pd.DataFrame(plan_of(workflow).planned_runs.rows)


class Idle(Solver):
    def advance(self):
        pass


def test_a_dict_plans_the_runs_of_its_file():
    write_mtx("a.mtx", "1 1 1/1 1 2")
    file = write_workflow('A = ["a.mtx", { generator = "random_regular", n = [20, 30] }]', top="seeds = 2")
    assert run_ids(tomllib.loads(Path(file).read_text())) == run_ids(file)
    matrices = (Path("a.mtx"), SMALL | {"n": np.array([20, 30])})
    pythonic = {"seeds": range(2), "problem": {"A": matrices, "B": None}, "solver": ({"name": "2cd"},)}
    assert run_ids(pythonic) == run_ids(file)


def test_an_array_counts_by_its_entries():
    A = np.array([[2, 1, 0], [1, 0, 3], [0, 3, 1]])
    repeated = scipy.sparse.coo_array(
        ([1, 1, 1, 1, 3, 3, 1, 0], ([0, 0, 0, 1, 1, 2, 2, 0], [0, 0, 1, 0, 2, 1, 2, 2]))
    )
    same = [A, np.asfortranarray(A, np.float32), scipy.sparse.csc_matrix(A), repeated, pd.DataFrame(A)]
    assert len({rows_of({"A": form}).run_id[0] for form in same}) == 1
    before = rows_of({"A": A}).run_id[0]
    A[0, 0] = 5
    assert rows_of({"A": A}).run_id[0] != before
    assert rows_of({"A": (A, A + 1)}).matrix.nunique() == 2


@settings(max_examples=25)
@given(st.integers(0, 2**32))
def test_a_data_set_is_stored_as_it_was_given(seed):
    random = np.random.default_rng(seed)
    m, n = random.integers(1, 6, 2)
    features, labels = random.integers(-1, 2, (m, n)), random.integers(-1, 2, m)
    array = InputArray.of((scipy.sparse.csr_array(features), labels), "data")
    loaded = array.load().as_input()
    assert np.array_equal(loaded.X.to_scipy().toarray(), features)
    assert np.array_equal(loaded.y, labels)
    assert array == InputArray.of((features.tolist(), labels.tolist()), "data")
    assert array != InputArray.of((features, labels + 1), "data")


def test_a_vector_is_one_value_where_a_vector_is_expected():
    rows = rows_of(
        {"kind": "box_qp", "Q": np.eye(3), "c": np.arange(3), "b": np.arange(2), "a": 1}, {"name": "2cd"}
    )
    assert (list(rows.b), rows.c_vector.nunique()) == ([0, 1], 1)


def test_ranges():
    rows = rows_of(
        {"A": SMALL | {"n": {"from": 100, "to": 1000, "count": 3, "log": True}}},
        {"name": "dc", "mu_per_n": [{"from": 0.1, "to": 0.5, "count": 5}, 50]},
        stop={"tol": {"from": 1e-4, "to": 1e-8, "count": 3, "log": True}},
        seeds={"from": 3, "to": 4, "count": 5},
    )
    assert [list(rows[name].unique()) for name in ("n", "mu_per_n", "tol", "seed")] == [
        [100, 316, 1000],
        [0.1, 0.2, 0.3, 0.4, 0.5, 50],
        [1e-4, 1e-6, 1e-8],
        [3, 4],
    ]
    assert len(rows) == 3 * 6 * 3 * 2


@given(st.floats(1e-6, 1e6), st.floats(1.01, 1e6), st.integers(2, 30), st.booleans())
def test_a_range_is_evenly_spaced(first, factor, count, log):
    values = Range.parse({"from": first, "to": first * factor, "count": count, "log": log}).values(float)
    steps = np.diff(np.log(values) if log else values)
    assert (len(values), values[0], values[-1]) == (count, first, first * factor)
    np.testing.assert_allclose(steps, steps.mean(), rtol=1e-6)


def test_default_labels_have_short_numbers_that_differ():
    def labels(values):
        return [
            label.partition("=")[2]
            for label in rows_of(solver={"name": "dc", "mu_per_n": values}).solver_label
        ]

    assert labels([10**0.2, 1.43, 123456, 50]) == ["1.585", "1.43", "123456", "50"]
    assert labels([10**0.2, 1.585]) == ["1.5849", "1.585"]
    lasso = rows_of({"kind": "lasso", "data": (X, Y), "alpha": 1 / 3}, {"name": "1cd"})
    assert (lasso.problem_settings[0], lasso.alpha[0]) == ("lasso alpha=0.3333", 1 / 3)


def test_a_label_is_followed_by_what_varies_and_changes_no_id():
    problems = [{"A": SMALL | {"n": [50, 60], "p": 4}}, {"A": regular(20)}]
    solvers = [
        {"name": "dc", "mu_per_n": [2, 50], "threads": 1},
        {"name": ["spg", "cg"]},
        {"name": "2cd", "step": "paper"},
    ]
    rows = rows_of(
        *([own | {"label": f"my{k}"} for k, own in enumerate(tables)] for tables in (problems, solvers))
    )
    assert list(rows.matrix.unique()) == ["my0 n=50", "my0 n=60", "my1"]
    assert list(rows.solver_label.unique()) == [
        "my0 mu_per_n=2",
        "my0 mu_per_n=50",
        "my1 spg",
        "my1 cg",
        "my2",
    ]
    assert list(rows.run_id) == list(rows_of(problems, solvers).run_id)


def test_a_matrix_for_each_seed():
    rows = rows_of({"A": SMALL | {"seed": "run"}}, seeds=[0, 7])
    assert (list(rows.matrix_seed), rows.problem_id.nunique()) == ([0, 7], 2)
    assert set(rows.matrix) == {"random_regular n=50 p=10 seed=run"}
    assert rows.run_id[1] == rows_of({"A": SMALL | {"seed": 7}}, seeds=[7]).run_id[0]


def test_a_plug_in_keeps_the_keys_that_were_its_own():
    class Own(Idle):
        class parameters(Parameters):
            label: str = ""
            role: int = 0
            span: dict | None = None

    class Labelled(ProblemKind):
        name = "labelled"
        n: int = 3
        label: int = 0

        def build(self):
            return rcd_dist.box_qp(np.eye(3))

    span = {"from": 1, "to": 2, "count": 2}
    [row] = rows_of(solver={"name": Own, "label": "a", "role": 3, "span": span}).iloc
    assert (row.label, row.role, row.solver_label) == ("a", 3, f"Own label=a role=3 span={span}")
    [row] = rows_of({"kind": Labelled, "label": 4}, {"name": "1cd"}).iloc
    assert (row.label, row.matrix) == (4, "labelled")


@pytest.mark.parametrize(
    "parts",
    [
        {"top": "seed = 3"},
        {"top": "stop.maxiter = 5"},
        {"top": "tuning.trials = 0"},
        {"top": 'metrics = ["support"]'},
        {"solver": 'name = "dc"\nmu_per_n = [2, -1]'},
        {"solver": 'name = "dc"\nmu_per_n = { tune = [0, 5] }'},
        {"problem": 'A = { generator = "regular", n = 5 }'},
        {"problem": 'A = "absent.mtx"'},
    ],
)
def test_a_dict_gets_the_error_of_its_file(parts):
    file, messages = write_workflow(**parts), []
    for workflow in (file, tomllib.loads(Path(file).read_text())):
        with pytest.raises(rcd_dist.InputError) as error:
            rcd_dist.run(workflow, "out")
        messages.append(str(error.value))
    assert messages[1] == messages[0].replace(file, "the workflow")


def tuned(value):
    return {"solver": {"name": "dc", "mu_per_n": value}}


def lasso(data):
    return {"problem": {"kind": "lasso", "alpha": 1, "data": data}, "solver": {"name": "1cd"}}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"seeds": range(10**12)}, "over the limit"),
        ({1: 2}, "the key 1 should be text"),
        ({"problem": {"A": np.ones((2, 3))}}, "[[problem]] 1: A: it is not square"),
        ({"problem": {"A": np.triu(np.ones((2, 2)))}}, "A: it is not symmetric"),
        ({"problem": {"A": np.full((2, 2), np.nan)}}, "is NaN"),
        ({"problem": {"A": np.ones(3)}}, "Pass a matrix"),
        ({"problem": {"A": [[2, 1], [1, 2]]}}, "a NumPy or SciPy array"),
        ({"problem": {"A": None}}, "A is None"),
        ({"problem": {"A": np.eye(2), "B": np.eye(3)}}, "sizes differ"),
        ({"problem": {"A": np.eye(2), "start": np.ones(3)}}, "start: its length is 3"),
        ({"problem": rcd_dist.EiCP(np.eye(2))}, "it should be a table"),
        ({"problem": {"A": SMALL | {"n": {"tune": [5, 9]}}}}, "only a solver's numeric settings"),
        ({"problem": {"A": SMALL, "label": ["a", "b"]}}, "one text"),
        ({"problem": [{"A": np.eye(k), "label": "a"} for k in (2, 3)]}, "two different problems"),
        (lasso(X), "a tuple (X, y)"),
        (lasso([X, Y]), "a tuple (X, y)"),
        (lasso((X, Y[:3])), "data: y: its length is 3"),
        (lasso((X * np.nan, Y)), "data: X: entry (1, 1)"),
        ({"solver": {"name": len}}, "is no solver"),
        ({"solver": {"name": ProblemKind}}, "a subclass of rcd_dist.plugin.Solver"),
        ({"solver": {"name": type("Empty", (Solver,), {})}}, "Define advance"),
        ({"solver": [{"name": name, "label": "a"} for name in ("dc", "cg")]}, "two different solvers"),
        ({"solver": {"name": "dc", "lable": "a"}}, "Did you mean 'label'"),
        (tuned({"from": 1, "to": 2}), "mu_per_n: count is missing"),
        (tuned({"to": 2, "count": 2}), "from is missing"),
        (tuned({"from": 0, "to": 2, "count": 3, "log": True}), "greater than 0"),
        (tuned({"form": 1, "to": 2, "count": 3}), "Did you mean 'from'"),
        (tuned({"tune": 3}), "two ends"),
        (tuned({"tune": [3, 1]}), "less than the second"),
        (tuned({"tune": [1, 3], "count": 4}), "unknown key 'count'"),
        (tuned(np.eye(2)), "the shape (2, 2)"),
        ({"stop": {"tol": {"tune": [1, 2]}}}, "only a solver's numeric settings"),
        ({"tuning": {"cost": "time"}}, "Known: iterations, nfev, njev, products, seconds"),
        ({"metrics": {"residual": lambda x, problem: 1}}, "has a variable 'residual' already"),
        ({"metrics": {"mu_per_n": lambda x, problem: 1}}, "has a variable 'mu_per_n' already"),
        ({"metrics": {"m1": lambda x, problem: 1}}, "has a variable 'm1' already"),
        ({"metrics": {"size": lambda x: 1}}, "size"),
    ],
)
def test_bad_dicts(parts, message):
    with pytest.raises(rcd_dist.InputError, match=r"^the workflow: ") as error:
        rcd_dist.run({"problem": {"A": SMALL}, "solver": {"name": "dc"}} | parts, "out")
    assert message in str(error.value)
    assert not Path("out/plan.json").exists()
