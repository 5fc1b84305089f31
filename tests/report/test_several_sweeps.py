"""Joined and filtered datasets, and what a comparison makes of them."""

import numpy as np
import pytest
from datasets import dataset_of, run, tuned_runs
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import rcd_dist
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.export import csv_bytes, runs_table, traces_table
from rcd_dist.report.analysis.scaling import scaling
from rcd_dist.results.folder import ResultsFolder
from rcd_dist.results.joining import join_sweeps
from rcd_dist.storage.location import Location


def joined(*sweeps, **parameters):
    """The sweeps are called A, B and C."""
    parts = [dataset_of(runs, name, **parameters) for name, runs in zip("ABC", sweeps, strict=False)]
    return join_sweeps(parts, ["folder"] * len(parts))


def seeds_of(dataset, column="the solver"):
    return Comparison(dataset).runs.groupby(column)["seed"].agg(sorted).to_dict()


def version(code, seeds, label="a", **values):
    return [run(label, 1, seed, run_id=f"{code}{seed}", **values) for seed in seeds]


def test_joining_fills_in_blanks_and_pads_traces():
    old = dataset_of([run("a", 1, step="long", q=2)], step="text", q="count").drop_vars(["role", "products"])
    new = dataset_of([run("b", 2, residuals=(1, 0.1, 0.01, 0), q="all", products=7)], q="text")
    new.attrs["rcd_dist_version"] = "2"
    for folder, dataset in {"one/out": old, "two/out": new}.items():
        ResultsFolder(Location.of(folder)).write_dataset(dataset)
    both = rcd_dist.load_results(["one/out", "two/out/results.zarr"])
    texts = {name: both[name].values.tolist() for name in ("sweep", "role", "step", "q")}
    assert texts == {
        "sweep": ["one/out", "two/out"],
        "role": ["final"] * 2,
        "step": ["long", ""],
        "q": ["2", "all"],
    }
    np.testing.assert_equal(both["products"].values, [np.nan, 7])
    np.testing.assert_equal(both["trace_iteration"].values, [[0, 1, 2, np.nan], [0, 1, 2, 3]])
    assert (both["seed"].dtype, both.attrs["rcd_dist_version"]) == (np.int64, "1, 2")
    assert rcd_dist.load_results(("one/out", "one/out"))["sweep"].values.tolist() == ["out #1", "out #2"]
    assert rcd_dist.load_results(["one/out"])["sweep"].values.tolist() == ["sweep"]
    with pytest.raises(rcd_dist.InputError, match="list of results is empty"):
        rcd_dist.load_results([])


def test_a_shared_run_counts_once_and_its_finished_copy_wins():
    first = [*version("x", [0]), run("a", None, 1, "pending", run_id="x1")]
    runs = Comparison(joined(first, version("x", [0, 1, 2]))).runs
    assert runs[["the solver", "seed", "sweep", "status"]].to_numpy().tolist() == [
        ["a", seed, sweep, "converged"] for seed, sweep in enumerate("ABB")
    ]


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (version("x", [2], mu=1), {"a": [0, 1, 2]}),
        (version("y", [0], mu=2, matrix="other"), {"a": [0, 0, 1]}),
        (version("x", [1, 2], "renamed", mu=1), {"a": [0, 1, 2]}),
        (version("y", [1, 2], mu=1), {"a [A]": [0, 1], "a [B]": [1, 2]}),
        (version("y", [2], mu=2), {"a [A]": [0, 1], "a [B]": [2]}),
        (version("y", [0], mu=1, tol=1e-3), {"a [A]": [0, 1], "a [B]": [0]}),
        (
            version("y", [0], "a tol=1e-06") + version("z", [0], "a tol=0.001", tol=1e-3),
            {"a [A]": [0, 1], "a [B]": [0, 0]},
        ),
    ],
    ids=["other seeds", "other problem", "other label", "code", "setting", "stop rule", "swept tol"],
)
def test_solvers_are_pooled_only_if_they_are_the_same(second, expected):
    assert seeds_of(joined(version("x", [0, 1], mu=1), second, mu="real")) == expected


@settings(max_examples=8, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from("xy"), st.sets(st.integers(1, 3))), min_size=2, max_size=3))
def test_each_version_has_one_label_and_each_of_its_runs_once(sweeps):
    runs = Comparison(joined(*(version(code, [0, *seeds]) for code, seeds in sweeps))).runs
    expected = {f"{code}{seed}" for code, seeds in sweeps for seed in (0, *seeds)}
    assert sorted(runs["run_id"]) == sorted(expected)
    pairs = set(zip(runs["run_id"].str[0], runs["the solver"], strict=True))
    assert len(pairs) == runs["the solver"].nunique() == len({code for code, _ in sweeps})


def test_a_seed_that_one_sweep_lacks_is_no_failure():
    ax = rcd_dist.plot_profile(joined(version("x", [0]), version("y", [0, 1], "b")), Figure().subplots())
    assert {line.get_label(): line.get_ydata()[-1] for line in ax.lines} == {"a": 1, "b": 1}


