"""The manual's examples run, and its tables name what exists."""

import doctest
import re
import shutil
from pathlib import Path

from cases import EXAMPLES, ROOT

import rcd_dist
from rcd_dist import errors, plugin
from rcd_dist.matrices import loaders
from rcd_dist.matrices.formats.content import NAMES
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.generators.catalogue import GENERATORS
from rcd_dist.problems.catalogue import KINDS
from rcd_dist.results.schema import OUTCOME, WHAT_RAN
from rcd_dist.solvers.catalogue import SOLVERS


def examples(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert found
    return found


def test_the_python_examples(client, capsys, monkeypatch):
    for folder in ("data", "workflows"):
        shutil.copytree(ROOT / folder, folder)
    run = rcd_dist.run
    monkeypatch.setattr(rcd_dist, "run", lambda workflow, out: run(workflow, out, client))
    for code in (
        examples("README.md", "python")
        + examples("docs/results.md", "python")
        + examples("docs/problems.md", "python")
        + examples("docs/reports.md", "python")
    ):
        exec(code, {})
    assert "converged 1.41421356" in capsys.readouterr().out


def test_the_docstring_examples():
    assert doctest.testmod(errors) == (0, 3)
    assert doctest.testmod(loaders) == (0, 17)


def test_the_workflow_example(rcd):
    shutil.copytree(EXAMPLES, "graphs")
    Path("compare.toml").write_text(*examples("docs/sweeps.md", "toml"))
    assert "120 runs" in rcd("run", "compare.toml", "--dry-run").out
    Path("kinds.toml").write_text(*examples("docs/problems.md", "toml"))
    assert "6 runs" in rcd("run", "kinds.toml", "--dry-run").out


def test_every_name_is_documented():
    pages = {"results": WHAT_RAN | OUTCOME, "solvers": dict(SOLVERS), "interface": rcd_dist.__all__}
    pages |= {
        "files": [*ReadOptions.model_fields, *NAMES],
        "problems": dict(KINDS).keys() - {"eicp"},
        "matrices": dict(GENERATORS),
        "plugins": plugin.__all__,
    }
    for page, names in pages.items():
        text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
        assert [name for name in names if not re.search(f"[`.]{name}[`(]", text)] == []
