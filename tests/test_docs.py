"""The manual's examples run, and its tables name what exists."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest
from cases import EXAMPLES, ROOT

import rcd_dist
from rcd_dist import plugin
from rcd_dist.matrices.formats.catalogue import FORMATS
from rcd_dist.matrices.formats.options import ReadOptions
from rcd_dist.matrices.generators.catalogue import GENERATORS
from rcd_dist.problems.catalogue import KINDS
from rcd_dist.problems.tags import CAPABILITIES, CLASSES
from rcd_dist.results.schema import INPUT_VARIABLES, OUTCOME_VARIABLES
from rcd_dist.solvers.catalogue import SOLVERS
from rcd_dist.solvers.stop import StopRules
from rcd_dist.sweep.planning.tables import TOP_KEYS

with_tables = runpy.run_path(str(ROOT / "docs/_ext/generated.py"))["with_tables"]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def code_blocks(page):
    """The language and the text of each fenced block, in order."""
    return re.findall(r"^```(\S+)\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def examples(page, language):
    found = [code for own, code in code_blocks(page) if own == language]
    assert found
    return found


def comparable_lines(output):
    """The lines of some output, without their times or the spacing that depends on them."""
    output = re.sub(r"(converged +[\d,]+) +\S+", r"\1", output)  # The seconds follow the iterations.
    lines = (" ".join(line.strip("─").split()) for line in output.splitlines())
    return [line for line in lines if line not in ("", "...")]


def test_the_tutorial(client, rcd, capsys):
    installation, *steps, _ = code_blocks("docs/tutorial.md")  # test_scripts.py runs the last.
    assert "pip install ." in installation[1]
    workflow, printed = Path("tutorial.toml"), ""
    quicker = {"run": ["--scheduler", client.scheduler.address], "report": ["--plots", 1]}
    for language, code in steps:
        if language == "python":
            exec(code, {})
            printed = capsys.readouterr().out
        elif language == "sh":
            program, *words = code.split()
            ended = rcd(*words, *quicker.get(words[0], []))
            assert (program, ended.status) == ("rcd", 0), ended.err
            printed = ended.err + ended.out
        elif language == "toml" and workflow.exists():
            workflow.write_text(re.sub("^A = .*\n", code, workflow.read_text(), flags=re.MULTILINE))
        elif language == "toml":
            workflow.write_text(code)
        else:
            shown = comparable_lines(code)
            assert [line for line in comparable_lines(printed) if line in shown] == shown
    for picture in ("convergence-*-n-10000-*.pdf", "scaling-*-n-random-*.pdf"):
        assert list(Path("results/tutorial/report/figures").glob(picture))


def test_the_examples_with_own_files(rcd, capsys):
    page = "docs/own-data.md"
    edges, summary = examples(page, "text")
    Path("friends.csv").write_text(edges)
    Path("houses.csv").write_text("rooms,area,price\n2,50,100\n3,80,150\n4,90,190\n")
    for command in examples(page, "sh"):
        ended = rcd(*command.split()[1:])
        assert ended.status == 0, ended.err
        assert "2.170086" in ended.out or "solve" not in command
    assert comparable_lines(summary)[0] in " ".join(rcd("solve", "friends.csv").err.split())
    for code in examples(page, "python"):
        exec(code, {})
    assert capsys.readouterr().out.startswith("cat\n")
    Path("houses.toml").write_text(examples(page, "toml")[-1])
    assert rcd("run", "houses.toml", "--dry-run").status == 0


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
        + examples("docs/solvers.md", "python")
        + examples("docs/functions.md", "python")
        + ["\n".join(examples(f"docs/{page}.md", "python")) for page in ("scripts", "coordinate-methods")]
    ):
        exec(code, {})
    assert "converged 1.41421356" in capsys.readouterr().out


def test_the_guide_to_nonsymmetric_problems(rcd, capsys):
    page = "docs/nonsymmetric.md"
    exec("\n".join(examples(page, "python")), {})
    assert capsys.readouterr().out == "".join(examples(page, "text"))
    Path("seeds.toml").write_text(*examples(page, "toml"))
    assert "200 runs" in rcd("run", "seeds.toml", "--dry-run").out


def test_the_workflow_example(rcd):
    shutil.copytree(EXAMPLES, "graphs")
    compare, tuning = examples("docs/sweeps.md", "toml")
    Path("compare.toml").write_text(compare)
    assert "120 runs" in rcd("run", "compare.toml", "--dry-run").out
    Path("tuning.toml").write_text(tuning)
    for tuned, trials in (("tuning.toml", 40), (ROOT / "workflows/tuned.toml", 80)):
        assert f"up to {trials} trials" in rcd("run", tuned, "--dry-run").out
    Path("kinds.toml").write_text(*examples("docs/problems.md", "toml"))
    assert "6 runs" in rcd("run", "kinds.toml", "--dry-run").out
    Path("cutest.toml").write_text(*examples("docs/functions.md", "toml"))
    assert "NCVXBQP3, cutest n=1000" in rcd("run", "cutest.toml", "--dry-run").out


def test_every_name_is_documented():
    pages = {
        "results": INPUT_VARIABLES | OUTCOME_VARIABLES,
        "workflow": [*dict(SOLVERS), *dict(KINDS), *dict(GENERATORS), *TOP_KEYS, *StopRules.model_fields],
        "interface": rcd_dist.__all__,
        "files": [*ReadOptions.model_fields, *FORMATS],
        "plugins": [*plugin.__all__, *CLASSES, *CAPABILITIES],
    }
    for page, names in pages.items():
        text = with_tables(text_of(f"docs/{page}.md"))
        assert [name for name in names if not re.search(rf"[`.]\[*{name}]*[`(]", text)] == []


def test_every_solver_kind_and_generator_is_described():
    """A generated row is not enough: a solver needs a section, and the others a formula or a sentence."""
    solvers, problems = text_of("docs/solvers.md"), text_of("docs/problems.md")
    assert [name for name, _ in SOLVERS if f"\n### `{name}`\n" not in solvers] == []
    names = [*dict(KINDS), *dict(GENERATORS)]
    assert [name for name in names if not re.search(f"`{name}`|^{name} ", problems, re.MULTILINE)] == []


def test_the_generated_tables_have_their_descriptions():
    entries = [entry for catalogue in (SOLVERS, KINDS, GENERATORS) for _, entry in catalogue]
    assert [entry for entry in entries if not entry.__doc__] == []
    for model in [*(getattr(entry, "parameters", entry) for entry in entries), StopRules, ReadOptions]:
        assert [key for key, field in model.model_fields.items() if not field.description] == [], model


def test_links_to_the_manual_lead_somewhere():
    """`make docs` checks only the links within the manual."""
    for page in ("README.md", "CONTRIBUTING.md", "data/README.md"):
        for target, anchor in re.findall(r"(docs/[\w-]+\.md)#?([\w-]*)", text_of(page)):
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert anchor in ("", *anchors), (page, target)


def test_every_command_and_flag_is_documented(rcd):
    page, commands = with_tables(text_of("docs/interface.md")), ["rcd"]
    for command in commands:  # The list grows by the subcommands that each help text names.
        usage, _, subcommands = rcd(*command.split()[1:], "--help").out.partition("Commands:")
        commands += [f"{command} {name}" for name in re.findall(r"^  (\w+)", subcommands, re.MULTILINE)]
        flags = re.findall(r"(?:^  |/ )(--[a-z-]+)", usage, re.MULTILINE)
        assert [name for name in (command, *flags) if not re.search(f"[` ]{name}[` ]", page)] == []
    assert "rcd matrix verify" in commands


def test_the_plugins_of_the_guide_keep_the_contract(monkeypatch):
    solver, _, equation = examples("docs/plugins.md", "python")
    Path("my_solver.py").write_text(solver)
    Path("my_equation.py").write_text(equation)
    monkeypatch.syspath_prepend(Path.cwd())
    exec(examples("docs/plugins.md", "py")[-1], names := {})
    for name in ("my_solver", "my_equation"):
        del sys.modules[name]
    result = rcd_dist.solve(names["Cosines"](n=2).build(), names["Picard"], tol=1e-12)
    assert result.metrics["mean"] == pytest.approx((1 + 0.7390851332151607) / 2)
