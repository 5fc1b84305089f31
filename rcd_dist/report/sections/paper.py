"""The report's section that reproduces Table 1 and Figures 1 and 2 of Patrascu and Necoara's paper.

Each appears if the sweep ran the paper's solvers, and either uses the paper's problem sizes or is named
`table1`, `figure1` or `figure2`.
"""

from collections.abc import Iterator
from functools import partial
from importlib.resources import files

import pandas as pd
from matplotlib.axes import Axes

from rcd_dist.report.analysis.comparison import Comparison, explain_marks, shortfalls, timing_marks
from rcd_dist.report.analysis.scaling import scaling
from rcd_dist.report.analysis.variables import ordered, summarised
from rcd_dist.report.figures.drawing import draw_convergence, draw_scaling
from rcd_dist.report.sections.parts import COUNT, SECONDS, Plot, Section, Table
from rcd_dist.report.sections.plots import SPREAD

_FIGURE_1_N, _FIGURE_2_N, _ROW_ENTRIES = 500_000, 20_000, 10
_MOST_PANELS = 3
_MU = "\N{GREEK SMALL LETTER MU}"


def paper_section(comparison: Comparison) -> Iterator[Section]:
    runs = select_paper_runs(comparison)
    if runs.empty:
        return
    parts: list[Table | Plot] = [
        *table_1(comparison, runs),
        *_figure_1(comparison, runs),
        *_figure_2(comparison, runs),
    ]
    source = (
        'The experiments of A. Patrascu and I. Necoara, "Efficient random coordinate descent algorithms for '
        'large-scale structured nonconvex optimization", repeated.'
    )
    if parts:
        yield Section("The paper", [source], parts)


def select_paper_runs(comparison: Comparison) -> pd.DataFrame:
    """Return the runs of the paper's 2-CD, and of DC with a constant mu, on the paper's random matrices.

    The result is empty unless both solvers ran.
    """
    runs = comparison.runs
    if not {"generator", "step", "mu_per_n"} <= set(runs):
        return runs[:0]
    is_2cd = (
        (runs["solver"] == "2cd") & (runs["step"] == "paper") & (runs.get("sampling", "uniform") == "uniform")
    )
    is_dc = (runs["solver"] == "dc") & runs["mu_per_n"].notna()
    on_papers_matrix = (
        (runs["kind"] == "eicp") & (runs["generator"] == "random_regular") & (runs["matrix_b"] == "")
    )
    runs = runs[on_papers_matrix & (is_2cd | is_dc)]
    return runs if runs["solver"].nunique() == 2 else runs[:0]


