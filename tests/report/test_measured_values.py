"""Plots and tables show the values that runs had, and say how many seeds they stand for."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browser import ReportPage, chromium
from datasets import dataset_of, run, tuned_runs
from matplotlib.figure import Figure
from selenium.webdriver import ActionChains

import rcd_dist
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.curves import median_curves
from rcd_dist.report.analysis.scaling import scaling
from rcd_dist.report.analysis.standings import standings
from rcd_dist.report.sections.standings import headline
from rcd_dist.report.terminal_summary import reference_tables, remarks, summary_table

EXACT = [run("exact", 3, seed, residuals=(1, 0.5, 0.25, 0)) for seed in range(4)]
FLAKY = [run("flaky", 2), *(run("flaky", None, seed, "failed") for seed in (1, 2, 3))]


def drawn(plot, runs, **options):
    results = dataset_of(runs) if isinstance(runs, list) else runs
    ax = getattr(rcd_dist, f"plot_{plot}")(results, Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return ax, {line.get_label(): line.get_xydata().tolist() for line in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marks(ax, marker):
    """In pixels."""
    own = [line for line in ax.lines if line.get_marker() == marker and line.get_label()[0] == "_"]
    return [point.tolist() for line in own for point in line.get_transform().transform(line.get_xydata())]


@pytest.mark.parametrize("y", ["residual", "gap"])
def test_a_zero_leaves_a_log_axis_through_the_bottom_where_it_was_measured(y):
    ax, lines = drawn("convergence", EXACT + FLAKY, x="iterations", y=y)
    assert lines["exact"] == [[0, 1], [1, 0.5], [2, 0.25], [3, 0.25], [3, 0]]
    assert (ax.get_yscale(), "exactly 0" in legend(ax)) == ("log", True)
    assert marks(ax, "v") == [pytest.approx([ax.transData.transform((3, 1))[0], ax.bbox.y0])]
    assert median_curves(Comparison(dataset_of(EXACT + FLAKY)), "m")["exact"][y].tolist() == [1, 0.5, 0.25, 0]


def test_a_zero_leaves_a_log_x_axis_through_the_side():
    ax, lines = drawn("convergence", EXACT, x="residual", y="iterations")
    assert lines["exact"][-2:] == [[0.25, 3], [0, 3]]
    assert marks(ax, "<") == [pytest.approx([ax.bbox.x0, ax.transData.transform((1, 3))[1]])]


def test_a_curve_of_zeros_has_a_linear_axis():
    ax, lines = drawn("convergence", [run("a", 1, residuals=(0, 0))], x="iterations")
    assert (ax.get_yscale(), lines["a"]) == ("linear", [[0, 0], [1, 0]])
    # A logarithmic x axis leaves out the start, which is the only other value here.
    runs = [run("a", 1, residuals=(1, 0)), run("b", 1, residuals=[1] + [0] * 30)]
    ax, lines = drawn("convergence", runs, x="iterations")
    assert (ax.get_xscale(), ax.get_yscale(), lines["a"]) == ("log", "linear", [[1, 0]])


def test_nothing_is_interpolated_towards_a_zero():
    times = [[0, 1, 1.05], [0, 1.02, 1.08], [0, 1.03, 1.09]]
    runs = [run("a", at[-1], k, residuals=(1, 0.5, 0), trace_seconds=at) for k, at in enumerate(times)]
    points = np.array(drawn("convergence", runs)[1]["a"])
    assert set(points[:, 1]) == {1, 0.5, 0}
    assert points[points[:, 1] == 0, 0].min() == 1.08


def test_an_unsolved_run_with_the_best_objective_keeps_its_cross():
    ax, _ = drawn("convergence", [run("a", 1, status="max_iter")], x="iterations", y="gap")
    assert marks(ax, "x") == marks(ax, "v") != []


def test_a_result_of_solve_ends_at_its_zero():
    result = rcd_dist.solve(rcd_dist.box_qp(-np.eye(3), lower=-1, upper=2), "pgd", start="random")
    assert result.residual == 0
    assert drawn("convergence", result, x="iterations")[1]["pgd"][-1] == [result.iterations, 0]


def test_opposite_infinities_have_no_median():
    runs = [
        run("a", 1, k, "diverged", trace_objective=[3, 2, end]) for k, end in enumerate([np.inf, -np.inf])
    ]
    np.testing.assert_equal(
        median_curves(Comparison(dataset_of(runs)), "m")["a"]["objective"], [3, 2, np.nan]
    )


def test_the_shift_of_another_start_changes_no_objective():
    runs = [run("a", 1, trace_objective=[3, 2, 1]), run("a", 1, start="vertex", shift=5)]
    lines = drawn("convergence", runs, x="iterations", y="objective", problem="random")[1]
    assert lines["a"] == [[0, 3], [1, 2], [2, 1]]


def test_a_small_cost_is_not_raised():
    costs = {10: 0, 20: 0.25, 40: 0.5}
    runs = [run("a", own, matrix=f"m{n}", n=n, products=own) for n, own in costs.items()]
    fitted = scaling(Comparison(dataset_of(runs)), "n", "products")
    assert fitted.points["median"].tolist() == [0, 0.25, 0.5]
    assert fitted.fits[["exponent", "points"]].to_numpy().tolist() == [[pytest.approx(1), 2]]
    ax, _ = drawn("scaling", runs, measure="products")
    assert marks(ax, "v") == [pytest.approx([ax.transData.transform((10, 1))[0], ax.bbox.y0])]
    runs += [run("b", 2 * own, matrix=f"m{n}", n=n, products=2 * own) for n, own in costs.items()]
    assert drawn("profile", runs, measure="products")[1]["b"] == [[1, 1 / 3], [2, 1], [3, 1]]
    table = standings(Comparison(dataset_of(runs[::3])))
    assert table[["seconds", "ratio"]].to_numpy().tolist() == [[0, 1], [0, 1]]


def test_a_legend_counts_the_seeds():
    waiting = [run("waiting", 1, 0), run("waiting", None, 1, "pending"), run("dead", None, 0, "failed")]
    ax, _ = drawn("convergence", EXACT + FLAKY + waiting)
    assert legend(ax)[:4] == [
        "exact",
        "flaky (1 of 4 seeds)",
        "waiting (1 of 2 seeds)",
        "dead (0 of 1 seeds)",
    ]
    assert [text.get_text() for text in ax.texts] == ["1 of 4 seeds", "1 of 2 seeds"]
    for plot in ("profile", "data_profile"):
        assert legend(drawn(plot, EXACT + waiting[:2])[0])[0] == "exact (3 of 4 runs counted)"


def test_a_point_counts_its_seeds():
    runs = [run("a", n, seed, matrix=f"m{n}", n=n) for n in (10, 20) for seed in range(20)]
    runs[0] = run("a", None, 0, "failed", "m10")
    ax, _ = drawn("scaling", runs)
    assert legend(ax) == ["a: exponent 1.00 (39 of 40 runs converged)", "some seeds did not converge"]
    assert [(text.get_text(), text.xy) for text in ax.texts] == [("19 of 20 seeds", (10, 10))]
    rcd_dist.write_report(dataset_of(runs), plots=1, to="report")
    assert pd.read_csv("report/tables/exponents.csv")["Fitted to"].tolist() == ["39 of 40 runs"]
    standings = pd.read_csv("report/tables/standings.csv", keep_default_na=False)
    assert standings["Medians of"].tolist() == ["19 of 20 seeds", ""]
    assert "19 of 20 seeds" in Path("report/tables/standings.tex").read_text()


def test_tables_count_their_seeds():
    slow = [run("slow", 9, seed, reference=2.0) for seed in range(3)]
    dataset = dataset_of([*EXACT, *FLAKY, *slow, run("slow", None, 3, "pending", reference=2.0)])
    labels = [str(cell).strip() for cell in summary_table(Comparison(dataset)).columns[0].cells]
    assert labels == ["m", "exact", "flaky (1 of 4 seeds)", "slow (3 of 4 seeds)"]
    assert "  slow (3 of 4 seeds)" in map(str, next(reference_tables(Comparison(dataset))).columns[0].cells)
    assert list(headline(Comparison(dataset), []).parts[0].frame["Speed-up over"]) == ["", "3 of 4 seeds", ""]
    tuned = tuned_runs([(2, 10, "converged")], 2)
    tuned[-1]["status"] = "max_iter"
    assert "of one final run (1 of 2 seeds)." in list(remarks(Comparison(dataset_of(tuned, mu="real"))))[1]
    found = [run("a", 1, 0, eigenvalue=2), run("a", 1, 1, eigenvalue=3), run("a", None, 2, "failed")]
    assert [text.get_text() for text in drawn("solutions", found)[0].texts] == ["2 of 3 runs converged"]


def test_an_unfinished_run_counts_only_as_far_as_it_has_got():
    dataset = dataset_of([run("a", 1, 0, residuals=(1, 0.5, 0)), run("a", 1, 1, residuals=(3, 1.5))])
    dataset["status"][1] = "pending"
    curve = median_curves(Comparison(dataset), "m")["a"]
    assert (curve["residual"].tolist(), curve["seeds:residual"].tolist()) == ([2, 1, 0], [2, 2, 1])


@pytest.mark.slow
def test_the_page_reads_zeros_and_counts_seeds():
    runs = [*EXACT, *FLAKY, run("exact", 1, matrix="solved", n=2, residuals=(0, 0))]
    url = Path(rcd_dist.write_report(dataset_of(runs), plots=0, to="report")).absolute().as_uri()
    bottom, exits = "view.model.y_range.start", "[chart.exits.data.ys, chart.plot.y_range.start]"
    with chromium() as browser:
        page = ReportPage(browser, url)
        page.choose(x="iterations")
        assert page.point_at(3, bottom) == ["exact", "Residual: 0", "Iterations: 3"]
        pieces, edge = browser.execute_script(f"return {exits}")
        assert (pieces, 0 < edge < 1e-7) == ([[0.25, 0.25, edge]], True)
        assert page.point_at(1, 1e-3) == ["flaky", "Residual: 0.001", "Iterations: 1", "1 of 4 seeds"]
        assert page.texts("#ranking td.seeds") == ["", "1 of 4 seeds"]
        page.point_at(1.5, 0.8)
        ActionChains(browser).click_and_hold().move_by_offset(300, 60).release().perform()
        page.curves()
        pieces, edge = browser.execute_script(f"return {exits}")
        assert (pieces, 1e-3 < edge < 0.8) == ([[0.25, 0.25, edge]], True)
        page.find("[name=yLog]").click()
        assert page.curves()[0] == [[0, 1], [1, 0.5], [2, 0.25], [3, 0]]
        assert page.point_at(3, 0) == ["exact", "Residual: 0", "Iterations: 3"]
        page.choose(problem="solved", y="gap")
        assert page.curves() == [[[0, 0], [1, 0]]]
        assert browser.get_log("browser") == []
