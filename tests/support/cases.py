"""Problems and workflows that several test files share."""

from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import rcd_dist
from rcd_dist.matrices.generators.regular import RandomRegular
from rcd_dist.matrices.sources import FileImport
from rcd_dist.problems.inputs.sparse import to_scipy
from rcd_dist.sweep.planning.plan import make_plan
from rcd_dist.sweep.planning.workflow import read_workflow
from rcd_dist.sweep.replay import replay
from rcd_dist.sweep.runner import plan_sweep

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests" / "stored"  # files that earlier releases wrote
EXAMPLES = ROOT / "data" / "examples"

# Every method that fits any EiCP and is sure to descend.
DESCENT_METHODS = [
    *(
        {"solver": "2cd", "step": step, "sampling": sampling}
        for step in ("paper", "local", "exact")
        for sampling in ("uniform", "shuffle")
    ),
    *({"solver": "2cd", "sampling": sampling} for sampling in ("streamed", "importance", "almost_cyclic")),
    *({"solver": "1cd", "sampling": sampling} for sampling in ("uniform", "cyclic", "shuffle")),
    {"solver": "dc"},
    {"solver": "spg"},
    {"solver": "cg"},
    *({"solver": name} for name in ("qcd", "bdca", "sbas", "fista")),
    {"solver": "frank_wolfe", "variant": "pairwise"},
]
METHODS = [*DESCENT_METHODS, {"solver": "auto"}]
ENDLESS = 'name = "2cd"\nstop = { tol = 0, max_iter = 1e12, timeout = 300 }'


def method_id(method):
    return "-".join(method.values())


def regular(n, p=10, seed=0):
    return to_scipy(RandomRegular(n=n, p=p, seed=seed).rows(0, n), (n, n))


def random_symmetric(random, n, density, signed):
    values = random.standard_normal((n, n)) if signed else random.random((n, n))
    upper = np.triu(values * (random.random((n, n)) < density))
    return upper + np.triu(upper, 1).T


@st.composite
def pencils(draw, largest=12, densities=(0.2, 0.6, 1.0)):
    """(A, B), with B absent, diagonal, nonnegative but indefinite, or positive definite with mixed signs."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, density = draw(st.integers(1, largest)), draw(st.sampled_from(densities))
    A = random_symmetric(random, n, density, signed=draw(st.booleans())) * draw(st.sampled_from([1, 1, -1]))
    mixed = random_symmetric(random, n, density, signed=True)
    choices = [
        None,
        np.diag(10 ** random.uniform(-2, 2, n)),
        random_symmetric(random, n, density, signed=False) + 0.2 * np.eye(n),
        mixed @ mixed + 0.2 * np.eye(n),
    ]
    return A, choices[draw(st.integers(0, 3))]


def write_workflow(problem='A = { generator = "random_regular", n = 200 }', solver='name = "2cd"', top=""):
    Path("sweep.toml").write_text(f"{top}\n[[problem]]\n{problem}\n[[solver]]\n{solver}\n")
    return "sweep.toml"


def run_command(client, seeds):
    """The words of an `rcd run` of the default workflow into `out`, on the client's cluster."""
    workflow = write_workflow(top=f"seeds = {seeds}")
    return ["run", workflow, "--out", "out", "--scheduler", client.scheduler.address]


def assert_as_solved(dataset, runs):
    """Each run is there once, with the very numbers that `solve` gives in this process."""
    assert len(set(dataset.run_id.values)) == dataset.sizes["run"] == runs
    for index in range(runs):
        row = dataset.isel(run=index)
        names = ("seed", "tol", "max_iter", "step", "sampling", "mu_per_n")
        options = {name: row[name].item() for name in names if name in row}
        options = {name: value for name, value in options.items() if value != "" and value == value}
        result = rcd_dist.solve(rcd_dist.EiCP(regular(row.n.item())), row.solver.item(), **options)
        for variable in ("status", "objective", "eigenvalue", "residual", "iterations"):
            assert row[variable].item() == getattr(result, variable), row.message.item()
        for variable in ("iteration", "objective", "residual"):
            samples = row[f"trace_{variable}"].dropna("sample").values.tolist()
            assert samples == getattr(result.trace, variable)


def plan_of(workflow):
    return plan_sweep(read_workflow(workflow), "out", None)


def run_ids(workflow):
    return [run.run_id for run in plan_of(workflow).runs]


def run_in_process(problem, solver=None):
    """Return the result of each run of a workflow, by way of its stores but with no cluster."""
    workflow = {"problem": problem, "solver": solver or {"name": "auto"}}
    dry = plan_of(workflow)
    return list(
        map(replay, make_plan(read_workflow(workflow), dry.folder, dry.matrices, FileImport.perform).runs)
    )


def stamps(folder):
    return {file: file.stat().st_mtime_ns for file in Path(folder).rglob("*") if file.is_file()}


def write_mtx(name, body, kind="coordinate real general"):
    """A slash in `body` ends a line."""
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(f"%%MatrixMarket matrix {kind}\n" + body.replace("/", "\n") + "\n")
    return name
