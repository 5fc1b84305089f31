"""Runs that start at the solution of the one before."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import plan_of, run_ids, stamps
from sklearn.linear_model import lasso_path

import rcd_dist
from rcd_dist import InputError
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.scaling import scaling
from rcd_dist.sweep.graph import make_tasks

X = np.random.default_rng(0).standard_normal((40, 12))
y = X[:, :3].sum(axis=1) + np.random.default_rng(1).standard_normal(40)
RATIOS = [0.9, 0.3, 0.1, 0.03]


def path(ratios=RATIOS, solvers=("1cd", "pgd"), seeds=2, **keys):
    problem = {"kind": "lasso", "data": (X, y), "alpha_ratio": ratios, "warm_start": "alpha_ratio"} | keys
    return {"problem": problem, "solver": {"name": [*solvers]}, "seeds": seeds, "stop": {"tol": 1e-9}}


def test_each_run_depends_on_the_one_before_for_its_solver_seed_and_other_axes():
    plan = plan_of(path(fit_intercept=[False, True]))
    tasks, rows = (
        make_tasks(plan, 0, may_batch=True)[1],
        {row["run_id"]: row for row in plan.planned_runs.rows},
    )
    assert len(tasks) == 32
    for task, [(run, _)] in tasks.items():
        row = rows[run.run_id]
        if place := RATIOS.index(row["alpha_ratio"]):
            [[(before, _)]] = (tasks[own] for own in task.dependencies)
            assert row["previous_run_id"] == before.run_id
            assert rows[before.run_id]["alpha_ratio"] == RATIOS[place - 1]
            assert all(rows[before.run_id][key] == row[key] for key in ("solver", "seed", "fit_intercept"))
        else:
            assert not task.dependencies


def test_only_the_first_run_has_the_id_of_a_cold_one():
    warm, cold = (run_ids(path(solvers=["1cd"], seeds=1, warm_start=own)) for own in ("alpha", None))
    assert [first == second for first, second in zip(warm, cold, strict=True)] == [True, False, False, False]


def test_a_path_has_the_numbers_of_a_loop_and_of_scikit_learn(client, rcd):
    dataset = rcd_dist.run(path(), "out", client)
    alphas = np.array(RATIOS) * np.abs(X.T @ y).max() / len(y)
    weights = lasso_path(X, y, alphas=alphas, tol=1e-14)[1].T
    for (solver, seed), runs in dataset.drop_dims("sample").to_dataframe().groupby(["solver", "seed"]):
        np.testing.assert_allclose(runs["alpha"], alphas, rtol=1e-13)
        assert runs["start"].tolist() == ["zero", *["warm from zero"] * 3]
        x = None
        for run, theirs in zip(runs.itertuples(), weights, strict=True):
            problem = rcd_dist.lasso(X, y, alpha_ratio=run.alpha_ratio)
            x = (result := rcd_dist.solve(problem, solver, seed=seed, start=x, tol=1e-9)).x
            assert (run.iterations, run.objective) == (result.iterations, result.objective)
            np.testing.assert_allclose(rcd_dist.load_solution("out", run.run_id), theirs, atol=1e-7)
    replayed = rcd("replay", "out", run.run_id)
    assert f"{run.iterations}" in replayed.out.split()
    assert "has changed" not in replayed.err
    # The real alpha follows the ratio, and must not split the plot against it.
    assert len(scaling(Comparison(dataset), "alpha_ratio", "iterations").panels) == 1


def test_extending_a_path_repeats_no_run(client):
    rcd_dist.run(path(RATIOS[:2]), "out", client)
    before = stamps("out/runs")
    extended, whole = (rcd_dist.run(path(), out, client) for out in ("out", "whole"))
    assert before.items() <= stamps("out/runs").items()
    assert extended.objective.values.tolist() == whole.objective.values.tolist()


def test_a_cold_run_is_repeated_only_if_a_path_needs_its_solution(client):
    cold = path(warm_start=None, solvers=["1cd"], seeds=1)
    rcd_dist.run(cold, "out", client)
    both = cold | {"problem": [cold["problem"], path()["problem"]]}
    assert plan_of(both).headline.endswith("7 runs, 3 done, 4 to do.")
    assert set(rcd_dist.run(both, "out", client).status.values) == {"converged"}
    assert len(list(Path("out/solutions").iterdir())) == 4


def test_a_failure_ends_only_the_rest_of_its_own_path(client):
    flag = str(Path("broken").absolute())

    def fun(x, centre):
        if centre == 2 and x.size == 1 and Path(flag).exists():
            raise ValueError("broken")
        return np.sum((x - centre) ** 2)

    Path(flag).touch()
    problem = {
        "kind": "function",
        "fun": fun,
        "x0": 0,
        "n": [1, 2],
        "args": [1, 2, 3, 4],
        "warm_start": "args",
    }
    dataset = rcd_dist.run({"problem": problem}, "out", client)
    assert dataset.status.values.tolist() == ["converged", *["failed"] * 3, *["converged"] * 4]
    assert "ValueError: broken" in dataset.message.values[1]
    assert all("before it on its path has no result" in own for own in dataset.message.values[2:4])
    Path(flag).unlink()
    again = rcd_dist.run({"problem": problem}, "out", client)
    assert again.trace_objective.values[:, 0] == pytest.approx([1] * 4 + [2] * 4)


def test_a_damaged_store_is_repaired_for_the_whole_path(client):
    first = rcd_dist.run(path(), "out", client)
    shutil.rmtree("out/runs")
    for chunk in Path("out/matrices").glob("*/data/c/0"):
        chunk.write_bytes(b"damaged")
    assert rcd_dist.run(path(), "out", client).objective.values.tolist() == first.objective.values.tolist()


def test_a_path_over_generated_matrices_waits_for_their_builds(client):
    problem = {"A": {"generator": "random_regular", "n": 50, "seed": [0, 1, 2]}, "warm_start": "A"}
    dataset = rcd_dist.run({"problem": problem}, "out", client)
    assert dataset.previous_run_id.values.tolist() == ["", *dataset.run_id.values[:2]]
    assert set(dataset.status.values) == {"converged"}


@pytest.mark.parametrize(
    ("workflow", "message"),
    [
        (path(warm_start="gamma"), "warm_start: unknown axis 'gamma'"),
        (path(warm_start=True), "Name the key whose values make the path"),
        (
            path(fit_intercept=[False, True], warm_start="fit_intercept"),
            "12 entries at one point of a path, and 13",
        ),
        (path(start=["zero"] * 4, zip=["alpha_ratio", "start"]), "a path has only one start"),
        (
            path() | {"solver": {"name": "lbfgsb", "maxcor": {"tune": [1, 9]}}},
            "Tune it in a sweep without paths",
        ),
    ],
)
def test_bad_input(workflow, message):
    with pytest.raises(InputError, match=message):
        plan_of(workflow)


@pytest.mark.parametrize("density", [0.03, 0.5, 1.0])
def test_the_gram_matrix_that_a_path_keeps_changes_no_number(density):
    random = np.random.default_rng(0)
    correlated = random.standard_normal((2, 6000, 90)) + 2 * random.standard_normal((2, 6000, 1))
    first, second = correlated * (random.random((2, 6000, 90)) < density)
    targets, memo, x, wholes = random.standard_normal(6000), {}, None, []
    for features in (first, second):
        smooth = rcd_dist.LeastSquares(features, targets)
        for alpha in np.geomspace(1, 0.01, 25) * np.abs(features.T @ targets).max() / 6000:
            problem = rcd_dist.Composite(smooth, rcd_dist.Penalty(alpha))
            plain, problem.path_memo = rcd_dist.solve(problem, start=x), memo
            quick = rcd_dist.solve(problem, start=x)
            assert (quick.x.tobytes(), quick.products) == (plain.x.tobytes(), plain.products)
            x = plain.x
        wholes.append(next(own.whole for own in memo.values() if own.whole is not None))
    assert not np.array_equal(*wholes)


LASSO = {"kind": "lasso", "data": (X, y)}


@pytest.mark.parametrize(
    "problems",
    [
        LASSO | {"data": [(X[:rows], y[:rows]) for rows in (10, 20, 30)], "alpha": 0.1, "warm_start": "data"},
        [LASSO | {"alpha": 0.1}, LASSO | {"alpha": [1, 0.5, 0.1], "warm_start": "alpha"}],
        [LASSO | {"alpha": own, "warm_start": "alpha"} for own in ([1, 0.5, 1], [0.5, 1])],
    ],
)
def test_the_order_of_a_path_need_not_be_that_of_the_tasks(problems, client, monkeypatch):
    monkeypatch.setattr("rcd_dist.sweep.graph.MOST_TASKS", 2)  # Runs off a path now share tasks.
    assert set(rcd_dist.run({"problem": problems, "seeds": 2}, "out", client).status.values) == {"converged"}
