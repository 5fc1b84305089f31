"""Composite problems, start points and solutions in workflows."""

import json
import runpy
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import EXAMPLES, ROOT, STORED, plan_of, run_ids, stamps, write_mtx, write_workflow

import rcd_dist
from rcd_dist.results.schema import SHADOWABLE_VARIABLES

DATA = '{ generator = "random_classification", m = 40, n = 30, p = 2 }'
Q = '{ generator = "random_indefinite", n = 20 }'


def test_every_public_row_is_reached_by_the_papers_method(public_data, client, rcd):
    rows = pd.read_csv(public_data / "expected.tsv", sep="\t").query("file.str.startswith('libsvm')")
    problems = (f'kind = "{r.kind}"\ndata = "{public_data / r.file}"\n{r.options}' for r in rows.itertuples())
    workflow = write_workflow("\n[[problem]]\n".join(problems), 'name = ["1cd", "2cd"]', "stop.tol = 1e-8")
    assert rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address).status == 0
    dataset = rcd_dist.load_results("out")
    assert list(dataset.status.values) == ["converged"] * 5
    assert list(dataset.n.values) == list(rows.n)
    assert dataset.objective.values == pytest.approx(rows.value.to_numpy(), rel=1e-6)


def test_every_kind_gives_what_python_gives(client, rcd):
    problems = (
        f'kind = ["lasso", "logistic", "robust"]\ndata = {DATA}\nalpha = [0.01, 0.002]\n'
        f'[[problem]]\nkind = "svm_dual"\ndata = {DATA}\nC = 2\n'
        f'[[problem]]\nkind = "simplex_qp"\nQ = {Q}\n'
        f'[[problem]]\nkind = "box_qp"\nQ = {Q}\nc = 0.5\nlower = -1\nupper = 1'
    )
    workflow = write_workflow(problems, 'name = ["1cd", "2cd", "dc", "pgd", "auto"]', "save_solution = true")
    dataset = rcd_dist.run(workflow, "out", client)
    assert list(dataset.status.values) == ["converged"] * 27
    assert dataset.eigenvalue.isnull().all()
    X, y = rcd_dist.load_libsvm(*Path("out/matrices").glob("random_class*"))
    matrix = rcd_dist.load_matrix(*Path("out/matrices").glob("random_indef*"))
    assert not abs(X).sum(axis=0).all()  # It has an empty column.
    for row in (dataset.isel(run=index) for index in range(27)):
        arguments = {"svm_dual": (X, y, 2), "simplex_qp": (matrix,), "box_qp": (matrix, 0.5, -1, 1)}
        problem = getattr(rcd_dist, row.kind.item())(
            *arguments.get(row.kind.item(), (X, y, row.alpha.item()))
        )
        result = rcd_dist.solve(problem, row.solver.item())
        assert np.array_equal(rcd_dist.load_solution("out", row.run_id), result.x)
        assert (row.objective, row.n, row.nnz) == (result.objective, problem.n, problem.nnz)
        for name in ("m1", "m2", "m3"):
            assert list(row[f"trace_{name}"].dropna("sample").values) == getattr(result.trace, name)
    stored = xr.open_zarr("out/results.zarr", consolidated=False)
    assert (set(stored.C.values[stored.kind == "svm_dual"]), stored.c.max()) == ({2}, 1)
    assert "lasso alpha=0.002" in rcd("status", "out").out


def test_vectors_and_starts_come_from_files(client):
    np.savetxt("upper.txt", [np.inf, 1, 0.25])
    np.save("start.npy", [0.0, 0.5, 0.125])
    np.savetxt("chances.txt", [1, 2, 3])
    problem = f'kind = "box_qp"\nQ = "{write_mtx("q.mtx", "3 3 3/1 1 1/2 2 1/3 3 1")}"\nupper = "upper.txt"'
    solvers = 'name = "1cd"\nprobabilities = "chances.txt"\n[[solver]]\nname = "1cd"\nblocks = [[1, 2]]'
    workflow = write_workflow(f"{problem}\nc = [[-5, -2, 1]]", solvers, 'start = ["zero", "start.npy"]')
    dataset = rcd_dist.run(workflow, "out", client)
    assert dataset.objective.values == pytest.approx([-12.5 - 1.5 - 0.5] * 4)
    assert list(dataset.start.values) == ["zero", "zero", "start.npy", "start.npy"]
    assert list(dataset.trace_objective.values[::2, 0]) == [0, 0.125 - 1 + 0.125**2 / 2 + 0.125]
    assert list(dataset.solver_label.values[:2]) == [
        "1cd sampling=given probabilities=chances.txt",
        "1cd blocks=[1, 2]",
    ]
    assert (dataset.upper_vector[0], dataset.c_vector[0]) == ("upper.txt", "[-5, -2, 1]")
    before = run_ids(workflow)
    np.save("start.npy", [0.0, 0.5, 0.0])
    np.savetxt("chances.txt", [1, 2, 4])
    assert [old == new for old, new in zip(before, run_ids(workflow), strict=True)] == [
        False,
        True,
        False,
        False,
    ]


