"""Run workflows/table1.toml, watch its memory, and print its results beside the paper's."""

import argparse
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
from measure import print_header, print_machine, print_row
from scipy.sparse.linalg import eigsh

from rcd_dist import load_matrix, load_results
from rcd_dist.report.export import runs_table

ROOT = Path(__file__).parent.parent


def run_sweep(out: Path, workers: int) -> None:
    words = ["run", ROOT / "workflows/table1.toml", "--out", out, "--workers", str(workers)]
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, "-m", "rcd_dist", *words], stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.2)
    if process.returncode:
        sys.exit(process.returncode)
    elapsed = time.perf_counter() - started
    print(
        f"{workers} worker(s): {elapsed:.0f} s; peak resident memory of all processes {peak / 1e9:.2f} GB\n"
    )


def largest_eigenvalue(out: Path, n: int) -> float:
    """By ARPACK, so that F* owes nothing to the solvers under test."""
    (store,) = out.glob(f"matrices/random_regular-n{n}-*.zarr")
    return float(eigsh(load_matrix(store), k=1, which="LA", tol=1e-9, ncv=8, return_eigenvectors=False)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/table1"), help="finished runs are reused")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    print_machine()
    run_sweep(arguments.out, arguments.workers)

    paper = pd.read_csv(ROOT / "data/paper_table1.csv")
    paper["ratio"] = paper["F"] / paper.groupby("n")["F"].transform("max")
    runs = runs_table(load_results(arguments.out))
    runs = runs.merge(paper, "left", on=["n", "solver", "mu_per_n"], suffixes=("", "_paper"))
    print_header("n", "Method", "Status", "Iterations", "Paper", "F/F*", "Paper", "Seconds", "Paper")
    for n, group in runs.groupby("n"):
        best = largest_eigenvalue(arguments.out, n)
        for run in group.itertuples():
            published = not pd.isna(run.F)
            print_row(
                f"{n:,}" if run.solver == "2cd" else "",
                "2-CD" if run.solver == "2cd" else f"DC {run.mu_per_n:g}n",
                run.status.replace("small_change", "ftol"),
                run.iterations,
                f"{run.iterations_paper:.0f}" if published else "",
                f"{run.eigenvalue / best:.6f}",
                f"{run.ratio:.4f}" if published else "",
                f"{run.solve_seconds:.3g}",
                f"{run.cpu_seconds_paper:g}" if published else "",
            )


if __name__ == "__main__":
    main()
