"""Run ids change with the revision of any class that runs, and not with the order of a set."""

import os
import subprocess
import sys

import numpy as np
import pytest
from cases import plan_of, run_ids

from rcd_dist.solvers.auto import Auto
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.composite.local_search import BoxSearch
from rcd_dist.solvers.composite.pgd import CompositePgd
from rcd_dist.solvers.composite.working_set_constrained import ConstrainedWorkingSet
from rcd_dist.solvers.dispatch import resolve_solver
from rcd_dist.solvers.eicp.dc import Dc
from rcd_dist.solvers.eicp.lanczos import Lanczos
from rcd_dist.solvers.eicp.local_search import EiCPSearch

MATRIX = np.ones((40, 40))
PROBLEMS = {
    "eicp": {"A": MATRIX},
    "box": {"kind": "box_qp", "Q": MATRIX, "lower": 0, "upper": 1},
    "simplex": {"kind": "simplex_qp", "Q": MATRIX},
}
EVERYTHING = {"problem": [*PROBLEMS.values()], "solver": {"name": [name for name, _ in SOLVERS]}}


def raise_revision(monkeypatch, defined):
    monkeypatch.setattr(defined, "revision", getattr(defined, "revision", 1) + 1, raising=False)


def test_the_revision_of_the_class_that_runs_is_part_of_every_id(monkeypatch):
    for run in plan_of(EVERYTHING).runs:
        before = run.identity["revision"]
        with monkeypatch.context() as patch:
            raise_revision(
                patch, resolve_solver(run.solver.method, run.problem.structure, run.solver.parameters)
            )
            assert run.identity["revision"] > before, run.solver.name


@pytest.mark.parametrize(
    ("raised", "expected"),
    [
        (Dc, {"eicp": {"dc", "pgd"}}),
        (Lanczos, {"eicp": {"lanczos", "auto", "search"}}),
        (EiCPSearch, {"eicp": {"search"}}),
        (BoxSearch, {"box": {"search"}, "simplex": {"search"}}),
        (CompositePgd, {"box": {"pgd"}, "simplex": {"pgd"}}),
        (ConstrainedWorkingSet, {"simplex": {"working_set", "auto", "search"}}),
        (Auto, {name: {"auto", "search"} for name in PROBLEMS}),
    ],
)
def test_a_revision_repeats_the_runs_that_may_use_its_class(monkeypatch, raised, expected):
    before = set(run_ids(EVERYTHING))
    raise_revision(monkeypatch, raised)
    for name, problem in PROBLEMS.items():
        runs = plan_of(EVERYTHING | {"problem": problem}).runs
        changed = {run.solver.name for run in runs if run.run_id not in before}
        assert changed == expected.get(name, set())


SCRIPT = """
from rcd_dist.plugin import *
from rcd_dist.sweep.planning.workflow import read_workflow
from rcd_dist.sweep.runner import plan_sweep
WORDS = frozenset("restart momentum scaling shift cache".split())
class Settings(Parameters):
    features: frozenset[str] = WORDS
    nested: dict[str, list[frozenset[tuple[str, int]]]] = {"a": [frozenset((word, 1) for word in WORDS)]}
class Power(Solver):
    parameters = Settings
    def advance(self): pass
class Ones(Generator):
    name = "ones"
    features: frozenset[str] = WORDS
    def rows(self, start, stop): pass
class Kind(ProblemKind):
    name, family = "mine", "eicp"
    n: int = 2
    features: frozenset[str] = WORDS
    def build(self): pass
problems = [{"A": {"generator": Ones, "n": 2}}, {"kind": Kind}]
workflow = read_workflow({"problem": problems, "solver": {"name": Power}})
print(plan_sweep(workflow, "out", None).planned_runs.rows)
"""


@pytest.mark.slow
def test_a_set_gives_the_same_id_and_text_in_every_process():
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | {"PYTHONHASHSEED": seed})
        for seed in "12"
    )
    assert first == second
    assert b"'cache', 'momentum'" in first
