"""What a sweep costs beyond its runs: against a bare `client.map`, at ten times the size, and run again."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

from distributed import Client, LocalCluster
from measure import in_turn, print_header, print_machine, print_row, seconds

import rcd_dist
from rcd_dist.matrices.generators.regular import RandomRegular
from rcd_dist.problems.inputs.sparse import to_scipy

SHORT = {"n": 1000, "max_iter": 50}  # `calibrate` makes it 10 ms.
LONGER = {"n": 5000, "max_iter": 400}  # The matrix and its vectors take under 1 MB.
_names = count()


def write_workflow(folder: Path, runs: int, n: int, max_iter: int) -> Path:
    file = folder / f"{next(_names)}.toml"
    file.write_text(
        f"seeds = {runs}\n[stop]\ntol = 0\nmax_iter = {max_iter}\n"
        f'[[problem]]\nA = {{ generator = "random_regular", n = {n} }}\n[[solver]]\nname = "2cd"\n'
    )
    return file


def sweep(workflow: Path, client: Client) -> None:
    """Into a new folder, so that the matrix is built and loaded too."""
    dataset = rcd_dist.run(workflow, workflow.with_name(f"out-{next(_names)}"), client, progress=False)
    assert (dataset.status == "max_iter").all()


def command(workflow: Path, out: Path, workers: int = 2) -> str:
    words = [sys.executable, "-m", "rcd_dist", "run", workflow, "--out", out, "--workers", str(workers)]
    return subprocess.run(words, check=True, capture_output=True, text=True).stderr


def solve_seed(seed: int, problem: rcd_dist.EiCP, max_iter: int, **_: int) -> rcd_dist.Result:
    return rcd_dist.solve(problem, "2cd", seed=seed, tol=0, max_iter=max_iter)


def short_problem() -> rcd_dist.EiCP:
    n = SHORT["n"]
    return rcd_dist.EiCP(to_scipy(RandomRegular(n=n).rows(0, n), (n, n)))


def calibrate() -> None:
    problem = short_problem()

    def one_run() -> float:
        return statistics.median(seconds(partial(solve_seed, seed, problem, **SHORT)) for seed in range(100))

    for _ in range(3):
        SHORT["max_iter"] = round(SHORT["max_iter"] * 0.01 / one_run())
    print(f"A short run has {SHORT['max_iter']} iterations, and takes {1000 * one_run():.1f} ms.\n")


def start(workers: int) -> LocalCluster:
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    return LocalCluster(n_workers=workers, threads_per_worker=1, **settings)


def report(label: str, times: tuple[float, float]) -> None:
    print_row(label, f"{times[0]:.2f}", f"{times[1]:.2f}", f"{times[0] / times[1]:.3g}")


def overhead(folder: Path, repeats: int) -> None:
    small, large = (write_workflow(folder, runs, **SHORT) for runs in (2000, 20_000))
    with start(2) as cluster, Client(cluster) as client:
        shared = client.scatter(short_problem(), broadcast=True)

        def bare() -> None:
            client.gather(client.map(solve_seed, range(2000), problem=shared, pure=False, **SHORT))

        ours = partial(sweep, small, client)
        report("2,000 short runs / `client.map` of them", in_turn(ours, bare, repeats))
        report("20,000 / 2,000", in_turn(partial(sweep, large, client), ours, repeats))


def rerun(folder: Path, repeats: int) -> None:
    workflow, outs = write_workflow(folder, 2000, **SHORT), []

    def first_call() -> None:
        outs.append(folder / f"out-{next(_names)}")
        rcd_dist.run(workflow, outs[-1], workers=2, progress=False)

    def first_command() -> None:
        outs.append(folder / f"out-{next(_names)}")
        command(workflow, outs[-1])

    def command_again() -> None:
        assert "Starting" not in command(workflow, outs[-1])

    times = in_turn(first_call, lambda: rcd_dist.run(workflow, outs[-1], progress=False), repeats)
    report("`rcd_dist.run` again / at first", times[::-1])
    report("`rcd run` again / at first", in_turn(first_command, command_again, repeats)[::-1])


def two_workers(folder: Path, repeats: int) -> None:
    workflow = write_workflow(folder, 200, **LONGER)
    with start(1) as one, Client(one) as alone, start(2) as two, Client(two) as pair:
        times = in_turn(partial(sweep, workflow, alone), partial(sweep, workflow, pair), repeats)
    report("One worker / two", times)


PARTS = {"overhead": overhead, "rerun": rerun, "two_workers": two_workers}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print_machine()
    calibrate()
    print_header("Ratio of", "Seconds", "Seconds", "Ratio")
    with tempfile.TemporaryDirectory() as scratch:
        for name in [arguments.only] if arguments.only else PARTS:
            PARTS[name](Path(scratch), arguments.repeats)
