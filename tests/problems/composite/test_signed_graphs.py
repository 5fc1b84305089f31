"""The kinds on graphs keep every edge, whatever its weight. NetworkX counts the edges."""

import json
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from cases import STORED, plan_of, run_ids, run_in_process
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist import InputError, densest_subgraph, max_clique, solve
from rcd_dist.matrices.sources import FileImport
from rcd_dist.sweep.planning.plan import make_plan
from rcd_dist.sweep.planning.workflow import read_workflow

ONE_STEP = {"name": "2cd", "stop": {"max_iter": 1}}
RATINGS = "source,target,rating\na,b,1\nb,a,-1\na,c,0\nb,c,-3\nc,d,2\nc,d,-2\n"


def edges_in(A, n, **options):
    return solve(densest_subgraph(A, n, **options), "2cd", max_iter=1).metrics["edges"]


def edges_in_sweep(A, n, **options):
    results = run_in_process({"kind": "densest_subgraph", "A": A, "k": n} | options, ONE_STEP)
    return [result.metrics["edges"] for result in results]


def simple_size(graph):
    return sum(u != v for u, v in nx.Graph(list(graph.edges())).edges)


@pytest.mark.parametrize("symmetrize", [None, "mean", "max"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_no_edge_is_lost(symmetrize, seed):
    random = np.random.default_rng(seed)
    ends = [*nx.path_graph(6).edges, *random.integers(0, 6, (10, 2)).tolist()]
    ends += [(v, u) for u, v in ends] if symmetrize is None else []
    listed = [(u, v, int(random.integers(-1, 2))) for u, v in ends]
    (graph := nx.MultiDiGraph()).add_weighted_edges_from(listed)
    Path("g.csv").write_text("source,target,weight\n" + "".join(f"n{u},n{v},{w}\n" for u, v, w in listed))
    lines = "".join(f"e {u + 1} {v + 1} {w}\n" for u, v, w in listed)
    Path("g.clq").write_text(f"p edge 6 {len(listed)}\n{lines}")
    size = simple_size(graph)
    assert edges_in(graph, 6, symmetrize=symmetrize) == size
    assert edges_in_sweep([graph, "g.csv", "g.clq"], 6, symmetrize=symmetrize) == [size] * 3
    assert rcd_dist.load_matrix("g.csv", symmetrize="max").data.all()

    A = nx.to_numpy_array(graph, weight=None).clip(0, 1) * random.choice([-2, -1, 1], (6, 6))
    np.save("g.npy", A)
    scipy.io.mmwrite("g.mtx", sparse := scipy.sparse.coo_array(A))
    assert [edges_in(own, 6, symmetrize=symmetrize) for own in (A, sparse, sparse.tocsr())] == [size] * 3
    assert edges_in_sweep([A, "g.npy", "g.mtx"], 6, symmetrize=symmetrize) == [size] * 3


def test_a_zero_is_an_edge_only_in_a_list_of_edges():
    graph = nx.Graph([(0, 1, {"weight": 0}), (1, 2, {"weight": 5})])
    stored = nx.to_scipy_sparse_array(graph)
    assert (stored.nnz, edges_in(stored, 3), edges_in(graph, 3)) == (4, 1, 2)
    Path("g.txt").write_text("from to weight\n0 1 0\n1 2 5\n")
    without = nx.from_numpy_array(stored.toarray())
    worded = nx.Graph([(0, 1, {"weight": "high"}), (1, 2, {"weight": None})])
    assert edges_in_sweep([stored, graph, without, worded, "g.txt"], 3) == [1, 2, 1, 2, 2]
    assert rcd_dist.load_matrix("g.txt").nnz == 2


def test_a_directed_graph_still_needs_symmetrize():
    Path("g.csv").write_text(RATINGS)
    with pytest.raises(InputError, match=r"directed graph.*\('b', 'c'\) has none back.*symmetrize"):
        edges_in_sweep("g.csv", 4)
    with pytest.raises(InputError, match=r"directed graph.*\(2, 1\), counting from 1, has none back"):
        max_clique([[0, 0], [-1, 0]])


def test_a_store_that_lacks_edges_is_refused(rcd):
    Path("g.csv").write_text(RATINGS)
    options = ("matrix", "import", "g.csv", "--symmetrize", "max")
    assert "left out of the store" in rcd(*options, "--out", "weights.zarr").err
    with pytest.raises(InputError, match="name the file itself"):
        edges_in_sweep("weights.zarr", 4)
    assert rcd(*options, "--weight", "none", "--out", "edges.zarr").status == 0
    assert edges_in_sweep("edges.zarr", 4) == [4]


def test_only_the_runs_that_were_wrong_get_new_ids(rcd):
    shutil.unpack_archive(STORED / "results-8-graphs.zip", ".")
    before = {row.item() for row in rcd_dist.load_results("out").run_id}
    dry, workflow = plan_of("sweep.toml"), read_workflow("sweep.toml")
    kept = [run.run_id in before for run in dry.runs]
    # max_clique on positive.csv and signed.csv, then the EiCP on signed.csv, repeats.npz and single.npz
    assert kept == [True, False, True, False, True]
    assert rcd("replay", "out", dry.runs[0].run_id).status == 0
    for importer in (FileImport.perform, lambda _: pytest.fail("a file was parsed again")):
        runs = make_plan(workflow, dry.folder, dry.matrices, importer).runs
        assert [run.run_id for run in runs] == run_ids("sweep.toml")


def test_a_sweep_on_a_signed_networkx_graph_can_be_replayed(client, rcd):
    graph = nx.DiGraph([("a", "b", {"weight": -1}), ("b", "c", {"weight": 0}), ("c", "a")])
    problem = {"kind": "densest_subgraph", "A": graph, "k": 3, "symmetrize": "max"}
    dataset = rcd_dist.run({"problem": problem, "solver": ONE_STEP, "save_solution": True}, "out", client)
    assert (json.loads(dataset.vertices.item()), dataset.edges.item()) == (list("abc"), 3)
    assert list(rcd_dist.load_solution("out", dataset.run_id, labelled=True).index) == list("abc")
    assert rcd("replay", "out", dataset.run_id.item()).out.split()[-1] in ("3", "3.0")


@pytest.mark.parametrize("symmetrize", ["mean", "max"])
def test_a_loaded_matrix_that_lacks_edges_is_not_taken_in_silence(symmetrize):
    Path("g.csv").write_text(RATINGS)
    np.save("g.npy", [[0, 1, 0], [-1, 0, -1], [0, 0, 0]])
    for file in ("g.csv", "g.npy"):
        rcd_dist.EiCP(A := rcd_dist.load_matrix(file, symmetrize=symmetrize))
        with pytest.warns(rcd_dist.InputWarning, match='lacks the edges.*weight="none"'):
            max_clique(A)
    assert edges_in(rcd_dist.load_matrix("g.csv", symmetrize=symmetrize, weight="none"), 4) == 4
    assert edges_in(rcd_dist.load_matrix("g.npy"), 3, symmetrize=symmetrize) == 2
