"""Gaps to known optima, times to reach them, and data profiles, on numbers worked out by hand."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browser import chromium
from datasets import dataset_of, run
from matplotlib.figure import Figure
from selenium.webdriver.common.by import By

import rcd_dist
from rcd_dist.cli.results import show_results
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.references import referenced, warnings
from rcd_dist.report.sections.references import reference_section
from rcd_dist.report.sections.standings import headline
from rcd_dist.results.joining import join_sweeps

INF = np.inf


def descent(solver, objectives, seed=0, reference=-100, step=1, **values):
    """A run with a sample every `step` seconds and every 10 products."""
    count = len(objectives)
    own = {"kind": "box_qp", "eigenvalue": None, "objective": objectives[-1], "objective_error": 0}
    own |= {"trace_objective": list(objectives), "trace_products": [10 * k for k in range(count)]}
    return run(solver, step * (count - 1), seed, residuals=[1] * count, reference=reference) | own | values


def without_result(solver, seed, status):
    return run(solver, None, seed, status, kind="box_qp", reference=-100)


RUNS = [
    *(descent("hasty", [0, -90], seed, step=0.01) for seed in range(4)),
    descent("patient", [0, -100, -100], 0, status="timeout"),
    descent("patient", [0, -50, -99.99995, -99.99995], 1),
    descent("patient", [0, -50, -60, -70, -100], 2),
    without_result("patient", 3, "failed"),
    without_result("patient", 4, "pending"),
    descent("patient", [0, -200], 1000, role="trial"),
    descent("hasty", [5, 1e-7], reference=0, matrix="zero", step=0.01),
    descent("patient", [5, 0.5], reference=0, matrix="zero"),
]


def test_the_tables_and_the_lead_by_hand():
    comparison = Comparison(dataset_of(RUNS))
    [section] = reference_section(comparison, 0)
    solvers, problems = (table.frame.to_numpy().tolist() for table in section.parts)
    assert problems == [
        ["m", "patient", "objective", -100, 0, pytest.approx(2.5e-7), 4, 0.75, 1.75, 3, INF],
        ["m", "hasty", "objective", -100, 0.1, 0.1, 4, 0, INF, INF, INF],
        ["zero", "hasty", "objective", 0, 1e-7, 1e-7, 1, 1, 0.01, 0.01, 0.01],
        ["zero", "patient", "objective", 0, 0.5, 0.5, 1, 0, INF, INF, INF],
    ]
    assert solvers == [
        ["patient", 2, 1, 5, 3, 0.6, pytest.approx(5e-7), 4],
        ["hasty", 2, 1, 5, 1, 0.2, 0.1, INF],
    ]
    assert section.warnings == []
    lead = headline(comparison, ()).lead
    assert lead == "patient reached the reference most often, in 3 of 5 runs; hasty in 1 of 5 runs."


def test_each_kind_is_compared_by_its_published_quantity():
    clique = {"kind": "max_clique", "clique_size": 4, "trace_clique_size": [2, 4, 4]}
    dense = {"kind": "densest_subgraph", "edges": 9, "trace_edges": [2, 4, 9]}
    eicp = {"kind": "eicp", "eigenvalue": 3, "shift": 1}
    cases = [(clique, 4), (clique, 5), (clique, -0.875), (dense, 9), (dense, 6), (eicp, 3), (eicp, 4)]
    runs = [
        descent("s", -np.log([2, 4, 4]) if own is eicp else [0, -0.5, -0.875], 0, known, matrix=str(k), **own)
        for k, (own, known) in enumerate(cases)
    ]
    metrics = {"clique_size": "real", "trace_clique_size": "trace", "edges": "real", "trace_edges": "trace"}
    found = referenced(Comparison(dataset_of(runs, **metrics)))
    assert found["relative gap"].tolist() == [0, 0.2, 0, 0, -0.5, 0, 0.25]
    assert found["time to target"].tolist() == [1, INF, 2, 2, 2, 1, INF]
    [warning] = warnings(found, 5)
    assert warning.startswith(f"s beat the reference of 4, 6, with the edges 9 (run {4:024x}). Check")


def test_the_terminal_flags_a_wrong_sign(capsys):
    show_results(dataset_of([descent("a", [0, -97], reference=100), *RUNS[-2:]]))
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "hasty 1.0e-07 1.0e-07 1/1 0.01 0.01 0.01" in lines
    assert "patient 0/1 0/1 5.0e-01 inf" in lines
    assert f"reference of m, 100, with the objective -97 (run {0:024x})" in lines[-1]
    assert "the sign is the likely cause" in lines[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("runs", "lead"),
    [
        ([without_result(solver, 0, "pending") for solver in "ab"], "No run has finished yet."),
        ([without_result(solver, 0, "failed") for solver in "ab"], "No run reached the reference."),
        (
            [descent("a", [0, -1]), descent("b", [0, -2], step=9)],
            "No run reached the reference. b has the smallest median gap.",
        ),
        (
            [descent("a", [0, -90, -100]), descent("b", [0, -50, -100], step=9)],
            "a and b reached the reference in every run. a reached the tolerance first on 1 of 1 problem.",
        ),
        (
            [descent("a", [0, -101], status="timeout"), descent("b", [0, INF], status="diverged")],
            "Results beat the reference on 1 problem. a reached the reference most often, in 1 of 1 run; b "
            "in 0 of 1 run.",
        ),
    ],
)
def test_the_lead(runs, lead):
    page = Path(rcd_dist.write_report(dataset_of(runs), plots=1, to="report"))
    assert f'<p class="lead">{lead}</p>' in page.read_text(encoding="utf-8")


def test_a_solver_that_fits_one_problem_does_not_lead_by_solving_it():
    wide = [descent("wide", [0, end], matrix=name) for name, end in zip("xyz", (-100, -100, -1), strict=True)]
    lead = headline(Comparison(dataset_of([descent("narrow", [0, -100]), *wide])), ()).lead
    assert lead == "wide reached the reference most often, in 2 of 3 runs; narrow in 1 of 1 run."


def joined(*datasets):
    return join_sweeps(datasets, "abc"[: len(datasets)])


@pytest.mark.slow
def test_sweeps_share_their_references_and_the_last_decides():
    none, wrong, right = (dataset_of([descent("a", [0, -100], reference=own)]) for own in (None, -90, -100))
    assert referenced(Comparison(joined(none, right)))["relative gap"].tolist() == [0]
    [warning] = warnings(referenced(Comparison(joined(wrong, right))), 5)
    assert "different references for 1 problem" in warning


@pytest.mark.parametrize(
    ("kinds", "renamed"),
    [
        ({"reference": "real"}, "reference_parameter"),
        ({"reference": "real", "trace_reference": "trace"}, "reference_metric"),
    ],
)
def test_a_plugins_reference_is_no_optimum_in_joined_sweeps(kinds, renamed):
    own = dataset_of([descent("a", [0, -1], reference=7, matrix="other")], **kinds)
    plain = joined(dataset_of([descent("a", [0, -1], reference=None)]), own)
    np.testing.assert_array_equal(plain["reference"], [np.nan, 7])
    assert Comparison(plain).runs["the reference"].isna().all()
    mixed = joined(own, dataset_of(RUNS[:1]))
    np.testing.assert_array_equal([mixed["reference"], mixed[renamed]], [[np.nan, -100], [7, np.nan]])


def data_profile(runs, **options):
    """The x axis's label, and each solver's share at the budgets where it rises."""
    ax = rcd_dist.plot_data_profile(dataset_of(runs), Figure().subplots(), **options)
    return ax.get_xlabel(), {line.get_label(): line.get_xydata()[1:-1].tolist() for line in ax.get_lines()}


def test_a_data_profile_by_hand():
    label, lines = data_profile(RUNS, tau=0.35)  # The thresholds are -65 and 1.75.
    assert (label[:15], lines) == (
        "Matrix products",
        {"hasty": [[10, 1]], "patient": [[10, 0.4], [20, 0.6], [30, 0.8]]},
    )
    assert data_profile(RUNS)[1] == {"hasty": [[10, 0.2]], "patient": [[10, 0.2], [20, 0.4], [40, 0.6]]}


@pytest.mark.slow
def test_a_data_profile_without_references_or_products():
    runs = [descent("a", [0, -5, -9], reference=None), descent("b", [0, -10], reference=None, step=7)]
    runs[1]["trace_products"] = []
    label, lines = data_profile(runs, tau=0.2)
    assert (label[:11], lines) == ("Solver time", {"a": [[2, 1]], "b": [[7, 1]]})
    assert data_profile(runs, tau=0.05, measure="products")[1] == {"a": []}
    with pytest.raises(rcd_dist.InputError, match="between 0 and 1"):
        data_profile(runs, tau=1)


@pytest.mark.slow
def test_the_time_to_target_figure():
    [section] = reference_section(Comparison(dataset_of(RUNS)), 1)
    section.parts[1].panels[0][0](ax := Figure().subplots())
    lines = {line.get_label(): line.get_xydata()[1:-1].tolist() for line in ax.get_lines()}
    assert lines == {"hasty": [[0.01, 0.2]], "patient": [[1, 0.2], [2, 0.4], [4, 0.6]]}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    runs = [*RUNS, descent("=<b>$50%", [0, -101], matrix="small", n=2)]
    return Path(rcd_dist.write_report(dataset_of(runs), plots=1, to=tmp_path_factory.mktemp("report"))).parent


@pytest.mark.slow
def test_the_page_opens_with_who_reached_and_who_beat_the_reference(report):
    with chromium() as browser:
        browser.get((report / "index.html").as_uri())
        assert browser.find_element(By.CLASS_NAME, "warning").text.startswith("=<b>$50% beat the reference")
        rows = [row.text.split()[:2] for row in browser.find_elements(By.CSS_SELECTOR, "#ranking tbody tr")]
        assert rows == [["patient", "3/4"], ["hasty", "0/4"]]
        leaders = browser.find_elements(By.CSS_SELECTOR, "#ranking .first")
        assert [row.text.split()[0] for row in leaders] == ["patient"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_files(report):
    beaten = pd.read_csv(report / "tables/reference-beaten.csv")
    assert beaten[["Solver", "Reference", "Result"]].to_numpy().tolist() == [["'=<b>$50%", -100, -101]]
    for name in ("time-to-target", "data-profile"):
        assert (report / f"figures/{name}-1-box-qp.pdf").read_bytes().startswith(b"%PDF")
    for name in ("beaten", "solvers", "problems"):
        command = ["pdflatex", "-halt-on-error", report / f"tables/reference-{name}.tex"]
        assert subprocess.run(command, capture_output=True).returncode == 0
