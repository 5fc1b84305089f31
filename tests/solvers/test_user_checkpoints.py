"""A user's solver resumes with exactly the state that it had, or else starts again with a reason."""

import io
import random
from pathlib import Path

import numpy as np
import pytest
from cases import STORED, regular
from composites import make_case
from resuming import Saver, numbers, solve
from state_layouts import EXACT, NOT_RESTORED, NOT_SAVED, solver_source

import rcd_dist
from rcd_dist.solvers.driver.checkpoints import files as checkpoint
from rcd_dist.solvers.driver.checkpoints.graph import UnsavableStateError
from rcd_dist.solvers.eicp.spg import Spg

ITERATIONS = 6


class EverySaver:
    def begin(self, _):
        self.saved = []

    def after_iteration(self, run_state):
        checkpoint.save_checkpoint(run_state, file := io.BytesIO())
        self.saved.append(file.getvalue())


def eicp():
    return rcd_dist.EiCP(regular(20))


def lasso():
    return make_case(0, 8, "squares", "l1", False, holes=False).problem()


def run(source, make_problem, monitor):
    """Run with new classes, new globals and a new problem, as another worker would."""
    exec(source, names := {"__name__": "__main__"})
    return numbers(solve(make_problem(), {"solver": names["Generated"]}, monitor, max_iter=ITERATIONS))


def assert_resumes_everywhere(source, make_problem=eicp):
    whole = run(source, make_problem, first := EverySaver())
    assert len(first.saved) == ITERATIONS
    assert whole == run(source, make_problem, None)
    for saved in first.saved:
        assert run(source, make_problem, second := Saver(resume_from=saved)) == whole
        assert second.has_resumed, second.reason


@pytest.mark.parametrize("name", EXACT)
def test_each_layout_resumes_at_every_iteration(name):
    assert_resumes_everywhere(solver_source([EXACT[name]]))


@pytest.mark.parametrize("seed", range(16))
def test_generated_solvers_resume_at_every_iteration(seed):
    layouts = random.Random(seed).sample([*EXACT.values()], 8)
    assert_resumes_everywhere(solver_source(layouts, in_place=seed % 2), lasso if seed % 4 > 1 else eicp)


@pytest.mark.parametrize(
    ("layout", "in_place", "declared"),
    [
        (("S.start = s.x", "", "S.start"), False, ()),
        (("S.head = s.x[:3]", "", "S.head"), True, ()),
        (("S.raw = memoryview(s.x)", "", "S.raw[0]"), True, ()),
        (("S.draw = s.random.normal", "", "S.draw()"), False, ()),
        (("S.l = []; S.box = Box(S.l); S.t = {1}", "S.l.append(u)", "S.box.v"), False, ("a0_l",)),
        (("S.two = [np.ones(2), np.ones(2)]; S.a = S.two[0]", "S.a += u", "S.two"), False, ("a0_a",)),
        (
            ("S.a, S.tmp = np.ones(2), np.ones(2)", "S.tmp[:] = S.a + u; S.a, S.tmp = S.tmp, S.a", "S.a"),
            False,
            ("a0_a",),
        ),
        (("a = S.a = np.ones(2); S.f = lambda: a.sum()", "S.a += u", "S.f()"), False, ("a0_a",)),
        (("", "S.late = getattr(s, 'S.late', 0) + u", "S.late"), False, ("a0_late",)),
    ],
)
def test_attributes_outside_checkpoint_state_keep_their_links_to_it(layout, in_place, declared):
    assert_resumes_everywhere(solver_source([layout], in_place, declared))


def test_a_subclass_of_a_built_in_solver_resumes():
    class Mine(Spg):
        pass

    whole = solve(eicp(), {"solver": Mine}, first := Saver(5))
    assert numbers(solve(eicp(), {"solver": Mine}, second := Saver(resume_from=first.saved))) == numbers(
        whole
    )
    assert second.has_resumed


@pytest.mark.parametrize("name", NOT_SAVED)
def test_state_that_cannot_be_restored_is_not_saved(name):
    with pytest.raises(UnsavableStateError, match=NOT_SAVED[name][3]):
        run(solver_source([NOT_SAVED[name]]), eicp, Saver(2))


@pytest.mark.parametrize("name", NOT_RESTORED)
def test_a_run_that_changed_more_than_its_attributes_starts_again(name):
    source = solver_source([EXACT["views"], NOT_RESTORED[name]])
    whole = run(source, eicp, first := Saver(3))
    assert run(source, eicp, second := Saver(resume_from=first.saved)) == whole
    assert second.reason.startswith(NOT_RESTORED[name][3])


def test_a_doubtful_link_to_an_attribute_outside_checkpoint_state_starts_the_run_again():
    source = solver_source(
        [("S.start = S.last = s.x", "S.last = S.a = s.x + u", "S.start")], declared=["a0_a"]
    )
    whole = run(source, eicp, first := Saver(3))
    assert run(source, eicp, second := Saver(resume_from=first.saved)) == whole
    assert "is not in checkpoint_state" in second.reason


@pytest.mark.parametrize("file", sorted(STORED.glob("checkpoints-3/users/*.npz")), ids=lambda file: file.stem)
def test_a_released_checkpoint_resumes_only_if_it_is_exact(file):
    """Each was saved at iteration 3 by the solver in the text file beside it."""
    source = file.with_suffix(".txt").read_text()
    resumed, whole = (
        run(source, eicp, monitor := Saver(resume_from=file.read_bytes())),
        run(source, eicp, None),
    )
    np.testing.assert_allclose(np.frombuffer(resumed[0]), np.frombuffer(whole[0]), rtol=1e-12)
    assert monitor.has_resumed == (file.stem == "momentum")


@pytest.mark.parametrize("is_plugin", [True, False])
def test_a_sweep_resumes_a_solver_with_every_layout(client, is_plugin):
    """The first attempt fails at iteration 4, and leaves its checkpoint. Each iteration leaves a mark."""
    marks, fault = Path("marks").absolute(), Path("fault").absolute()
    mark = f"import os; os.mkdir({str(marks)!r} + f'/{{k}}-{{u}}-{{os.urandom(4).hex()}}')"
    source = solver_source([*EXACT.values(), ("", mark, f"k != 4 or 1 / (not os.access({str(fault)!r}, 0))")])
    exec(source, names := {"__name__": "__main__"})
    Path("mine.py").write_text(source)
    workflow = {
        "plugins": ["mine.py"] if is_plugin else [],
        "problem": {"A": {"generator": "random_regular", "n": 20}},
        "solver": {"name": "generated" if is_plugin else names["Generated"]},
        "stop": {"tol": 0, "max_iter": ITERATIONS},
        "checkpoint_seconds": 0,
    }
    marks.mkdir()
    fault.mkdir()
    assert rcd_dist.run(workflow, "out", client).status.item() == "failed"
    fault.rmdir()
    resumed = rcd_dist.run(workflow, "out", client)
    assert sorted(own.name[0] for own in marks.iterdir()) == [*"1234456"]
    whole = rcd_dist.run(workflow | {"checkpoint_seconds": 60}, "whole", client)
    np.testing.assert_array_equal(resumed.trace_objective, whole.trace_objective)
