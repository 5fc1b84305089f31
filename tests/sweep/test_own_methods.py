"""Rules, own stop rules and records in sweeps, on real workers, and in their reports."""

import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import plan_of, regular, run_ids, write_workflow

import rcd_dist
from rcd_dist.plugin import PairSolver, Parameters, Solver
from rcd_dist.report.analysis.comparison import Comparison

WORKFLOWS = Path(__file__).parents[2] / "workflows"
MATRIX = {"A": {"generator": "random_regular", "n": 200}}
PLUGIN = """
import numpy as np
from rcd_dist.plugin import PairSolver, metric

@metric
def gap(x, problem):
    return problem.at(x).residual() - 1e-3

class Wild(PairSolver):
    name = "wild"
    arrays = ("table",)
    table = np.ones(3)

    @staticmethod
    def step(move, data):
        return data.table[move.i * 10**7 + 3]
"""


class Settings(Parameters):
    omega: float = 1.3


class Relaxed(PairSolver):
    parameters = Settings

    @staticmethod
    def step(move, data):
        return data.omega * move.exact

    def advance(self):
        super().advance()
        self.record("omega", self.settings.omega)
        self.record("step", self.x.max())


def test_the_shipped_workflow_tunes_a_rule(client):
    shutil.copy(WORKFLOWS / "coordinate_rules.py", ".")
    text = (WORKFLOWS / "coordinate_rules.toml").read_text()
    Path("small.toml").write_text(text.replace("20_000", "300").replace("seeds = 5", "seeds = 2"))
    dataset = rcd_dist.run("small.toml", "out", client)
    runs = Comparison(dataset).runs.query("generator == 'random_regular'")
    assert runs["is solved"].tolist() == [True] * 10
    assert runs.eigenvalue.values == pytest.approx([np.linalg.eigvalsh(regular(300).toarray())[-1]] * 10)
    iterations = runs.groupby("solver").iterations.median()
    assert max(iterations["relaxed"], iterations["greedy"]) < iterations["2cd"]


def test_a_rule_from_a_script_with_records_that_are_named_like_parameters(client, rcd):
    solvers = [{"name": Relaxed, "omega": 1.2, "threads": 2}, {"name": "2cd", "step": "paper"}]
    workflow = {"problem": MATRIX, "solver": solvers, "seeds": 2, "checkpoint_seconds": 0}
    dataset = rcd_dist.run(workflow, "out", client)
    local = rcd_dist.solve(rcd_dist.EiCP(regular(200)), Relaxed, omega=1.2)
    assert (dataset.eigenvalue[0], dataset.products[0]) == (local.eigenvalue, local.products)
    np.testing.assert_equal(
        dataset.trace_step[0, : len(local.trace.iteration)].values, local.trace.metrics["step"]
    )
    assert dataset.step.values.tolist() == ["", "", "paper", "paper"]
    assert dataset.identical(rcd_dist.load_results("out"))
    assert plan_of(workflow).missing == []
    for results in (dataset, rcd_dist.load_results(["out", "out"]), local):
        for x, y in ("iterations", "step"), ("step", "residual"):
            ax = rcd_dist.plot_convergence(results, x=x, y=y)
            line = next(line for line in ax.lines if line.get_label().startswith("Relaxed"))
            assert np.isfinite(line.get_xydata()).all(axis=1).sum() > 20
            plt.close(ax.figure)
    assert rcd("report", "out").status == 0
    assert '["step","step"]' in Path("out/report/index.html").read_text().replace(" ", "")


def test_own_stop_rules_count_as_solved_in_tuning_ranking_and_replay(client, rcd):
    Path("mine.py").write_text(PLUGIN)
    solvers = """name = "dc"
        mu_per_n = { tune = [1, 20] }
        stop = { xtol = 1e-6 }
        [[solver]]
        name = "2cd"
        stop = { until = "gap" }
        [[solver]]
        name = ["cg", "wild"]"""
    workflow = write_workflow(solver=solvers, top='plugins = ["mine.py"]\nseeds = 2\ntuning.trials = 6')
    workers = {*client.scheduler_info()["workers"]}
    dataset = rcd_dist.run(workflow, "out", client)
    runs = Comparison(dataset).runs.set_index("solver").loc[["dc", "2cd", "cg", "wild"]].reset_index()
    assert runs.status.tolist() == ["rule_met"] * 4 + ["converged"] * 2 + ["failed"] * 2
    assert runs["is solved"].tolist() == runs.solved.tolist() == [True] * 6 + [False] * 2
    assert (runs.xtol[0], runs.until[2], runs.mu_per_n[0] < 4) == (1e-6, "gap", True)
    assert runs.gap[2] == pytest.approx(runs.residual[2] - 1e-3)
    assert "mine.py, line 14: the rule `step` used an index that is out of bounds" in runs.message[6]
    assert {*client.scheduler_info()["workers"]} == workers
    for row in (0, 2):
        assert f"{runs.iterations[row]:.0f}" in rcd("replay", "out", runs.run_id[row]).out.split()
    assert rcd("report", "out").status == 0
    page = Path("out/report/index.html").read_text()
    assert ("counts as solved" in page, " nan " in page) == (True, False)


