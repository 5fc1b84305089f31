"""The report's numbers, against cases worked out by hand and against SciPy."""

import math

import numpy as np
import pytest
import scipy.stats
from datasets import dataset_of, run
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import rcd_dist
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.curves import curves
from rcd_dist.report.analysis.scaling import scaling
from rcd_dist.report.analysis.standings import standings
from rcd_dist.report.sections.standings import headline
from rcd_dist.report.sections.tables import runs_section


def ranked(runs):
    return standings(Comparison(dataset_of(runs))).set_index("the solver")


def timed(solver, times, **values):
    """A negative time is that of a run which diverged."""
    return [
        run(solver, abs(t), seed, "diverged" if t < 0 else "converged", **values)
        for seed, t in enumerate(times)
    ]


def lines_of(plot, dataset, **options):
    ax = Figure().subplots()
    assert plot(dataset, ax, **options) is ax
    return {line.get_label(): line for line in ax.lines}


def test_a_run_that_did_not_converge_is_never_fast():
    runs = timed("sure", [3, 9, 4]) + timed("flaky", [1, -0.1, 2]) + timed("broken", [-0.1, 0.2, -0.1])
    runs += [
        run("early", 0.01, seed, status) for seed, status in enumerate(["small_change", "max_iter", "failed"])
    ]
    runs += timed("loose", [0.1] * 3, tol=1e-2, residuals=(1, 1e-3))
    table = ranked(runs)
    assert table["seconds"].to_dict() == {"sure": 4, "flaky": 2} | dict.fromkeys(
        ["broken", "early", "loose"], math.inf
    )
    assert list(table.index[table["is fastest"]]) == ["sure"]
    assert list(table["ratio"].dropna().index) == ["sure", "flaky"]
    assert table["ends"]["loose"] == "3 converged to a looser tol"
    told = headline(Comparison(dataset_of(runs)), [])
    assert told.lead == "sure reached the tolerance first on 1 of 1 problem."
    assert "broken, early and loose did not reach it" in told.paragraphs[-1]


def test_each_swept_tolerance_is_a_contest_of_its_own():
    times = {("a", 1e-2): 1, ("b", 1e-2): 2, ("a", 1e-6): 9, ("b", 1e-6): 3}
    table = ranked([run(f"{name} tol={tol}", time, tol=tol) for (name, tol), time in times.items()])
    assert table["the case"][table["is fastest"]].to_dict() == {"a": "m, tol=0.01", "b": "m, tol=1e-06"}


def test_the_speed_up_has_students_interval():
    fast, slow = [1, 2, 1.5, 3], [4, 5, 9, 7]
    row = ranked(timed("fast", fast) + timed("slow", slow)[::-1]).loc["slow"]
    interval = scipy.stats.ttest_rel(np.log(slow), np.log(fast)).confidence_interval(0.95)
    assert [row["ratio"], row["low"], row["high"]] == pytest.approx(
        [(4 * 2.5 * 6 * 7 / 3) ** 0.25, *np.exp(interval)]
    )
    told = headline(Comparison(dataset_of(timed("fast", [1]) + timed("slow", [4]))), []).paragraphs[-1]
    assert "4 times as fast as slow (one seed, so no interval)" in told


def test_doubtful_timings_are_marked():
    runs = [run("a", 1, matrix="alone"), run("b", 2, matrix="alone")]
    runs += [
        run("a", 1, matrix="beside", at=1000),
        run("b", 2, matrix="beside"),
        run("a", 1, matrix="x", at=1000),
    ]
    runs += [run("a", 1, matrix="apart"), run("b", 2, matrix="apart", cpu="another kind")]
    assert list(ranked(runs)["marks"]) == ["", "", "†", "†", "†", "‡", "‡"]
    for problem, label in {
        "alone": "(s)",
        "beside": "beside other runs",
        "apart": "different processors",
    }.items():
        ax = rcd_dist.plot_convergence(dataset_of(runs), Figure().subplots(), problem=problem)
        assert ax.get_xlabel().endswith(label)


