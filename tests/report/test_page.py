"""The top of the report's page, and reports that go into a folder of the user's choice."""

import re
from base64 import b64decode
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from browser import ReportPage, chromium, explorer_data
from datasets import dataset_of, run, stored
from matplotlib.colors import to_hex
from matplotlib.image import imread

import rcd_dist
from rcd_dist.report.page import explorer

MARKUP = "</script><img src=x onerror=alert(1)>"
NAMES = [MARKUP, "$$x$$", "@x {a}", "__proto__"]
METRIC = "$$y$$"


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        opened.set_network_conditions(offline=True, latency=0, throughput=0)
        yield opened


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """The solver NAMES[k] takes 2**k seconds on MARKUP. On `crowded`, 30 others run."""
    runs = [
        run(name, 2**k, matrix=MARKUP, n=20, residuals=(1, 10.0 ** -(k + 1), 1e-7))
        for k, name in enumerate(NAMES)
    ]
    runs += [run(f"solver {k} {'long ' * k}", 1 + k, matrix="crowded") for k in range(30)]
    runs += [run(MARKUP, None, 0, "failed", "broken", message="no", traceback=f"line 1\n{MARKUP}")]
    dataset = dataset_of(runs)
    dataset[METRIC] = dataset["residual"]
    dataset[f"trace_{METRIC}"] = dataset["trace_iteration"] - 1
    return Path(rcd_dist.write_report(dataset, plots=0, to=tmp_path_factory.mktemp("page"))).as_uri()


@pytest.fixture
def page(browser, url):
    yield ReportPage(browser, url)
    assert browser.get_log("browser") == []


@pytest.mark.slow
@pytest.mark.parametrize("size", [(1366, 768), (1440, 900), (1366, 640)])
def test_the_sentence_the_plot_and_the_ranking_are_on_the_first_screen(page, size):
    page.resize(*size)
    page.choose(problem="crowded")
    assert len(page.curves()) == 14
    for selector, least_height in (
        (".lead", 20),
        ("#plot .bk-Figure", 350),
        ("#ranking", 350),
        ("#ranking-note", 10),
    ):
        box = page.find(selector).rect
        assert box["height"] >= least_height
        assert box["x"] + box["width"] <= size[0]
        assert box["y"] + box["height"] <= size[1]
    assert page.texts("h2")[-1] == "Runs"


@pytest.mark.slow
def test_the_reader_chooses_the_problem_the_axes_and_the_solvers(page):
    assert [curve[-1] for curve in page.curves()] == [[2**k, pytest.approx(1e-7)] for k in range(4)]
    assert page.texts("#ranking td:nth-child(4)") == ["fastest", *(f"{k}\xd7" for k in (2, 4, 8))]
    page.find("#all-solvers").click()
    assert page.texts("#empty") == ["Tick a solver in the ranking."]
    page.find("#solver-2").click()
    page.choose(x="iterations", y="objective")
    assert page.point_at(1, -0.999) == [NAMES[2], "Objective: -0.999", "Iterations: 1"]
    page.find("[name=yLog]").click()
    assert (page.curves(), page.texts("#empty")) == ([], ["No value is above 0. Untick log to see them."])
    page.choose(x="residual", y=METRIC)
    assert {y for _, y in page.curves()[0]} == {-1, 0, 1}
    page.find("[name=yLog]").click()
    assert {y for _, y in page.curves()[0]} == {1}
    assert "leaves out values of 0 or less" in page.texts("#plot-note")[0]
    page.choose(problem="broken")
    assert page.texts("#ranking td")[:3] == [MARKUP, "0/1", "1 failed"]
    assert page.texts("#empty") == ["No run on this problem has a curve to show."]


@pytest.mark.slow
def test_long_names_are_shown_whole(page):
    page.choose(problem="crowded")
    sizes = "[e.scrollWidth - e.clientWidth, e.scrollHeight - e.clientHeight]"
    script = f"return [...document.querySelectorAll('#ranking td:first-child *')].flatMap(e => {sizes})"
    assert max(page.browser.execute_script(script)) <= 1


@pytest.mark.slow
def test_going_back_keeps_the_choices(page):
    page.choose(problem="crowded", x="iterations")
    page.find("#all-solvers").click()
    ticked = page.texts("#ranking tr:has(:checked) td:first-child")
    page.browser.get("about:blank")
    page.browser.back()
    assert [page.find(f"[name={name}]").get_attribute("value") for name in ("problem", "x")] == [
        "crowded",
        "iterations",
    ]
    assert page.texts("#ranking tr:has(:checked) td:first-child") == ticked


