"""A run that goes on from a checkpoint is the same run, bit for bit."""

from pathlib import Path

import numpy as np
import pytest
from cases import METHODS, STORED, method_id, pencils, regular, run_ids, write_workflow
from composites import composites, make_case
from hypothesis import given, settings
from hypothesis import strategies as st
from resuming import Saver, numbers, solve, stored_runs
from sklearn.datasets import load_breast_cancer

import rcd_dist
from rcd_dist.plugin import CoordinateSolver, DispatchingSolver, PairSolver, Solver
from rcd_dist.solvers.driver.checkpoints import files as checkpoint
from rcd_dist.solvers.eicp.spg import Spg
from rcd_dist.solvers.eicp.two_cd import EiCPTwoCd

CHECKPOINTS = STORED / "checkpoints-1"


@pytest.mark.parametrize("method", METHODS, ids=method_id)
@settings(max_examples=15)
@given(pencil=pencils(), iteration=st.integers(1, 8))
def test_every_method_goes_on_bit_for_bit(method, pencil, iteration):
    problem, first = rcd_dist.EiCP(*pencil), Saver(iteration)
    whole = solve(problem, method, first)
    if first.saved:
        second = Saver(resume_from=first.saved)
        assert numbers(solve(problem, method, second)) == numbers(whole)
        assert second.has_resumed


@pytest.mark.slow
@pytest.mark.parametrize("iteration", [10, 20, 32, 33])
@pytest.mark.parametrize("kind", ["lasso", "logistic", "svm_dual"])
def test_auto_goes_on_bit_for_bit_around_its_newton_steps(monkeypatch, kind, iteration):
    # `working_set` would not stall.
    monkeypatch.setattr("rcd_dist.solvers.auto.CompositeAuto._suits", lambda *_: False)
    X, y = load_breast_cancer(return_X_y=True)
    problem, auto = getattr(rcd_dist, kind)(X, y, 1.0 if kind == "svm_dual" else 1e-3), {"solver": "auto"}
    whole = solve(problem, auto, first := Saver(iteration), max_iter=300)
    assert numbers(solve(problem, auto, second := Saver(resume_from=first.saved), max_iter=300)) == numbers(
        whole
    )
    assert second.has_resumed
    assert whole.trace.residual[-1] < 1e-3 * whole.trace.residual[20]


@given(composites(least=3), st.integers(0, 6), st.integers(1, 8))
def test_composite_methods_go_on_bit_for_bit(case, pick, iteration):
    name = "1cd" if case.a is None else "2cd"
    settings = [
        {},
        {"sampling": "lipschitz"},
        {"blocks": case.blocks},
        {"step": "local"},
        {"sampling": "shuffle"},
    ]
    method = [{"solver": "auto"}, {"solver": "pgd"}, *({"solver": name} | own for own in settings)][pick]
    whole = solve(case.problem(), method, first := Saver(iteration))
    if first.saved:
        resumed = solve(case.problem(), method, second := Saver(resume_from=first.saved))
        assert (numbers(resumed), resumed.trace.m1, resumed.trace.m2) == (
            numbers(whole),
            whole.trace.m1,
            whole.trace.m2,
        )
        assert second.has_resumed


@pytest.mark.parametrize("file", sorted(CHECKPOINTS.glob("*.npz")), ids=lambda file: file.stem)
def test_stored_checkpoints_still_resume(file):
    """Each was saved at iteration 5 of this very run."""
    method = next(method for method in METHODS if method_id(method) == file.stem)
    problem, monitor = rcd_dist.EiCP(regular(20)), Saver(resume_from=file.read_bytes())
    resumed = solve(problem, method, monitor)
    assert monitor.has_resumed
    method = {"solver": resumed.picked} if file.stem == "auto" else method  # It goes on with its old pick.
    # Another processor's logarithm may differ in the last bit.
    np.testing.assert_allclose(resumed.x, solve(problem, method, None).x, rtol=1e-9)


STORED_COMPOSITES = {
    "1cd": (False, {"solver": "1cd", "sampling": "lipschitz", "block_size": 2}),
    "auto-free": (False, {"solver": "auto"}),
    "pgd": (False, {"solver": "pgd"}),
    "2cd": (True, {"solver": "2cd", "sampling": "lipschitz"}),
    "auto-tied": (True, {"solver": "auto"}),
}


@pytest.mark.parametrize("name", STORED_COMPOSITES)
def test_stored_checkpoints_of_composite_problems_still_resume(name):
    constrained, method = STORED_COMPOSITES[name]
    problem = make_case(0, 8, "logistic", "l1", constrained, holes=False).problem()
    monitor = Saver(resume_from=(CHECKPOINTS / "composite" / f"{name}.npz").read_bytes())
    resumed = solve(problem, method, monitor)
    assert monitor.has_resumed
    np.testing.assert_allclose(resumed.x, solve(problem, method, None).x, rtol=1e-9)


