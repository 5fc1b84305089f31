"""Sweeps with the user's arrays, classes and metrics; tuning; raised limits; and replays."""

import base64
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import STORED, plan_of, regular, stamps, write_workflow

import rcd_dist
from rcd_dist.plugin import Field, Generator, Parameters, ProblemKind, Solver

SMALL = {"generator": "random_regular", "n": 100}
DAMPING = 0.0


class Power(Solver):
    accepts = ("eicp",)

    class parameters(Parameters):
        step: float = Field(1.0, gt=0)

    def advance(self):
        y = self.problem.at(self.x).Ax
        self.x = self.problem.prox(self.x + self.settings.step * (1 - DAMPING) * (y / y.sum() - self.x), 1)


def largest(x, problem):
    return x.max()


@pytest.fixture
def sweep(client):
    return lambda **workflow: rcd_dist.run({"problem": {"A": SMALL}} | workflow, "out", client)


def redone(before, after):
    """The solvers of the runs in `after` that `before` did not have."""
    return after.solver.values[~np.isin(after.finished_at, before.finished_at)].tolist()


def test_arrays_give_the_numbers_of_solve_and_are_stored_once(sweep):
    random = np.random.default_rng(0)
    A, X, c = regular(30), random.standard_normal((20, 30)), random.standard_normal(30)
    upper = np.where(c > 0, np.inf, 0.1)
    tables = [
        {"A": A, "start": abs(c)},
        {"kind": "lasso", "data": (X, X @ c), "alpha": 0.1},
        {"kind": "box_qp", "Q": A.toarray(), "c": c, "lower": 0, "upper": upper},
    ]
    dataset = sweep(problem=tables, metrics=[largest])
    problems = rcd_dist.EiCP(A), rcd_dist.lasso(X, X @ c, 0.1), rcd_dist.box_qp(A, c, 0, upper)
    for index, (problem, table) in enumerate(zip(problems, tables, strict=True)):
        result = rcd_dist.solve(problem, start=table.get("start"), metrics=[largest])
        row = dataset.isel(run=index).dropna("sample", subset=["trace_iteration"])
        assert (row.objective, row.largest, row.products) == (
            result.objective,
            result.x.max(),
            result.products,
        )
        assert row.trace_largest.values.tolist() == result.trace.metrics["largest"]
    stored = stamps("out/matrices")
    assert len(list(Path("out/matrices").iterdir())) == 5  # A and Q are one.
    assert redone(dataset, sweep(problem=tables, metrics=[largest])) == []
    assert stamps("out/matrices") == stored


def test_a_damaged_store_is_written_again_from_the_array(sweep):
    sweep(problem={"A": regular(30)})
    next(Path("out/matrices").glob("*/data/c/0")).write_bytes(b"damaged")
    assert set(sweep(problem={"A": regular(30)}, seeds=2).status.values) == {"converged"}


def test_a_changed_constant_repeats_only_the_runs_that_use_it(sweep, monkeypatch):
    solvers = {"name": [Power, "dc"]}
    first = sweep(solver=solvers)
    assert redone(first, sweep(solver=solvers)) == []
    monkeypatch.setitem(globals(), "DAMPING", 0.5)
    second = sweep(solver=solvers)
    assert redone(first, second) == ["Power"]
    assert (
        second.iterations[0]
        == rcd_dist.solve(rcd_dist.EiCP(regular(100)), Power).iterations
        > first.iterations[0]
    )


def test_code_that_cannot_be_hashed_is_repeated_and_says_why(sweep, capsys):
    metrics = {"size": lambda x, problem: eval("len(x)")}
    assert redone(sweep(metrics=metrics), sweep(metrics=metrics)) == ["auto"]
    assert "done again every time, as it calls eval" in capsys.readouterr().err


def test_kinds_generators_and_functions_as_values(sweep):
    class Diagonal(Generator):
        name = "diagonal"

        def rows(self, start, stop):
            return np.diag(np.arange(1.0, self.n + 1))[start:stop]

    class Shifted(ProblemKind):
        name = "shifted"
        Q: rcd_dist.plugin.Matrix
        linear: object

        def build(self):
            return rcd_dist.box_qp(self.Q, self.linear(3))

    def twos(n):
        return np.full(n, 2.0)

    problem = {"kind": Shifted, "Q": {"generator": Diagonal, "n": 3}, "linear": [np.ones, twos]}
    dataset = sweep(problem=problem)
    np.testing.assert_allclose(dataset.objective, [-11 / 12, -11 / 3])
    assert dataset.problem_settings.values.tolist() == ["shifted linear=ones", "shifted linear=twos"]
    assert redone(dataset, sweep(problem=problem)) == []


