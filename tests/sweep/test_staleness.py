"""A stored run is done again if what its code has read has changed, and only then."""

import ctypes
import functools
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import zarr
from cases import STORED, plan_of, write_workflow

import rcd_dist
from rcd_dist.plugin import Generator, ProblemKind, Solver, metric
from rcd_dist.user_code.identity import source_identity

TINY = {"A": np.eye(2) + 1}
ONCE = {"max_iter": 1, "tol": 0}


def write_all(folder, value):
    """Store one number in many ways. Each name is computed where it is read, so no id can include it."""
    folder.mkdir(exist_ok=True)
    table = np.array([[value]])
    np.save(folder / "p2.npy", table)
    np.savetxt(folder / "p2.txt", table)
    (folder / "p2.json").write_text(json.dumps({"w": [value]}))
    scipy.io.mmwrite(folder / "p2.mtx", table)
    with h5py.File(folder / "p2.h5", "w") as file:
        file["w"] = table
    zarr.save_array(folder / "p2.zarr", table, overwrite=True)
    with closing(sqlite3.connect(folder / "p2.db")) as database:
        database.execute(f"pragma user_version = {int(value)}")
    (listed := folder / "p2.folder").mkdir(exist_ok=True)
    for number in range(int(value)):
        (listed / str(number)).touch()
    if value > 2:
        (folder / "p2.optional").write_text(str(value))


@functools.cache
def cached(name):
    return np.load(name)


def in_threads(name):
    with ThreadPoolExecutor(1) as pool:
        return next(pool.map(np.load, [name]))


def optional(name):
    try:
        return float(Path(name).read_text())
    except FileNotFoundError:
        return 2


def from_hdf5(name):
    with h5py.File(name) as file:
        return file["w"][:]


def from_database(name):
    with closing(sqlite3.connect(name)) as database:
        return database.execute("pragma user_version").fetchone()


READERS = [
    ("json", lambda name: json.loads(Path(name).read_text())["w"]),
    ("json", lambda name: pd.read_json(name)["w"]),
    ("txt", lambda name: (sys.stderr.write(""), np.loadtxt(name))[1]),
    ("npy", lambda name: np.load(name, mmap_mode="r+")),
    ("npy", cached),
    ("npy", lambda name: cached(name) + 0),
    ("npy", in_threads),
    ("mtx", lambda name: scipy.io.mmread(name)),
    ("h5", from_hdf5),
    ("zarr", lambda name: zarr.open_array(name, mode="r")[:]),
    ("db", from_database),
    ("folder", lambda name: len(list(Path(name).glob("*")))),
    ("optional", optional),
]


def move_by(solver, value):
    """Put the number into x, from which the metric `number` takes it."""
    solver.x = np.array([1.0, np.ravel(value)[0]]) / (1 + np.ravel(value)[0])


def number(x, problem):
    return round(x[1] / x[0], 6)


def reading(name, advance, **attributes):
    return type(name, (Solver,), {"advance": advance, "name": name.lower(), **attributes})


def solver_for(index, stem, suffix, read):
    def advance(self):
        move_by(self, read(f"{stem}{self.x.size}.{suffix}"))

    # Solvers with one function would answer for each other's reads.
    advance.__code__ = advance.__code__.replace(co_qualname=f"Reader{index}.advance")
    return reading(f"Reader{index}", advance)


@pytest.fixture
def sweep(client, capsys):
    """Returns the dataset, the labels of the runs that were done, and the messages."""
    seen = set()

    def call(solvers=None, workflow=None, **keys):
        usual = {"problem": TINY, "solver": {"name": solvers}, "stop": ONCE, "metrics": [number]}
        dataset = rcd_dist.run(workflow or usual | keys, "out", client)
        assert "failed" not in dataset.status.values, dataset.message.values
        ends = dataset.finished_at.values
        done = [
            label for label, end in zip(dataset.solver_label.values, ends, strict=True) if end not in seen
        ]
        seen.update(ends)
        return dataset, done, capsys.readouterr().err

    return call


