"""Users' own solvers, kinds, generators and numba functions."""

import json
import os
import re
import site
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import EXAMPLES, ROOT, plan_of, regular, run_ids, write_workflow
from composites import make_case
from numba import njit

import rcd_dist
from rcd_dist.base.plugin_files import Installed, installed_plugins
from rcd_dist.base.progress import Display
from rcd_dist.cluster.choice import ClusterChoice
from rcd_dist.plugin import Solver
from rcd_dist.sweep.planning.workflow import read_workflow
from rcd_dist.sweep.runner import run_sweep

HEAD = "import sys, numpy as np, rcd_dist\nfrom numba import njit\nfrom rcd_dist.plugin import *\n"


@pytest.fixture
def tutorial():
    page = (ROOT / "docs/plugins.md").read_text(encoding="utf-8")
    for language, names in (
        ("python", ["my_solver.py", "my_problem.py", "my_equation.py"]),
        ("toml", ["compare.toml", "wells.toml"]),
    ):
        for name, text in zip(names, re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL), strict=True):
            Path(name).write_text(text, encoding="utf-8")
    return re.search(r"```sh\nrcd (.*)", page)[1].split()


def write_plugin(body, name="mine.py"):
    """Its body starts on line 4."""
    Path(name).write_text(HEAD + body)
    return f'plugins = ["{name}"]'


def test_the_tutorial(tutorial, client, rcd):
    command = [*tutorial, "--scheduler", client.scheduler.address]
    assert "power shift=2" in rcd(*command).out
    first = rcd_dist.load_results("results/compare")
    assert list(first.status.values) == ["converged"] * 9
    assert first.eigenvalue.values == pytest.approx(first.eigenvalue.values[-1], rel=1e-8)
    assert list(first.solver_shift.values[:6]) == [0, 0, 0, 2, 2, 2]
    source = Path("my_solver.py")
    source.write_text(source.read_text().replace("self.settings.shift", "(self.settings.shift + 2)"))
    assert "3 done, 6 to do" in rcd(*command).err
    # The workers that held the old code ran the new.
    assert np.array_equal(rcd_dist.load_results("results/compare").iterations[:3], first.iterations[3:6])
    assert "power: The power method" in rcd("list", "--plugin", source).out
    alone = rcd("solve", EXAMPLES / "path.mtx", "--plugin", source, "--solver", "power", "--json")
    assert json.loads(alone.out)["eigenvalue"] == pytest.approx(np.sqrt(2))
    assert " power:" not in rcd("list").out.split("Problem kinds")[0]


def test_a_kind_and_a_generator_reach_workers_that_have_no_such_file(tutorial, client):
    workflow = read_workflow("wells.toml")
    Path("my_problem.py").unlink()
    dataset = run_sweep(workflow, "out", None, ClusterChoice(client), Display(False))
    assert list(dataset.status.values) == ["converged"] * 4
    # The flat solution x_i = t, with sin t = ridge t.
    t = np.array([2.8523418945, 1.8954942670]).repeat(2)
    assert dataset.objective.values == pytest.approx(50 * (np.cos(t) + dataset.ridge.values * t**2 / 2))


NAMESAKES = """\
class Stay(Solver):
    name = "2cd"
    def advance(self): pass
class Twice(ProblemKind):
    name, family = "lasso", "eicp"
    A: Matrix
    def build(self): return rcd_dist.EiCP(2 * self.A.to_scipy())
class Identity(Generator):
    name = "random_regular"
    def rows(self, start, stop): return np.eye(self.n)[start:stop]
"""


def test_a_plugin_may_take_any_built_in_name(client, rcd):
    problem = 'kind = "lasso"\nA = { generator = "random_regular", n = 5 }'
    workflow = write_workflow(problem, 'name = ["2cd", "auto"]', write_plugin(NAMESAKES))
    ended = rcd("run", workflow, "--out", "out", "--scheduler", client.scheduler.address)
    assert rcd_dist.load_results("out").eigenvalue.values == pytest.approx([2, 2])
    for note in ("4: this solver", "7: this problem kind", "11: this generator"):
        assert ended.err.count(f"Warning: mine.py, line {note} is used in place of the built-in") == 1


