import csv
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browser import chromium
from cases import ROOT
from datasets import run, stored
from PIL import Image
from selenium.webdriver.common.by import By

import rcd_dist
from rcd_dist.report.analysis.export import csv_bytes
from rcd_dist.report.sections.latex import Layout, latex_table

NASTY = '=<img src=x onerror=alert(1)></script>$\\bad{$ %_&#^~ [é中"\x1b[31m'
SHOWN = NASTY.replace("\x1b", "\\x1b")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Of an unfinished sweep, in which every name is nasty."""
    runs = [
        run(solver, (1 + seed) * time, seed, matrix=NASTY + size * "x", n=10 * size, eigenvalue=2 + seed % 2)
        for solver, time in (("_fast", 0.5), (NASTY, 7))
        for size in (1, 2)
        for seed in range(140)
    ]
    runs += [run("bad", None, 0, "failed", message=NASTY), run("bad", None, 1, "pending")]
    runs += [run("bad", 1e-4, 2, "diverged", NASTY + "xx", (1, float("inf")), n=20, message="it rose")]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("report"))
        return Path(rcd_dist.write_report(stored(runs, NASTY), plots=1)).absolute().parent


def rows_of(file):
    return list(csv.DictReader(io.StringIO(file.read_bytes().decode(), newline="")))


@pytest.mark.slow
def test_the_page_in_a_browser_with_no_network(report):
    def column(name):
        place = [heading.text for heading in headings].index(name)
        script = "return [...arguments[0].tBodies[0].rows].map(row => row.cells[arguments[1]].textContent)"
        return browser.execute_script(script, table, place)

    with chromium() as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        browser.get((report / "index.html").as_uri())
        assert browser.find_element(By.TAG_NAME, "h1").text == SHOWN
        opening = browser.find_element(By.TAG_NAME, "section").text
        assert "_fast reached the tolerance first on 2 of 3 problems" in opening
        assert "1 pending" in opening
        assert "unfinished" in browser.find_element(By.ID, "standings").text
        assert SHOWN in browser.find_element(By.ID, "failures-table").text

        table = browser.find_element(By.ID, "runs-table")
        headings = table.find_elements(By.TAG_NAME, "th")
        times = sorted(float(row["Seconds"]) for row in rows_of(report / "tables/runs.csv") if row["Seconds"])
        for expected in (times[:500], times[::-1][:500]):
            headings[4].click()
            assert list(map(float, column("Seconds"))) == expected
        browser.find_element(By.XPATH, "//section[@id='runs']//button[.='Next']").click()
        assert column("Seconds")[-3:] == ["0.0001", "", ""]
        browser.find_element(By.CSS_SELECTOR, "#runs input").send_keys("DIVERGED")
        assert column("Problem") == [f"{SHOWN}xx"]

        widths = browser.execute_script("return [...document.images].map(image => image.naturalWidth)")
        assert widths == [1300] * 5
        assert browser.get_log("browser") == []
        links = browser.find_elements(By.CSS_SELECTOR, "a.file")
        linked = {report / link.get_dom_attribute("href") for link in links}
    assert linked == set(report.glob("*/*"))


@pytest.mark.slow
def test_every_figure_and_table_is_a_file_in_two_formats(report):
    figures, tables = sorted(report.glob("figures/*.png")), sorted(report.glob("tables/*.csv"))
    names = ["convergence", "data-profile", "profile", "scaling", "solutions"]
    assert [file.stem.partition("-1-")[0] for file in figures] == names
    for file in figures:
        assert file.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        red, _, blue = np.moveaxis(np.asarray(Image.open(file).convert("RGB"), int), 2, 0)
        assert (blue - red > 100).sum() > 100, "the first solver is drawn, in blue"
    assert [file.stem for file in tables] == sorted(file.stem for file in report.glob("tables/*.tex"))
    cells = {cell for file in tables for row in rows_of(file) for cell in row.values()}
    assert f"'{SHOWN}" in cells
    assert not any(cell.startswith("=") or "\x1b" in cell for cell in cells)


def test_a_carriage_return_starts_no_row():
    table = pd.DataFrame({"name": ["a\r=1+1"]})
    Path("table.csv").write_bytes(csv_bytes(table))
    assert rows_of(Path("table.csv")) == [{"name": "a\r=1+1"}]


@pytest.mark.slow
def test_the_latex_compiles_alone_and_inside_a_document(report):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not on the path; see CONTRIBUTING.md")
    letters = [["".join(map(chr, range(start, start + 16)))] for start in range(0, 0x250, 16)]
    Path("letters.tex").write_text(latex_table("[x]", Layout([], ["*"]), [*letters, ["[a]"], ["*"]], [False]))
    inputs = "".join(rf"\input{{{file}}}" for file in ["letters", *report.glob("tables/*.tex")])
    Path("paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{inputs}\end{{document}}")
    for file in ("paper.tex", report / "tables/failures.tex", report / "tables/runs.tex"):
        words = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", file]
        done = subprocess.run(words, capture_output=True, text=True, errors="replace")
        assert (done.returncode, "Output written" in done.stdout) == (0, True), done.stdout[-1500:]
    assert "Overfull" not in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "lead"),
    [("pending", "No run has finished yet"), ("failed", "No solver reached"), ("converged", "a reached the")],
)
def test_a_sweep_with_little_to_show(rcd, status, lead):
    result = rcd("report", stored([run("a", 0, status=status, residuals=(0,))]))
    assert (result.status, result.out) == (0, "out/report/index.html\n")
    assert lead in Path("out/report/index.html").read_text()


def test_a_new_report_removes_only_its_own_old_files(rcd):
    assert "no results in nowhere" in rcd("report", "nowhere").err
    rcd("report", stored([run("a", None, status="failed")]))
    Path("out/report/tables/mine.csv").write_text("kept")
    rcd("report", stored([run("a", None, status="pending")]))
    names = {file.stem for file in Path("out/report/tables").iterdir()}
    assert names == {"mine", "provenance", "runs", "standings"}
    Path("out/report/index.html").write_text("my page")
    assert "would be lost" in rcd("report", "out").err


def test_the_papers_table_and_figures(client):
    sizes = {
        "table1": ("[5_000, 20_000,", "[5_000] #"),
        "figure1": ("500_000", "500"),
        "figure2": ("20_000", "900"),
    }
    for name, (full, small) in sizes.items():
        text = (ROOT / f"workflows/{name}.toml").read_text()
        assert full in text
        text = text.replace(full, small).replace("seeds = 5", "seeds = 1").replace("exclusive = true", "")
        Path(f"{name}.toml").write_text(text.replace("50, 100, 200, 500", "50"))
        rcd_dist.run(f"{name}.toml", name, client)
        rcd_dist.write_report(name, plots=0)
    assert [str(file) for file in sorted(Path().glob("*/report/figures/*.pdf"))] == [
        f"figure{k}/report/figures/figure{k}.pdf" for k in (1, 2)
    ]
    table = {row["Method"]: row for row in rows_of(Path("table1/report/tables/table1.csv"))}
    published = {method: float(row["Paper's iterations"] or 0) for method, row in table.items()}
    assert published == {
        "2-CD": 56,
        "DC 0.01n": 1,
        "DC 1n": 2,
        "DC 1.43n": 0,
        "DC 1.45n": 0,
        "DC 2n": 18,
        "DC 50n": 492,
    }
    assert (table["DC 1n"]["Status"], float(table["DC 1n"]["F/F*"])) == (
        "diverged",
        pytest.approx(0.88, abs=0.01),
    )
    assert float(table["DC 1n"]["Paper's F/F*"]) == pytest.approx(82.28 / 105.21)