def test_until_as_a_function_is_sent_and_is_part_of_the_id(client):
    def workflow(limit):
        def is_still(x, previous, problem):
            return np.abs(x - previous).max() < limit

        return {"problem": MATRIX, "solver": {"name": "dc"}, "stop": {"until": is_still}}

    dataset = rcd_dist.run(workflow(1e-6), "out", client)
    assert (dataset.status.item(), dataset.until.item(), dataset.tol.item()) == ("rule_met", "is_still", 0)
    assert run_ids(workflow(1e-6)) == [dataset.run_id.item()] != run_ids(workflow(1e-7))


def test_a_parameter_called_xtol_keeps_its_name_unless_the_rule_is_used_too():
    class Own(Parameters):
        xtol: float = 0.5

    class Older(Solver):
        parameters = Own

        def advance(self):
            pass

    workflow = {"problem": MATRIX, "solver": {"name": Older, "xtol": 0.25}}
    (row,) = plan_of(workflow).planned_runs.rows
    assert (row["xtol"], row["tol"]) == (0.25, 1e-6)
    (row,) = plan_of(workflow | {"stop": {"xtol": 1e-3}}).planned_runs.rows
    assert (row["xtol"], row["solver_xtol"]) == (1e-3, 0.25)


def test_runs_with_own_rules_take_nothing_from_their_rivals(client):
    rivals = {"name": "pgd", "stop": {"tol": 1e-6}}
    box = {"kind": "box_qp", "Q": np.diag([1.0, 2, 4]), "c": -0.5, "lower": 0, "upper": 1}
    exact = {"name": "1cd", "sampling": "cyclic", "stop": {"xtol": 0, "max_iter": 1}}
    runs = Comparison(rcd_dist.run({"problem": box, "solver": [rivals, exact]}, "box", client)).runs
    assert (runs.status.tolist(), runs["is solved"].tolist()) == (["converged"] * 2, [True] * 2)

    cliques = {"problem": MATRIX | {"kind": "max_clique"}, "seeds": 4}
    for solvers in [rivals], [rivals, {"name": "2cd", "stop": {"xtol": 1e-2}}]:
        rcd_dist.run(cliques | {"solver": solvers}, "cliques", client)
        assert "Local solutions" in Path(rcd_dist.write_report("cliques", plots=1)).read_text()


def test_a_record_of_one_sweep_may_be_a_metric_of_another(client):
    rcd_dist.run({"problem": MATRIX, "solver": {"name": Relaxed}}, "one", client)
    metrics = {"step": lambda x, problem: x.max()}
    rcd_dist.run({"problem": MATRIX, "solver": {"name": "dc"}, "metrics": metrics}, "two", client)
    for folders in ["one", "two"], ["two", "one"]:
        comparison = Comparison(rcd_dist.load_results(folders))
        assert (comparison.traced, "step" in comparison.parameters) == (["step", "omega"], False)


def test_until_is_an_axis():
    Path("mine.py").write_text(f"{PLUGIN}\n@metric\ndef other(x, problem):\n    return 0\n")
    plan = plan_of(write_workflow(top='plugins = ["mine.py"]\nstop.until = ["gap", "other"]'))
    assert [row["solver_label"] for row in plan.planned_runs.rows] == ["2cd until=gap", "2cd until=other"]


def test_the_command_line(rcd):
    Path("mine.py").write_text(PLUGIN)
    np.save("a.npy", regular(30).toarray())
    for flags in (["--xtol", "1e-4"], ["--until", "gap", "--plugin", "mine.py"]):
        done = rcd("solve", "a.npy", "--solver", "2cd", *flags)
        assert (done.status, "rule_met" in done.out, done.err.count("Solved: ")) == (0, True, 1)
    assert "Mark a function" in rcd("solve", "a.npy", "--until", "gap").err