def test_a_namesake_has_run_ids_of_its_own_and_leaves_other_workflows_alone(rcd):
    problem = 'A = { generator = "banded", n = 5 }'
    built_in = run_ids(write_workflow(problem))
    with pytest.warns(rcd_dist.InputWarning, match="in place of the built-in '2cd'"):
        assert run_ids(write_workflow(problem, top=write_plugin(NAMESAKES))) != built_in
    assert run_ids(write_workflow(problem)) == built_in
    assert rcd("list", "--plugin", "mine.py").err.count("in place of the built-in") == 3


def test_an_installed_plugin_may_take_a_built_in_name(monkeypatch):
    class Stay(Solver):
        name = "spg"

        def advance(self):
            pass

    monkeypatch.setattr("rcd_dist.base.registry.installed_plugins", lambda: Installed([Stay], []))
    start = rcd_dist.solve(rcd_dist.EiCP(regular(50)), "dc", max_iter=0).x
    with pytest.warns(rcd_dist.InputWarning, match="in place of the built-in 'spg'"):
        assert rcd_dist.solve(rcd_dist.EiCP(regular(50)), "spg", max_iter=1).x == pytest.approx(start)


def test_ids_follow_a_plugins_text_and_not_its_name_or_line_ends(tutorial):
    both = 'plugins = ["my_solver.py", "my_problem.py"]'
    problems = (
        'A = [{ generator = "ring", n = 5 }, { generator = "banded", n = 5 }]\n[[problem]]\nkind = "wells"'
    )
    workflow = write_workflow(problems + '\nQ = { generator = "banded", n = 5 }', 'name = "auto"', both)
    before, source = run_ids(workflow), Path("my_problem.py")
    text = source.read_text(encoding="utf-8")
    source.write_text(text, "utf-8-sig", newline="\r\n")
    Path("my_solver.py").write_text(Path("my_solver.py").read_text() + "# edited")
    assert run_ids(workflow) == before
    source.write_text(text + "# edited", "utf-8")
    assert [old == new for old, new in zip(before, run_ids(workflow), strict=True)] == [False, True, False]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x = (\n", "mine.py, line 4: SyntaxError"),
        ("\nimport absent_package\n", "mine.py, line 5: ModuleNotFoundError"),
        ("sys.exit(3)\n", "mine.py, line 4: SystemExit: 3"),
        ("class A(Solver):\n    def advance(self): pass\n", "mine.py adds nothing"),
        (
            "class A(Solver):\n    name = 'a'\n",
            "mine.py, line 4: the solver 'a' lacks a method. Define advance",
        ),
        (
            "class A(Solver): name, advance = 'a', None\nclass B(A):\n    name = 'a'\n",
            "mine.py, line 5: the solver name 'a' is taken by another plug-in",
        ),
        ("class A(Solver):\n    accepts = ('eipc',)\n", "mine.py, line 4: InputError: unknown family"),
        (
            "class P(Parameters):\n    tol: float\nclass A(Solver):\n    parameters = P\n",
            "option 'tol' already",
        ),
        (
            "class A(Solver):\n    name = 'a'\n    advance = None\n    objection = lambda *_: 1 / 0\n",
            "mine.py, line 7: ZeroDivisionError",
        ),
    ],
)
def test_a_plugin_that_cannot_be_used_is_bad_input(rcd, body, message):
    result = rcd("run", write_workflow(solver='name = "a"', top=write_plugin(body)), "--dry-run")
    assert (result.status, message in result.err) == (2, True), result.err


FAULTY = """\
@njit
def stray(x):
    x[10**9] = 1
@njit
def untyped(x):
    return x.absent
class Fault(Parameters):
    how: str
class Faulty(Solver):
    name, parameters = "faulty", Fault
    def advance(self):
        if self.settings.how == "raise": raise KeyError("oops")
        if self.settings.how == "exit": sys.exit()
        if self.settings.how == "stray": stray(self.x)
        if self.settings.how == "untyped": untyped(self.x)
        self.x = self.x[1:]
class Kind(ProblemKind):
    name = "broken"
    n: int = 2
    def build(self):
        return rcd_dist.box_qp(np.eye(2), lower=1, upper=0)
class Lopsided(Generator):
    name = "lopsided"
    def rows(self, start, stop):
        return np.tri(self.n)[start:stop]
"""


