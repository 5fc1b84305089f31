"""The solver interface: `spg` as its example, the choice of a class, and what older programs rely on."""

import ast
import inspect
import pickle
import re

import numpy as np
import pytest
from cases import STORED, pencils, regular
from hypothesis import given, settings

import rcd_dist
from rcd_dist import EiCP, solve
from rcd_dist.base.plugin_files import PluginFile
from rcd_dist.plugin import Parameters, Solver
from rcd_dist.solvers import driver
from rcd_dist.solvers.driver import loop, run
from rcd_dist.solvers.eicp import spg


@settings(max_examples=20)
@given(pencils())
def test_a_copy_of_spg_is_a_plugin_that_takes_the_same_steps(pencil):
    source = re.sub(r"from rcd_dist[\w.]+ import", "from rcd_dist.plugin import", inspect.getsource(spg))
    copy = PluginFile("my_spg.py", source).load().Spg
    built_in, plugged_in = (solve(EiCP(*pencil), solver, tol=1e-9, max_iter=8) for solver in ("spg", copy))
    assert plugged_in.iterations == built_in.iterations
    np.testing.assert_allclose(plugged_in.x, built_in.x, rtol=1e-12)


def test_a_plugin_sees_the_stop_rules_from_its_constructor_on():
    seen = []

    class Looking(Solver):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            seen.append((self.stop_rules.tol, self.stop_rules.max_iter))

        def advance(self):
            pass

    solve(EiCP(regular(20)), Looking, tol=0.001, max_iter=2)
    assert seen == [(0.001, 2)]


class Stay(Solver):
    def advance(self):
        pass


class Vertex(Solver):
    def advance(self):
        self.x = np.eye(self.problem.n)[0]


class Moving(Parameters):
    moves: bool = False


class BySettings(Stay):
    parameters = Moving

    @classmethod
    def for_problem(cls, structure, settings):
        return Vertex if settings.moves else Stay


class ByFamily(Stay):
    @classmethod
    def for_family(cls, family):
        return Vertex if family == "eicp" else cls


def test_one_name_can_stand_for_several_classes():
    eicp, box = EiCP(regular(20)), rcd_dist.box_qp(regular(20), 1, -1, 1)
    runs = [
        (eicp, BySettings, {}),
        (eicp, BySettings, {"moves": True}),
        (eicp, ByFamily, {}),
        (box, ByFamily, {}),
    ]
    moved = [solve(problem, solver, max_iter=1, **own).x[0] == 1 for problem, solver, own in runs]
    assert moved == [False, True, True, False]


def test_a_plugins_attributes_may_have_common_names():
    class Crowded(Vertex):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.point = self.state = self.stop = self.method = self.picked = self.stop_rules = "mine"

        def advance(self):
            assert self.stop_rules == "mine"
            super().advance()

    result = solve(EiCP(regular(20)), Crowded, max_iter=1)
    assert (result.x[0], result.picked) == (1, "Crowded")


def test_a_family_given_as_text_is_named_also_in_a_mixin():
    class Mixin:
        accepts = "eicp"

    with pytest.raises(rcd_dist.InputError, match="accepts is a tuple"):
        type("Mixed", (Mixin, Stay), {})


@pytest.mark.parametrize("module", [driver, run, loop])
def test_the_driver_imports_no_problem_family(module):
    imports = [
        node for node in ast.walk(ast.parse(inspect.getsource(module))) if isinstance(node, ast.ImportFrom)
    ]
    assert [node.module for node in imports if re.search("eicp|composite", node.module)] == []


def test_results_that_a_release_pickled_still_load():
    eicp, lasso = pickle.loads((STORED / "results.pickle").read_bytes())
    assert (type(eicp), type(lasso)) == (rcd_dist.Result, rcd_dist.Result)
    assert isinstance(lasso.trace, rcd_dist.Trace)
    assert (eicp.eigenvalue, eicp.trace.residual[-1]) == (pytest.approx(3), eicp.residual)
    assert (list(lasso.x), lasso.trace.m1[-1]) == (pytest.approx([2, 0]), pytest.approx(0))