def test_every_way_to_read_a_file_is_seen(sweep, tmp_path):
    solvers = [solver_for(index, f"{tmp_path}/data/p", *own) for index, own in enumerate(READERS)]
    log = tmp_path / "log"

    def only_writes(self):
        with log.open("a") as file, tempfile.TemporaryDirectory() as folder:
            file.write(".")
            np.save(Path(folder, "own"), [[7.0]])
            move_by(self, np.load(Path(folder, "own.npy")))

    solvers += [reading("Writer", only_writes), "pgd"]
    write_all(tmp_path / "data", 2.0)
    first, _, _ = sweep(solvers, seeds=3, save_solution=True)
    assert first.number.values[:-3].tolist() == [2] * 3 * len(READERS) + [7] * 3
    os.utime(tmp_path / "data/p2.npy")
    assert sweep(solvers, seeds=3, save_solution=True)[1] == []

    write_all(tmp_path / "data", 5.0)
    second, done, said = sweep(solvers, seeds=3, save_solution=True)
    assert second.number.values[:-3].tolist() == [5] * 3 * len(READERS) + [7] * 3
    assert (len(done), second.run_id.equals(first.run_id)) == (3 * len(READERS), True)
    assert "p2.h5 has changed, doing again: 3 finished runs" in said
    assert [suffix for suffix, _ in READERS if f"p2.{suffix}" not in said] == []
    assert rcd_dist.load_solution("out", second.run_id[0]) == pytest.approx([1 / 6, 5 / 6])
    assert len(list(Path("out/outdated").iterdir())) == 2 * len(done)


def test_a_file_that_is_edited_during_the_sweep_is_stored_as_it_was_read(sweep, tmp_path):
    (data := tmp_path / "p.txt").write_text("2")
    editor = tmp_path / "editor"

    def advance(self):
        if editor.exists():  # C's `rename` stands for another process, as no audit event shows it.
            ctypes.CDLL(None).rename(bytes(editor), bytes(data))
        move_by(self, np.loadtxt(data))

    solver = reading("Reader", advance)
    editor.write_text("5")
    assert sweep(solver)[0].number.item() == 5
    data.write_text("2")
    assert sweep(solver)[0].number.item() == 2


def test_a_sweep_says_if_a_file_has_changed_since_a_run_read_it(sweep, tmp_path):
    (data := tmp_path / "p2").write_text("2")

    def advance(self):
        move_by(self, value := float(data.read_text()))
        data.write_text(str(value + 1))

    assert "p2 has changed." in sweep(reading("Counter", advance))[2]


def test_a_program_is_run_again_unless_its_inputs_are_declared(sweep, tmp_path):
    for name in "ab":
        (tmp_path / f"{name}2").write_text("2")
    stem, output = f"{tmp_path}/", tmp_path / "output"

    def advance(self):
        subprocess.run(["cp", f"{stem}a{self.x.size}", output], check=True)
        move_by(self, np.loadtxt(output) * np.loadtxt(f"{stem}b{self.x.size}"))

    _, _, said = sweep(undeclared := reading("Undeclared", advance))
    assert "advance starts a program" in said
    assert sweep(undeclared)[1] == ["undeclared"]

    declared = reading("Declared", advance, depends_on=[tmp_path / "a*"])
    assert [sweep(declared)[1] for _ in range(2)] == [["declared"], []]
    for name, expected in ("a2", 6), ("b2", 9):  # The list lacks b2, but we see it read.
        Path(name).write_text("3")
        assert sweep(declared)[0].number.item() == expected

    misspelt = reading("Misspelt", advance, depends_on=["c2"])
    assert "Misspelt.depends_on names c2, which is not there" in sweep(misspelt)[2]
    assert sweep(misspelt)[1] == ["misspelt"]


def test_a_tuning_with_a_solver_in_doubt_ends(sweep):
    class Shell(Solver):
        class parameters(rcd_dist.plugin.Parameters):
            weight: float = 1.0

        def advance(self):
            os.system("")
            move_by(self, self.settings.weight)

    table = {"name": Shell, "weight": {"tune": [0.5, 2]}}
    counts = [len(sweep(solver=table, tuning={"trials": 9})[1]) for _ in range(2)]
    assert counts[0] == counts[1] == rcd_dist.load_results("out").sizes["run"] > 2


def test_kinds_generators_and_metrics_are_seen_too(sweep, tmp_path):
    stem = f"{tmp_path}/"

    class Diagonal(Generator):
        name = "diagonal"
        depends_on: str = "a field of this name is the user's own"

        def rows(self, start, stop):
            return (np.loadtxt(f"{stem}generator{self.n}") * np.eye(self.n))[start:stop]

    class Scaled(ProblemKind):
        name, family = "scaled", "eicp"
        depends_on = (f"{stem}kind2",)
        n: int = 2

        def build(self):
            return rcd_dist.EiCP(np.loadtxt(f"{stem}kind{self.n}") * np.eye(2))

    @metric
    def constant(x, problem):
        return np.loadtxt(f"{stem}metric{x.size}")

    keys = {"problem": [{"A": {"generator": Diagonal, "n": 2}}, {"kind": Scaled}], "metrics": [constant]}
    values = dict.fromkeys(["generator", "kind", "metric"], 1)
    for edited, count in ("", 6), ("", 0), ("generator", 3), ("kind", 3), ("metric", 6):
        values |= {edited: 4} if edited else {}
        for name, value in values.items():
            Path(f"{name}2").write_text(str(value))
        dataset, done, _ = sweep("pgd", seeds=3, **keys)
        assert dataset.eigenvalue.values == pytest.approx(np.repeat([values["generator"], values["kind"]], 3))
        assert (set(dataset.constant.values), len(done)) == ({values["metric"]}, count)


