"""`rcd pack`, `rcd diff`, replaying a folder that has moved, commits, and disturbed runs."""

import os
import shutil
import subprocess
import sys
import time
import zipfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cases import EXAMPLES, ROOT

import rcd_dist
from rcd_dist.base.commits import commit_of
from rcd_dist.plugin import Parameters, Solver
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.storage.location import Location
from rcd_dist.sweep.worker import disturbance

PLUGIN = """
from rcd_dist.plugin import Solver

API_TOKEN = "hunter2-hunter2"
tokens = len([])


class Power(Solver):
    name = "power"

    def advance(self):
        self.x = self.problem.made_feasible(self.problem.at(self.x).Ax + 1 * self.x)
"""


@pytest.fixture
def on_cluster(client, rcd):
    return lambda *words: rcd("run", *words, "--scheduler", client.scheduler.address)


@pytest.fixture
def project(on_cluster):
    """A sweep in `out`, with a plug-in, a relative glob, an absolute path and a table of references."""
    shutil.copytree(EXAMPLES, "project/data")
    Path("project/code").mkdir()
    Path("project/code/power.py").write_text(PLUGIN)
    Path("project/code/optima.csv").write_text("name,value\npath.mtx,1.414213562\n")
    Path("project/code/sweep.toml").write_text(f"""
seeds = 2
plugins = ["power.py"]
[[problem]]
A = "../data/pa*.mtx"
reference = "optima.csv"
[[problem]]
A = '{Path("project/data/two_components.mtx").absolute()}'
[[solver]]
name = ["power", "dc"]
""")
    ended = on_cluster("project/code/sweep.toml", "--out", "out")
    assert ended.status == 0, ended.err


def text_of(ended):
    return " ".join((ended.err + ended.out).split())


def test_the_shipped_table_is_packed_and_repeated_elsewhere(on_cluster, rcd):
    shutil.copy(ROOT / "workflows/paper_table.toml", "paper.toml")
    assert on_cluster("paper.toml", "--out", "out").status == 0
    assert rcd("pack", "out", "paper.zip").status == 0
    Path("paper.toml").unlink()
    assert on_cluster("paper.zip", "--out", "elsewhere").status == 0
    for original in ("out", "paper.zip", "elsewhere/original"):
        ended = rcd("diff", original, "elsewhere")
        assert (ended.status, "The same numbers: 27 runs." in ended.out) == (0, True)
    rcd_dist.write_report("elsewhere", plots=0)
    latex = Path("elsewhere/report/tables/own-comparison.tex").read_text()
    assert r"\multicolumn{4}{c}{spg}" in latex
    assert "n" + " & eigenvalue & seconds & iterations & accuracy" * 3 in latex
    assert "\\hline\nMean & 5.7" in latex


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize("is_input_gone", [False, True])
def test_the_code_as_it_ran_is_repeated_with_the_originals_gone(on_cluster, rcd, is_input_gone):
    Path("project/code/power.py").write_text("edited since")
    if is_input_gone:
        Path("project/data/path.mtx").unlink()
    assert rcd("pack", "out", "all.zip").status == 0
    shutil.rmtree("project")
    with zipfile.ZipFile("all.zip") as archive:
        assert not any(b"hunter2" in archive.read(name) for name in archive.namelist())
        assert b"numpy==" in archive.read("packages.txt")
    ended = on_cluster("all.zip", "--out", "new")
    assert (ended.status, "holds code" in ended.err, "0 done, 8 to do" in ended.err) == (0, True, True), (
        ended.err
    )
    assert rcd("diff", "out", "new").status == 0
    assert np.array_equal(
        *(rcd_dist.load_results(out)["reference"] for out in ("out", "new")), equal_nan=True
    )
    assert "8 done, 0 to do" in on_cluster("all.zip", "--out", "new").err
    assert "Give a new folder" in text_of(on_cluster("all.zip", "--out", "out"))