def test_an_error_in_a_run_names_its_line_and_harms_no_worker(client):
    problems = (
        'A = { generator = "banded", n = 9 }\n[[problem]]\nkind = "broken"\n'
        '[[problem]]\nA = { generator = "lopsided", n = 3 }'
    )
    solvers = (
        'name = "faulty"\nhow = ["raise", "exit", "stray", "untyped", "short"]\n[[solver]]\nname = "auto"'
    )
    processes = client.run(os.getpid)
    dataset = rcd_dist.run(write_workflow(problems, solvers, write_plugin(FAULTY)), "out", client)
    assert client.run(os.getpid) == processes
    assert list(dataset.status.values) == ["failed"] * 5 + ["converged"] + ["failed"] * 12
    for index, expected in {
        0: "mine.py, line 15: KeyError: 'oops'",
        1: "mine.py, line 16: SystemExit",
        2: "mine.py, line 17: IndexError",
        3: "mine.py, line 9: TypingError: Unknown attribute 'absent'",
        4: "mine.py, line 14: its x is no point",
        6: "mine.py, line 24: the problem is infeasible",
        12: "mine.py, line 27: lopsided n=3 is not symmetric",
    }.items():
        assert expected in dataset.message.values[index]


def test_a_plugin_that_loads_only_in_the_client_fails_only_its_runs(client):
    body = f"import os\nassert os.getpid() == {os.getpid()}\nclass A(Solver): name, advance = 'a', None"
    dataset = rcd_dist.run(write_workflow(solver='name = ["a", "dc"]', top=write_plugin(body)), "out", client)
    assert list(dataset.status.values) == ["failed", "converged"]
    assert "mine.py, line 5: AssertionError" in dataset.message.values[0]


def test_a_solver_with_state_that_no_checkpoint_can_hold_still_runs(client):
    body = """\
class Data(DataGenerator):
    name = "data"
    def rows(self, start, stop):
        return np.eye(self.m, self.n)[start:stop], np.arange(start, stop)
class Memo(Solver):
    name = "memo"
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.seen = {}
    def advance(self):
        self.seen[len(self.seen)] = self.x
        self.x = self.problem.prox(self.x - self.problem.at(self.x).gradient(), 1)
"""
    problem = 'kind = "lasso"\nalpha = 0.25\ndata = { generator = "data", m = 4, n = 3 }'
    top = f"checkpoint_seconds = 0\nsave_solution = true\n{write_plugin(body)}"
    with pytest.warns(
        rcd_dist.InputWarning, match=r"mine.py, line \d+: a checkpoint cannot hold solver.seen"
    ):
        dataset = rcd_dist.run(write_workflow(problem, 'name = "memo"', top), "out", client)
    assert rcd_dist.load_solution("out", dataset.run_id) == pytest.approx([0, 0, 1], abs=1e-5)


def test_a_solver_in_numba_takes_the_steps_of_cyclic_1cd(client):
    body = """\
@njit(cache=True)
def sweep(indptr, rows, values, y, w, L, alpha):
    rest = y.copy()
    for i in range(w.size):
        rest[rows[indptr[i] : indptr[i + 1]]] -= w[i] * values[indptr[i] : indptr[i + 1]]
    for i in range(w.size):
        own = slice(indptr[i], indptr[i + 1])
        v = w[i] + (values[own] * rest[rows[own]]).sum() / y.size / L[i]
        new = np.sign(v) * max(abs(v) - alpha / L[i], 0)
        rest[rows[own]] -= (new - w[i]) * values[own]
        w[i] = new
class Shooting(Solver):
    name = "shooting"
    def advance(self):
        X, y = self.problem.smooth.to_scipy()
        sweep(X.indptr, X.indices, X.data, y, self.x, self.problem.lipschitz, self.problem.l1[0])
"""
    problem = 'kind = "lasso"\nalpha = 0.001\ndata = { generator = "random_regression", m = 40, n = 30 }'
    solvers = 'name = "shooting"\n[[solver]]\nname = "1cd"\nsampling = "cyclic"'
    workflow = write_workflow(problem, solvers, f"stop.max_iter = 3\n{write_plugin(body)}")
    theirs, ours = rcd_dist.run(workflow, "out", client).trace_objective.values
    assert theirs == pytest.approx(ours, rel=1e-12)
    assert ours[-1] < ours[0] / 2