@pytest.mark.slow
def test_the_saved_picture_has_a_legend(page):
    curves = page.curves()
    picture = b64decode(
        page.browser.execute_script("return pictureWithLegend().toDataURL()").partition(",")[2]
    )
    legend = imread(BytesIO(picture))[-20 * len(curves) :, 20:54, :3]
    colours = {to_hex(pixel) for pixel in legend.reshape(-1, 3)}
    assert colours >= set(page.browser.execute_script("return drawn.map(line => line.colour.toLowerCase())"))
    assert len(curves) == 4


def test_each_tolerance_has_its_own_curves():
    runs = [run("a", 1, tol=1e-2, residuals=(1, 1e-3)), run("a", 2, tol=1e-6, residuals=(1, 1e-3, 1e-7))]
    data = explorer_data(Path(rcd_dist.write_report(dataset_of(runs), plots=0, to="report")).read_text())
    ends = {
        own["label"]: [
            np.frombuffer(b64decode(curve["residual"]))[-1] for _, curve in data["curves"][own["curves"]]
        ]
        for own in data["problems"]
    }
    assert sorted(ends.values()) == [[pytest.approx(1e-7)], [pytest.approx(1e-3)]]


@pytest.mark.slow
def test_names_stay_text(page):
    assert page.texts("#ranking td:first-child") == NAMES
    assert page.find("[name=problem] option:checked").text == MARKUP
    page.choose(y=METRIC)
    for k, name in enumerate(NAMES):
        assert page.point_at(2**k, 1)[:2] == [name, f"{METRIC}: 1"]
    assert page.texts("#failures pre") == [f"line 1\n{MARKUP}"]
    requests = "return [document.images.length, performance.getEntriesByType('resource').length]"
    assert page.browser.execute_script(requests) == [0, 0]


def test_a_large_sweep_has_fewer_and_thinner_curves_but_every_ranking(monkeypatch):
    monkeypatch.setattr("rcd_dist.report.page.rendering.MOST_CURVES", 50)
    monkeypatch.setattr(explorer, "MOST_VALUES", 500)
    residuals = np.geomspace(1, 1e-7, 100).tolist()
    runs = [run(name, 1, matrix=f"m{k}", residuals=residuals) for k in range(20) for name in "ab"]
    data = explorer_data(Path(rcd_dist.write_report(dataset_of(runs), plots=0, to="report")).read_text())
    assert [len(problem["ranking"]) for problem in data["problems"]] == [2] * 20
    assert sum("5 of 20 problems" in problem.get("whyEmpty", "") for problem in data["problems"]) == 15
    curves = [curve for problem in data["curves"] for _, curve in problem]
    assert sum(len(text) for curve in curves for text in curve.values()) < 500 * 11


def test_one_report_of_several_sweeps(rcd):
    for name, seconds in (("a", 1), ("b", 3)):
        Path(stored([run(name, seconds, run_id=name)], name)).rename(name)
    refused = rcd("report", "a", "b")
    assert (refused.status, "--to DIR" in refused.err) == (2, True)
    assert rcd("report", "a", "b", "--to", "both", "--plots", 0).out == "both/index.html\n"
    assert "a reached the tolerance first" in Path("both/index.html").read_text()
    assert not list(Path().glob("*/report"))


def test_a_report_of_a_selection_leaves_the_folders_own_files():
    dataset = dataset_of([run("a", 1), run("b", 3), run("c", 9)])
    with pytest.raises(rcd_dist.InputError, match="to="):
        rcd_dist.write_report(dataset)
    Path("notes.txt").write_text("mine")
    selection = dataset.where(dataset["solver"] != "a", drop=True)
    page = Path(rcd_dist.write_report(selection, plots=0, to="."))
    assert "b reached the tolerance first" in page.read_text()
    page.write_text("mine")
    for folder, cause in ((".", "would be lost"), ("notes.txt", "cannot write notes.txt")):
        with pytest.raises(rcd_dist.InputError, match=cause):
            rcd_dist.write_report(dataset, plots=0, to=folder)
    assert page.read_text() == Path("notes.txt").read_text() == "mine"


def test_trials_are_counted_and_their_failures_listed():
    runs = [run("a", 1), run("a", 2, role="trial"), run("a", None, 0, "failed", role="trial", message="no")]
    runs += [run("a", 3, status="max_iter", role="trial")]
    text = Path(rcd_dist.write_report(dataset_of(runs), plots=0, to="report")).read_text()
    assert re.findall(r"</i>(\d \w+)</span>", text) == ["2 converged", "1 failed", "1 max_iter"]
    assert Path("report/tables/failures.csv").read_text().splitlines()[1:] == ["failed,m,a (trial),0,no"]
    with pytest.raises(rcd_dist.InputError, match="all trials"):
        rcd_dist.write_report(dataset_of(runs[1:]), to="report")
