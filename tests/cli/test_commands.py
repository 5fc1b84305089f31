import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference
import scipy.io
from cases import EXAMPLES, write_mtx

PATH = EXAMPLES / "path.mtx"


@pytest.mark.slow
def test_solve_says_once_that_it_compiles_and_only_on_a_cold_cache(tmp_path):
    command, environment = (
        [sys.executable, "-m", "rcd_dist", "solve", PATH],
        {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    for expected in (1, 0):
        ended = subprocess.run(
            command, env=os.environ | environment, capture_output=True, text=True, check=True
        )
        assert ended.stderr.count("compiling") == expected


def test_solve_prints_one_json_object(rcd):
    result = rcd("solve", PATH, "--json", "--solver", "2cd", "--set", "step=paper", "--tol", "1e-10")
    found = json.loads(result.out)
    assert result.err == "Read path.mtx as a Matrix Market file, 3 x 3: pattern, symmetric.\n"
    assert (result.status, found["status"], found["n"]) == (0, "converged", 3)
    assert (found["eigenvalue"], found["residual"] <= 1e-10) == (pytest.approx(np.sqrt(2)), True)
    assert found["iterations"] > json.loads(rcd("solve", PATH, "--json").out)["iterations"]


def test_json_has_no_infinity(rcd):
    matrix = write_mtx("m.mtx", "3 3/1/-30/20/1/20/1", "array real symmetric")
    result = rcd("solve", matrix, "--json", "--solver", "dc", "--set", "mu_per_n=0.3", "--seed", 2)
    found = json.loads(result.out, parse_constant=pytest.fail)
    assert (result.status, found["status"], found["objective"]) == (1, "diverged", None)


@pytest.mark.parametrize(
    ("name", "read"), [("x.txt", np.loadtxt), ("x.npy", np.load), ("x.mtx", scipy.io.mmread)]
)
def test_save_x(rcd, name, read):
    assert rcd("solve", PATH, "--tol", "1e-12", "--save-x", name).status == 0
    assert read(name).ravel() == pytest.approx(np.array([1, np.sqrt(2), 1]) / (2 + np.sqrt(2)), abs=1e-11)


def test_save_x_spares_the_input(rcd):
    before = Path(write_mtx("m.mtx", "1 1 0")).read_text()
    assert (rcd("solve", "m.mtx", "--save-x", "./m.mtx").status, Path("m.mtx").read_text()) == (2, before)


def test_not_converging_is_status_1(rcd):
    result = rcd("solve", PATH, "--max-iter", 0)
    assert (result.status, result.out.split()[:2]) == (1, ["status", "max_iter"])
    assert "Not converged" in result.err


def test_the_examples_are_what_their_readme_says(rcd):
    graph = json.loads(rcd("solve", EXAMPLES / "two_components.mtx", "--json").out)
    assert graph["eigenvalue"] == pytest.approx(np.sqrt(5))
    files = EXAMPLES / "beam_stiffness.mtx", EXAMPLES / "beam_mass.mtx"
    beam = rcd("solve", files[0], "--b", files[1], "--json")
    solutions = reference.all_solutions(*(scipy.io.mmread(file).toarray() for file in files))
    assert np.abs(solutions - json.loads(beam.out)["eigenvalue"]).min() < 1e-5
    assert "several solutions" in beam.err


def test_a_reducible_graph_gets_a_warning_unless_the_largest_is_found(rcd):
    graph = EXAMPLES / "two_components.mtx"
    assert [line.split()[0] for line in rcd("solve", graph).err.splitlines()] == ["Read"]
    largest, missed = np.linalg.eigvalsh(scipy.io.mmread(graph).toarray())[-1], set()
    for solver, seed in itertools.product(["auto", "spg"], range(12)):
        ended = rcd("solve", graph, "--solver", solver, "--start", "vertex", "--seed", seed, "--json")
        has_missed = json.loads(ended.out)["eigenvalue"] < largest - 1e-6
        assert ("not the largest" in ended.err) == has_missed
        missed |= {solver} if has_missed else set()
    assert missed == {"spg"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["solve", "absent.mtx"], "no such file"),
        (["solve", "absent.mtx", "--solver", "spq"], "Did you mean 'spg'"),
        (["solve", PATH, "--set", "step"], "KEY=VALUE"),
        (["solve", PATH, "--tol", "-1"], "tol = -1.0"),
        (["solve", PATH, "--symmetrize", "maxx"], "Did you mean 'max'"),
        (["solve", PATH, "--b", PATH], "zero on its diagonal"),
        (["status", "nowhere"], "no results in nowhere"),
        (["export", "nowhere", "x.csv"], "no results in nowhere"),
        (["matrix", "info", "nowhere"], "no matrix store at nowhere"),
        (["matrix", "build", "--n", "0", "--out", "m"], "n = 0"),
        (["matrix", "build", "--n", "2e9", "--p", "100000", "--out", "m"], "Make room"),
    ],
)
def test_bad_input_is_status_2(rcd, words, message):
    result = rcd(*words)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


def test_list_shows_parameters_and_defaults(rcd):
    shown = rcd("list").out
    for text in (
        "2cd:",
        "spg:",
        "eicp:",
        "random_regular:",
        "paper | local | exact; default exact",
        "p (default 10)",
    ):
        assert text in shown