def test_a_setting_keeps_its_variable_although_the_dataset_has_gained_that_name(sweep):
    class Namesake(Power):
        class parameters(Power.parameters):
            products: int = 7
            role: str = "leader"

    dataset = sweep(solver={"name": Namesake})
    assert (dataset.products.item(), dataset.role.item()) == (7, "leader")
    tuned = sweep(solver={"name": Namesake, "step": {"tune": [0.5, 1]}}, tuning={"trials": 1})
    assert tuned.role.values.tolist() == ["trial", "final"]
    assert tuned.solver_products.values.tolist() == [7, 7]


def test_adding_a_metric_repeats_the_runs_and_removing_one_does_not(sweep, capsys):
    plain = sweep()
    both = sweep(metrics={"largest": largest, "least": lambda x, problem: x.min()})
    assert "To sample largest and least, doing again: 1 finished run." in capsys.readouterr().err
    assert (redone(plain, both), bool(both.least < both.largest)) == (["auto"], True)
    one = sweep(metrics=[largest])
    assert (redone(both, one), "least" in one, bool(one.largest == both.largest)) == ([], False, True)
    edited = sweep(metrics={"largest": lambda x, problem: 2 * x.max()})
    assert edited.largest == 2 * one.largest


def test_metrics_of_a_plug_in_file(client, rcd):
    Path("mine.py").write_text(
        "import rcd_dist.plugin\n@rcd_dist.plugin.metric\n"
        "def total(x, problem):\n    'The sum.'\n    return x.sum()\n"
    )
    dataset = rcd_dist.run(write_workflow(top='plugins = "mine.py"\nmetrics = ["total"]'), "out", client)
    np.testing.assert_allclose(dataset.trace_total, 1)
    assert "total: The sum." in rcd("list", "--plugin", "mine.py").out


def test_raising_a_limit_repeats_only_the_runs_that_reached_it(sweep):
    same = {"solver": {"name": "dc", "mu_per_n": [0.01, 2, 50]}, "save_solution": True}
    first = sweep(stop={"max_iter": 200, "timeout": 100}, **same)
    assert first.status.values.tolist() == ["diverged", "converged", "max_iter"]
    second = sweep(stop={"max_iter": 5000}, **same)
    assert np.isin(second.finished_at, first.finished_at).tolist() == [True, True, False]
    assert (second.status[2], second.concurrent_runs[1]) == ("converged", first.concurrent_runs[1])
    assert np.array_equal(*(rcd_dist.load_solution("out", own.run_id[1]) for own in (first, second)))
    lowered = sweep(stop={"max_iter": 10}, **same)
    assert (lowered.status[1], lowered.iterations[1]) == ("max_iter", 10)
    assert len(redone(second, sweep(stop={"max_iter": 5000, "tol": 1e-7}, **same))) == 3


