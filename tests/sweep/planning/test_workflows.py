"""Planning: all that happens before a cluster starts."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import EXAMPLES, ROOT, plan_of, write_mtx, write_workflow

from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.errors import InputError
from rcd_dist.solvers.catalogue import SOLVERS

pytestmark = pytest.mark.usefixtures("no_cluster")


def rows_of(workflow):
    return pd.DataFrame(plan_of(workflow).planned_runs.rows)


def ids_of(**parts):
    return set(rows_of(write_workflow(**parts)).run_id)


def test_every_list_is_an_axis():
    rows = rows_of(
        write_workflow(
            'A = { generator = "random_regular", n = [1e2, 200], p = [3, 4], seed = [0, 9] }',
            'name = "2cd"\nstep = ["paper", "exact"]\n'
            '[[solver]]\nname = ["dc", "spg"]\nstop = { tol = [1e-3, 1e-4] }',
            "seeds = [5, 7, 11]\n[stop]\ntol = 1e-9\nmax_iter = 17",
        )
    )
    assert len(rows) == rows.run_id.nunique() == 8 * 6 * 3
    assert (set(rows.seed), set(rows.matrix_seed), set(rows.max_iter)) == ({5, 7, 11}, {0, 9}, {17})
    assert rows.groupby("solver").tol.agg(set).to_dict() == {
        "2cd": {1e-9},
        "dc": {1e-3, 1e-4},
        "spg": {1e-3, 1e-4},
    }
    assert rows.groupby(["matrix", "solver_label"]).size().eq(3).all()


def test_ids_follow_what_decides_the_numbers(monkeypatch):
    base = ids_of()
    assert ids_of(solver='name = "2cd"\nstep = "exact"', top='name = "renamed"\nstop.tol = 1e-6') == base
    assert ids_of(solver='name = "dc"\nmu_per_n = 2') == ids_of(solver='name = "dc"\nmu_per_n = 2.0')
    changed = [
        ids_of(solver='name = "2cd"\nstep = "local"'),
        ids_of(top="seeds = [1]"),
        ids_of(top="stop.max_iter = 5"),
        ids_of(problem='A = { generator = "random_regular", n = 200, seed = 1 }'),
    ]
    monkeypatch.setattr(SOLVERS["2cd"], "revision", 99)
    assert len(set.union(base, ids_of(), *changed)) == 6


def test_a_file_counts_by_content_and_not_by_name():
    first = ids_of(problem=f'A = "{write_mtx("a.mtx", "1 1 1/1 1 2")}"')
    assert ids_of(problem=f'A = "{write_mtx("b.mtx", "1 1 1/1 1 2")}"') == first
    assert ids_of(problem=f'A = "{write_mtx("a.mtx", "1 1 1/1 1 3")}"') != first


def test_paths_are_relative_to_the_workflow_and_labels_tell_files_apart():
    for value, name in enumerate(["x/m.mtx", "y/m.mtx", "y/other[1].mtx"]):
        write_mtx(f"odd [folder]/{name}", f"1 1 1/1 1 {value}")
    workflow = shutil.move(write_workflow('A = ["*/m.mtx", "y/other[1].mtx"]'), "odd [folder]")
    assert list(rows_of(workflow).matrix) == ["x/m.mtx", "y/m.mtx", "other[1].mtx"]


def test_misfits_and_repeats_are_named_and_left_out():
    shutil.copy(EXAMPLES / "path.mtx", "twin.mtx")
    files = f'A = ["{EXAMPLES}/beam_stiffness.mtx", "{EXAMPLES}/path.mtx", "twin.mtx"]'
    plan = plan_of(write_workflow(files, 'name = "perron"'))
    assert [row["matrix"] for row in plan.planned_runs.rows] == ["path.mtx"]
    misfit, repeat = (note for note in plan.notes if not note.startswith("Read "))
    assert "perron on beam_stiffness.mtx, as it needs" in misfit
    assert "twin.mtx repeats runs on path.mtx" in repeat


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "\n")])
def test_however_a_workflow_was_saved(encoding, newline):
    text = Path(write_workflow(top='name = "café"')).read_text()
    Path("saved.toml").write_text(text, encoding, newline=newline)
    assert plan_of("saved.toml").planned_runs == plan_of("sweep.toml").planned_runs
    assert plan_of(write_workflow(top='name\xa0=\xa0"a\xa0b"')).planned_runs.name == "a\xa0b"
    assert ("Windows-1252" in "".join(plan_of("saved.toml").notes)) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"top": "seed = 3"}, "Did you mean 'seeds'"),
        ({"top": "seeds = 0"}, "at least 1"),
        ({"top": "seeds = [1.5]"}, "seed = 1.5"),
        ({"top": "seeds = 1_000_000_000"}, "over the limit"),
        ({"top": "tol = 1e-3"}, "under [stop]"),
        ({"top": 'exclusive = "yes"'}, "true or false"),
        ({"top": "checkpoint_seconds = -1"}, "number of seconds"),
        ({"top": "checkpoint_seconds = nan"}, "number of seconds"),
        ({"top": "stop = 3"}, "should be a table"),
        ({"top": "[stop]\nmaxiter = 5"}, "[stop]: unknown key 'maxiter'. Did you mean 'max_iter'"),
        ({"top": "name = "}, "not valid TOML: Invalid value (at line 1"),
        ({"solver": 'name = "2CD"'}, "[[solver]] 1: unknown solver '2CD'. Did you mean '2cd'"),
        ({"solver": 'nme = "2cd"'}, "name is missing"),
        ({"solver": 'name = "dc"\nmu_per_N = 2'}, "Did you mean 'mu_per_n'"),
        ({"solver": 'name = "dc"\nmu_per_n = [2, -1]'}, "mu_per_n = -1"),
        ({"solver": 'name = "dc"\nmu_per_n = []'}, "empty list"),
        ({"solver": 'name = "dc"\nmax_iter = 3'}, "stop = {"),
        ({"problem": 'kind = "eipc"\nA = "a.mtx"'}, "Did you mean 'eicp'"),
        ({"problem": 'a = "a.mtx"'}, "Did you mean 'A'"),
        ({"problem": ""}, "A is missing"),
        ({"problem": "A = 3"}, "Give a path"),
        ({"problem": 'A = "absent.mtx"'}, "A: no such file: absent.mtx"),
        ({"problem": 'A = "graphs/*.mtx"'}, "no such file: graphs/*.mtx"),
        ({"problem": 'A = "."'}, "no matrix store"),
        ({"problem": 'A = "nonsense://a.mtx"'}, "cannot open nonsense://"),
        ({"problem": 'A = { generator = "regular", n = 5 }'}, "Did you mean 'random_regular'"),
        ({"problem": 'A = { generator = "random_regular" }'}, "n is missing"),
        ({"problem": 'A = { generator = "random_regular", n = 2e9, p = 1000 }'}, "TB of memory"),
        ({"problem": 'A = "wide.mtx"'}, "wide.mtx: it is not square"),
        ({"problem": 'A = "lopsided.mtx"'}, 'symmetrize = "mean" or "max"'),
        ({"problem": 'A = "lopsided.mtx"\nsymmetrize = "min"'}, "Known: max, mean"),
        ({"problem": 'A = "nan.mtx"'}, "NaN"),
        ({"problem": 'A = { generator = "random_regular", n = 5 }\nB = "massless.mtx"'}, "sizes differ"),
        ({"problem": 'A = "massless.mtx"\nB = "massless.mtx"'}, "B = massless.mtx: B has a zero"),
    ],
)
def test_bad_input_is_refused_before_a_cluster_starts(rcd, parts, message):
    write_mtx("wide.mtx", "1 2 0")
    write_mtx("lopsided.mtx", "2 2 1/1 2 1")
    write_mtx("nan.mtx", "1 1 1/1 1 NaN")
    write_mtx("massless.mtx", "2 2 1/1 1 1")
    for flags in ([], ["--dry-run"]):
        result = rcd("run", write_workflow(**parts), "--out", "out", *flags)
        assert result.status == 2
        assert message in result.err
    assert not Path("out/plan.json").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.toml"], "cannot read absent.toml: there is no such file"),
        (["sweep.toml", "--workers", "0"], "at least 1"),
        (["sweep.toml", "--workers", "1", "--scheduler", "tcp://127.0.0.1:1"], "exclude each other"),
        (["sweep.toml", "--out", "sweep.toml"], "sweep.toml"),
        (["sweep.toml", "--matrices", "sweep.toml"], "is a file"),
        (["sweep.toml", "--out", "mine"], "plan.json was not made here"),
        (["sweep.toml", "--out", "copied"], "results.zarr was not made here"),
    ],
)
def test_bad_command_lines(rcd, words, message):
    write_workflow()
    write_mtx("mine/plan.json", "")
    write_mtx("copied/results.zarr/zarr.json", "")
    Path("mine/runs").mkdir()
    for flags in ([], ["--dry-run"]):
        result = rcd("run", *words, *flags)
        assert (result.status, message in result.err) == (2, True)


def test_dry_run_shows_table_1_and_writes_nothing(rcd, monkeypatch):
    for module in ("base.memory", "cluster.choice", "sweep.planning.plan"):
        monkeypatch.setattr(f"rcd_dist.{module}.machine_memory", lambda: 8 * 10**9)
    result = rcd("run", ROOT / "workflows/table1.toml", "--dry-run", "--workers", 16)
    assert (result.status, list(Path().iterdir())) == (0, [])
    assert "63 runs, 0 done, 63 to do" in result.out
    assert "for 13 local workers, and then 7.09 GB for 1 local worker with 11 threads" in result.out
    assert "disk: up to 1.6 GB" in result.out


def test_table_1_covers_the_papers_rows():
    ours, paper = rows_of(ROOT / "workflows/table1.toml"), pd.read_csv(ROOT / "data/paper_table1.csv")
    assert len(paper.merge(ours, on=["n", "solver", "mu_per_n"])) == len(paper) == 45
    assert np.array_equal(ours.n.unique(), paper.n.unique())


def test_no_more_workers_start_than_there_are_tasks():
    assert ClusterChoice().local_size(tasks=1, worker_memory=1) == (1, 1)


def test_init_writes_a_workflow_once(rcd):
    assert rcd("init").status == 0
    assert len(plan_of("sweep.toml").runs) == 24
    Path("sweep.toml").write_text("mine")
    assert (rcd("init").status, Path("sweep.toml").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("flags", "scheduler"),
    [
        ([], "tcp://127.0.0.1:1"),
        (["--scheduler", "tcp://127.0.0.1:2"], "tcp://127.0.0.1:2"),
        (["--workers", 1], None),
        (["--scheduler-file", "cluster.json"], None),
    ],
)
def test_a_variable_names_the_scheduler_unless_a_flag_names_a_cluster(rcd, monkeypatch, flags, scheduler):
    def connect(choice, *_):
        raise InputError(f"chose {choice.scheduler}.")

    monkeypatch.setenv("RCD_SCHEDULER", "tcp://127.0.0.1:1")
    monkeypatch.setattr("rcd_dist.cluster.choice.ClusterChoice.connect", connect)
    assert f"chose {scheduler}." in rcd("run", write_workflow(), *flags).err
