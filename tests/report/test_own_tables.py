"""`make_table`, `plot_variable`, `plot_heatmap` and their workflow keys, against known numbers."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import plan_of
from datasets import dataset_of, run

import rcd_dist
from rcd_dist import InputError, load_runs, make_table, plot_heatmap, plot_variable

NASTY = r"=a_b & \input{x} 50% $|*<b>"


@pytest.fixture
def timings():
    seconds = {
        ("z", "m1"): [1, 2, 6],
        ("z", "m0"): [4, 4, 4],
        (NASTY, "m1"): [3, 3, 3],
        (NASTY, "m0"): [1, 1, 1],
    }
    return dataset_of(
        [
            run(
                solver,
                own,
                seed,
                "max_iter" if (solver, matrix, seed) == (NASTY, "m0", 2) else "converged",
                matrix,
            )
            for (solver, matrix), times in seconds.items()
            for seed, own in enumerate(times)
        ]
    )


def test_load_runs_has_a_row_for_each_run(timings):
    assert load_runs(timings)["solve_seconds"].tolist() == timings["solve_seconds"].values.tolist()


def test_the_numbers_and_their_order(timings):
    table = make_table(timings, "matrix", "solver_label", "solve_seconds")
    assert (list(table.index), list(table), table.to_numpy().tolist()) == (
        ["m1", "m0"],
        ["z", NASTY],
        [[2, 3], [4, 1]],
    )
    table = make_table(timings, "matrix", "solver_label", ["solve_seconds", "seed"], "mean", means=True)
    assert table["z"].to_numpy().tolist() == [[3, 1], [4, 1], [3.5, 1]]
    table = make_table(
        timings, ["solver_label", "problem"], None, "solve_seconds", "max", where={"seed": [0, 1]}
    )
    assert table["solve_seconds"].tolist() == [2, 4, 3, 1]
    assert make_table(timings, "ftol", "matrix", "solve_seconds").to_numpy().tolist() == [[3, 2.5]]


@pytest.mark.parametrize("is_transposed", [False, True])
def test_the_best_solved_cell_of_each_problem_is_bold(timings, is_transposed):
    keys = ["matrix", "solver_label"][:: -1 if is_transposed else 1]
    make_table(timings, *keys, "solve_seconds", to="t.tex", formats={"solve_seconds": ".1f"}, means=True)
    text = Path("t.tex").read_text()
    assert (text.count(r"\textbf"), r"\textbf{2.0}" in text, r"\textbf{4.0}" in text) == (2, True, True)
    assert "1.0{*}" in text


def test_text_stays_text_in_every_format(timings):
    for suffix in ("tex", "csv", "md"):
        options = {
            "formats": {"residual": "{:.1%}"},
            "caption": NASTY,
            "headings": {"matrix": NASTY},
            "means": True,
        }
        make_table(
            timings, "matrix", "solver_label", ["solve_seconds", "residual"], to=f"t.{suffix}", **options
        )
    assert [name[:2] for name in pd.read_csv("t.csv")] == ["'=", "z:", "z:", "'=", "'="]
    lines = Path("t.md").read_text().splitlines()
    assert ({line.replace(r"\|", "").count("|") for line in lines[:5]}, r"\<b\>" in lines[0]) == ({6}, True)
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], check=True, capture_output=True, stdin=subprocess.DEVNULL
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"values": "secnds"}, "unknown variable 'secnds'"),
        ({"values": "status"}, "status is no number"),
        ({"columns": "matrix"}, "a variable twice"),
        ({"formats": {"seed": "{0.__class__}"}}, "no format for a number"),
        ({"where": {"seed": 9}}, "no run has seed = 9"),
        ({"to": "t.docx"}, r"End its name in \.tex"),
    ],
)
def test_bad_tables_are_refused(timings, arguments, cause):
    with pytest.raises(InputError, match=cause):
        make_table(timings, **{"rows": "matrix", "columns": "solver", "values": "seed"} | arguments)


def test_a_workflow_is_checked_before_it_runs():
    workflow = {"problem": {"A": np.eye(2)}, "figure": {"x": "n", "y": "iteratons"}}
    with pytest.raises(InputError, match=r"\[\[figure\]\] 1: unknown variable 'iteratons'"):
        plan_of(workflow)


def test_a_metric_against_settings_in_python_and_in_the_report(client, capsys):
    # With X = I, each weight is its target less the threshold, over 1 plus the ridge term.
    alphas, ratios, y = np.array([0.01, 0.1, 0.4]), np.array([0.2, 1]), np.array([3.0, 2])
    expected = (y.sum() - 4 * np.outer(ratios, alphas)) / (1 + 2 * np.outer(1 - ratios, alphas))
    workflow = {
        "seeds": 2,
        "stop": {"tol": 1e-10},
        "problem": {"kind": "elastic_net", "data": (np.eye(2), y), "alpha": [*alphas], "l1_ratio": [*ratios]},
        "solver": {"name": ["1cd", "fista"]},
        "metrics": {"total": lambda x, problem: x.sum()},
    }
    dataset = rcd_dist.run(workflow, "out", client)
    lines = {line.get_label(): line for line in plot_variable(dataset, "alpha", "total").get_lines()}
    assert len(lines) == 4
    assert pytest.approx(np.array([alphas, expected[0]])) == lines["fista l1_ratio=0.2"].get_xydata().T
    with pytest.raises(InputError, match="differ in solver_label too"):
        plot_heatmap(dataset, "alpha", "l1_ratio", "total")
    heat = {"x": "alpha", "y": "l1_ratio", "value": "total", "where": {"solver": "1cd"}}
    assert plot_heatmap(dataset, **heat).images[0].get_array().data == pytest.approx(expected)

    workflow["table"] = {"rows": "l1_ratio", "columns": "alpha", "values": "total", "name": "totals"}
    workflow["figure"] = [heat, {"x": "alpha", "y": "total"}, heat | {"where": {}}]
    rcd_dist.run(workflow, "out", client)
    assert "24 done, 0 to do" in capsys.readouterr().err
    page = Path(rcd_dist.write_report("out", plots=1)).read_text()
    assert pd.read_csv("out/report/tables/own-totals.csv").to_numpy()[:, 1:] == pytest.approx(expected)
    assert "[[figure]] 3 cannot be made" in page
    for name in ("own-figure-1.pdf", "own-figure-2.png", "timeline.pdf"):
        assert Path("out/report/figures", name).exists()
    for name in ("runs", "standings"):
        assert "total" in pd.read_csv(f"out/report/tables/{name}.csv")
    assert not Path("out/report/tables/exponents.csv").exists()


def test_a_path_is_one_line_for_each_data_set(client):
    data = [(np.eye(2), np.array([3.0, 2])), (np.eye(2), np.array([5.0, 1]))]
    problem = {"kind": "lasso", "data": data, "alpha_ratio": [0.9, 0.5, 0.1], "warm_start": "alpha_ratio"}
    lines = plot_variable(rcd_dist.run({"problem": problem}, "out", client), "alpha", "objective").get_lines()
    assert [line.get_xdata()[-1] for line in lines] == pytest.approx([0.9 * 1.5, 0.9 * 2.5])
    assert [len(line.get_xdata()) for line in lines] == [3, 3]


def test_tied_leaders_are_named_with_their_lead():
    times = {"a": [1, 1.2, 0.9], "b": [1.1, 1, 1], "c": [7, 7.1, 6.9]}
    dataset = dataset_of([run(name, own, seed) for name in times for seed, own in enumerate(times[name])])
    page = Path(rcd_dist.write_report(dataset, plots=0, to="report")).read_text()
    assert "a and b tie for the lead on 1 of 1 problem, at least 7 times as fast as the next, c" in page


def test_a_solver_that_ties_on_one_problem_is_not_called_slower():
    noisy, slow = [[1, 1.2, 0.9], [1.1, 1, 1]], [7, 7.1, 6.9]
    times = {"m": [*noisy, slow, [70] * 3], "k": [*noisy, [1, 1.05, 1.1], [70] * 3]}
    runs = [
        run(name, own, seed, matrix=matrix)
        for matrix in times
        for name, seconds in zip("abcd", times[matrix], strict=True)
        for seed, own in enumerate(seconds)
    ]
    page = Path(rcd_dist.write_report(dataset_of(runs), plots=0, to="report")).read_text()
    assert "Two or more of a, b and c tie for the lead on 2 of 2 problems, at least 66.7 times" in page


def test_ranking_by_cpu_time():
    dataset = dataset_of([run("waits", 9.0, cpu_seconds=1.0), run("works", 3.0, cpu_seconds=3.0)])
    for measure, winner in (("seconds", "works"), ("cpu_seconds", "waits")):
        page = Path(rcd_dist.write_report(dataset, to=measure, measure=measure, plots=1)).read_text()
        assert f"{winner} reached the tolerance first" in page