def test_a_profile_by_hand():
    runs = timed("a", [1, 2, 6, -1, -1]) + timed("b", [2, 2, 2, 5, -1])
    runs += [run("a", 0.1, 5), run("b", None, 5, "pending")]
    lines = lines_of(rcd_dist.plot_profile, dataset_of(runs))
    assert lines["a"].get_xydata().tolist() == [[1, 0.4], [3, 0.6], [4.5, 0.6]]
    assert lines["b"].get_xydata().tolist() == [[1, 0.6], [2, 0.8], [4.5, 0.8]]
    assert lines["a"].get_drawstyle() == "steps-post"


@settings(max_examples=15)
@given(st.lists(st.tuples(*[st.sampled_from([-1, 1, 2, 3, 7])] * 3), min_size=1, max_size=6))
def test_profiles_and_medians_follow_their_definitions(times):
    runs = [
        row for solver, own in zip("abc", zip(*times, strict=True), strict=True) for row in timed(solver, own)
    ]
    costs = np.where(np.array(times) < 0, np.inf, times)
    lines, table = lines_of(rcd_dist.plot_profile, dataset_of(runs)), ranked(runs)
    for k, solver in enumerate("abc"):
        assert table["seconds"][solver] == np.median(costs[:, k])
        for factor, share in lines[solver].get_xydata():
            assert share == sum(row[k] < np.inf and row[k] / min(row) <= factor for row in costs) / len(costs)


def test_the_median_curve_by_hand():
    courses = [(1, 1e-2, 1e-8), (1, 1e-1, 1e-2, 1e-3, 1e-7), (1, 1e-7)]
    runs = [run("a", 4, seed, residuals=run_state) for seed, run_state in enumerate(courses)]
    dataset = dataset_of([*runs, run("a", None, 3, "pending")])
    line = lines_of(rcd_dist.plot_convergence, dataset, x="iterations")["a"]
    assert line.get_xydata() == pytest.approx(np.array([[0, 1], [1, 1e-2], [2, 1e-7], [3, 1e-7], [4, 1e-7]]))
    # After 1 s, only the second run has been seen to move: they are at 1, 1e-1 and 1.
    by_time = curves(comparison := Comparison(dataset), comparison.runs, "seconds", "residual")["a"]
    assert by_time.x[by_time.is_sample].tolist() == [0, 1, 2, 3, 4]
    assert by_time.median[by_time.is_sample] == pytest.approx([1, 1, 1e-2, 1e-2, 1e-7])
    assert by_time.low[by_time.x == 1] == pytest.approx(0.8 * 0.1 + 0.2)
    gaps = lines_of(rcd_dist.plot_convergence, dataset, x="iterations", y="gap")["a"].get_ydata()
    assert gaps[[1, 4]] == pytest.approx([1e-2 - 1e-8, 1e-7 - 1e-8])


def first_crossing(line, level):
    """Where the drawn polyline first comes down to `level`."""
    x, y = line.get_xydata()[np.isfinite(line.get_ydata())].T
    k = int(np.argmax(y <= level))
    return np.interp(-np.log(level), -np.log(y[k - 1 : k + 1]), x[k - 1 : k + 1]) if k else x[0]


def test_two_samples_are_a_step_and_not_a_slope():
    sparse = run("sparse", 0.54, residuals=(1, 1e-14), trace_seconds=[1e-4, 0.54])
    dense = run("dense", 0.13, residuals=np.logspace(0, -6.1, 60).tolist())
    lines = lines_of(rcd_dist.plot_convergence, dataset_of([sparse, dense]))
    assert first_crossing(lines["sparse"], 1e-6) == pytest.approx(0.54)
    assert 0.12 < first_crossing(lines["dense"], 1e-6) <= 0.13
    rings = [line.get_xdata() for line in lines.values() if line.get_markerfacecolor() == "none"]
    assert [list(places) for places in rings] == [[1e-4, 0.54], []]
    assert "sparse samples" in lines
    assert "sparse samples" not in lines_of(rcd_dist.plot_convergence, dataset_of([dense]))


