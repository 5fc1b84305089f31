"""The manual's examples of wrapped libraries and of a metric run, and agree with the built-in solvers."""

import re
from pathlib import Path

import pytest
from cases import ROOT
from threadpoolctl import threadpool_limits

import rcd_dist


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
def test_the_wrapped_libraries(capsys):
    minimiser, lasso, program, wrapper = examples("docs/libraries.md", "python")
    Path("ista.py").write_text(program)
    with threadpool_limits(1):
        exec(minimiser + lasso + wrapper, names := {"__name__": "example"})
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    solvers = ["tnc", "lbfgsb", "1cd", "scikit_lasso", "ista"]
    assert [row[:2] for row in rows] == [[name, "converged"] for name in solvers]
    optima = [rcd_dist.solve(names[name]).objective for name in ["nonnegative"] * 3 + ["lasso"] * 2]
    assert [float(row[2]) for row in rows] == pytest.approx(optima, rel=1e-6)


def test_the_metric(capsys):
    exec(examples("docs/plugins.md", "py")[0], {})
    assert capsys.readouterr().out == "1.0 0.0\n"
