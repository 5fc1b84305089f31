"""`rcd run` attaches only to a detached sweep that does what the command would do now."""

from pathlib import Path

import pytest
from cases import write_workflow
from processes import wait_until

import rcd_dist
from rcd_dist.sweep.planning.workflow import read_workflow

KIND = """
import numpy as np, rcd_dist
from rcd_dist.plugin import ProblemKind
class Scaled(ProblemKind):
    name, family = "scaled", "eicp"
    n: int = 2
    def build(self):
        return rcd_dist.EiCP(np.loadtxt({file!r}) * np.eye(2))
"""
MATRIX = "%%MatrixMarket matrix array real general\n1 1\n{}\n"


@pytest.mark.quick
@pytest.mark.parametrize("edited", ["a.mtx", "start.txt", "kind.py", "weights.txt"])
def test_an_edit_to_any_input_makes_another_sweep(edited):
    files = {
        "a.mtx": MATRIX.format(1),
        "start.txt": "1\n",
        "weights.txt": "1\n1\n",
        "kind.py": KIND.format(file="1"),
    }
    for name, text in files.items():
        Path(name).write_text(text)
    workflow = write_workflow(
        'A = "a.mtx"\nstart = "start.txt"\n[[problem]]\nkind = "scaled"',
        'name = "1cd"\nprobabilities = "weights.txt"',
        'plugins = "kind.py"',
    )
    before = read_workflow(workflow).identity
    assert read_workflow(workflow).identity == before
    Path(edited).write_text("2".join(files[edited].rsplit("1", 1)))
    assert read_workflow(workflow).identity != before


def test_a_detached_sweep_never_answers_for_inputs_that_have_changed(client, launcher, tripwire, rcd):
    Path("kind.py").write_text(KIND.format(file=str(Path("scale").absolute())))
    Path("scale").write_text("8")
    Path("a.mtx").write_text(MATRIX.format(8))
    problems = 'kind = "scaled"\n[[problem]]\nA = "a.mtx"'
    workflow = write_workflow(problems, 'name = "pgd"', 'plugins = "kind.py"')
    command = ["run", workflow, "--out", "out", "--scheduler", client.scheduler.address]
    tripwire.arm("/results.zarr")
    assert rcd(*command, "--detach").status == 0
    wait_until(tripwire.held)

    Path("a.mtx").write_text(MATRIX.format(20))
    refused = rcd(*command)
    assert (refused.status, "with other code or inputs" in refused.err) == (2, True)

    # Only the records show that the plug-in has read this file, so its run is repeated after the wait.
    Path("a.mtx").write_text(MATRIX.format(8))
    Path("scale").write_text("20")
    watcher = launcher.rcd(*command)
    watcher.wait_to_say("Attaching")
    tripwire.disarm()
    assert "scale has changed" in watcher.finish()
    assert rcd_dist.load_results("out").eigenvalue.values == pytest.approx([20, 8])