@pytest.mark.parametrize("folder", ["checkpoints-1/every-class", "checkpoints-2", "checkpoints-3"])
def test_stored_checkpoints_of_every_class_still_resume(folder):
    for name, (problem, method) in stored_runs().items():
        monitor = Saver(resume_from=(STORED / folder / f"{name}.npz").read_bytes())
        # `working_set` now takes other steps, so only its limit is the same. `auto` keeps its old pick.
        stop = {"tol": 1e-14, "max_iter": 99} if "working_set" in name else {"max_iter": 5}
        resumed = solve(problem, method, monitor, **stop)
        whole = solve(problem, {"solver": "perron"} if name == "eicp-auto" else method, None, **stop)
        assert monitor.has_resumed, name
        np.testing.assert_allclose(resumed.x, whole.x, rtol=1e-9, atol=1e-12, err_msg=name)


def test_every_built_in_solver_declares_its_state_under_public_names():
    def descendants(parent):
        return [own for child in parent.__subclasses__() for own in (child, *descendants(child))]

    built_in = [own for own in descendants(Solver) if own.__module__.startswith("rcd_dist.")]
    bases = DispatchingSolver | PairSolver | CoordinateSolver
    concrete = [own for own in built_in if not (own.__abstractmethods__ or issubclass(own, bases))]
    assert Spg in concrete
    assert [name for own in concrete for name in vars(own)["checkpoint_state"] if name.startswith("_")] == []


class Memo(Solver):
    checkpoint_state = ("length",)

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.length, self.cache = 0.01, {}

    def advance(self):
        self.length *= self.random.uniform(0.5, 1)
        self.x = self.problem.prox(self.x - self.length * self.problem.at(self.x).gradient())


def test_a_plugin_may_declare_its_state_and_keep_a_dict_beside_it():
    problem, method = rcd_dist.EiCP(regular(20)), {"solver": Memo}
    whole = solve(problem, method, first := Saver(5))
    assert numbers(solve(problem, method, second := Saver(resume_from=first.saved))) == numbers(whole)
    assert second.has_resumed


def test_a_subclass_does_not_inherit_the_declared_state():
    class Counting(Memo):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.cache, self.count = None, 0

    solve(rcd_dist.EiCP(regular(20)), {"solver": Counting}, first := Saver(5))
    assert b"solver.count" in first.saved


def test_a_misspelt_state_is_named(monkeypatch):
    monkeypatch.setattr(Memo, "checkpoint_state", ("lenght",))
    with pytest.raises(rcd_dist.InputError, match="no attribute 'lenght' for its checkpoint_state"):
        solve(rcd_dist.EiCP(regular(20)), {"solver": Memo}, Saver(5))


def test_another_solvers_checkpoint_is_refused_and_changes_nothing():
    problem = rcd_dist.EiCP(regular(20))
    solve(problem, {"solver": "dc"}, first := Saver(5))
    resumed = solve(problem, {"solver": "spg"}, second := Saver(resume_from=first.saved))
    assert second.reason == "it does not match the solver's state at solver.step_length"
    assert numbers(resumed) == numbers(solve(problem, {"solver": "spg"}, None))


def test_a_sweep_warns_of_a_checkpoint_that_it_cannot_use(client, rcd):
    workflow = write_workflow()
    damaged = Path("out/checkpoints", f"{run_ids(workflow)[0]}.npz")
    damaged.parent.mkdir(parents=True)
    damaged.write_bytes(b"not a checkpoint")
    ended = rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address)
    assert f"{damaged.name} cannot be used: it is damaged. Its run starts again." in ended.err
    assert (ended.status, damaged.exists()) == (0, False)


@given(st.data())
def test_a_damaged_checkpoint_changes_no_number(data):
    problem, method, first = rcd_dist.EiCP(regular(20)), METHODS[0], Saver(5)
    whole = solve(problem, method, first)
    content = bytearray(first.saved)
    place = data.draw(st.integers(0, 9999)) * len(content) // 10_000
    content[place] ^= 1 << data.draw(st.integers(0, 7))
    damaged = content[:place] if data.draw(st.booleans()) else content
    assert numbers(solve(problem, method, Saver(resume_from=bytes(damaged)))) == numbers(whole)


def test_a_newer_checkpoint_is_refused(monkeypatch):
    problem, first = rcd_dist.EiCP(regular(20)), Saver(5)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", checkpoint.FORMAT_VERSION + 1)
        solve(problem, METHODS[0], first)
    with pytest.raises(rcd_dist.InputError, match="the checkpoint saved"):
        solve(problem, METHODS[0], Saver(resume_from=first.saved))


def test_timeout_counts_the_time_before_a_checkpoint_and_overshoots_by_one_iteration(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("rcd_dist.kernels.runtime.stopwatch.time.perf_counter", lambda: now[0])
    advance = EiCPTwoCd.advance

    def one_second(self):
        advance(self)
        now[0] += 1

    monkeypatch.setattr(EiCPTwoCd, "advance", one_second)
    problem, first = rcd_dist.EiCP(regular(20)), Saver(5)
    whole = solve(problem, METHODS[0], first, timeout=7.5)
    resumed = solve(problem, METHODS[0], Saver(resume_from=first.saved), timeout=7.5)
    for result in (whole, resumed):
        assert (result.status, result.iterations, result.solve_seconds) == ("timeout", 8, 8)