PLUGIN = """
import os
import numpy as np
from rcd_dist.plugin import Solver
TABLE = np.loadtxt({file!r})
class Mine(Solver):
    name = "mine"
    def advance(self):
        weight = TABLE * int(os.environ.get("RCD_TEST_" + "FACTOR", 1))
        self.x = np.r_[1, np.full(self.x.size - 1, weight)] / (1 + weight * (self.x.size - 1))
"""


def test_a_worker_loads_a_plugin_again_whose_data_has_changed(sweep, tmp_path, monkeypatch):
    Path("mine.py").write_text(PLUGIN.format(file=str(tmp_path / "table")))
    for value, count in (2, 4), (2, 0), (3, 4):
        Path("table").write_text(str(value))
        dataset, done, _ = sweep("mine", plugins="mine.py", seeds=4)
        assert (set(dataset.number.values), len(done)) == ({value}, count)
    monkeypatch.setenv("RCD_TEST_FACTOR", "2")
    assert "the environment variable RCD_TEST_FACTOR differs" in sweep("mine", plugins="mine.py")[2]


def budget(solver):
    return solver.stop_rules.max_iter


@pytest.mark.parametrize(
    ("weight", "is_copied"),
    [
        (budget, False),
        (lambda solver: solver.stop_rules.model_dump()["max_iter"], False),
        (lambda solver: 1e6 * solver.stop_rules.tol, True),
        (lambda solver: solver.stop_rules.timeout or 1, True),
    ],
)
def test_a_record_is_copied_to_a_higher_limit_only_if_the_limit_was_not_read(sweep, weight, is_copied):
    def advance(self):
        move_by(self, weight(self))

    solver = reading("Schedule", advance)
    assert sweep(solver, stop={"max_iter": 10, "ftol": 9})[0].iterations.item() == 1
    dataset, done, _ = sweep(solver, stop={"max_iter": 20, "ftol": 9})
    assert (dataset.number.item(), not done) == (1 if is_copied else 20, is_copied)


@pytest.mark.slow
def test_a_copy_of_a_project_is_compared_with_its_own_files(tmp_path, monkeypatch):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    Path("mine.py").write_text(PLUGIN.format(file="table"))
    Path("table").write_text("2")
    workflow = write_workflow(solver='name = "mine"', top='plugins = "mine.py"\nstop.max_iter = 1')
    rcd_dist.run(workflow, "out", workers=1)
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    monkeypatch.chdir(tmp_path / "second")
    assert not plan_of(workflow).missing
    Path("table").write_text("3")
    assert plan_of(workflow).missing
    Path("table").write_text("2")
    shutil.rmtree(tmp_path / "first")
    assert not plan_of(workflow).missing


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the hash depends on the version of Python")
def test_a_kind_keeps_the_hash_that_it_was_released_with():
    source = "from rcd_dist.plugin import ProblemKind\nclass it(ProblemKind):\n name = 'a'"
    exec(source, names := {"__name__": "__main__"})
    assert source_identity(names["it"]) == {"source": "e2a243331bd99009d6522d94"}


def test_of_runs_that_an_earlier_release_did_not_observe_only_those_in_doubt_are_repeated():
    shutil.unpack_archive(STORED / "results-9.zip", ".")
    exec(Path("script.py").read_text(), names := {"__name__": "__main__", "RUN": False})
    plan = plan_of(names["WORKFLOW"])
    repeated = {attempt.run.solver.name for attempt in plan.missing}
    assert {"reader", "scheduled"} <= repeated <= {"reader", "scheduled", "Plain", "Named", "KeyW", "Limited"}
    assert "an earlier release did not note which files" in " ".join(plan.notes)
    if sys.version_info[:2] == (3, 11):  # The id of a script's code depends on the version of Python.
        assert repeated == {"reader", "scheduled", "KeyW", "Limited"}
        assert {run.run_id for run in plan.runs} == set(rcd_dist.load_results("out").run_id.values)