def test_an_entry_point_adds_a_solver(tutorial, monkeypatch, tmp_path, request, client):
    info = tmp_path / "mine-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rcd_dist.plugins]\ngood = my_solver\nbad = broken_one\n")
    Path("broken_one.py").write_text("\n1 / 0\n")
    monkeypatch.syspath_prepend(tmp_path)
    installed_plugins.cache_clear()
    request.addfinalizer(lambda: (installed_plugins.cache_clear(), sys.modules.pop("my_solver")))
    assert rcd_dist.solve(rcd_dist.EiCP(regular(50)), "power").status == "converged"
    assert "source" in plan_of(write_workflow(solver='name = "power"')).runs[0].identity
    workflow = write_workflow('A = { generator = "banded", n = 3 }', 'name = "power"')
    assert "No module named 'my_solver'" in rcd_dist.run(workflow, "out", client).message.item()
    Path("my_solver.py").write_text(Path("my_solver.py").read_text().replace("y.sum()", "y.absent()"))
    client.run(site.addsitedir, str(tmp_path))
    assert "my_solver.py, line 17: AttributeError" in rcd_dist.run(workflow, "out", client).message.item()
    with pytest.raises(rcd_dist.InputError, match=r"'bad' cannot be imported: .*broken_one.py, line 2"):
        rcd_dist.solve(rcd_dist.EiCP(regular(50)), "absent")


@njit
def partial(x, i, state, data):
    return (data[0][:, i] * state).sum() / state.size


def move(i, step, state, data):
    state += step * data[0][:, i]


@njit
def soft_threshold(v, step, i, weights):
    return np.sign(v) * max(abs(v) - step * weights[i], 0)


@pytest.mark.slow
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("block_size", [1, 3])
def test_a_users_gradient_and_prox_take_the_steps_of_the_built_in_ones(constrained, block_size):
    case = make_case(4, 7, "squares", "both", constrained)
    smooth = rcd_dist.CustomSmooth(
        lambda x, data: case.f(x),
        partial,
        np.diag(case.worst_hessian()),
        data=(case.M, case.y),
        state=lambda x, data: data[0] @ x - data[1],
        move=move,
    )
    penalty = rcd_dist.CustomPenalty(
        lambda x, weights: weights @ np.abs(x),
        soft_threshold,
        data=case.l1,
        lower=case.lower,
        upper=case.upper,
    )
    own = rcd_dist.Composite(smooth, penalty, (case.a, case.b) if constrained else None)
    options = {
        "solver": "2cd" if constrained else "1cd",
        "step": "paper",
        "block_size": block_size,
        "tol": 1e-10,
    }
    # Blocks get other constants, so only the ends agree.
    options |= {"start": "random", "max_iter": 5 if block_size == 1 else 10**4}
    ours, theirs = rcd_dist.solve(case.problem(), **options), rcd_dist.solve(own, **options)
    assert theirs.x == pytest.approx(ours.x, abs=1e-10 if block_size == 1 else 1e-6)
    assert theirs.objective == pytest.approx(ours.objective)


def test_a_stray_index_in_a_users_gradient_is_an_error():
    def stray(x, i, state, data):
        return x[i + 10**9]

    with pytest.raises(rcd_dist.InputError, match=r"out of bounds in .*test_plugins.py, line \d+"):
        rcd_dist.Composite(rcd_dist.CustomSmooth(lambda x, data: 0, stray, [1, 1]))


def test_a_users_compile_time_is_not_solver_time():
    from rcd_dist.plugin import Solver

    halve = njit(lambda x: x / 2)

    class Halving(Solver):
        def advance(self):
            self.x = halve(self.x)

    result = rcd_dist.solve(rcd_dist.box_qp(np.eye(2)), Halving)
    assert (result.status, result.solver) == ("converged", "Halving")
    assert result.cpu_seconds < result.setup_seconds / 2
