"""A results folder or a copy of its dataset has lost a file, or has one under the wrong name."""

import json
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr
from cases import ROOT, plan_of, stamps, write_workflow
from datasets import dataset_of, run, stored

import rcd_dist
from rcd_dist import InputError, StorageError, load_results

OLD = "old/out/results.zarr"
DAMAGES = {
    "missing": Path.unlink,
    "empty": lambda file: file.write_bytes(b""),
    "cut short": lambda file: file.write_bytes(file.read_bytes()[:10]),
}


@pytest.fixture
def old():
    """A released version's sweep of 8 runs with their solutions. Its dataset has no manifest."""
    shutil.unpack_archive(ROOT / "tests/stored/results-8-unchecked.zip", "old")
    return Path("old/out")


def rerun(client=None):
    return rcd_dist.run("old/sweep.toml", "old/out", client)


def assert_refused(store, match=""):
    with pytest.raises(StorageError, match=f"incomplete or damaged: .*{match}.*Copy it again"):
        load_results(store)


def flip_a_bit(file):
    content = file.read_bytes()
    file.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))


@pytest.mark.parametrize("damage", [*DAMAGES.values(), flip_a_bit], ids=[*DAMAGES, "flipped"])
def test_a_damaged_copy_is_refused(damage):
    store = Path(
        stored([run("a", 1, mu=2, message="a warning"), run("a", 2, 1, mu=3)], mu="real"), "results.zarr"
    )
    for name in (
        "objective/c/0",
        "mu/c/0",
        "message/c/0",
        "seed/c/0",
        "mu/zarr.json",
        "run_id/zarr.json",
        "zarr.json",
    ):
        content = (store / name).read_bytes()
        damage(store / name)
        assert_refused(store, name)
        (store / name).write_bytes(content)
    assert list(load_results(store).mu.values) == [2, 3]
    shutil.rmtree(store / "mu")
    assert_refused(store, "mu/")


def test_a_remote_copy_is_checked_too(tmp_path):
    memory, top = fsspec.filesystem("memory"), f"/{tmp_path.name}"
    memory.put(f"{stored([run('a', 1)])}/results.zarr", top, recursive=True)
    assert load_results(f"memory:/{top}").solve_seconds.item() == 1
    memory.rm(f"{top}/solve_seconds/c/0")
    assert_refused(f"memory:/{top}", "solve_seconds/c/0 is missing")
    memory.rm(top, recursive=True)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_that_the_user_has_added_to_or_selected_from_opens(old, no_cluster):
    dataset = rerun()
    dataset.isel(run=[2, 6]).to_zarr("some.zarr", consolidated=False)
    assert list(load_results("some.zarr").kind.values) == ["eicp", "lasso"]
    xr.Dataset({"mine": ("run", np.arange(8))}, attrs=dataset.attrs | {"by": "me"}).to_zarr(OLD, mode="a")
    zarr.consolidate_metadata(OLD)
    xr.testing.assert_equal(load_results(OLD).drop_vars("mine"), dataset)


@pytest.mark.parametrize("archive", sorted((ROOT / "tests/stored").glob("*.zip")), ids=lambda file: file.stem)
def test_every_intact_old_dataset_opens(archive):
    shutil.unpack_archive(archive, "old")
    for store in Path("old").rglob("results.zarr"):
        xr.testing.assert_equal(load_results(store).objective, load_results(store.parent).objective)


@pytest.mark.parametrize(
    "name",
    ["objective", "eigenvalue", "status", "message", "iterations", "seed", "products", "trace_residual"],
)
def test_an_old_copy_without_a_chunk_is_refused(old, name):
    shutil.rmtree(f"{OLD}/{name}/c")
    assert_refused(OLD)


@pytest.mark.parametrize("name", ["alpha/c/0", "alpha/zarr.json", "zarr.json"])
@pytest.mark.parametrize("damage", ["empty", "cut short"])
def test_an_old_copy_with_a_short_file_is_refused(old, name, damage):
    DAMAGES[damage](Path(OLD, name))
    assert_refused(OLD)


def test_an_old_copy_without_an_array_or_its_metadata_is_refused(old):
    shutil.rmtree(f"{OLD}/objective_error")
    assert_refused(OLD, "objective_error")
    Path(OLD, "alpha/zarr.json").unlink()
    assert_refused(OLD, "alpha/zarr.json")


