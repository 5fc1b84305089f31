"""Build n = 10^7 and n = 10^8, and solve the larger through `rcd run`. It needs 20 GB, and 15 GB of disk."""

import argparse
import tempfile
from pathlib import Path

from measure import print_header, print_machine, print_row, watched

from rcd_dist import load_results

WORKFLOW = """
[[problem]]
A = {{ generator = "random_regular", n = {n}, p = 10 }}
[[solver]]
name = "auto"
threads = 2
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, default=10**8)
    n = parser.parse_args().n
    rows = []  # They are printed last, below the commands' own output.

    def measure(command: str, size: int, *words: object) -> None:
        usage = watched(*command.split(), *words, "--workers", 2)
        gigabytes = (f"{count / 1e9:.2f}" for count in (usage.largest_process, usage.all_processes))
        rows.append([f"`rcd {command}`", f"{size:,}", f"{usage.seconds:.0f}", *gigabytes])

    for size in (n // 10, n):
        with tempfile.TemporaryDirectory() as folder:
            measure("matrix build", size, "--n", size, "--out", Path(folder, "A.zarr"))
    with tempfile.TemporaryDirectory() as folder:
        (workflow := Path(folder, "sweep.toml")).write_text(WORKFLOW.format(n=n))
        measure("run", n, workflow, "--out", Path(folder, "out"))
        run = load_results(Path(folder, "out")).isel(run=0)
    print_machine()
    print_header("Command", "n", "Seconds", "Largest process, GB", "All processes, GB")
    for row in rows:
        print_row(*row)
    names = ("status", "residual", "eigenvalue", "iterations", "solve_seconds", "setup_seconds")
    print("\n" + ", ".join(f"{name} {run[name].item()}" for name in names))


if __name__ == "__main__":
    main()