@pytest.mark.usefixtures("project")
def test_an_archive_of_hashes_asks_for_the_files(on_cluster, rcd):
    rcd("pack", "out", "small.zip", "--hashes")
    ended = on_cluster("small.zip", "--out", "new")
    assert (ended.status, "only the hashes" in text_of(ended)) == (2, True)
    shutil.copytree("project/data", "new/source/project/data", dirs_exist_ok=True)
    assert (on_cluster("small.zip", "--out", "new").status, rcd("diff", "out", "new").status) == (0, 0)


@pytest.mark.usefixtures("project")
def test_a_folder_that_was_handed_over_replays(rcd):
    shutil.move("out", "received")
    shutil.rmtree("project")
    runs = rcd_dist.load_runs("received")
    for run in runs[runs["solver"] == "power"].itertuples():
        ended = rcd("replay", "received", run.run_id)
        assert (ended.status, str(run.eigenvalue) in ended.out) == (0, True), ended.err


@pytest.mark.usefixtures("project")
@pytest.mark.parametrize(
    "name", ["../escaped", "source/../../escaped", "{here}/escaped", "source\\..\\..\\escaped"]
)
def test_nothing_is_written_outside_the_folder(on_cluster, rcd, name):
    rcd("pack", "out", "all.zip")
    with zipfile.ZipFile("all.zip", "a") as archive:
        archive.writestr(zipfile.ZipInfo(name.format(here=Path.cwd())), "text")
    ended = on_cluster("all.zip", "--out", "new")
    assert (ended.status, "leads out of" in text_of(ended), Path("escaped").exists()) == (2, True, False)


def test_other_zip_files_are_refused(rcd):
    Path("broken.zip").write_text("text")
    zipfile.ZipFile("empty.zip", "w").close()
    assert "is damaged" in rcd("run", "broken.zip").err
    assert "not written by `rcd pack`" in text_of(rcd("run", "empty.zip"))


def test_a_script_with_arrays_and_a_function_is_packed(client, on_cluster, rcd):
    workflow = {"problem": {"A": np.ones((3, 3))}, "metrics": {"top": lambda x, problem: x.max()}}
    rcd_dist.run(workflow, "out", client)
    rcd("pack", "out", "all.zip")
    assert "holds code" in on_cluster("all.zip", "--out", "new").err
    assert (rcd("diff", "out", "new").status, rcd_dist.load_runs("new")["top"][0]) == (
        0,
        pytest.approx(1 / 3),
    )


@pytest.mark.slow
def test_the_modules_and_files_that_code_reads_are_packed(rcd, monkeypatch):
    Path("project").mkdir()
    with monkeypatch.context() as patch:
        patch.chdir("project")
        Path("shift.txt").write_text("1")
        Path("shifts.py").write_text("import numpy\n\ndef shift():\n    return numpy.loadtxt('shift.txt')\n")
        Path("power.py").write_text("import shifts\n" + PLUGIN.replace("1 *", "shifts.shift() *"))
        Path("s.toml").write_text(
            'plugins = "power.py"\nproblem.A = {generator = "fathy", n = 4}\nsolver.name = "power"'
        )
        for words in (["run", "s.toml", "--out", "../out"], ["pack", "../out", "../all.zip"]):
            subprocess.run([sys.executable, "-m", "rcd_dist", *words], check=True)
    shutil.rmtree("project")
    subprocess.run([sys.executable, "-m", "rcd_dist", "run", "all.zip", "--out", "new"], check=True)
    assert rcd("diff", "out", "new").status == 0


@pytest.mark.usefixtures("project")
def test_two_versions_of_a_solver(on_cluster, rcd):
    Path("project/code/power.py").write_text(PLUGIN.replace("1 *", "2 *"))
    on_cluster("project/code/sweep.toml", "--out", "edited")
    ended = rcd("diff", "out", "edited")
    assert ended.status == 1
    for expected in (
        "The same numbers: 4 runs",
        "power on path.mtx, seed 0: ",
        "iterations",
        "dc: 4 of 4 the same; time",
    ):
        assert expected in text_of(ended)
    both = rcd_dist.load_results(["out", "edited"])
    assert {*both["solver_label"].values} == {"power [out]", "power [edited]", "dc"}
    assert "4 runs of edited left out" in Path(rcd_dist.write_report(both, plots=0, to="report")).read_text()
    workflow = Path("project/code/sweep.toml")
    workflow.write_text(workflow.read_text().replace("seeds = 2", "seeds = 1"))
    on_cluster(workflow, "--out", "fewer")
    ended = rcd("diff", "edited", "fewer")
    assert (ended.status, "Only in edited: 4 runs" in ended.out) == (1, True)


