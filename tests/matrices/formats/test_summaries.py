"""Every command says how it read a text file, and passes on the reader's warnings."""

import shutil
from pathlib import Path

import pytest
from cases import STORED, run_ids, write_workflow

import rcd_dist
from rcd_dist.matrices.store import read_manifest
from rcd_dist.storage.location import Location

CONTACTS = "time,i,j,weight\n20,a,b,3\n40,b,c,4\n"
SUMMARY = (
    "Read contacts.csv as an edge list, 3 x 3: 2 edges from line 2 on; nodes in columns 'i' and 'j'; "
    "weights in column 'weight'; ignored column 'time'."
)


def test_all_commands_give_the_same_line(rcd, client):
    Path("contacts.csv").write_text(CONTACTS)
    workflow = write_workflow('A = "contacts.csv"', 'name = "auto"')
    run = ("run", workflow, "--out", "out", "--scheduler", client.scheduler.address)
    assert SUMMARY in rcd("solve", "contacts.csv", "--json").err.splitlines()
    assert SUMMARY in rcd("matrix", "import", "contacts.csv", "--out", "store").out
    assert SUMMARY in rcd("run", workflow, "--dry-run").out.splitlines()
    for _ in range(2):
        assert SUMMARY in rcd(*run).err.splitlines()
    assert read_manifest(Location.of(*Path("out/matrices").glob("*.zarr"))).summary == SUMMARY
    Path("contacts.csv").rename("renamed.csv")
    write_workflow('A = "renamed.csv"', 'name = "auto"')
    assert SUMMARY.replace("contacts", "renamed") in rcd(*run).err


def test_a_vectors_file_has_its_line_too(rcd):
    Path("contacts.csv").write_text(CONTACTS)
    Path("x.txt").write_text("1\n2\n3\n")
    line = "Read x.txt as a dense array, 3 x 1."
    assert line in rcd("solve", "contacts.csv", "--start", "x.txt").err
    assert line in rcd("run", write_workflow('A = "contacts.csv"\nstart = "x.txt"'), "--dry-run").out


def test_a_workers_warning_reaches_the_client(client):
    Path("graph").write_text("Bob cy\ncy bob\n")
    for _ in range(2):  # The second time, it comes from the store.
        with pytest.warns(rcd_dist.InputWarning, match="graph: 'Bob' and 'bob' count as two nodes"):
            rcd_dist.run(write_workflow('A = "graph"'), "out", client)


def test_a_list_of_two_node_columns_is_no_axis():
    Path("file").write_text("a,b,c\nu,v,w\nv,w,x\nw,x,u\n")
    first, second = (
        run_ids(write_workflow(f'A = "file"\nnodes = {pair}')) for pair in ('["a", "b"]', '["b", "c"]')
    )
    assert len({*first, *second}) == len(first + second) == 2
    assert run_ids(write_workflow('A = { file = "file", nodes = ["a", "b"] }')) == first
    assert run_ids(write_workflow('A = "file"\nnodes = [["a", "b"], ["b", "c"]]')) == first + second


def test_a_file_that_an_older_release_misread_is_run_again(rcd, client, released_auto):
    shutil.unpack_archive(STORED / "results-5.zip", "old")
    before = rcd_dist.load_results("old/out")
    assert before.eigenvalue.values[1] > 1e9  # Times were taken for weights.
    plan = rcd("run", "old/sweep.toml", "--out", "old/out", "--dry-run").out
    assert ("1 done, 1 to do" in plan, "Read right.csv as an edge list" in plan) == (True, True)
    after = rcd_dist.run("old/sweep.toml", "old/out", client)
    assert after.eigenvalue.values == pytest.approx([5, 2**0.5])
    assert list(after.run_id.values == before.run_id.values) == [True, False]


def test_stores_with_a_summary_still_open(rcd, no_cluster):
    shutil.unpack_archive(STORED / "results-6.zip", "old")
    notes = rcd("run", "old/sweep.toml", "--out", "old/out").err
    assert ("2 done, 0 to do" in notes, "Read small.in as a BoxQP file" in notes) == (True, True)
    (store,) = (file.parent for file in Path("old/out/matrices").glob("*/linear"))
    assert rcd_dist.solve(rcd_dist.load_box_qp(store)).objective == pytest.approx(-2.25)
