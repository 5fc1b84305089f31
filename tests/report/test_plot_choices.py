"""Plots of metrics and products, of matrices that differ by seed, of labels, and of what `solve` returns."""

import math
from dataclasses import replace

import numpy as np
import pytest
from datasets import dataset_of, run
from matplotlib.figure import Figure

import rcd_dist
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.curves import axes_of, median_curves
from rcd_dist.report.analysis.local_solutions import distinct_solutions
from rcd_dist.report.analysis.scaling import scaling, swept_numbers


def drawn(plot, results, **options):
    ax = getattr(rcd_dist, f"plot_{plot}")(results, Figure().subplots(), **options)
    return ax, {line.get_label(): line.get_xydata() for line in ax.lines if line.get_label()[0] != "_"}


def with_metric(traces, name="size"):
    """Solver a has a seed for each trace, and takes 2 products for each iteration. Solver b has neither."""
    runs = [
        run("a", 6, seed, residuals=np.logspace(0, -8, len(own)).tolist(), products=2 * len(own) - 2)
        | {name: own[-1], f"trace_{name}": own, "trace_products": list(range(0, 2 * len(own), 2))}
        for seed, own in enumerate(traces)
    ]
    return dataset_of([*runs, run("b", 1)], **{name: "real", f"trace_{name}": "trace"})


def test_aligned_medians_by_hand():
    comparison = Comparison(with_metric([[9, 1], [5, 7, 3], [1, 8, 2, 6]]))
    assert list(axes_of(comparison)) == [
        "seconds",
        "iterations",
        "products",
        "residual",
        "gap",
        "objective",
        "eigenvalue",
        "size",
    ]
    assert comparison.parameters == []
    a, b = median_curves(comparison, "m").values()
    assert a["size"].tolist() == [5, 7, 2, 3]
    assert a["seconds"].tolist() == [0, 3, 6, 6]
    assert a["products"].tolist() == [0, 2, 4, 4]
    np.testing.assert_equal(b["size"], [np.nan] * 3)


def test_a_metric_goes_on_either_axis():
    dataset = with_metric([[5, 7, 3]])
    assert drawn("convergence", dataset, x="iterations", y="size")[1]["a"].tolist() == [
        [0, 5],
        [1, 7],
        [2, 3],
    ]
    ax, lines = drawn("convergence", dataset, x="size", y="products")
    assert {label: points.tolist() for label, points in lines.items()} == {"a": [[5, 0], [7, 2], [3, 4]]}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("size", "Matrix products")
    assert drawn("convergence", dataset, x="objective")[1]["b"][1] == pytest.approx([-0.999, 1e-3])


@pytest.mark.parametrize(
    ("trace", "scale"),
    [([900, 30, 1], "log"), ([900, 30, 0], "linear"), ([9, 1, -50], "linear"), ([3, 2], "linear")],
)
def test_only_a_wide_positive_range_is_logarithmic(trace, scale):
    assert drawn("convergence", with_metric([trace]), y="size")[0].get_yscale() == scale
    ax, lines = drawn("convergence", with_metric([trace]), x="size")
    assert (ax.get_xscale(), lines["a"][:, 0].tolist()) == (scale, trace)


def test_a_metrics_name_is_only_text():
    assert drawn("convergence", with_metric([[2, 1]], "$a$"), y="$a$")[0].get_ylabel() == r"\$a\$"
    dataset = with_metric([[5, 7, 3]], "gap")
    assert drawn("convergence", dataset, x="iterations", y="trace_gap")[1]["a"][:, 1].tolist() == [5, 7, 3]
    assert drawn("convergence", dataset, x="iterations", y="gap")[1]["a"][0, 1] == pytest.approx(1)
    with pytest.raises(rcd_dist.InputError, match=r"unknown x 'sise'.*Known: .*products, .*size"):
        drawn("convergence", with_metric([[2, 1]]), x="sise")
    with pytest.raises(rcd_dist.InputError, match="m has no products in these runs"):
        drawn("convergence", dataset, x="products", solvers=["b"])


def test_products_are_a_cost_where_they_are_counted():
    products = {"a": lambda n: n, "b": lambda n: n * n, "uncounted": lambda n: None}
    runs = [
        run(name, 1, matrix=f"m{n}", n=n, products=own(n)) for name, own in products.items() for n in (2, 4)
    ]
    lines = drawn("profile", dataset_of(runs), measure="products")[1]
    assert (list(lines), lines["b"].tolist()) == (["a", "b"], [[1, 0], [2, 0.5], [4, 1], [6, 1]])
    assert list(drawn("scaling", dataset_of(runs), measure="products")[1]) == [
        "a: exponent 1.00",
        "b: exponent 2.00",
    ]
    with pytest.raises(rcd_dist.InputError, match="products of these solvers were not recorded"):
        drawn("profile", dataset_of(runs[4:]), measure="products")


