"""`rcd report` on a real sweep of 20,000 short runs, from a new process."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import print_machine, seconds

import rcd_dist

WORKFLOW = """
name = "large"
seeds = 20
stop.max_iter = 300

[[problem]]
A = { generator = "random_regular", n = [100, 200, 400, 800, 1600], p = [8, 10, 12, 16, 20] }

[[problem]]
A = { generator = "random_indefinite", n = [50, 100, 200, 400, 800], p = [4, 6, 8, 10, 12] }

[[solver]]
name = "2cd"
step = ["paper", "local", "exact"]
sampling = ["uniform", "shuffle"]

[[solver]]
name = "dc"
mu_per_n = [0.5, 1, 1.5, 2, 3, 5, 10, 20, 50, 100]

[[solver]]
name = ["1cd", "spg", "cg", "auto"]
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/large"), help="finished runs are reused")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.toml").write_text(WORKFLOW)
        runs = rcd_dist.run(Path(folder, "large.toml"), arguments.out).sizes["run"]
    words = [sys.executable, "-m", "rcd_dist", "report", arguments.out]
    times = [seconds(lambda: subprocess.run(words, check=True)) for _ in range(arguments.repeats)]
    figures = len(list(arguments.out.glob("report/figures/*.pdf")))
    megabytes = (arguments.out / "report/index.html").stat().st_size / 1e6
    print(f"{runs:,} runs, {figures} figures, a page of {megabytes:.1f} MB: {statistics.median(times):.0f} s")


if __name__ == "__main__":
    main()