def test_solutions_are_added_to_a_finished_sweep(client, rcd):
    problem = f'A = "{EXAMPLES}/path.mtx"\nstart = ["random", "uniform", "vertex"]'
    run_id = rcd_dist.run(write_workflow(problem), "out", client).run_id.values[2]
    with pytest.raises(rcd_dist.InputError, match="save_solution = true"):
        rcd_dist.load_solution("out", run_id)
    workflow = write_workflow(problem, top="save_solution = true")
    assert set(rcd_dist.run(workflow, "out", client).attempts.values) == {1}
    perron = np.array([1, np.sqrt(2), 1]) / (2 + np.sqrt(2))
    assert rcd_dist.load_solution("out", run_id) == pytest.approx(perron, abs=1e-5)
    before, file = stamps("out/runs"), Path(f"out/solutions/{run_id}.npz")
    rcd_dist.run(workflow, "out", client)
    assert stamps("out/runs") == before
    assert json.loads(rcd("solve", EXAMPLES / "path.mtx", "--start", file, "--json").out)["iterations"] == 0
    file.write_bytes(file.read_bytes().replace(b"<f8", b"<f4"))
    with pytest.raises(rcd_dist.InputError, match="damaged"):
        rcd_dist.load_solution("out", run_id)
    np.savez(file, x=perron, format_version=2)
    with pytest.raises(rcd_dist.InputError, match="Upgrade"):
        rcd_dist.load_solution("out", run_id)
    with pytest.raises(rcd_dist.InputError, match="no run id"):
        rcd_dist.load_solution("out", "../plan")


def test_the_multistart_sweep_counts_the_solutions(client, rcd):
    dataset = rcd_dist.run(ROOT / "workflows/multistart.toml", "out", client)
    points = np.array([rcd_dist.load_solution("out", run_id) for run_id in dataset.run_id.values])
    matrix = rcd_dist.load_matrix(*Path("out/matrices").glob("*.zarr"))
    distinct = np.unique(points.round(5) + 0.0, axis=0)
    gradients = distinct @ matrix + 0.1
    assert np.abs(np.clip(distinct - gradients, -1, 1.5) - distinct).max() < 1e-4
    assert len(distinct) > 10
    assert f": {len(distinct)} by their objective" in " ".join(rcd("status", "out").out.split())


def test_the_sweep_of_rates_stays_under_the_bounds(client):
    dataset = rcd_dist.run(ROOT / "workflows/rates.toml", "out", client)
    shares, factors = runpy.run_path(ROOT / "workflows/rates.py")["compare"](dataset)
    assert set(dataset.status.values) == {"converged"}
    assert all(0 < share < 1 for values in shares.values() for share in values)
    assert (len(shares), len(factors), max(factors) < 0.9) == (3, 20, True)


def test_a_disk_that_ignores_case_keeps_both_of_two_variables(client):
    problems = f'kind = "svm_dual"\ndata = {DATA}\n[[problem]]\nkind = "simplex_qp"\nQ = {Q}'
    Path("out").mkdir()
    Path("out/PLAN.JSON").symlink_to("plan.json")
    rcd_dist.run(write_workflow(problems), "out", client)
    names = [name.lower() for name in xr.open_zarr("out/results.zarr", consolidated=False)]
    assert (names.count("c"), names.count("c_")) == (1, 1)


def test_an_earlier_releases_results_open_and_are_not_done_again(rcd, no_cluster, released_auto):
    shutil.unpack_archive(STORED / "results-1.zip", "old")
    assert rcd("export", "old/out/results.zarr", "old.csv", "--traces").status == 0
    for place in ("old/out/results.zarr", "old/out"):
        assert "3 converged" in rcd("status", place).out
    assert rcd("report", "old/out/results.zarr", "--plots", 0).out == "old/out/report/index.html\n"
    assert "3 done, 0 to do" in rcd("run", "old/sweep.toml", "--out", "old/out").err


