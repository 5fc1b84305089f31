"""CUTEst's problems, against optiprofiler's own loader and the optima that their files state."""

import sys

import numpy as np
import pytest
from cases import ROOT, plan_of, run_in_process
from optiprofiler.problem_libs.s2mpj import s2mpj_load

import rcd_dist
from rcd_dist import InputError, cutest, solve
from rcd_dist.problems.functions import s2mpj
from rcd_dist.sweep.planning.cutest import Selection

QUADRATICS = Selection(objective="quadratic").names()


def instances(instance, **keys):
    return [
        row["instance"]
        for row in plan_of({"problem": {"kind": "cutest", "instance": instance, **keys}}).planned_runs.rows
    ]


@pytest.mark.parametrize("name", [*(own for own in QUADRATICS if own != "ARGLINA"), "ROSENBR", "HS62", "HS5"])
def test_the_problem_is_that_of_optiprofiler(name):
    problem, theirs = cutest(name), s2mpj_load(name)
    assert problem.structure.tags.has("quadratic") == (name in QUADRATICS)
    x = theirs.x0 + 0.1 * np.random.default_rng(0).random(theirs.n)
    point = problem.at(x)
    assert point.smooth_value() == pytest.approx(theirs.fun(x), rel=1e-9)
    np.testing.assert_allclose(point.gradient(), theirs.grad(x), atol=1e-9 * np.abs(theirs.grad(x)).max())
    for ours, own in ((problem.x0, theirs.x0), (problem.lower, theirs.xl), (problem.upper, theirs.xu)):
        np.testing.assert_array_equal(ours, own)
    np.testing.assert_allclose(theirs.aeq @ problem.start_point(0), theirs.beq, atol=1e-12)
    assert bool(problem.a.size) == bool(theirs.m_linear_eq)


@pytest.mark.parametrize(
    ("name", "size", "solver", "stated"),
    [
        ("NCVXBQP1", 100, "1cd", -1.99558e6),
        ("NCVXBQP2", 100, "1cd", -1.33305e6),
        ("NCVXBQP3", 100, "auto", -6.60133e5),
        ("TORSION1", 484, "cg", -4.5608771e-1),
        ("TORSION3", (5,), "1cd", -1.2705380252),
        ("OBSTCLAE", (23, 23), "auto", 1.678027027),
        ("PORTFL1", None, "2cd", 2.04863313869e-2),
        ("TOINTQOR", None, "auto", 1175.4722221),
        ("HS62", None, "scipy", -26272.514),
        ("hs41", None, "auto", 1.925925),
    ],
)
def test_the_objective_is_the_one_that_the_file_states(name, size, solver, stated):
    assert solve(cutest(name, size), solver).objective == pytest.approx(stated, rel=5e-6)


@pytest.mark.parametrize(
    ("name", "size"), [("NCVXBQP1", 2000), ("DIXMAANA1", 33), ("DEGDIAG", 7), ("ROSENBR", 2)]
)
def test_a_size_is_the_number_of_variables(name, size):
    assert cutest(name, size).n == size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ROSENBROCK"], "Did you mean ROSENBR"),
        (["../ROSENBR"], "no problem"),
        (["HS21"], "linear inequalities"),
        (["HS6"], "nonlinear constraints"),
        (["BOOTH"], "no objective"),
        (["ROSENBR", 5], "only one size"),
        (["TORSION1", 5], "no known version with 5 variables. Give one of 16, 36"),
        (["NCVXBQP1", 2.5], "size is 2.5"),
        (["NCVXBQP1", (10, 50)], "has 1 parameter, and size has 2"),
        (["ARWHEAD", 1], "no objective at this size"),
        (["NCVXBQP1", 0], "size is 0"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        cutest(*arguments)


def test_without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "optiprofiler.problem_libs.s2mpj.s2mpj_tools", None)
    with pytest.raises(InputError, match=r"pip install 'rcd_dist\[cutest\]'"):
        cutest("ROSENBR")


def test_a_workflow_selects_by_name_pattern_sort_and_size():
    assert instances(["rosenbr", "NCVXBQP*"]) == ["ROSENBR", "NCVXBQP1", "NCVXBQP2", "NCVXBQP3"]
    assert instances({"objective": "quadratic", "constraints": "equality", "min_n": 80}) == ["DUAL1", "DUAL2"]
    assert instances({"name": "HS?", "constraints": ["none", "bounds"], "objective": "general"}) == [
        "HS1",
        "HS2",
        "HS4",
        "HS5",
    ]
    notes = plan_of({"problem": {"kind": "cutest", "instance": ["HS6", "HS7", "HS21", "HS5"]}}).notes
    assert notes == [
        "Left out: HS6, HS7, as each has nonlinear constraints.",
        "Left out: HS21, as it has linear inequalities.",
    ]
    with pytest.raises(InputError, match=r"no problem is left\. Left out: HS6"):
        instances("HS6")
    with pytest.raises(InputError, match="no problem of S2MPJ matches"):
        instances("NOTHING*")


def test_a_quadratic_is_computed_once_and_then_read_from_its_store(monkeypatch):
    table = {"kind": "cutest", "instance": "TORSION1", "size": 100}
    [first] = run_in_process(table)
    assert first.x.tolist() == solve(cutest("TORSION1", 100)).x.tolist()
    monkeypatch.setattr("rcd_dist.sweep.planning.cutest.quadratic_arrays", None)
    assert run_in_process(table)[0].objective == first.objective


def test_a_sweep_needs_no_second_run_and_can_be_replayed(client, rcd):
    workflow = {
        "problem": {
            "kind": "cutest",
            "instance": ["DUAL4", "BEALE", "OBSTCLAE"],
            "size": [None, None, [4, 4]],
            "zip": ["instance", "size"],
        }
    }
    dataset = rcd_dist.run(workflow, "out", client)
    assert dataset.matrix.values.tolist() == ["DUAL4", "BEALE", "OBSTCLAE(4, 4)"]
    assert dataset.objective.values == pytest.approx([0.74609, 0, 0.753659753], abs=1e-5)
    assert not plan_of(workflow).missing
    assert "0.75365" in rcd("replay", "out", dataset.run_id.values[2]).out


def test_the_shipped_workflows():
    quadratics, general = (
        plan_of(ROOT / f"workflows/cutest_{name}.toml").planned_runs.rows
        for name in ("quadratics", "general")
    )
    classed = {
        name
        for name, row in s2mpj.table().items()
        if not row["mcon"] and '"C-CQ' in s2mpj._source(name).partition("self.pbclass")[2]
    }
    assert len(classed) == 61
    assert classed <= {row["instance"] for row in quadratics}
    assert len({row["instance"] for row in general}) >= 50