def test_the_commit_of_the_users_code_is_recorded(on_cluster):
    if not shutil.which("git"):
        pytest.skip("git is not installed")

    def git(*words):
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        return subprocess.check_output(["git", *identity, *words], text=True).strip()

    (file := Path("sweep.toml")).write_text('problem.A = { generator = "fathy", n = 4 }\n')
    git("init", "-q")
    assert commit_of(file.absolute()) == ""
    git("add", file)
    git("commit", "-qm", "Add a sweep")
    on_cluster(file, "--out", "out")
    assert rcd_dist.load_results("out").attrs["code_commit"] == git("rev-parse", "HEAD")
    file.write_text("# edited")
    assert commit_of(file.absolute()) == git("rev-parse", "HEAD") + "-dirty"


def test_a_run_that_shares_its_core_is_disturbed_and_one_that_sleeps_is_not():
    if not Path("/proc/thread-self/schedstat").exists():
        pytest.skip("this system does not tell how long a thread has waited for a processor")

    def timed(work):
        wall, cpu = time.perf_counter(), time.thread_time()
        work(cpu)
        return SimpleNamespace(solve_seconds=time.perf_counter() - wall, cpu_seconds=time.thread_time() - cpu)

    def compute(started):
        while time.thread_time() < started + 0.1:
            pass

    assert not disturbance.solve_and_judge(lambda: timed(lambda _: time.sleep(0.5)), may_wait=True)[1]
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    rivals = [subprocess.Popen(["sh", "-c", "while :; do :; done"]) for _ in range(4)]
    try:
        assert all(
            disturbance.solve_and_judge(lambda: timed(compute), may_wait)[1] for may_wait in (False, True)
        )
    finally:
        os.sched_setaffinity(0, cores)
        for rival in rivals:
            rival.kill()
            rival.wait()


def test_disturbed_runs_are_reported_and_repeated(on_cluster, rcd):
    Path("sweep.toml").write_text('seeds = 3\nproblem.A = { generator = "fathy", n = 4 }\n')
    on_cluster("sweep.toml", "--out", "out")
    folder = ResultsFolder(Location.of("out"))
    for number, record in enumerate(folder.read_records().values()):
        folder.write_record(replace(record, values=record.values | {"is disturbed": not number}))
    before = rcd_dist.load_runs("out")
    assert (before["disturbed"].sum(), (before["started_at"] <= before["finished_at"]).all()) == (1, True)
    assert "1 run had clearly less than a core" in rcd("status", "out").out
    assert "slowed by other work" in Path(rcd_dist.write_report("out", plots=0)).read_text()
    assert "3 done, 0 to do" in on_cluster("sweep.toml", "--out", "out").err
    assert "2 done, 1 to do" in on_cluster("sweep.toml", "--out", "out", "--redo-disturbed").err
    assert (rcd_dist.load_runs("out")["started_at"] > before["started_at"]).equals(before["disturbed"])


class OwnNames(Parameters):
    disturbed: float = 0.5
    table: str = "wood"


class WithOwnNames(Solver):
    parameters = OwnNames

    def advance(self):
        pass


def test_plugins_keep_the_new_names(client):
    workflow = {"problem": {"A": np.eye(2)}, "solver": {"name": WithOwnNames, "table": "oak"}}
    dataset = rcd_dist.run(workflow | {"metrics": {"started_at": lambda x, problem: 7}}, "out", client)
    assert [dataset[name].item() for name in ("disturbed", "table", "started_at")] == [0.5, "oak", 7]
    assert "slowed by other work" not in Path(rcd_dist.write_report("out", plots=1)).read_text()
