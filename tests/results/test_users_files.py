"""Nothing of the user's is deleted or replaced, and odd surroundings do not end a sweep."""

import json
import os
import shutil
import subprocess
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
import zarr
from cases import EXAMPLES, plan_of, regular, write_mtx, write_workflow
from datasets import run, stored

import rcd_dist
from rcd_dist.base.spreadsheets import as_cell
from rcd_dist.matrices import files
from rcd_dist.matrices.sources import FileImport, file_source
from rcd_dist.results.default_folder import default_folder
from rcd_dist.storage.location import Location

HEX = "0123456789abcdef" * 2
ASCII = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


def put(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


def test_a_sweep_leaves_the_users_files_alone(client):
    workflow = write_workflow(top="save_solution = true")
    run_id = plan_of(workflow).runs[0].run_id
    names = [".thesis.partial/chapter.tex", ".notes.partial", "leases/flat.json", f"leases/{HEX}.json"]
    names += ["leases/old.json/scan.pdf", f"runs/{run_id}", f"checkpoints/{run_id}", "runs/mine.json/a"]
    names += [f"{folder}/.draft.partial" for folder in ("runs", "checkpoints", "solutions")]
    for name in names:
        os.utime(put(f"out/{name}", '{"rent": 900}'), (0, 0))
    put("out/runs/deep.json", "[" * 10**5)
    before, ours = contents("out"), put(f"out/.{HEX}.partial/zarr.json")
    assert rcd_dist.run(workflow, "out", client).status.item() == "converged"
    assert before.items() <= contents("out").items()
    assert not ours.exists()


@pytest.mark.parametrize("change", ["note", "variable", "other dataset", "plain file", "other plan"])
def test_what_is_in_the_way_of_the_dataset_is_named_and_kept(client, change):
    dataset, store = rcd_dist.run(workflow := write_workflow(), "out", client), "out/results.zarr"
    put(f"{store}/.DS_Store")
    rcd_dist.run(workflow, "out", client)
    if change == "note":
        name = put(f"{store}/notes.txt")
    elif change == "variable":
        dataset.assign(speed=dataset.p)[["speed"]].assign_attrs(dataset.attrs).to_zarr(
            store, mode="a", consolidated=False
        )
        name = f"{store}/speed"
    elif change == "other dataset":
        xr.Dataset({"n": ("k", [1, 2])}).to_zarr(name := store, mode="w", consolidated=False)
    elif change == "plain file":
        shutil.rmtree(store)
        name = put(store)
    else:
        name = put("out/plan.json", '{"format_version": 1, "steps": []}')
    before = contents("out")
    with pytest.raises(rcd_dist.InputError, match=f"{name} was not made here"):
        rcd_dist.run(workflow, "out", client)
    assert contents("out") == before


def test_a_parameter_that_the_workflow_drops_is_not_taken_for_the_users(client):
    rcd_dist.run(write_workflow(solver='name = "dc"\nmu_per_n = 50'), "out", client)
    plan = plan_of(write_workflow())
    plan.folder.write_planned_runs(plan.planned_runs)  # and the client is killed
    assert "mu_per_n" not in rcd_dist.run("sweep.toml", "out", client)
    put("out/plan.json", Path("out/plan.json").read_text()[:-9])
    assert rcd_dist.run(write_workflow(solver='name = "dc"'), "out", client).status.item() == "converged"


@pytest.mark.slow
@pytest.mark.parametrize("had_report", [False, True])
@pytest.mark.parametrize("name", ["tables/runs.csv", "tables/runs.tex", "index.html", ".rcd_dist.json"])
def test_a_report_replaces_no_file_that_it_did_not_write(rcd, name, had_report):
    out = stored([run("a", 1)])
    if had_report:
        rcd("report", out, "--plots", 0)
    file = Path(out, "report", name)
    put(file, (file.read_text() if had_report else "") + "my addition")
    before = contents(out)
    result = rcd("report", out, "--plots", 0)
    assert (result.status, f"{file} was not made here" in result.err) == (2, True)
    assert contents(out) == before


def test_an_edited_file_that_the_report_does_not_need_stays(rcd):
    rcd("report", stored([run("a", None, status="failed")]))
    edited = put("out/report/tables/failures.tex")
    assert rcd("report", stored([run("a", 1)]), "--plots", 0).status == 0
    assert (edited.read_text(), edited.with_suffix(".csv").exists()) == ("mine", False)


@pytest.mark.slow
def test_a_report_that_was_cut_short_can_be_written_again(rcd, monkeypatch):
    rcd("report", stored([run("a", 1)]), "--plots", 0)
    write = Location.write

    def all_but_the_page(self, *arguments, **options):
        if self.name == "index.html":
            raise OSError("cut short")
        write(self, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Location, "write", all_but_the_page)
        assert rcd("report", stored([run("a", 2)]), "--plots", 0).status == 2
    assert rcd("report", stored([run("a", 3)]), "--plots", 0).status == 0


@pytest.mark.parametrize("has_group", [True, False])
def test_another_programs_sparse_matrix_is_no_store_of_ours(rcd, has_group):
    group, matrix = zarr.open_group("theirs.zarr", mode="w"), sp.eye_array(3, format="csr")
    for name in ("data", "indices", "indptr"):
        group.create_array(name, data=getattr(matrix, name))
    if not has_group:
        Path("theirs.zarr/zarr.json").unlink()
    before = contents("theirs.zarr")
    result = rcd("matrix", "import", EXAMPLES / "path.mtx", "--out", "theirs.zarr", "--force")
    assert "other than a matrix store" in result.err
    assert contents("theirs.zarr") == before


@pytest.mark.parametrize("name", ["x.npy", "x.mtx"])
def test_the_labels_beside_a_solution_replace_only_earlier_ones(rcd, name):
    put("one.txt", "a b\nb c\nc a\n")
    put("other.txt", "p q\nq r\nr s\n")
    for graph in ("one.txt", "other.txt"):
        assert rcd("solve", graph, "--symmetrize", "max", "--save-x", name).status == 0
    assert Path(f"{name}.labels.txt").read_text() == "p\nq\nr\ns\n"
    assert [file.read_text() for file in Path().glob(f"{name}.labels.*.txt")] == ["a\nb\nc\n"]
    mine = put(f"{name}.labels.txt", "my notes\n")
    assert f"{mine} was not made here" in rcd("solve", "one.txt", "--symmetrize", "max", "--save-x", name).err
    assert mine.read_text() == "my notes\n"


@pytest.mark.parametrize("edit", ["before the parse", "and back", "unseen by stat", "after the plan's hash"])
def test_a_file_that_changes_is_never_stored_under_another_contents_hash(monkeypatch, edit):
    def with_entry(value):
        return write_mtx("A.mtx", f"1 1 1/1 1 {value}")

    def read_while_edited(*arguments):
        with_entry(7)
        content = read_file(*arguments)
        if edit == "and back":
            with_entry(2)
            os.utime("A.mtx", (0, 0))
        return content

    def import_matrix(importer):
        return file_source(files.InputFile.of(with_entry(2)), "matrix", Location.of("shelf"), importer, False)

    read_file = files.read_file
    with monkeypatch.context() as patch:
        if edit == "after the plan's hash":
            file = files.InputFile.of(with_entry(2))
            job = FileImport(file, file.identity("matrix"), Location.of("shelf"), "matrix")
            with_entry(7)
            assert job.perform() is None
        else:
            patch.setattr(files, "read_file", read_while_edited)
            if edit == "unseen by stat":
                patch.setattr(files, "_size_and_times", lambda _: 0)
            with pytest.raises(rcd_dist.InputError, match=r"A\.mtx has changed while it was read"):
                import_matrix(FileImport.perform)
    assert import_matrix(FileImport.perform).read().to_scipy().toarray() == 2


@pytest.mark.parametrize(
    ("problem", "told"),
    [
        ('A = { generator = "random_regular", n = 5, p = 50 }', "about 5 entries in a row, not p = 50"),
        ('A = { generator = "random_indefinite", n = 100, p = 100 }', "about 63.8 entries"),
        ('A = { generator = "power_law", n = 4, min_degree = 9 }', "not min_degree = 9"),
        ('kind = "robust"\ndata = { generator = "random_regression", m = 9, n = 2 }', "not p = 10"),
    ],
)
def test_rows_that_are_shorter_than_asked_get_a_warning(rcd, problem, told):
    with pytest.warns(rcd_dist.InputWarning, match=told):
        plan_of(write_workflow(problem, 'name = "auto"'))
    assert told in rcd("run", "sweep.toml", "--dry-run").err


def test_the_warning_has_the_true_length_of_a_row():
    assert regular(100, 100).nnz / 100 == pytest.approx(63.8, rel=0.02)
    with warnings.catch_warnings(action="error"):
        plan_of(write_workflow('A = { generator = "random_regular", n = 30, p = 10 }'))


@pytest.mark.parametrize("depth", [100, 5000])
@pytest.mark.parametrize("form", ["lists", "tables", "keys"])
def test_deep_nesting_is_bad_input(rcd, form, depth):
    line = {
        "lists": f"seeds = {'[' * depth}1{']' * depth}",
        "tables": f"stop = {'{ a = ' * depth}1{' }' * depth}",
        "keys": f"stop{'.a' * depth} = 1",
    }[form]
    result = rcd("run", write_workflow(top=line), "--dry-run")
    assert (result.status, "nested more than" in result.err) == (2, True)


def test_a_number_of_endless_digits_is_bad_input(rcd):
    assert rcd("run", write_workflow(top=f"seeds = {'9' * 5000}"), "--dry-run").status == 2


def test_accents_under_an_ascii_locale(launcher):
    shutil.copy(EXAMPLES / "path.mtx", unicodedata.normalize("NFD", "süd.mtx"))
    put("sweep.toml", "").write_text('name = "café"\n[[problem]]\nA = "süd.mtx"\n', "utf-8")
    launcher.rcd("run", "sweep.toml", "--workers", 1, env=ASCII).finish()
    launcher.rcd("report", "results/café", "--plots", 0, env=ASCII).finish()
    dataset = rcd_dist.load_results("results/café")
    assert (dataset.status.item(), unicodedata.normalize("NFC", dataset.matrix.item())) == (
        "converged",
        "süd.mtx",
    )


def test_a_worker_under_an_ascii_locale_finds_an_accented_folder(cluster):
    cluster.add_worker(env=ASCII)
    with cluster.connect(workers=1) as client:
        assert rcd_dist.run(write_workflow(), "café", client).status.item() == "converged"


def test_both_spellings_of_a_name_get_one_folder():
    spellings = [unicodedata.normalize(form, "café crème") for form in ("NFC", "NFD")]
    assert {str(default_folder(name)) for name in spellings} == {"results/café_crème"}
    put("results/cafe_cre_me/plan.json", json.dumps({"name": "another"}))
    assert {str(default_folder(name)) for name in spellings} == {"results/café_crème"}
    put("results/cafe_cre_me/plan.json", json.dumps({"name": spellings[1]}))
    assert {str(default_folder(name)) for name in spellings} == {"results/cafe_cre_me"}
    Path(default_folder("\N{MATHEMATICAL BOLD CAPITAL A}" * 90).address).mkdir()


def test_a_closed_pipe_ends_no_run(launcher):
    put(
        "loud.py",
        "import sys\nfrom rcd_dist.plugin import Solver\nclass Loud(Solver):\n    name = 'loud'\n"
        "    def advance(self): print('a step', flush=True); print('a step', file=sys.stderr)\n",
    )
    workflow = write_workflow(solver='name = "loud"', top='plugins = ["loud.py"]\nstop = { max_iter = 2 }')
    for words in (["run", workflow, "--out", "out"], ["status", "out"], ["list"]):
        process = launcher.rcd(*words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        if words[0] == "run":  # The worker then inherits a pipe that is still open.
            while b"Dashboard" not in process.stdout.readline():
                assert process.poll() is None
        process.stdout.close()
        assert process.wait(240) == 0
    assert rcd_dist.load_results("out").status.item() == "max_iter"


def test_a_cell_holds_no_control_code():
    codes = "".join(map(chr, [*range(32), *range(127, 160)]))
    assert set(as_cell(f"a{codes}")) & set(codes) == set("\t\n\r")


def test_a_saved_solution_holds_no_control_code(rcd):
    put("graph.txt", "a\x1b[2J b\nb c\nc a\x1b[2J\n")
    rcd("solve", "graph.txt", "--symmetrize", "max", "--save-x", "x.csv")
    labels = np.loadtxt("x.csv", str, delimiter=",", skiprows=1)[:, 0]
    assert sorted(labels) == [r"a\x1b[2J", "b", "c"]
