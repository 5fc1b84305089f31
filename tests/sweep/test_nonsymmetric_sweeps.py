"""Matrices that are not symmetric, from their files through the stores to the report."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from cases import plan_of, run_in_process
from reference import all_solutions, residual

import rcd_dist
from rcd_dist import InputError, load_matrix
from rcd_dist.matrices.generators.nonsymmetric import RandomNonsymmetric
from rcd_dist.plugin import Generator
from rcd_dist.problems.inputs.sparse import to_scipy
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.analysis.local_solutions import runs_with_distinct_solutions
from rcd_dist.report.analysis.solve_results import as_dataset

NINE = np.array([[5.0, -8, 2], [-4, 9, 1], [-6, -1, 13]])


def test_an_edge_from_i_to_j_is_in_row_i():
    Path("cycle.csv").write_text("source,target,weight\na,b,1\nb,c,2\nc,a,4\n")
    expected = [[0, 1, 0], [0, 0, 2], [4, 0, 0]]
    assert load_matrix("cycle.csv", symmetrize="none").toarray().tolist() == expected
    graph = nx.from_numpy_array(np.array(expected), create_using=nx.DiGraph)
    assert rcd_dist.EiCP(graph, symmetrize="none").to_scipy()[0].toarray().tolist() == expected


@pytest.mark.parametrize("text", ["% sym unweighted\n1 2\n2 3\n", "p edge 3 2\ne 1 2\ne 2 3\n"])
def test_a_graph_that_says_it_is_undirected_stays_so(text):
    Path("graph").write_text(text)
    assert load_matrix("graph", symmetrize="none").toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize("matrix", [NINE, NINE[:2, :2], np.arange(16.0).reshape(4, 4), NINE / 7])
def test_a_square_array_is_not_taken_for_edges(matrix):
    np.savetxt("array.txt", matrix, "%.17g")
    with pytest.raises(InputError, match='format = "dense"'):
        load_matrix("array.txt", symmetrize="none")
    assert np.array_equal(load_matrix("array.txt", symmetrize="none", format="dense").toarray(), matrix)


def test_the_commands_and_a_store(rcd):
    Path("cycle.csv").write_text("source,target,weight\na,b,1\nb,c,2\nc,a,4\nb,a,0\n")
    ended = rcd("solve", "cycle.csv", "--symmetrize", "none", "--json")
    assert "an edge from i to j is in row i" in " ".join(ended.err.split())
    assert (json.loads(ended.out)["eigenvalue"], json.loads(ended.out)["objective"]) == (
        pytest.approx(2),
        None,
    )
    assert (
        "symmetric       no"
        in rcd("matrix", "import", "cycle.csv", "--symmetrize", "none", "--out", "store").out
    )
    assert json.loads(Path("store/zarr.json").read_text())["attributes"]["format_version"] == 5
    assert json.loads(rcd("solve", "store", "--json").out)["eigenvalue"] == pytest.approx(2)
    assert run_in_process({"A": "store"})[0].eigenvalue == pytest.approx(2)
    assert "symmetrize does not change a store" in " ".join(
        rcd("solve", "store", "--symmetrize", "max").err.split()
    )
    for problem in ({"kind": "box_qp", "Q": "store"}, {"kind": "max_clique", "A": "store"}):
        with pytest.raises(InputError, match="is not symmetric, which the kind"):
            plan_of({"problem": problem})
    with pytest.raises(InputError, match="symmetrize"):
        plan_of({"problem": {"kind": "box_qp", "Q": NINE, "symmetrize": "none"}})
    with pytest.raises(InputError, match=r"not symmetric.*its answer\.$"):
        rcd_dist.box_qp(NINE)


@pytest.mark.parametrize("negative", [0, 0.25, 1])
def test_the_generator(negative):
    generator = RandomNonsymmetric(n=4000, p=8, negative=negative)
    A = to_scipy(generator.block(0, 4000), (4000, 4000))
    assert (A[1234:2000] != to_scipy(generator.block(1234, 2000), (766, 4000))).nnz == 0
    assert (np.mean(A.data < 0), np.abs(A.data).mean()) == pytest.approx((negative, 0.5), abs=0.01)
    assert (A.nnz / 4000, np.abs(np.subtract(*A.nonzero())).mean() / 4000) == pytest.approx(
        (8, 1 / 3), rel=0.02
    )
    assert A.multiply(A.T).nnz < 200


class Upper(Generator):
    name = "upper"

    def rows(self, start, stop):
        return np.triu(np.add.outer(np.arange(self.n), np.ones(self.n)))[start:stop]


def test_generators_in_a_sweep(client):
    random = {"generator": "random_nonsymmetric", "n": 500}
    workflow = {
        "problem": [{"A": random}, {"A": {"generator": Upper, "n": 5}, "symmetrize": "none"}],
        "solver": {"name": ["auto", "dc"]},
        "save_solution": True,
    }
    dataset = rcd_dist.run(workflow, "out", client)
    assert (dataset["solver"].values.tolist(), dataset["solved"].all()) == (["auto", "auto"], True)
    A = to_scipy(RandomNonsymmetric(n=500).block(0, 500), (500, 500))
    assert residual(A, None, rcd_dist.load_solution("out", dataset["run_id"].values[0])) <= 1e-6
    assert dataset["eigenvalue"].values[1] == pytest.approx(5, rel=1e-5)
    with pytest.raises(InputError, match="does not change a generated matrix"):
        plan_of({"problem": {"A": random, "symmetrize": "mean"}})
    with pytest.raises(InputError, match="upper n=5 is not symmetric"):
        plan_of({"problem": {"A": {"generator": Upper, "n": 5}}})


def test_the_report_lists_the_eigenvalues_and_no_objective(client):
    scipy.io.mmwrite("nine.mtx", NINE)
    workflow = {
        "seeds": 40,
        "stop": {"tol": 1e-10, "max_iter": 2000},
        "problem": {"A": "nine.mtx", "symmetrize": "none", "reference": 9},
        "solver": {"name": ["newton", "projected_power", "2cd"]},
    }
    assert any("2cd on nine.mtx, as it needs symmetric matrices" in note for note in plan_of(workflow).notes)
    dataset = rcd_dist.run(workflow, "out", client)
    assert ({*dataset["better"].values}, dataset["objective"].isnull().all()) == ({"neither"}, True)
    page = Path(rcd_dist.write_report("out")).read_text()
    values, counts = np.unique(dataset["eigenvalue"][dataset["solved"]].round(6), return_counts=True)
    table = pd.read_csv("out/report/tables/eigenvalues.csv")
    assert (table["Eigenvalue"].tolist(), table["Runs"].tolist()) == (pytest.approx(values), counts.tolist())
    assert {*values} <= {*all_solutions(NINE).round(6)}
    assert r"\% &" in Path("out/report/tables/eigenvalues.tex").read_text()
    for absent in ("Objective", "objective of any run", "Data profiles", "at the best", "beat the reference"):
        assert absent not in page
    curves = rcd_dist.plot_convergence(dataset, y="eigenvalue").get_lines()
    assert any(np.isfinite(line.get_ydata()).any() for line in curves)


def test_errors_around_zero_are_not_distinct_eigenvalues():
    problem = rcd_dist.EiCP([[-1, 2], [1, -2]], symmetrize="none")
    results = [rcd_dist.solve(problem, "projected_power", seed=seed) for seed in range(8)]
    assert len({result.eigenvalue for result in results}) > 1
    assert runs_with_distinct_solutions(Comparison(as_dataset({"power": results})).runs).empty


def test_quadratic_problems_in_a_sweep(client):
    A, B, C = np.eye(2), np.array([[0.0, 1], [1, 0]]), -6 * np.eye(2)
    problems = [
        {
            "kind": "quadratic_eicp",
            "A": A,
            "B": -B,
            "C": C,
            "sign": ["positive", "negative"],
            "start": [[1, 2]],
        },
        {
            "kind": "quadratic_eicp",
            "A": A,
            "B": -B,
            "C": np.array([[-1.0, -3], [-3, 1]]),
            "label": "indefinite",
        },
    ]
    workflow = {"problem": problems, "solver": {"name": ["auto", "2cd"]}, "save_solution": True}
    dataset = rcd_dist.run(workflow, "out", client)
    assert (dataset["solved"].values.tolist(), {*dataset["n"].values}) == ([True] * 5, {2})
    assert dataset["eigenvalue"].values[:2] == pytest.approx(3)
    assert (dataset["eigenvalue"].values[2:4] < 0).all()
    assert rcd_dist.load_solution("out", dataset["run_id"].values[0]) == pytest.approx([0.5, 0.5], abs=1e-4)
    assert rcd_dist.write_report("out")
