"""Runs of 2-CD on one large matrix: alone, as two threads of one worker, and as two processes."""

import argparse
import tempfile
from pathlib import Path

from measure import print_header, print_machine, print_row, watched

import rcd_dist

WORKFLOW = """
seeds = {seeds}
stop = {{ tol = 0, max_iter = {iterations} }}
problem.A = {{ generator = "random_regular", n = {n} }}
solver = {{ name = "2cd", step = "paper" }}
"""
CLUSTERS = {"One run at a time": ["--workers", 1], "The default": [], "Two processes": ["--workers", 2]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=10**7)
    parser.add_argument("--iterations", type=int, default=12)
    arguments = parser.parse_args()
    print_machine()
    print_header("Cluster", "Runs an hour", "Peak memory (GB)")
    with tempfile.TemporaryDirectory() as scratch:
        workflow, matrices = Path(scratch, "sweep.toml"), ["--matrices", Path(scratch, "matrices")]
        workflow.write_text(WORKFLOW.format(seeds=1, iterations=4, n=arguments.n))
        watched("run", workflow, "--out", Path(scratch, "first"), *matrices)  # This builds and compiles.
        workflow.write_text(WORKFLOW.format(seeds=2, iterations=arguments.iterations, n=arguments.n))
        for name, flags in CLUSTERS.items():
            usage = watched("run", workflow, "--out", Path(scratch, name), *matrices, *flags)
            runs = rcd_dist.load_runs(Path(scratch, name))
            span = (runs["finished_at"].max() - runs["started_at"].min()).total_seconds()
            print_row(name, f"{3600 * len(runs) / span:.0f}", f"{usage.all_processes / 1e9:.2f}")


if __name__ == "__main__":
    main()