def test_each_seeds_matrix_has_its_own_optimum():
    def on_own_matrix(solver, seed, end):
        own = {"problem_id": f"p{seed}", "matrix_seed": seed, "eigenvalue": math.exp(-end)}
        return run(solver, 1, seed, trace_objective=[end + 2, end + 0.5, end], **own)

    runs = [on_own_matrix(solver, seed, -seed) for solver in "ab" for seed in range(3)]
    comparison = Comparison(dataset_of(runs, matrix_seed="count"))
    assert (comparison.problems, swept_numbers(comparison)) == (["m"], [])
    for dataset in (comparison.dataset, comparison.dataset.drop_vars("problem_id")):
        assert drawn("convergence", dataset, x="iterations", y="gap")[1]["a"][:2, 1] == pytest.approx(
            [2, 0.5]
        )
    assert list(distinct_solutions(comparison.runs)) == []
    [found] = distinct_solutions(Comparison(dataset_of([*runs, on_own_matrix("c", 1, -5)])).runs)
    assert (found.label, found.distinct, len(found.runs)) == ("m, the matrix of seed 1", 2, 3)


def test_a_label_names_its_scaling_plot():
    runs = [
        run(f"DC mu={mu:.4g}", n**power * mu, matrix=f"{label} n={n}", n=n, mu=mu, generator="g")
        for label, power in {"mesh": 1, "road map": 2}.items()
        for n in (10, 20)
        for mu in (10**0.2, 10**0.4)
    ]
    comparison = Comparison(dataset_of(runs, mu="real", generator="text"))
    by_n = scaling(comparison, "n").fits["exponent"].xs("DC mu=1.585", level="line")
    assert by_n.to_dict() == pytest.approx({"mesh": 1, "road map": 2})
    assert list(scaling(comparison, "mu").fits["exponent"]) == pytest.approx([1] * 4, abs=1e-12)


def result(solver, seconds, n=3, **changes):
    trace = rcd_dist.Trace([0, 1], [0, seconds], [0, -1], [1, seconds * 1e-8], metrics={"size": [4, seconds]})
    values = (np.ones(n), "converged", "", math.e, -1, 1e-8, 1, seconds, seconds, 0, solver, solver, 0, trace)
    return replace(rcd_dist.Result(*values, metrics={"size": seconds}), **changes)


def test_results_are_pooled_only_where_a_dict_says_so():
    def ends(results):
        lines = drawn("convergence", results, x="iterations", y="size")[1]
        return {label: points[-1, 1] for label, points in lines.items()}

    own = [result("dc", seconds) for seconds in (1, 9, 2)]
    assert ends(own[0]) == {"dc": 1}
    assert ends([*own, result("spg", 5)]) == {"dc #1": 1, "dc #2": 9, "dc #3": 2, "spg": 5}
    assert ends({"all": own, 0.5: own[1]}) == {"all": 2, "0.5": 9}
    assert ends({"dc tol=0.1": own[0], "dc tol=0.01": own[1]}) == {"dc tol=0.1": 1, "dc tol=0.01": 9}


def test_the_other_plots_take_results():
    sizes = [result(solver, n**power, n) for solver, power in {"a": 1, "b": 2}.items() for n in (2, 4)]
    assert list(drawn("scaling", sizes)[1]) == ["a: exponent 1.00", "b: exponent 2.00"]
    assert drawn("profile", sizes)[1]["b"].tolist() == [[1, 0], [2, 0.5], [4, 1], [6, 1]]
    ax, _ = drawn("solutions", {"a": [result("a", 1, eigenvalue=value) for value in (2, 3, 3 + 1e-9)]})
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a\n2 of 3 at the best"]


def test_a_real_result_is_plotted_as_it_was_sampled():
    solved = rcd_dist.solve(rcd_dist.lasso([[1, 0.5], [0.5, 2], [1, 1]], [1, 2, 3], 0.1), "1cd")
    [points] = drawn("convergence", solved, x="objective", y="m1")[1].values()
    assert points.T.tolist() == [solved.trace.objective, solved.trace.m1]


@pytest.mark.parametrize(
    ("plot", "results", "message"),
    [
        ("convergence", lambda: [], "is empty"),
        ("convergence", lambda: {}, "is empty"),
        ("convergence", lambda: "results/mine", "a str is no dataset"),
        ("convergence", lambda: {"x": [result("a", 1), result("b", 1)]}, r"different solvers \(a, b\)"),
        ("scaling", lambda: [result("a", 1), result("a", 2), result("a", 1, 5)], "which belong together"),
        ("scaling", lambda: result("a", 1), "no number varies"),
        ("profile", lambda: result("a", 1), "two or more solvers"),
        ("profile", lambda: {"a": [result("a", 1)] * 2, "b": result("b", 1)}, "as many results"),
    ],
)
def test_results_that_make_no_plot_are_refused(plot, results, message):
    with pytest.raises(rcd_dist.InputError, match=message):
        drawn(plot, results())


def test_a_slow_first_call_of_a_restarted_solver_does_not_move_the_end_of_its_curve():
    restarted = run("a", 2, residuals=(1, 1e-2, 1e-4, 1e-7), trace_seconds=[0, 9, 1, 2])
    comparison = Comparison(dataset_of([restarted, run("b", 1, residuals=[1] * 6)]))
    assert median_curves(comparison, "m")["a"]["seconds"].tolist() == [0, 1, 1, 2]
    line = rcd_dist.plot_convergence(comparison.dataset, x="seconds", y="residual").lines[0]
    assert np.nanmax(line.get_xdata()[np.isfinite(line.get_ydata())]) == pytest.approx(2)
