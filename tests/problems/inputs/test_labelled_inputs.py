"""DataFrames, Series and NetworkX graphs, against NumPy, NetworkX and the same tables as CSV files."""

import subprocess
import sys
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import xarray as xr
from cases import plan_of, run_ids, run_in_process
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist import EiCP, InputError, InputWarning, box_qp, densest_subgraph, max_clique, solve

NAMES = list("abcd")
TAILED = np.array([[0, 1, 0, 0], [1, 0, 2, 3], [0, 2, 0, 4], [0, 3, 4, 0.0]])
TABLE = pd.DataFrame(TAILED, NAMES, NAMES)
LABELS = {
    "words": list("pqrstu"),
    "integers": [5, 3, 8, 1, 9, 20],
    "row numbers": list(range(6)),
    "like default names": [f"v{k}" for k in range(6)],
    "tuples": [(k // 2, k % 2) for k in range(6)],
}


def matrix_of(given, **options):
    return EiCP(given, **options).to_scipy()[0].toarray()


def all_vertices(given):
    problem = densest_subgraph(given, len(given))
    return problem.vertices(np.ones(problem.n))


@pytest.mark.parametrize("style", LABELS)
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_a_table_is_read_by_its_labels_like_its_file(style, seed):
    random, names = np.random.default_rng(seed), pd.Index(LABELS[style], tupleize_cols=False)
    A = np.triu(random.integers(0, 4, (6, 6)))
    A, rows, columns = A + A.T, random.permutation(6), random.permutation(6)
    table = pd.DataFrame(A, names, names).iloc[rows, columns]
    types = (pd.SparseDtype(float, 0), pd.SparseDtype(int, 0), "Int64", object)
    for form in (table, *map(table.astype, types), xr.DataArray(table)):
        assert np.array_equal(matrix_of(form), A[rows][:, rows])
        assert all_vertices(form) == [LABELS[style][row] for row in rows]
    table.to_csv("table.csv")
    assert np.array_equal(rcd_dist.load_matrix("table.csv", format="dense").toarray(), matrix_of(table))
    assert rcd_dist.load_labels("table.csv", format="dense") == list(map(str, all_vertices(table)))


@pytest.mark.parametrize(
    "names", [*map(LABELS.get, ("words", "row numbers", "like default names")), range(1, 7)]
)
@pytest.mark.parametrize("n", [3, 4, 5])
def test_a_crosstab_with_other_rows_than_columns_is_refused_with_a_fix(names, n):
    edges = pd.DataFrame([(names[k], names[k + 1]) for k in range(n)], columns=["source", "target"])
    table = pd.crosstab(edges.source, edges.target)
    for wrong in (table, table.iloc[1:], table.rename_axis(index=None, columns=None)):
        with pytest.raises(InputError, match=r"same labels.*reindex"):
            EiCP(wrong, symmetrize="max")
    table.to_csv("table.csv")
    for format in (None, "dense"):
        with pytest.raises(InputError):
            rcd_dist.load_matrix("table.csv", symmetrize="max", format=format)
    both = table.index.union(table.columns)
    whole = table.reindex(index=both, columns=both, fill_value=0)
    assert np.array_equal(matrix_of(whole, symmetrize="max"), nx.to_numpy_array(nx.path_graph(n + 1)))


def test_one_side_may_have_no_labels_or_other_types():
    assert all_vertices(pd.DataFrame(TAILED, columns=NAMES)) == NAMES
    assert all_vertices(pd.DataFrame(TAILED, index=NAMES)) == NAMES
    assert all_vertices(pd.DataFrame(TAILED, columns=range(1, 5))) == [1, 2, 3, 4]
    assert all_vertices(pd.DataFrame(TAILED)) == [0, 1, 2, 3]
    for columns in (list("7385"), [7.0, 3.0, 8.0, 5.0]):
        assert np.array_equal(matrix_of(pd.DataFrame(TAILED, [7, 3, 8, 5], columns).iloc[:, ::-1]), TAILED)
    with pytest.raises(InputError, match=r"entry \('a', 'a'\) is NaN"):
        EiCP(TABLE.where(TABLE > 0))


def test_b_is_aligned_with_a_or_refused():
    masses = np.diag([1.0, 2, 3, 4])
    B = pd.DataFrame(masses, NAMES, NAMES).iloc[[2, 0, 3, 1], ::-1]
    largest = scipy.linalg.eigvalsh(TAILED, masses)[-1]
    for A in (TABLE, nx.from_pandas_adjacency(TABLE)):
        assert np.array_equal(EiCP(A, B).to_scipy()[1].toarray(), masses)
    assert run_in_process({"A": TABLE, "B": B})[0].eigenvalue == pytest.approx(largest)
    others = pd.DataFrame(masses, list("abcx"), list("abcx"))
    reversed_numbers = pd.DataFrame(masses).iloc[::-1, ::-1]
    for A, wrong in ((TABLE, others), (pd.DataFrame(TAILED), reversed_numbers)):
        with pytest.raises(InputError, match="A and B have"):
            EiCP(A, wrong)
        with pytest.raises(InputError, match="A and B have"):
            plan_of({"problem": {"A": A, "B": wrong}})


IN_ORDER = pd.Series([1.0, 2, 1, 2], NAMES)
ON_DATA = ["lasso", "elastic_net", "mcp", "scad", "logistic", "robust"]
WITH_A_VECTOR = [
    *(lambda v, kind=kind: getattr(rcd_dist, kind)(TABLE, v, 0.1, fit_intercept=True) for kind in ON_DATA),
    *(lambda v, kind=kind: getattr(rcd_dist, kind)(TABLE, [0, 1, 0, 1], v) for kind in ON_DATA),
    lambda v: rcd_dist.svm_dual(TABLE, v),
    lambda v: rcd_dist.LeastSquares(TABLE, v.to_frame()),
    lambda v: rcd_dist.simplex_qp(TABLE, xr.DataArray(v)),
    lambda v: box_qp(nx.from_pandas_adjacency(TABLE), v),
    lambda v: box_qp(pd.DataFrame(TAILED), v.rename(NAMES.index)),
    lambda v: box_qp(TABLE, lower=v),
    lambda v: box_qp(TABLE, a=v),
    lambda v: box_qp(TAILED, IN_ORDER, upper=v),
    lambda v: rcd_dist.Composite(rcd_dist.LeastSquares(TABLE, np.ones(4)), rcd_dist.Penalty(v)),
    lambda v: solve(EiCP(TABLE), start=v),
    lambda v: EiCP(TABLE).at(v),
    lambda v: max_clique(TABLE).start_point(0, v),
    lambda v: max_clique(TABLE).vertices(v),
    lambda v: max_clique(TABLE, labels=v.index),
    lambda v: plan_of({"problem": {"kind": "lasso", "data": (TABLE, v), "alpha": 1}}),
    lambda v: plan_of({"problem": {"kind": "lasso", "data": (TABLE, np.ones(4)), "alpha": 1, "start": v}}),
    lambda v: plan_of({"problem": {"kind": "box_qp", "Q": TABLE, "c": v}}),
    lambda v: plan_of({"problem": {"A": TABLE}, "start": v}),
]


@pytest.mark.parametrize("attempt", WITH_A_VECTOR)
def test_the_same_labels_in_another_order_get_one_warning(attempt):
    with warnings.catch_warnings(action="error", category=InputWarning):
        attempt(IN_ORDER)
    with pytest.warns(InputWarning, match="same labels in different orders: number 1") as caught:
        attempt(IN_ORDER.iloc[::-1])
    assert len(caught) == 1


def test_vectors_stay_matched_by_position():
    with pytest.warns(InputWarning) as caught:
        problem = box_qp(TABLE, IN_ORDER.iloc[::-1])
    assert (problem.smooth.to_scipy()[1].tolist(), caught[0].filename) == ([2, 1, 2, 1], __file__)
    with warnings.catch_warnings(action="error"):
        box_qp(TABLE, IN_ORDER.reset_index(drop=True))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_a_networkx_graph_is_its_adjacency_matrix(kind, seed):
    random, graph, nodes = np.random.default_rng(seed), kind(), ["alone", (0, 1), 7, "b", 2.5, frozenset()]
    graph.add_nodes_from(nodes)
    for u, v in random.integers(1, 6, (random.integers(12), 2)):
        graph.add_edge(nodes[u], nodes[v], **({"weight": random.integers(-2, 3)} if u % 2 else {}))
    A = nx.to_numpy_array(graph)
    assert np.array_equal(matrix_of(graph, symmetrize="mean"), (A + A.T) / 2)
    assert np.array_equal(rcd_dist.LeastSquares(graph, np.ones(6)).to_scipy()[0].toarray(), A)
    assert densest_subgraph(graph, 6, symmetrize="max").vertices(np.ones(6)) == nodes


def test_a_bad_networkx_graph_is_named():
    with pytest.raises(InputError, match="no rows"):
        EiCP(nx.Graph())
    with pytest.raises(InputError, match=r"not symmetric.*'a' and 'b'.*symmetrize"):
        EiCP(nx.DiGraph([("a", "b")]))
    with pytest.raises(InputError, match=r"\('a', 'b'\) is NaN"):
        EiCP(nx.Graph([("a", "b", {"weight": "high"})]))
    with pytest.raises(InputError, match="c: it is a graph"):
        box_qp(np.eye(2), nx.path_graph(2))


def test_a_workflow_keeps_the_labels():
    graph, search = nx.from_pandas_adjacency(TABLE), {"name": "search", "stop": {"max_iter": 2}}
    inputs = (graph, TABLE.iloc[::-1], TABLE.rename(index=str.upper, columns=str.upper))
    results = run_in_process({"kind": "max_clique", "A": inputs}, search)
    assert [result.vertices for result in results] == [list("bcd"), list("dcb"), list("BCD")]
    assert len(run_ids({"problem": {"A": (graph, nx.path_graph(3))}})) == 2
    assert run_ids({"problem": {"A": TABLE}}) == run_ids({"problem": {"A": TABLE.iloc[:, ::-1]}})


def test_arrays_import_neither_pandas_nor_networkx():
    code = "import sys, rcd_dist; rcd_dist.max_clique([[0, 1], [1, 0]]); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"networkx", "pandas", "xarray"} & set(modules.split())


@pytest.mark.parametrize(
    "names", [["555-01", "556-02", "557-03"], ["2020-01-31", "2020-02-29", "2020-03-31"]]
)
def test_labels_of_digits_and_dashes_are_compared(names):
    table = pd.DataFrame(np.eye(2), names[:2], names[1:])
    table.to_csv("table.csv")
    for read in (lambda: EiCP(table), lambda: rcd_dist.load_matrix("table.csv", format="dense")):
        with pytest.raises(InputError, match="Give both sides the same labels"):
            read()
    assert EiCP(pd.DataFrame(np.eye(2), ["[1,]", "[2,]"], ["[,1]", "[,2]"])).n == 2  # as R prints them


@pytest.mark.parametrize("Q", ["g.csv", nx.path_graph("abc")])
@pytest.mark.parametrize(("key", "file"), [("c", None), ("upper", "v.csv"), ("start", "v.parquet")])
def test_a_sweep_compares_the_labels_of_files(Q, key, file):
    def run(labels):
        vector = pd.Series([0.1, 0.2, 0.3], pd.Index(list(labels), name="node"), name="x")
        vector.to_csv("v.csv")
        vector.to_frame().to_parquet("v.parquet")
        run_in_process({"kind": "box_qp", "Q": Q, "c": 1, "lower": 0, "upper": 1} | {key: file or vector})

    Path("g.csv").write_text("source,target\na,b\nb,c\n")
    run("abc")
    for _ in range(2):  # The second time, the labels come from the stores.
        with pytest.warns(InputWarning, match=f"Q and {key} have the same labels in different orders"):
            run("cab")


def test_a_start_is_compared_with_the_labels_of_a_file(rcd):
    Path("g.csv").write_text("source,target\na,b\nb,c\n")
    Path("x.csv").write_text("node,x\nc,1\na,2\nb,3\n")
    assert "different orders" in rcd("solve", "g.csv", "--start", "x.csv").err
    problem = max_clique(rcd_dist.load_matrix("g.csv"), labels=rcd_dist.load_labels("g.csv"))
    with pytest.warns(InputWarning, match="different orders"):
        problem.vertices(pd.Series([1, 1, 0], list("cab")))
