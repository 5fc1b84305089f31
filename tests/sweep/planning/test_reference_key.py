"""The key `reference`: which problem gets which value, and what keeps its name."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import plan_of, run_ids, write_mtx, write_workflow

import rcd_dist
from rcd_dist.plugin import Parameters, ProblemKind, Solver
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.results.dataset import assemble

SMALL = {"generator": "random_regular", "n": 50}
DATA = (np.arange(12.0).reshape(4, 3), np.array([1.0, 0, -1, 2]))


def planned(*problems, **top):
    return plan_of({"problem": list(problems), "solver": {"name": "1cd"}} | top)


def references(*problems, **top):
    return [row.get("reference") for row in planned(*problems, **top).planned_runs.rows]


def optima(text):
    Path("optima.txt").write_text(text)
    return "optima.txt"


def matrices(*names):
    return [write_mtx(name, f"1 1 1/1 1 {entry}") for entry, name in enumerate(names, 1)]


def test_it_changes_no_id_and_is_in_no_task():
    plain, known = planned({"A": SMALL}), planned({"A": SMALL, "reference": 12.625})
    assert known.planned_runs.rows == [plain.planned_runs.rows[0] | {"reference": 12.625}]
    assert np.array(12.625, ">f8").tobytes() not in pickle.dumps(known.missing)
    assert np.isnan(assemble(plain.planned_runs, {})["reference"].item())


@pytest.mark.slow
def test_names_match_tails_stems_and_labels():
    files = matrices(
        "x/C125.9.mtx", "x/olm.mtx.txt", "x/same.mtx", "y/same.mtx", "x/C125.mtx", "x/C250.9.mtx"
    )
    file = optima("C125.9 1\nolm 2\n./x/same.mtx 3\ny\\same 4\nC125 5\nC250 6\nmine 7\n")
    plan = planned({"A": files, "reference": file}, {"A": SMALL, "label": "mine", "reference": file})
    assert [row.get("reference") for row in plan.planned_runs.rows] == [1, 2, 3, 4, 5, None, 7]
    assert plan.notes[-1].endswith("optima.txt has no reference for 1 problem: C250.9.mtx.")


def test_the_file_is_relative_to_the_workflow():
    Path("sub").mkdir()
    Path("sub/known.csv").write_text("random_regular n=50 p=10,3\n")
    workflow = write_workflow('A = { generator = "random_regular", n = 50 }\nreference = "known.csv"')
    assert plan_of(Path(workflow).rename("sub/sweep.toml")).planned_runs.rows[0]["reference"] == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        "name,kind,options,value\nd,lasso,alpha=.1,1\nd,robust,alpha=1e-1,2\nd,robust,alpha=.5 c=2,3\nd,,,4",
        "name;kind;alpha;c;value\nd;lasso;0,1;;1\nd;robust;0,1;;2\nd;robust;0,5;2;3",
    ],
)
def test_kind_and_options_select_the_row(table):
    problem = {"kind": ["lasso", "robust"], "data": DATA, "alpha": [0.1, 0.5], "label": "d"}
    assert references(problem | {"reference": optima(table)}) == [1, None, 2, None]


@pytest.mark.slow
def test_every_table_seed_and_trial_of_a_problem_has_it():
    seeded = SMALL | {"seed": "run"}
    tuned = {"name": "dc", "mu_per_n": {"tune": [1, 2]}}
    tables = {"A": seeded, "start": "uniform"}, {"A": seeded, "reference": 3}
    found = references(*tables, seeds=2, solver=tuned)
    assert (set(found), len(found) > 4) == ({3}, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "text", "message"),
    [
        ({"reference": [1, 2]}, "", "one finite number"),
        ({"reference": True}, "", "one finite number"),
        ({"reference": float("nan")}, "", "one finite number"),
        ({"reference": "absent.csv"}, "", "reference: .*absent.csv"),
        ({}, "b 1", "lists none of this table's problems: a.mtx. Its names are: b"),
        ({}, "a 1\na.mtx 2", "lines . and . give a.mtx two values"),
        ({}, "name,kind,value\na,lasso,1", r"a.mtx \(line 2 has another kind"),
        ({}, "name,options,value\na,alpha,1", "line 2: cannot read the options 'alpha'"),
        ({"A": ["a.mtx", "x/a.mtx"]}, "a 1", "line 1 fits two different problems"),
        ({"B": [None, "x/a.mtx"]}, "a 1", "line 1 fits two different problems"),
    ],
)
def test_refusals(problem, text, message):
    matrices("a.mtx", "x/a.mtx")
    with pytest.raises(rcd_dist.InputError, match=message):
        planned({"A": "a.mtx", "reference": optima(text)} | problem)


def test_two_tables_must_agree():
    with pytest.raises(rcd_dist.InputError, match=r"\]\] 1 and \[\[problem\]\] 2: .* 1.0 and 2.0"):
        planned({"A": SMALL, "reference": 1}, {"A": SMALL, "reference": 2, "start": "uniform"})


class Anchored(ProblemKind):
    name = "anchored"
    n: int = 2
    reference: float = 0.0

    def build(self):
        return rcd_dist.box_qp(np.eye(2), [-self.reference, 0])


class GuidedSettings(Parameters):
    reference: float = 5.0


class Guided(Solver):
    name = "guided"
    parameters = GuidedSettings

    def advance(self):
        pass


def test_a_plugin_keeps_its_name():
    workflow = {"problem": {"kind": Anchored, "reference": [1, 2]}}
    assert len(set(run_ids(workflow))) == 2
    for plan, values in (
        (plan_of(workflow), [1, 2]),
        (planned({"A": SMALL}, solver={"name": Guided}), [5]),
        (planned({"A": SMALL}, metrics={"reference": lambda x, problem: 1}), [np.nan]),
    ):
        comparison = Comparison(assemble(plan.planned_runs, {}))
        np.testing.assert_array_equal(comparison.runs["reference"], values)
        assert "reference" in comparison.parameters + comparison.metrics
        assert comparison.runs["the reference"].isna().all()


def test_the_key_takes_the_name_where_it_is_used():
    [row] = planned({"A": SMALL, "reference": 3}, solver={"name": Guided}).planned_runs.rows
    assert (row["reference"], row["solver_reference"]) == (3, 5)
    with pytest.raises(rcd_dist.InputError, match="Rename the metric"):
        planned({"A": SMALL, "reference": 3}, metrics={"reference": lambda x, problem: 1})


def test_the_published_tables(public_data):
    sets, others = (str(public_data / name) for name in ("expected-test-sets.tsv", "expected.tsv"))
    found = references(
        {"kind": "box_qp", "Q": str(public_data / "boxqp/spar020-*"), "upper": [1, 2], "reference": sets},
        {"A": str(public_data / "dimacs/keller4.clq"), "reference": sets},
        {"A": str(public_data / "edges/wiki-Vote.txt"), "symmetrize": "max", "reference": others},
        {
            "kind": "logistic",
            "data": str(public_data / "libsvm/heart_scale"),
            "alpha": [0.01, 0.1],
            "reference": others,
        },
    )
    assert found == [-706.5, -856.5, None, None, 110.815201, 138.1502254, 0.4182952454, None]


def test_a_metric_named_reference_keeps_its_values(client):
    workflow = {"problem": {"A": SMALL}, "metrics": {"reference": lambda x, problem: 7}}
    rcd_dist.run(workflow, "out", client)
    dataset = rcd_dist.load_results(["out", "out/results.zarr"])
    assert dataset["reference"].values.tolist() == [7, 7]
    assert Comparison(dataset).runs["the reference"].isna().all()


def test_a_real_sweep(client, rcd):
    """The minima of -(x² + 2y²)/2 on [-1, 2]² are its corners, and the lowest is -6."""
    np.save("q.npy", -np.diag([1.0, 2.0]))
    problem = 'kind = "box_qp"\nQ = "q.npy"\nlower = -1\nupper = 2\nreference = "optima.txt"'
    workflow = write_workflow(problem, 'name = ["1cd", "pgd"]', 'seeds = 6\nstart = "random"')
    command = ["run", workflow, "--out", "out", "--scheduler", client.scheduler.address]
    optima("q 6")
    first = rcd(*command)
    assert (first.status, "the sign is the likely cause" in first.out) == (0, True)

    optima("q -6")
    second = rcd(*command)
    assert "12 done, 0 to do" in second.err
    assert "beat" not in second.out
    dataset = rcd_dist.load_results("out/results.zarr")
    assert dataset["reference"].values.tolist() == [-6] * 12
    rcd_dist.write_report("out", plots=1)
    table = pd.read_csv("out/report/tables/reference-solvers.csv", index_col="Solver")
    at_best = np.isclose(dataset["objective"], -6)
    assert 0 < at_best.sum() < 12
    assert table["Runs reached"].to_dict() == {"1cd": at_best[:6].sum(), "pgd": at_best[6:].sum()}

    Path("optima.txt").unlink()
    assert rcd("replay", "out", dataset["run_id"].values[0]).status == 0