def test_one_lost_chunk_of_many_is_seen_with_no_manifest(old):
    load_results(old).to_zarr("many.zarr", consolidated=False, encoding={"residual": {"chunks": (2,)}})
    Path("many.zarr/residual/c/3").unlink()
    assert_refused("many.zarr", "residual")


def test_a_folder_with_its_records_needs_no_dataset(old, no_cluster):
    good = load_results(old)
    Path(OLD, "objective/c/0").unlink()
    xr.testing.assert_equal(load_results(old), good)
    rerun()
    xr.testing.assert_equal(load_results(OLD).objective, good.objective)


PLAN_DAMAGES = DAMAGES | {
    "zeros": lambda file: file.write_bytes(bytes(100)),
    "first bytes": lambda file: file.write_bytes(file.read_bytes().replace(b"format", b"formax", 1)),
    "reformatted": lambda file: file.write_text(json.dumps(json.loads(file.read_text()), indent=2)),
}


@pytest.mark.parametrize("damage", PLAN_DAMAGES)
def test_a_lost_plan_is_written_again(old, no_cluster, damage):
    good, records = load_results(old), stamps(old / "runs")
    PLAN_DAMAGES[damage](old / "plan.json")
    xr.testing.assert_equal(rerun().objective, good.objective)
    assert (stamps(old / "runs"), len(json.loads((old / "plan.json").read_text())["rows"])) == (records, 8)


def test_a_lost_plan_costs_the_user_no_file(old, no_cluster):
    dataset = rerun()
    (old / "plan.json").write_text("my notes")
    rerun()
    assert [file.read_text() for file in old.glob("plan-*")] == ["my notes"]

    (old / "plan.json").unlink()
    dataset.assign(speed=dataset.p)[["speed"]].assign_attrs(dataset.attrs).to_zarr(
        OLD, mode="a", consolidated=False
    )
    with pytest.raises(InputError, match="speed was not made here"):
        rerun()


def test_a_dataset_with_no_sweep_around_it_is_not_replaced():
    stored([run("a", 1)])
    with pytest.raises(InputError, match=r"results\.zarr was not made here"):
        plan_of(write_workflow())
    xr.testing.assert_equal(load_results("out"), dataset_of([run("a", 1)]))


def test_records_with_no_plan_and_no_dataset_say_what_to_do(old):
    (old / "plan.json").unlink()
    shutil.rmtree(OLD)
    with pytest.raises(InputError, match=r"plan\.json is missing or damaged.*`rcd run` writes it again"):
        load_results(old)


def test_records_under_wrong_names_are_done_again(old, client):
    good = load_results(old)
    first, second, third, fourth = (old / f"runs/{name}.json" for name in good.run_id.values[:4])
    shutil.copy(old / "plan.json", fourth)
    shutil.copy(first, old / "runs/copy.json")
    third.replace(second)
    assert list(load_results(old).status.values[:4]) == ["max_iter", "pending", "pending", "pending"]
    for dataset in (rerun(client), load_results(old)):
        assert list(dataset.status.values) == list(good.status.values)
        assert dataset.objective.values == pytest.approx(good.objective.values)


def test_a_solution_under_a_wrong_name_is_refused(client):
    def sweep(max_iter):
        top = f"seeds = 2\nsave_solution = true\nstop = {{ max_iter = {max_iter} }}"
        return rcd_dist.run(write_workflow(top=top), "out", client).run_id.values

    originals, copies = sweep(5000), sweep(6000)
    assert (rcd_dist.load_solution("out", copies[1]) == rcd_dist.load_solution("out", originals[1])).all()
    shutil.copy(f"out/solutions/{copies[0]}.npz", f"out/solutions/{copies[1]}.npz")
    with pytest.raises(InputError, match=f"the solution of another run, {copies[0]}"):
        rcd_dist.load_solution("out", copies[1])
    Path(f"out/solutions/{copies[1]}.npz").unlink()
    sweep(6000)
    assert (rcd_dist.load_solution("out", copies[1]) == rcd_dist.load_solution("out", originals[1])).all()
