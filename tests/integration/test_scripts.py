"""The tutorial's script and the example notebook, run as a user would."""

import re
import sys
import textwrap
from pathlib import Path

import nbformat
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from cases import ROOT
from nbclient import NotebookClient

import rcd_dist


def test_the_tutorials_script_on_workers_that_have_never_seen_it(client, launcher):
    script = re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)[-1]
    assert len(script.splitlines()) < 40

    def run(text):
        Path("experiment.py").write_text(text)
        return launcher.start(sys.executable, "experiment.py", client.scheduler.address).finish()

    assert run(script).endswith("results/experiment/report/index.html\n")
    dataset = rcd_dist.load_results("results/experiment")
    final = dataset.isel(run=dataset.role == "final")
    assert sorted(final.solver_label.values) == sorted(["Relaxed omega=tuned", "2cd", "Tnc"] * 3)
    iterations = final.iterations.groupby(final.solver).median()
    assert iterations.sel(solver="Relaxed") < iterations.sel(solver="2cd")
    edges = scipy.sparse.random_array((5000, 5000), density=0.0007, rng=0)
    [value], vectors = scipy.sparse.linalg.eigsh(
        edges + edges.T + scipy.sparse.eye_array(5000), 1, which="LA"
    )
    assert set(final.status.values) == {"converged"}
    np.testing.assert_allclose(final.eigenvalue, value, rtol=1e-9)
    np.testing.assert_allclose(final.largest, (vectors / vectors.sum()).max(), rtol=1e-3)
    assert Path("largest.pdf").stat().st_size

    without_plots = script.partition("rcd_dist.plot_convergence")[0]
    assert ", 0 to do." in run(f"# A comment moves every line.\n{without_plots}")
    assert ", 6 done, " in run(without_plots.replace("* move.exact", "* move.exact * 0.99"))
    edited = rcd_dist.load_results("results/experiment")
    assert set(edited.solver.values[~np.isin(edited.run_id, dataset.run_id)]) == {"Relaxed"}


def test_a_rule_from_a_notebook_follows_an_edit_of_its_global(client):
    rule = """
        import rcd_dist
        from rcd_dist.plugin import PairSolver

        class Scaled(PairSolver):
            @staticmethod
            def step(move, data):
                return FACTOR * move.exact
    """
    sweep = f"""
        problem = {{"A": {{"generator": "random_regular", "n": 100}}}}
        workflow = {{"problem": problem, "solver": {{"name": [Scaled, "2cd"]}}}}
        rcd_dist.run(workflow, f"out{{FACTOR}}", scheduler={client.scheduler.address!r});
    """
    cells = [textwrap.dedent(cell) for cell in (rule, "FACTOR = 1.0", sweep, "FACTOR = 0.5", sweep)]
    NotebookClient(
        nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)]), timeout=240
    ).execute()
    exact, halved = (rcd_dist.load_results(f"out{factor}") for factor in (1.0, 0.5))
    np.testing.assert_array_equal(*exact.trace_objective.values)
    assert halved.solved.values.tolist() == [True, True]
    assert halved.iterations[0] > 1.5 * halved.iterations[1]


def test_the_example_notebook():
    notebook = nbformat.read(ROOT / "examples/sweep.ipynb", 4)
    [sweep] = [cell for cell in notebook.cells if "rcd_dist.run(" in cell.source]
    again = 'rcd_dist.run(workflow, out="results/notebook");'
    changed = f'MOMENTUM = 0.6\nworkflow["tuning"]["trials"] = 1\n{again}'
    notebook.cells += [nbformat.v4.new_code_cell(source) for source in (again, changed)]
    NotebookClient(notebook, timeout=240).execute()

    def shown(cell):
        return [output.get("text") or output.data["text/plain"] for output in cell.outputs]

    # Each bar is one output, which is redrawn in place.
    bars = [text for text in shown(sweep) if "[#" in text or "[ " in text]
    assert bars
    assert all(re.fullmatch(r"(Tuning, round \d|Running) +\[#{20}\] (\d+)/\2 in .*", bar) for bar in bars)
    assert not any("Warning" in text for cell in notebook.cells if "outputs" in cell for text in shown(cell))
    assert any(
        "image/png" in out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])
    )
    assert ", 0 to do." in shown(notebook.cells[-2])[0]
    assert "4 runs, 2 done, 2 to do." in "".join(shown(notebook.cells[-1]))
    dataset = rcd_dist.load_results("results/notebook")
    assert set(dataset.status.values[dataset.solver != "HeavyBall"]) == {"converged"}