def test_a_stored_data_set_and_solution_still_open(rcd, no_cluster):
    shutil.unpack_archive(STORED / "results-2.zip", "old")
    assert "1 done, 0 to do" in rcd("run", "old/sweep.toml", "--out", "old/out").err
    X, y = rcd_dist.load_libsvm(*Path("old/out/matrices").glob("*.zarr"))
    dataset = rcd_dist.load_results("old/out")
    w = rcd_dist.load_solution("old/out", dataset.run_id)
    assert ((y - X @ w) ** 2).mean() / 2 + 0.01 * np.abs(w).sum() == pytest.approx(dataset.objective.item())


def test_a_stored_sweep_and_its_report_are_still_ours(rcd, no_cluster, released_auto):
    shutil.unpack_archive(STORED / "results-4.zip", "old")
    before = xr.open_zarr("old/out/results.zarr", consolidated=False).load()
    again = rcd("run", "old/sweep.toml", "--out", "old/out")
    assert "8 done, 0 to do" in again.err
    assert "The objective of 4 converged runs is unchecked" in again.out
    after = xr.open_zarr("old/out/results.zarr", consolidated=False).load()
    newer = ["objective_error", "trace_products", "trace_nfev", "trace_njev", *SHADOWABLE_VARIABLES]
    xr.testing.assert_equal(after.drop_vars(newer), before)
    assert set(after.role.values) == {"final"}
    assert rcd_dist.load_solution("old/out", after.run_id.values[0]).sum() == pytest.approx(1)

    table = Path("old/out/report/tables/runs.csv")
    ours = table.read_bytes()
    table.write_text("my,own\n1,2\n")
    assert "runs.csv was not made here" in rcd("report", "old/out", "--plots", 0).err
    table.write_bytes(ours + b"my,row\n")
    assert rcd("report", "old/out", "--plots", 0).status == 0
    assert "unchecked" in Path("old/out/report/index.html").read_text()
    assert not list(Path("old/out/report/figures").iterdir())
    with zipfile.ZipFile(*Path("old/out/report").glob("earlier-report-*.zip")) as copies:
        assert copies.read("tables/runs.csv") == ours + b"my,row\n"


def test_the_shipped_workflows_are_valid():
    assert len(plan_of(ROOT / "workflows/learning.toml").runs) == 36


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"problem": f'kind = "lasso"\ndata = {DATA}'}, "alpha is missing"),
        ({"problem": f'kind = "lasso"\ndata = {Q}\nalpha = 1'}, "makes a matrix"),
        ({"problem": f"A = {DATA}"}, "makes a data set"),
        ({"problem": 'kind = "logistic"\ndata = "three"'}, "data = three: classification needs two"),
        ({"problem": 'kind = "svm_dual"\ndata = "short.txt"'}, "no features"),
        ({"problem": f'kind = "box_qp"\nQ = {Q}\nlower = 1\nupper = 0'}, "infeasible"),
        ({"problem": f'kind = "box_qp"\nQ = {Q}\nlower = 0\na = 1\nb = -1'}, "infeasible"),
        ({"problem": f'kind = "box_qp"\nQ = {Q}\nc = "short.txt"'}, "c: its length is 2, and must be 20"),
        ({"problem": f'kind = "box_qp"\nQ = {Q}\nc = nan'}, "c: entry 1"),
        ({"problem": f'kind = "box_qp"\nQ = {Q}', "solver": 'name = "1cd"\nblocks = [8, 12]'}, "[[...]]"),
        ({"top": 'start = "short.txt"'}, "start: its length is 2"),
        ({"top": 'start = "vertx"'}, "Did you mean 'vertex'"),
        ({"top": 'save_solution = "yes"'}, "true or false"),
        ({"solver": 'name = "2cd"\nsave_solution = true'}, "Move it to the top"),
        ({"solver": 'name = "1cd"\nprobabilities = [0.5, 0.5]'}, "a list is an axis"),
    ],
)
def test_bad_input_is_refused_before_any_run(rcd, parts, message):
    Path("three").write_text("1 1:1\n2 1:1\n3 1:1\n")
    np.savetxt("short.txt", [1, 2])
    result = rcd("run", write_workflow(**parts), "--dry-run")
    assert (result.status, message in result.err) == (2, True), result.err