def table_1(comparison: Comparison, runs: pd.DataFrame) -> Iterator[Table]:
    """Yield a table of the medians of `runs` beside the published Table 1, if any run belongs in it."""
    with files(__package__).joinpath("paper_table1.csv").open() as file:
        paper = pd.read_csv(file)
    paper["ratio"] = paper["F"] / paper.groupby("n")["F"].transform("max")
    if comparison.name != "table1":
        runs = runs[runs["ftol"].notna() & runs["n"].isin(paper["n"])]
    if (runs := runs[runs["p"] == _ROW_ENTRIES]).empty:
        return
    best = comparison.runs.groupby("the instance")["eigenvalue"].transform("max")
    runs = runs.assign(ratio=runs["eigenvalue"] / best).sort_values(["solver", "tuned", "the solver"])
    keys = ["n", "solver", "mu_per_n", "tuned", "the solver", "problem mark"]
    ours = summarised(runs, keys, ["iterations", "eigenvalue", "ratio", "solve_seconds"], "median")
    statuses = runs.groupby([ordered(runs[key]) for key in keys], observed=True, dropna=False)["status"]
    ours["status"] = statuses.agg(
        lambda own: ", ".join(own.unique()).replace("small_change", "ftol")
    ).to_numpy()
    ours = ours.reset_index().astype({key: object for key in keys if key not in ("n", "mu_per_n")})
    both = ours.merge(paper, "left", on=["n", "solver", "mu_per_n"], suffixes=("", "_paper"))
    methods = both["mu_per_n"].map(lambda mu: "2-CD" if pd.isna(mu) else f"DC {mu:g}n")
    methods = methods.mask(both["tuned"] != "", methods + ", tuned")
    is_ambiguous = methods.groupby([both["n"], methods]).transform("size") > 1
    methods = methods.mask(is_ambiguous, methods + ": " + both["the solver"] + both["problem mark"])
    columns = {
        "n": (both["n"], COUNT),
        "Method": (methods, None),
        "Status": (both["status"], None),
        "Iterations": (both["iterations"], COUNT),
        "Paper's iterations": (both["iterations_paper"], COUNT),
        "F": (both["eigenvalue"], "{:.4f}"),
        "Paper's F": (both["F"], "{:.2f}"),
        "F/F*": (both["ratio"], "{:.6f}"),
        "Paper's F/F*": (both["ratio_paper"], "{:.4f}"),
        "Seconds": (both["solve_seconds"], SECONDS),
        "Paper's seconds": (both["cpu_seconds"], "{:g}"),
    }
    caption = (
        "Table 1, beside the published figures. F is the final quotient, and F* the best F for that n. The "
        "paper gives no scale for F, and timed C code on a Xeon E5410: compare F/F* and iterations."
    )
    if column := shortfalls(both["measured runs"], both["planned runs"]):
        columns["Medians of"] = (column, None)
    if marks := timing_marks(runs):
        columns["Timing"], caption = (marks, None), f"{caption} {explain_marks(marks)}."
    yield Table.of("table1", caption, columns)


def _figure_1(comparison: Comparison, runs: pd.DataFrame) -> Iterator[Plot]:
    runs = runs[runs["tuned"] == ""]  # Each panel is that of one fixed mu.
    if comparison.name != "figure1":
        has_papers_size = (runs["n"] == _FIGURE_1_N) & (runs["p"] == _ROW_ENTRIES)
        runs = runs[
            has_papers_size
            & runs["mu_per_n"].fillna(1.42).isin([1.42, 50])
            & (runs["mu_per_n"] == 1.42).any()
        ]
    problem = next((label for label in comparison.problems if (runs["the problem"] == label).any()), None)
    runs = runs[runs["the problem"] == problem]

    def draw(ax: Axes, mu: float, y: str) -> None:
        draw_convergence(ax, comparison, runs[runs["mu_per_n"].fillna(mu) == mu], "seconds", y, log_x=True)
        ax.set_title(f"{_MU} = {mu:g}n" if y == "eigenvalue" else "")

    if mus := sorted(runs["mu_per_n"].dropna().unique())[:_MOST_PANELS]:
        panels = [[partial(draw, mu=mu, y=y) for mu in mus] for y in ("eigenvalue", "gap")]
        caption = f"Figure 1: the objective and its gap against time. Medians, and bands {SPREAD}."
        yield Plot("figure1", str(problem), caption, panels, 2.4, shares_y=True)


def _figure_2(comparison: Comparison, runs: pd.DataFrame) -> Iterator[Plot]:
    runs = runs if comparison.name == "figure2" else runs[runs["n"] == _FIGURE_2_N]
    if runs["p"].nunique() < 2:
        return
    by_p = scaling(comparison, "p")
    by_p = by_p._replace(runs=by_p.runs[by_p.runs.index.isin(runs.index)])
    if by_p.panels:
        draw = partial(
            draw_scaling,
            comparison=comparison,
            scaling=by_p,
            panel=by_p.panels[0],
            name="p, the entries in a row",
        )
        caption = (
            f"Figure 2: time against the entries in a row. Medians, bars {SPREAD}, and fitted power laws."
        )
        yield Plot("figure2", f"random_regular n={runs['n'].max()}", caption, [[draw]])