@pytest.mark.slow
@settings(max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([1, 3, 5]), st.sampled_from([2, 3, 10, 256]))
def test_no_curve_reaches_a_value_long_before_it_was_observed(seed, seeds, samples):
    random = np.random.default_rng(seed)
    times = np.cumsum(10 ** random.uniform(-4, 0, (seeds, samples)), axis=1)
    residuals = -np.sort(-(10 ** random.uniform(-12, -1, (seeds, samples))))
    residuals[:, 0], residuals[:, -1] = 1, 1e-13
    runs = [
        run("a", at[-1], k, residuals=own.tolist(), trace_seconds=at.tolist())
        for k, (at, own) in enumerate(zip(times, residuals, strict=True))
    ]
    line = lines_of(rcd_dist.plot_convergence, dataset_of(runs))["a"]
    for level in (1e-2, 1e-6, 1e-11):
        observed = np.median(times[range(seeds), np.argmax(residuals <= level, axis=1)])
        assert first_crossing(line, level) >= 0.8 * observed


def test_a_tie_is_no_win():
    runs = [row for k in range(5) for row in timed("a", [1, 2, 3], matrix=f"m{k}")]
    runs += [row for k in range(5) for row in timed("b", [1.2, 2.1, 2.7], matrix=f"m{k}")]
    told = headline(Comparison(dataset_of(runs)), [])
    assert told.lead == "a and b tie for the lead on 5 of 5 problems."
    runs += timed("a", [9, 9.1, 9.2], matrix="clear") + timed("b", [1, 1.1, 1.2], matrix="clear")
    told = headline(Comparison(dataset_of(runs)), [])
    assert told.lead == (
        "a and b tie for the lead on 5 of 6 problems. b reached the tolerance first on 1 of 6 problems."
    )
    assert sum("no clear lead" in paragraph for paragraph in told.paragraphs) == 5
    counts = told.parts[0].frame.set_index("Solver")[["Fastest on", "Tied on"]]
    assert counts.T.to_dict("list") == {"b": [1, 5], "a": [0, 5]}


@pytest.mark.parametrize(
    ("rivals", "lead", "verdict"),
    [
        (timed("b", [1.1]), "a and b tie for the lead on 1", "no clear lead over b (speed-up 1.1, one seed"),
        ([run("b", None, 0, "pending")], "still to finish", "No run of b has finished"),
        (timed("b", [2, 2.1, 2.2]) + timed("c", [0.5, 3, 9]), "a and c tie", "no clear lead over c"),
        (timed("b", [0.5, -1, 0.5]), "a reached the tolerance first", "b reached it on only 2 of 3 seeds"),
    ],
)
def test_the_headline_agrees_with_the_paragraph(rivals, lead, verdict):
    told = headline(Comparison(dataset_of(timed("a", [1, 1, 1]) + rivals)), [])
    assert lead in told.lead
    assert verdict in told.paragraphs[-1]


def test_a_wrong_objective_wins_nothing_and_is_marked():
    lasso = {"kind": "lasso", "eigenvalue": None, "objective_error": 0.0}
    runs = [run("right", 9, **lasso), run("wrong", 1, message="too high", **lasso | {"objective_error": 5.0})]
    comparison = Comparison(dataset_of(runs))
    told = headline(comparison, [])
    assert told.lead.startswith("right reached the tolerance first")
    assert told.paragraphs[0] == "2 runs: 2 converged (1 with a warning)."
    assert "wrong did not reach it without a warning" in told.paragraphs[-1]
    listed = runs_section(comparison).parts[0].frame[["Status", "Objective error"]]
    assert listed.to_numpy().tolist() == [["converged", 0], ["converged with a warning", 5]]
    assert "ended unsolved" in lines_of(rcd_dist.plot_convergence, comparison.dataset)