def test_one_label_for_other_data_is_two_problems():
    def sweep(data, seeds, **values):
        return [run("a", 1, k, run_id=f"{data}{k}", problem_id=data.format(k), **values) for k in seeds]

    for seeds in ([0], [1]):
        both = joined(sweep("p", [0]), sweep("q", seeds))
        assert seeds_of(both, "the problem") == {"m [A]": [0], "m [B]": seeds}
        assert list(seeds_of(both)) == ["a"]
    per_seed = [sweep("p{}", seeds, generator="g") for seeds in ([0, 1], [1, 2], [3])]
    assert seeds_of(joined(*per_seed, generator="text"), "the problem") == {"m": [0, 1, 2, 3]}


def test_two_problems_with_one_label_share_no_scaling_line():
    def sweep(data, power):
        return [run("a", n**power, matrix=f"m{n}", n=n, run_id=f"{data}{n}", problem_id=data) for n in (2, 4)]

    fits = scaling(Comparison(joined(sweep("p", 1), sweep("q", 2))), "n").fits["exponent"]
    assert fits.to_dict() == pytest.approx({("files [A]", "a"): 1, ("files [B]", "a"): 2})


@pytest.mark.parametrize("name", ["role", "sweep", "tuned", "products", "problem_id", "traceback"])
def test_a_parameter_may_have_a_standard_name(name):
    dataset = dataset_of([run(f"a {name}={value}", value**2) for value in (1, 2)])
    dataset[name] = ("run", [1.0, 2.0], {"description": "a plug-in's own"})
    for results in (dataset, join_sweeps([dataset, dataset_of([run("b", 1, run_id="b")])], "xy")):
        ax = rcd_dist.plot_scaling(results, Figure().subplots(), against=name)
        assert ax.get_legend_handles_labels()[1] == [f"a {name} swept"]
        assert [[1, 1], [2, 4]] in [line.get_xydata().tolist() for line in ax.get_lines()]
    assert runs_table(dataset)[name].tolist() == [1, 2]
    dataset[name] = ("run", np.array(["trial", "other"], object), {"description": ""})
    assert list(seeds_of(dataset)) == [f"a {name}=1", f"a {name}=2"]


@pytest.mark.parametrize(
    "select",
    [
        lambda ds: ds.where(ds.solver == "b", drop=True),
        lambda ds: ds.where(ds.solver == "b"),
        lambda ds: ds.isel(run=[1]),
        lambda ds: ds.isel(run=1),
        lambda ds: ds.set_coords("solver").set_xindex("solver").sel(solver="b"),
        lambda ds: ds.swap_dims(run="run_id").isel(run_id=[1]),
        lambda ds: ds.set_index(run=["solver_label", "seed"]).sel(solver_label="b"),
        lambda ds: ds.isel(run=[1]).transpose("sample", "run").drop_vars(["host", "trace_objective", "role"]),
    ],
)
def test_a_filtered_dataset_is_plotted(select):
    dataset = select(dataset_of([run("a", 1), run("b", 4, 3, residuals=(1, 1e-7))]))
    assert seeds_of(dataset) == {"b": [3]}
    ax = rcd_dist.plot_convergence(dataset, Figure().subplots(), x="iterations")
    [line] = (line for line in ax.lines if line.get_label() == "b")
    assert line.get_xydata() == pytest.approx(np.array([[0, 1], [1, 1e-7]]))


@pytest.mark.parametrize(
    ("select", "message"),
    [
        (lambda ds: ds.where(ds.seed < 0), "check the condition"),
        (lambda ds: ds.where(ds.seed < 0, drop=True), "check the condition"),
        (lambda ds: ds.where(ds.trace_residual < 1), "not by traces"),
        (lambda ds: ds.drop_vars(["seed", "matrix"]), "lacks matrix and seed"),
        (lambda ds: ds.drop_vars("role"), "lacks role"),
        (lambda ds: ds.drop_dims("sample"), "no run has finished with a trace"),
        (lambda ds: ds.where(ds.role == "trial", drop=True), "all these runs are trials"),
        (lambda ds: ds.status, "no dataset with runs"),
    ],
)
def test_a_filter_that_leaves_too_little_is_refused(select, message):
    dataset = dataset_of(tuned_runs([(1, 5, "converged")], 1), mu="real")
    with pytest.raises(rcd_dist.InputError, match=message):
        rcd_dist.plot_convergence(select(dataset))


def test_exported_traces_have_metrics_roles_and_sweeps():
    values = {"residuals": (1, 0), "trace_products": [0, 2], "size": 4, "trace_size": [5, 4]}
    dataset = dataset_of([run("a", 1, **values)], "=1+1", size="real", trace_size="trace")
    table = traces_table(join_sweeps([dataset], ["out"]))[["sweep", "role", "trace_products", "trace_size"]]
    assert csv_bytes(table).decode().split()[1:] == ["'=1+1,final,0.0,5.0", "'=1+1,final,2.0,4.0"]
