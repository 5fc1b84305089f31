"""Run workflows/table1.toml, watch its memory, and print its results beside the paper's."""

import argparse
from pathlib import Path

from measure import print_header, print_machine, print_row, watched
from scipy.sparse.linalg import eigsh

from rcd_dist import load_matrix, load_results
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.sections.paper import select_paper_runs, table_1

ROOT = Path(__file__).parent.parent


def largest_eigenvalue(out: Path, n: int) -> float:
    """By ARPACK, so that F* owes nothing to the solvers under test."""
    (store,) = out.glob(f"matrices/random_regular-n{n}-*.zarr")
    return float(eigsh(load_matrix(store), k=1, which="LA", tol=1e-9, ncv=8, return_eigenvectors=False)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/table1"), help="finished runs are reused")
    parser.add_argument("--workers", type=int, help="by default, as `rcd run` chooses")
    arguments = parser.parse_args()
    print_machine()
    workers = ["--workers", arguments.workers] if arguments.workers else []
    usage = watched("run", ROOT / "workflows/table1.toml", "--out", arguments.out, *workers)
    print(
        f"{usage.seconds:.0f} s; peak resident memory of all processes {usage.all_processes / 1e9:.2f} GB\n"
    )

    comparison = Comparison(load_results(arguments.out))
    longest = comparison.runs.query("solver == '2cd'").nlargest(1, "n").iloc[0]
    wall = (longest["finished_at"] - longest["started_at"]).total_seconds()
    ratios = [(wall - own) / longest["solve_seconds"] for own in (0, longest["setup_seconds"])]
    print("The largest run of 2-CD, wall over solver time: {:.2f}; without loading, {:.2f}\n".format(*ratios))
    (table,) = table_1(comparison, select_paper_runs(comparison))
    shown = [place for place, name in enumerate(table.frame) if name not in ("F", "Paper's F")]
    print_header(*table.frame.columns[shown])
    for row in table.rows:
        print_row(*(row[place] for place in shown))
    best = comparison.runs.groupby("n")["eigenvalue"].max()
    gap = max(1 - value / largest_eigenvalue(arguments.out, n) for n, value in best.items())
    print(f"\nF* falls short of ARPACK's largest eigenvalue by a share of {gap:.1e} at most.")


if __name__ == "__main__":
    main()