def test_a_start_that_shifts_the_objective_has_the_same_gap():
    runs = [
        run(
            f"shift{shift}", 1, shift=shift, trace_objective=[-math.log(value + shift) for value in (1, 2, 3)]
        )
        for shift in (0, 5)
    ]
    for line in map(lines_of(rcd_dist.plot_convergence, dataset_of(runs), y="gap").get, ["shift0", "shift5"]):
        assert line.get_ydata()[0] == pytest.approx(math.log(8 / 6))


def test_exponents():
    noise = {10: 1, 100: 1.2, 1000: 0.9, 10**4: 1.1}
    runs = [
        run(
            f"s mu={mu}",
            n**1.5 * p * mu**-2 * noise[n],
            matrix=f"g n={n} p={p}",
            n=n,
            p=p,
            mu=mu,
            generator="g",
        )
        for n in noise
        for p in (2, 5)
        for mu in (1, 4)
    ]
    runs.append(
        run("s mu=1", 1e-3, status="timeout", matrix="g n=99999 p=2", n=99999, p=2, mu=1, generator="g")
    )
    dataset = dataset_of(runs, generator="text", p="count", mu="real")
    fits = {name: scaling(Comparison(dataset), name).fits for name in ("n", "p", "mu")}
    line = scipy.stats.linregress(np.log([*noise]), np.log([n**1.5 * noise[n] for n in noise]))
    expected = [line.slope, line.stderr * scipy.stats.t.ppf(0.975, 2), 4]
    assert fits["n"][["exponent", "reach", "points"]].to_numpy() == pytest.approx(np.array([expected] * 4))
    assert [*fits["p"]["exponent"], *fits["mu"]["exponent"]] == pytest.approx([1] * 8 + [-2] * 8)
    labels = lines_of(rcd_dist.plot_scaling, dataset, problem="p=2")
    assert {f"s mu=1: exponent {line.slope:.2f}", "did not converge"} <= labels.keys()


def test_who_found_the_best_solution():
    values = {"a": [5, 5 + 1e-9, 3], "b": [3, 2, 3]}
    runs = [
        run(name, 1, seed, eigenvalue=value) for name in values for seed, value in enumerate(values[name])
    ]
    ax = rcd_dist.plot_solutions(
        dataset_of([*runs, run("b", 1, 3, "diverged", eigenvalue=9)]), Figure().subplots()
    )
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        "a\n2 of 3 at the best",
        "b\n0 of 3 at the best",
    ]


def test_a_solver_keeps_its_colour():
    runs = [run(name, n, matrix=f"m{n}", n=n) for n in (10, 20) for name in "abc" if (name, n) != ("a", 20)]
    plots = [
        lines_of(rcd_dist.plot_convergence, dataset := dataset_of(runs), problem="m20"),
        lines_of(rcd_dist.plot_convergence, dataset, problem="m10", solvers=["c"]),
        lines_of(rcd_dist.plot_profile, dataset),
        lines_of(rcd_dist.plot_scaling, dataset),
    ]
    assert {line.get_color() for plot in plots for label, line in plot.items() if label[0] == "c"} == {
        "#009E73"
    }
    assert len({line.get_color() for line in plots[2].values()}) == 3


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("convergence", {"y": "gaps"}, "Did you mean 'gap'"),
        ("convergence", {"problem": "other"}, "unknown problem 'other'"),
        ("convergence", {"solvers": ["z"]}, "unknown solver 'z'"),
        ("scaling", {}, "unknown swept number 'n'"),
        ("solutions", {}, "agree on every problem"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(plot, options, message):
    with pytest.raises(rcd_dist.InputError, match=message):
        getattr(rcd_dist, f"plot_{plot}")(dataset_of([run("a", 1)]), **options)
