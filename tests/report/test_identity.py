"""Solvers and problems are told apart by their ids, and their labels are only shown."""

import shutil

import numpy as np
import pytest
from cases import STORED, plan_of
from datasets import dataset_of, run
from matplotlib.figure import Figure

import rcd_dist
from rcd_dist.plugin import Parameters, Solver
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.scaling import scaling
from rcd_dist.report.sections.latex import Layout, latex_table
from rcd_dist.report.sections.plots import convergence_section
from rcd_dist.report.terminal_summary import summary_table
from rcd_dist.results.dataset import assemble
from rcd_dist.results.joining import join_sweeps


def planned(solvers, problems=None, **top):
    """The dataset of a real plan, as if each run had converged."""
    problems = problems or [{"A": {"generator": "random_regular", "n": 20}}]
    dataset = assemble(plan_of({"problem": problems, "solver": solvers, **top}).planned_runs, {})
    size = dataset.sizes["run"]
    return dataset.assign(
        status=("run", np.full(size, "converged", object)), solve_seconds=("run", np.arange(1.0, size + 1))
    )


def runs_by_solver(dataset):
    return Comparison(dataset).runs.groupby("the solver", sort=False).size().to_dict()


def dc(label, **settings):
    return {"name": "dc", "label": label, **settings}


@pytest.mark.parametrize(
    ("solvers", "expected"),
    [
        (
            [dc("DC tol=1e-2", mu_per_n=2), dc("DC tol=1e-4", mu_per_n=3)],
            {"DC tol=1e-2": 1, "DC tol=1e-4": 1},
        ),
        ([dc(f"DC tol={t}", stop={"tol": t}) for t in (0.1, 0.01)], {"DC tol=0.1": 1, "DC tol=0.01": 1}),
        ([dc("DC tol=0.1", stop={"tol": [0.1, 0.01]})], {"DC tol=0.1": 2}),
        ([{"name": "dc", "stop": {"tol": tol}} for tol in (0.1, 0.01)], {"dc": 2}),
        ([dc("a b", mu_per_n=2), dc("a  b", mu_per_n=3)], {"a b #1": 1, "a  b #2": 1}),
    ],
    ids=["typed", "rival tolerances", "typed and swept", "swept", "look alike"],
)
def test_only_a_swept_tolerance_joins_labels(solvers, expected):
    dataset = planned(solvers)
    assert runs_by_solver(dataset) == expected
    assert len(set(dataset["solver_id"].values)) == len(expected)


def test_a_tuned_solver_has_one_id_on_all_problems():
    problems = [{"A": {"generator": "random_regular", "n": [20, 30]}}]
    dataset = planned([{"name": "dc", "mu_per_n": {"tune": [2, 9]}}], problems)
    assert (runs_by_solver(dataset), len(set(dataset["solver_id"].values))) == ({"dc mu_per_n=tuned": 2}, 1)


def test_a_plug_in_keeps_a_parameter_named_like_the_id():
    class Own(Solver):
        class parameters(Parameters):
            solver_id: int = 0

        def advance(self):
            pass

    dataset = planned([{"name": Own, "solver_id": [1, 2]}, {"name": "dc"}])
    np.testing.assert_equal(dataset["solver_id"].values, [1, 2, np.nan])
    assert list(runs_by_solver(dataset)) == ["Own solver_id=1", "Own solver_id=2", "dc"]


def test_labels_may_be_replaced_in_the_dataset():
    dataset = planned([{"name": "dc", "stop": {"tol": [0.1, 0.01]}}])
    assert runs_by_solver(dataset.assign(solver_label=dataset["solver_label"].str.replace("dc", "DC"))) == {
        "DC": 2
    }


def test_scaling_keeps_typed_text():
    problems = [{"A": {"generator": "random_regular", "n": [20, 30]}, "label": "mesh n=1"}]
    solvers = [dc(f"DC mu_per_n={k}", mu_per_n=[k + 2, k + 4]) for k in (0, 1)]
    comparison = Comparison(planned(solvers, problems))
    assert [panel.partition(",")[0] for panel in scaling(comparison, "n").panels] == ["mesh n=1"]
    lines = scaling(comparison, "mu_per_n").fits.index.unique("line")
    assert list(lines) == ["DC mu_per_n=0 mu_per_n swept", "DC mu_per_n=1 mu_per_n swept"]


def test_one_label_for_two_ids_is_two_of_them():
    runs = [run("a", 1, solver_id=solver, problem_id=problem) for problem in "pq" for solver in "xy"]
    labels = [str(cell).strip() for cell in summary_table(Comparison(dataset_of(runs))).columns[0].cells]
    assert labels == ["m #1", "a #1", "a #2", "m #2", "a #1", "a #2"]


def test_other_code_shows_between_sweeps_without_a_common_seed():
    parts = [dataset_of([run("a", 1, k, run_id=name, solver_id=name)], name) for k, name in enumerate("AB")]
    assert runs_by_solver(join_sweeps(parts, "xy")) == {"a [A]": 1, "a [B]": 1}


def test_long_labels_are_shown_whole():
    labels = [f"{'long ' * 30}{middle}{' tail' * 30}" for middle in "AB"]
    dataset = dataset_of([run(label, 1) for label in labels])
    [section] = convergence_section(Comparison(dataset), 1)
    public = rcd_dist.plot_convergence(dataset, Figure().subplots()).get_legend()
    for legend in (public, *section.parts[0]._figure().legends):
        assert [" ".join(text.get_text().split()) for text in legend.get_texts()[:2]] == labels
    latex = latex_table("", Layout([], ["Solver"]), [[label] for label in labels], [False]).replace(
        " \\\\\n", " "
    )
    assert all(label in latex for label in labels)


@pytest.mark.parametrize("place", ["old/out", "old/out/results.zarr"])
def test_results_without_ids_keep_their_solvers_apart(rcd, place):
    shutil.unpack_archive(STORED / "results-8.zip", "old")
    dataset = rcd_dist.load_results(place)
    expected = {"DC inner tol=1e-2": 4, "DC inner tol=1e-4": 4, "dc mu_per_n=3": 8, "dc mu_per_n=6": 8}
    assert runs_by_solver(dataset) == expected
    assert list(scaling(Comparison(dataset), "mu_per_n").fits.index.unique("line")) == ["dc mu_per_n swept"]
    assert rcd("report", place, "--plots", 0).status == 0


def test_results_without_ids_need_no_new_run(rcd, no_cluster):
    shutil.unpack_archive(STORED / "results-8.zip", "old")
    before = rcd_dist.load_results("old/out")
    assert "24 done, 0 to do" in rcd("run", "old/sweep.toml", "--out", "old/out").err
    after = rcd_dist.load_results("old/out")
    assert len(set(after["solver_id"].values)) == 4
    assert runs_by_solver(join_sweeps([before, after], "ab")) == runs_by_solver(before)


def test_an_older_label_may_name_the_tolerance_by_chance():
    runs = [run("a tol=1e-06", 1, mu=1), run("a tol=0.01", 1, mu=2, tol=0.01)]
    assert list(runs_by_solver(dataset_of(runs, mu="real"))) == ["a tol=1e-06", "a tol=0.01"]