def test_a_solver_whose_steps_depend_on_a_limit_is_repeated(sweep, capsys):
    class Scheduled(Power):
        def advance(self):
            for _ in range(self.stop_rules.max_iter // 100):
                super().advance()

    solver = {"name": [Scheduled, Power]}
    first = sweep(solver=solver, stop={"max_iter": 100})
    assert redone(first, sweep(solver=solver, stop={"max_iter": 100, "timeout": 99})) == []
    assert redone(first, sweep(solver=solver, stop={"max_iter": 200})) == ["Scheduled"]
    assert "As Scheduled reads max_iter itself" in capsys.readouterr().err


TUNED = {
    "seeds": 2,
    "problem": {"A": SMALL | {"p": [4, 10], "seed": "run"}},
    "solver": [{"name": "dc", "mu_per_n": {"tune": [0.01, 50], "log": True}}, {"name": "2cd"}],
    "tuning": {"trials": 14},
}


def test_tuning(sweep, rcd):
    pending = plan_of(TUNED)
    assert "16 runs, 0 done, 16 to do" in pending.headline
    dataset = sweep(**TUNED)
    runs = dataset.drop_dims("sample").to_dataframe()
    trials, finals = (runs[(runs.role == role) & (runs.solver == "dc")] for role in ("trial", "final"))
    assert (runs.run_id.is_unique, len(trials), len(finals)) == (True, 28, 4)
    assert set(trials.seed).isdisjoint(finals.seed)
    assert "max_iter" in set(trials.status)
    for run in finals.itertuples():
        own = trials[(trials.p == run.p) & (trials.status == "converged")]
        assert run.mu_per_n == own.sort_values(["iterations", "residual"]).mu_per_n.iloc[0]
        problem = rcd_dist.EiCP(regular(100, run.p, run.seed))
        assert run.objective == rcd_dist.solve(problem, "dc", seed=run.seed, mu_per_n=run.mu_per_n).objective
    for run in (trials.iloc[-1], finals.iloc[-1]):
        assert f"objective     {run.objective}" in rcd("replay", "out", run.run_id).out

    assert plan_of(TUNED).missing == plan_of(TUNED | {"stop": {"max_iter": 10**6}}).missing == []
    # This is the state after a crash in the second round.
    lost = [*trials.run_id.iloc[9:14], *finals.run_id.iloc[:2]]
    for run_id in lost:
        Path(f"out/runs/{run_id}.json").unlink()
    resumed = sweep(**TUNED)
    assert (resumed.run_id.values.tolist(), len(redone(dataset, resumed))) == (list(runs.run_id), len(lost))
    assert "mu_per_n" in Path(rcd_dist.write_report("out", plots=1)).read_text()


def test_a_failed_run_keeps_its_traceback_and_can_be_replayed(sweep, rcd, monkeypatch):
    monkeypatch.setenv("MY_API_TOKEN", token := "tok-0123456789")

    class Faulty(Power):
        password = "swordfish-swordfish"

        def advance(self):
            self.log_in()

        def log_in(self):
            raise RuntimeError("refused by https://me:hunter2hunter2@example.invalid", len(token))

    [failed] = sweep(problem={"A": regular(30)}, solver={"name": Faulty}).run_id.values
    shown = rcd("status", "out").out
    assert all(text in shown for text in (failed, "in log_in", "self.log_in()", "https://***@example"))
    before, debugged = stamps("out"), []
    monkeypatch.setattr("pdb.post_mortem", debugged.append)
    replayed = rcd("replay", "out", failed[:6], "--pdb")
    assert (replayed.status, "in log_in" in replayed.err, len(debugged), stamps("out")) == (
        1,
        True,
        1,
        before,
    )
    code = base64.b64decode(json.loads(Path("out/rcd.replay").read_text())["pickle"])
    everything = b"".join([code, shown.encode(), *(file.read_bytes() for file in before)])
    assert b"log_in" in code
    assert [secret for secret in ("hunter2", "swordfish", token) if secret.encode() in everything] == []


def test_a_replay_gives_the_same_numbers_wherever_the_folder_is(sweep, rcd):
    X = np.random.default_rng(0).standard_normal((20, 5))
    problems = [
        {"A": regular(30), "start": np.arange(30)},
        {"kind": "lasso", "data": (X, X[:, 0]), "alpha": [0.1, 0.2]},
    ]
    dataset = sweep(problem=problems, solver={"name": [Power, "1cd"]}, metrics=[largest], seeds=[4])
    shutil.move("out", "moved")
    for run in dataset.drop_dims("sample").to_dataframe().itertuples():
        printed = dict(line.split(None, 1) for line in rcd("replay", "moved", run.run_id).out.splitlines())
        assert (float(printed["objective"]), float(printed["largest"])) == (run.objective, run.largest)
    for words, message in (
        (["moved", "zzz"], "no runs"),
        (["moved", ""], "4 runs"),
        (["out", "a"], "no sweep"),
    ):
        assert message in rcd("replay", *words).err


def test_a_replay_of_a_file_uses_the_plug_in_as_it_is_now(client, rcd):
    source = "from rcd_dist.plugin import Solver\nclass S(Solver):\n name = 's'\n def advance(self): 1 / 0\n"
    Path("mine.py").write_text(source)
    workflow = write_workflow(solver='name = "s"', top='plugins = "mine.py"\nstop.max_iter = 3')
    [run_id] = rcd_dist.run(workflow, "out", client).run_id.values
    failed = rcd("replay", "out", run_id)
    assert (failed.status, 'mine.py", line 4' in failed.err, "has changed" in failed.err) == (1, True, False)
    Path("mine.py").write_text(source.replace("1 / 0", "pass"))
    Path("out/rcd.replay").unlink()  # as in the folder of an earlier release
    fixed = rcd("replay", "out", run_id)
    assert (fixed.status, "max_iter" in fixed.out, "has changed" in fixed.err) == (0, True, True)


def test_a_stored_sweep_from_a_script_still_opens_and_replays(rcd):
    shutil.unpack_archive(STORED / "results-7.zip", "old")
    dataset = rcd_dist.load_results("old/out")
    assert dataset.role.values.tolist() == ["trial", "trial", "final"]
    np.testing.assert_allclose(dataset.eigenvalue[-1], 3**0.5)
    replayed = rcd("replay", "old/out", dataset.run_id.values[-1])
    if sys.version_info[:2] == (3, 11):
        assert float(replayed.out.split()[-1]) == pytest.approx(dataset.largest.values[-1])
    else:
        assert "stored by Python 3.11" in replayed.err
