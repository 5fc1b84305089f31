"""Sweeps on a real cluster whose workers have another working folder."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr
from cases import EXAMPLES, assert_as_solved, regular, stamps, write_workflow
from reference import banded

import rcd_dist
from rcd_dist.results.schema import INPUT_VARIABLES, OUTCOME_VARIABLES

GRID = {
    "problem": 'A = { generator = "random_regular", n = [300, 1200] }',
    "solver": 'name = "2cd"\nstep = ["paper", "exact"]\n[[solver]]\nname = "dc"\nmu_per_n = [1, 2]',
    "top": "seeds = 2",
}


@pytest.mark.quick
def test_the_dataset_holds_what_solve_gives(client):
    dataset = rcd_dist.run(write_workflow(**GRID), "out", client)
    assert set(dataset) == {
        *INPUT_VARIABLES,
        *OUTCOME_VARIABLES,
        "generator",
        "p",
        "matrix_seed",
        "step",
        "sampling",
        "probabilities",
        "block_size",
        "blocks",
        "mu_per_n",
        "threads",
    }
    assert_as_solved(dataset, 16)
    for index in range(16):
        row = dataset.isel(run=index)
        assert (row.trace_iteration.min(), row.trace_iteration.max()) == (0, row.iterations)
        assert (row.attempts, row.trace_seconds.max()) == (1, row.solve_seconds)
        assert row.nnz == regular(row.n.item()).nnz
    assert set(dataset.worker.values) <= set(client.nthreads())
    assert dataset.concurrent_runs.max() > 1
    assert abs(dataset.finished_at.max().item() / 1e9 - Path("out/results.zarr").stat().st_mtime) < 600
    assert dataset.attrs["workflow"] == Path("sweep.toml").read_text()
    assert client.status == "running"

    xr.testing.assert_identical(rcd_dist.load_results("out"), dataset)
    shutil.copytree("out/results.zarr", "alone.zarr")
    alone = rcd_dist.load_results("alone.zarr")
    xr.testing.assert_equal(alone, dataset)
    assert alone.where(alone.solver == "dc", drop=True).sizes["run"] == 8
    plain = "import xarray; print(xarray.open_zarr('alone.zarr', consolidated=False).load().format_version)"
    assert subprocess.check_output([sys.executable, "-W", "error", "-c", plain], text=True) == "1\n"


def test_only_what_is_missing_is_done(client, request):
    first = rcd_dist.run(write_workflow(**GRID), "out", client)
    before = stamps("out/runs") | stamps("out/matrices")
    grown = rcd_dist.run(write_workflow(**GRID | {"top": "seeds = 3"}), "out", client)
    assert (grown.sizes["run"], "pending" in grown.status) == (24, False)
    assert before.items() < (stamps("out/runs") | stamps("out/matrices")).items()

    request.getfixturevalue("no_cluster")
    shutil.rmtree("out/results.zarr")
    shutil.rmtree("out/matrices")
    again = rcd_dist.run(write_workflow(**GRID), "out")
    xr.testing.assert_identical(again, first)
    assert (len(stamps("out/runs")), Path("out/results.zarr").exists()) == (24, True)


@pytest.mark.parametrize(
    "harm", [lambda text: text[:50], lambda text: text.replace('"seed": 0', '"seed": 1')]
)
def test_a_damaged_record_is_pending_and_then_done_again(client, harm):
    first = rcd_dist.run(write_workflow(), "out", client)
    (record,) = Path("out/runs").iterdir()
    record.write_text(harm(record.read_text()))
    assert rcd_dist.load_results("out").status.item() == "pending"
    assert rcd_dist.run("sweep.toml", "out", client).eigenvalue == first.eigenvalue


def test_a_run_that_raises_fails_alone_and_is_tried_again(client, rcd):
    sp.save_npz("indefinite.npz", sp.csr_array(banded(6, 1, -2)))
    workflow = write_workflow(
        f'A = "{EXAMPLES}/beam_stiffness.mtx"\nB = ["indefinite.npz", "{EXAMPLES}/beam_mass.mtx"]'
    )
    for attempts in (1, 2):
        result = rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address)
        dataset = rcd_dist.load_results("out")
        assert (result.status, list(dataset.status.values)) == (1, ["failed", "converged"])
        assert list(dataset.attempts.values) == [attempts, 1]
    assert np.isnan([dataset.eigenvalue[0], dataset.iterations[0], *dataset.trace_residual[0]]).all()
    for shown in (result.out, rcd("status", "out").out, dataset.message.values[0]):
        assert "B is not positive definite" in shown
    assert f"Dashboard: {client.dashboard_link}" in result.err


def test_matrices_are_shared_between_sweeps(client):
    workflow = write_workflow(f'A = [{{ generator = "random_regular", n = 99 }}, "{EXAMPLES}/path.mtx"]')
    first = rcd_dist.run(workflow, "one", client, matrices="shelf")
    before = stamps("shelf")
    second = rcd_dist.run(workflow, "two", client, matrices=Path("shelf").absolute().as_uri())
    assert (stamps("shelf"), len(list(Path("shelf").iterdir()))) == (before, 2)
    assert not Path("two/matrices").exists()
    xr.testing.assert_equal(first.trace_residual, second.trace_residual)


def test_the_users_own_store_is_used_in_place_and_never_touched(client, rcd):
    build = ["matrix", "build", "--n", "2e2", "--out", "m.zarr", "--scheduler", client.scheduler.address]
    assert rcd(*build).status == 0
    generated = rcd_dist.run(write_workflow(), "one", client)
    stored = rcd_dist.run(write_workflow('A = "m.zarr"'), "two", client)
    assert (stored.run_id, stored.eigenvalue, stored.matrix) == (
        generated.run_id,
        generated.eigenvalue,
        "m.zarr",
    )
    Path("m.zarr/indices/c/0").unlink()
    before = stamps("m.zarr")
    assert "m.zarr is damaged" in rcd_dist.run("sweep.toml", "three", client).message.item()
    assert stamps("m.zarr") == before
    assert rcd(*build).status == rcd("matrix", "verify", "m.zarr").status == 0


def test_many_blocks_on_many_workers_give_the_one_matrix(client, rcd):
    rcd(
        "matrix",
        "build",
        "--n",
        10**6,
        "--seed",
        3,
        "--out",
        "m.zarr",
        "--scheduler",
        client.scheduler.address,
    )
    assert len(list(Path("m.zarr/indptr/c").iterdir())) == 3
    assert (rcd_dist.load_matrix("m.zarr") != regular(10**6, seed=3)).nnz == 0


def test_a_matrix_that_cannot_be_stored_fails_its_own_runs(client):
    workflow = write_workflow(GRID["problem"])
    rcd_dist.run(workflow, "one", client, matrices="shelf")
    (store,) = Path("shelf").glob("*n300*")
    shutil.rmtree(store)
    store.touch()
    dataset = rcd_dist.run(workflow, "two", client, matrices="shelf")
    assert list(dataset.status.values) == ["failed", "converged"]
    assert "could not be built" in dataset.message.values[0]


def test_a_run_that_fits_no_worker_fails_at_once_with_its_size(client):
    workflow = write_workflow('A = { generator = "random_regular", n = [2e7, 99] }')
    dataset = rcd_dist.run(workflow, "out", client)
    assert list(dataset.status.values) == ["failed", "converged"]
    assert re.search(
        r"needs about 3\.\d+ GB of memory, and the largest worker has 3 GB", dataset.message.values[0]
    )
    assert [store.name[:18] for store in Path("out/matrices").iterdir()] == ["random_regular-n99"]


def test_export_and_summary_keep_users_text_as_text(client, rcd):
    name = "=1+1 [red]\x1b[2J,é.mtx"
    shutil.copy(EXAMPLES / "path.mtx", name)
    dataset = rcd_dist.run(write_workflow(f"A = {json.dumps(name)}", top="seeds = 2"), "out", client)
    assert r"=1+1 [red]\x1b[2J,é.mtx" in rcd("status", "out").out
    assert rcd("export", "out", "runs.CSV").status == rcd("export", "out", "runs.parquet").status == 0
    as_csv, as_parquet = (
        pd.read_csv("runs.CSV"),
        pd.read_parquet("runs.parquet"),
    )
    assert list(as_csv.matrix) == [r"'=1+1 [red]\x1b[2J,é.mtx"] * 2
    assert list(as_parquet.matrix) == [name] * 2
    for table in (as_csv, as_parquet):
        assert list(table.objective) == list(dataset.objective.values)
        assert list(table.iterations) == list(dataset.iterations.values)
    rcd("export", "out", "traces.csv", "--traces")
    traces = pd.read_csv("traces.csv")
    assert len(traces) == dataset.trace_iteration.count()
    assert list(traces.groupby("seed").trace_iteration.max()) == list(dataset.iterations.values)
    refused = rcd("export", "out", "runs.xlsx")
    assert (refused.status, ".csv or .parquet" in refused.err) == (2, True)


def test_doubts_reach_the_terminal(client, rcd):
    sp.save_npz("penalty.npz", sp.csr_array([[-1e7, 1, 0], [1, 2, 1], [0, 1, 5]]))
    rcd_dist.run(write_workflow('A = "penalty.npz"', 'name = "auto"'), "out", client)
    assert "Warning: auto on penalty.npz: this residual" in rcd("status", "out").out
    assert "Warning: this residual" in rcd("solve", "penalty.npz", "--max-iter", "1e4").err


def test_the_summary_says_when_runs_found_different_solutions(client, rcd):
    files = f'A = ["{EXAMPLES}/beam_stiffness.mtx", "{EXAMPLES}/path.mtx"]'
    rcd_dist.run(write_workflow(files, 'name = "spg"', "seeds = 20"), "out", client)
    shown = rcd("status", "out").out
    assert ("different solutions on beam_stiffness.mtx:" in shown, "on path.mtx" in shown) == (True, False)
