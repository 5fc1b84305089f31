"""What a kind declares reaches the dataset and the report, and what it cannot is settled on the worker."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import STORED, plan_of

import rcd_dist
from rcd_dist.plugin import (
    DispatchingSolver,
    Generator,
    Matrix,
    Needs,
    Parameters,
    Problem,
    ProblemKind,
    Solver,
    Tags,
)
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.references import referenced
from rcd_dist.results.joining import join_sweeps

POSITIVE = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])
SIGNED = POSITIVE * [[1, -1, 1], [-1, 1, 1], [1, 1, 1]]


class Pencil(ProblemKind):
    name, family = "pencil", "eicp"
    A: Matrix

    def build(self):
        return rcd_dist.EiCP(self.A)


class UnitBox(ProblemKind):
    name = "unit_box"
    Q: Matrix

    def build(self):
        return rcd_dist.box_qp(self.Q, c=-1, lower=0, upper=1)


class Shrunk(ProblemKind):
    name = "shrunk"
    n: int = 2

    def build(self):
        return rcd_dist.lasso(np.eye(2), [3, 0.1], 0.5)


class Peak(Problem):
    """Two local maxima, of the heights 1 and 2."""

    n = 1
    tags = Tags(quantity="height", better="higher", metrics={"height": "the height at x"})

    def height(self, x):
        return (2 if x[0] > 0 else 1) - (abs(x[0]) - 0.5) ** 2

    def residual(self, x):
        return abs(abs(x[0]) - 0.5)


class Peaks(ProblemKind):
    name, family = "peaks", Peak
    n: int = 1

    def build(self):
        return Peak()


class Halve(Solver):
    needs = Needs()

    def advance(self):
        self.x = (self.x + np.copysign(0.5, self.x)) / 2


def pairs(dataset):
    return list(zip(dataset.matrix.values, dataset.solver.values, strict=True))


def test_the_worker_settles_which_solvers_fit(client, capsys, rcd):
    problems = [
        {"kind": Pencil, "A": POSITIVE, "label": "positive"},
        {"kind": Pencil, "A": SIGNED, "label": "signed"},
        {"kind": UnitBox, "Q": POSITIVE, "label": "box"},
        {"kind": Shrunk, "label": "lasso"},
    ]
    solvers = {"name": ["lanczos", "eigsh", "cg", "1cd"]}
    workflow = {"problem": problems, "solver": solvers, "seeds": 1, "save_solution": True}
    dataset = rcd_dist.run(workflow, out="out", client=client)
    assert pairs(dataset) == [
        *(("positive", name) for name in solvers["name"]),
        *((label, name) for label in ("signed", "box") for name in ("cg", "1cd")),
        ("lasso", "1cd"),
    ]
    assert dataset.solved.values.tolist() == [True] * 9
    assert dataset.eigenvalue[:4].values == pytest.approx([np.linalg.eigvalsh(POSITIVE)[-1]] * 4)
    assert dataset.quantity.values.tolist() == ["eigenvalue"] * 6 + ["objective"] * 3
    assert dataset.convex.values.tolist() == [False] * 8 + [True]
    notes = " ".join(capsys.readouterr().err.split())
    assert "Left out: lanczos on signed, pencil, as it needs A >= 0 off the diagonal" in notes
    plan = plan_of(workflow)
    assert plan.missing == []
    left_out = next(run.run_id for run in plan.runs if run.run_id not in dataset.run_id.values)
    replayed = rcd("replay", "out", left_out)
    assert (replayed.status, "left out" in replayed.err, "Traceback" in replayed.err) == (2, True, False)
    assert plan_of(workflow | {"stop": {"max_iter": 500}}).runs
    assert pairs(rcd_dist.load_results("out")) == pairs(dataset)


def test_the_signs_of_a_generated_matrix_are_settled_on_the_worker(client):
    class Signed(Generator):
        name = "signed"
        sign: int = 1

        def rows(self, start, stop):
            return (POSITIVE if self.sign > 0 else SIGNED)[start:stop]

    problem = {"A": {"generator": Signed, "n": 3, "sign": [1, -1]}}
    dataset = rcd_dist.run({"problem": problem, "solver": {"name": ["lanczos", "cg"]}}, "out", client)
    assert dataset.solver.values.tolist() == ["lanczos", "cg", "cg"]
    assert dataset.eigenvalue[:2].values == pytest.approx([np.linalg.eigvalsh(POSITIVE)[-1]] * 2)
    # About half of these have no negative entry off the diagonal, which the plan cannot know.
    problem = {"A": {"generator": "random_indefinite", "n": 2, "p": 2, "seed": list(range(8))}}
    dataset = rcd_dist.run({"problem": problem, "solver": {"name": "auto"}}, "random", client)
    assert dataset.solved.values.tolist() == [True] * 8


def test_a_sweep_in_which_nothing_fits_fails_and_a_tuning_that_does_not_fit_is_left_out(client):
    problem = {"kind": Pencil, "A": SIGNED}
    dataset = rcd_dist.run({"problem": problem, "solver": {"name": "lanczos"}}, out="out", client=client)
    assert (set(dataset.status.values), "does not fit" in dataset.message.values[0]) == ({"failed"}, True)
    solvers = [{"name": "eigsh", "ncv": {"tune": [3, 20]}}, {"name": "cg"}]
    dataset = rcd_dist.run({"problem": problem, "solver": solvers}, out="tuned", client=client)
    assert (set(dataset.solver.values), set(dataset.status.values)) == ({"cg"}, {"converged"})


def test_the_report_reads_the_declared_quantity(client, rcd):
    class Older(Solver):
        def advance(self):
            pass

    solvers = {"name": [Halve, Older, "2cd"]}
    workflow = {"problem": {"kind": Peaks, "reference": 2}, "solver": solvers, "seeds": 8}
    dataset = rcd_dist.run(workflow, out="out", client=client)
    assert (set(dataset.solver.values), set(dataset.better.values)) == ({"Halve"}, {"higher"})
    is_high = [Peak().start_point(seed)[0] > 0 for seed in range(8)]
    assert referenced(Comparison(dataset))["has reached"].tolist() == is_high
    printed = " ".join((ended := rcd("status", "out")).out.split() + ended.err.split())
    assert f"2 by their height. Of 8 converged runs, {sum(is_high)} reached the best, 2." in printed
    assert "unchecked" not in printed
    assert rcd_dist.plot_solutions(dataset).get_xlabel() == "Final height (higher is better)"
    assert Path(rcd_dist.write_report(dataset, to="report", plots=1)).exists()


def test_a_quantity_keeps_its_direction_and_its_trace_whatever_the_names(client):
    class Pit(Peak):
        tags = Tags(quantity="gap", metrics={"gap": "minus the height"})

        def gap(self, x):
            return -self.height(x)

    class Pits(ProblemKind):
        name, family = "pits", Pit
        n: int = 1
        better: str = "higher"
        solved: float = 0.0

        def build(self):
            return Pit()

    class Either(DispatchingSolver):
        implementations = (Halve,)

    workflow = {"problem": {"kind": Pits, "reference": -2}, "solver": {"name": Either}, "seeds": 8}
    dataset = rcd_dist.run(workflow, out="out", client=client)
    assert (set(dataset.declared_better.values), dataset.declared_solved.all()) == ({"lower"}, True)
    assert set(dataset.skipped_check.values) == {""}
    runs = referenced(Comparison(dataset))
    assert runs["has reached"].tolist() == [Pit().start_point(seed)[0] > 0 for seed in range(8)]
    first = (dataset.trace_gap <= -2 + 2e-6).argmax("sample")
    seconds = dataset.trace_seconds.isel(sample=first).where(dataset.gap < -1.5, np.inf)
    assert runs["time to target"].tolist() == seconds.values.tolist()


def test_a_quantity_cannot_be_stated_too_late_for_the_plan(client):
    class Late(Peak):
        tags = Tags()

        def __init__(self):
            self.tags = Peak.tags

    class Lates(Peaks):
        name, family = "lates", Late

        def build(self):
            return Late()

    workflow = {"problem": {"kind": Lates}, "solver": {"name": Halve}, "seeds": 1}
    assert "only once it is built" in rcd_dist.run(workflow, out="out", client=client).message.item()


def test_a_kind_must_build_what_it_has_declared(client):
    class Mislabelled(ProblemKind):
        name = "mislabelled"
        n: int = 1

        def build(self):
            return Peak()

    dataset = rcd_dist.run({"problem": {"kind": Mislabelled}, "seeds": 1}, out="out", client=client)
    assert dataset.message.item().endswith("its class needs the line family = Peak.")


def test_a_kind_may_know_that_its_problem_is_convex(client):
    class Convex(UnitBox):
        name = "convex_box"

        def planned_tags(self):
            return Tags(convex=True)

    class Careful(Solver):
        needs = Needs("convex", "gradient", "prox")

        def advance(self):
            self.x = self.problem.prox(self.x - 0.2 * self.problem.at(self.x).gradient(), 0.2)

    problems = [{"kind": kind, "Q": POSITIVE} for kind in (Convex, UnitBox, "box_qp")]
    dataset = rcd_dist.run({"problem": problems, "solver": {"name": Careful}}, out="out", client=client)
    assert (set(dataset.kind.values), dataset.convex.all(), dataset.solved.all()) == ({"convex_box"}, 1, 1)


def test_plugins_keep_the_names_of_the_declared_variables(client):
    class Settings(Parameters):
        better: float = 2.0
        convex: str = "mine"

    class Named(Solver):
        parameters = Settings

        def advance(self):
            self.x = self.problem.made_feasible(self.problem.at(self.x).Ax)

    metrics = {"solved": lambda x, problem: 0.25, "quantity": lambda x, problem: 7}
    plain = {"problem": {"A": POSITIVE}, "seeds": 1}
    dataset = rcd_dist.run(plain | {"solver": {"name": Named}, "metrics": metrics}, out="own", client=client)
    assert [dataset[name].item() for name in ("better", "convex", *metrics)] == [2, "mine", 0.25, 7]
    assert rcd_dist.plot_convergence(dataset, y="solved").get_lines()
    joined = join_sweeps([dataset, rcd_dist.run(plain, out="plain", client=client)], "ab")
    runs = Comparison(joined).runs
    assert (runs["is solved"].tolist(), set(runs["the quantity"])) == ([True, True], {"eigenvalue"})


def test_a_released_sweep_gains_the_declared_variables_and_replays(rcd):
    shutil.unpack_archive(STORED / "results-10.zip", "old")
    stored = rcd_dist.load_results("old/out")
    runs = Comparison(stored).runs.groupby("kind").first()
    assert runs["the quantity"].to_dict() == dict.fromkeys(["lasso", "mcp", "unit_box"], "objective") | {
        "eicp": "eigenvalue",
        "pencil": "eigenvalue",
        "max_clique": "clique_size",
    }
    assert runs.index[runs["is convex"]].tolist() == ["lasso"]
    assert stored.solved.values.tolist() == [True] * 24
    assert Comparison(stored.where(stored.seed == 0, drop=True)).runs["is solved"].tolist() == [True] * 12
    if sys.version_info[:2] == (3, 11):  # which wrote the pickle
        run = stored.isel(
            run=np.flatnonzero((stored.kind == "unit_box") & (stored.solver == "delegating"))[0]
        )
        replayed = rcd("replay", "old/out", run.run_id.item())
        assert float(replayed.out.split()[-1]) == pytest.approx(run.in_bowl.item())
