"""The formats of the field's test sets: DIMACS, METIS, Gset, Harwell-Boeing and BoxQP."""

import csv
import gzip
import itertools
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from cases import write_workflow
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist import InputError, load_box_qp, load_matrix


def write(lines, name="file"):
    """A slash ends a line."""
    Path(name).write_text(lines.replace("/", "\n"))
    return name


def dimacs_lines(A, has_weights, random):
    edges = np.argwhere(np.triu(A))
    lines = ["c " + "a long comment " * 200] * 30 + [
        f"p {random.choice(['edge', 'edges', 'col'])} {len(A)} {len(edges)}"
    ]
    lines += [f"n {k + 1} 7" for k in range(len(A) * random.integers(2))]
    return lines + [f"e {j + 1} {i + 1}" + f" {A[i, j]}" * has_weights for i, j in edges]


def gset_lines(A, has_weights, _):
    edges = np.argwhere(np.triu(A))
    return [f"{len(A)} {len(edges)}"] + [f"{i + 1} {j + 1} {A[i, j]}" for i, j in edges]


def metis_lines(A, has_weights, random):
    has_sizes, constraints = int(random.integers(2)), int(random.integers(3))
    flags = f"{has_sizes}{int(constraints > 0)}{int(has_weights)}"
    size = [len(A), np.count_nonzero(A) // 2, *[flags] * (flags != "000"), *[2] * (constraints == 2)]
    rows = [
        [
            *random.integers(1, 9, has_sizes + constraints),
            *(v for j in np.flatnonzero(row) for v in [j + 1, row[j]][: 1 + has_weights]),
        ]
        for row in A
    ]
    lines = [" ".join(map(str, row)) for row in (size, *rows)]
    return ["% a graph", *lines[:2], "% a comment among the nodes", *lines[2:]]


GRAPH_WRITERS = {"dimacs": dimacs_lines, "gset": gset_lines, "metis": metis_lines}


@pytest.mark.parametrize("name", GRAPH_WRITERS)
@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(2, 25),
    density=st.sampled_from([0.05, 0.3, 1]),
    has_weights=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", " \n"]),
    is_packed=st.booleans(),
)
def test_any_graph_reads_back_with_its_isolated_nodes(name, seed, n, density, has_weights, end, is_packed):
    random = np.random.default_rng(seed)
    A = np.triu((random.random((n, n)) < density) * random.integers(1, 9 if has_weights else 2, (n, n)), 1)
    A[0, 1] = 1
    A += A.T
    content = "".join(line + end for line in GRAPH_WRITERS[name](A, has_weights, random)).encode()
    Path("file").write_bytes(gzip.compress(content) if is_packed else content)
    assert load_matrix("file", format=name).toarray().tolist() == A.tolist()
    try:
        assert load_matrix("file").toarray().tolist() == A.tolist()
    except InputError as error:
        refusal = str(error)
    else:
        return
    assert f"--format {name}" in refusal
    assert n < 8 or np.count_nonzero(A) < n


@pytest.mark.parametrize("graph", [nx.cubical_graph(), nx.petersen_graph(), nx.complete_graph(5)])
def test_a_regular_metis_graph_is_no_edge_list(graph):
    rows = [(len(graph), graph.size()), *([k + 1 for k in graph[node]] for node in graph)]
    found = load_matrix(write("/".join(" ".join(map(str, row)) for row in rows)))
    assert found.toarray().tolist() == nx.to_numpy_array(graph).tolist()


def test_header_on_a_gset_file_keeps_the_first_edge():
    expected = [[0, 2, 0], [2, 0, -1], [0, -1, 0]]
    assert load_matrix(write("3 2/1 2 2/2 3 -1"), header=True).toarray().tolist() == expected
    assert load_matrix("file", weight="none").toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize("comments", ["", "c a comment/" * 500, "* a comment/" * 20, "A title/" * 8])
@pytest.mark.parametrize(
    "lines",
    [
        "p tw 4 2/1 2/c between/2 3",
        "P\tTD\t4\t2/1\t2/2\t3",
        "p ds 4 2/1 2/2 3",
        "p cep 4 2/1 2/2 3",
        "P hat 300/p edge 4 2/e 1 2/e 2 3",
        "p edge 4 2/e 1 2/e 2 3/s clq 2/b 2/v 1/v 2",
        "p col 4 2/e 1 2/e 2 3/S COL 2/L 1 1/L 2 2/L 3 1/L 4 1",
    ],
)
def test_variants_of_dimacs_keep_their_declared_size(comments, lines):
    expected = nx.to_numpy_array(nx.disjoint_union(nx.path_graph(3), nx.empty_graph(1)))
    assert load_matrix(write(comments + lines)).toarray().tolist() == expected.tolist()


@pytest.mark.parametrize("comments", ["", "c/c two words/c nodes 3 2/" * 100, "# a comment/"])
@pytest.mark.parametrize(
    ("lines", "name"),
    [
        ("p qubo 0 3 2 1/0 0 -1/c the couplers/1 1 -2/0 1 4", "'qubo'"),
        ("p qubo unconstrained 3 1 1/0 0 -1/0 1 4", "'qubo unconstrained'"),
        ("P\tSP\t3\t2/a 1 2 5/a 2 3 5", "'sp'"),
        ("p max 3 1/n 1 s/n 3 t/a 1 3 5", "'max'"),
        ("p new-kind 3 2/1 2/2 3", "'new-kind'"),
        ("p,new,3,2/e,1,2,7/e,2,3,7", "'new'"),
        ("p new 3/e 1 2/e 2 3", "'new'"),
        ("p edge 3/e 1 2/e 2 3", "variant of DIMACS"),
        ("p 3 2/e 1 2/e 2 3", "variant of DIMACS"),
        ("p 3 2/1 2/2 3", "variant of DIMACS"),
    ],
)
def test_other_problems_are_refused_by_name(comments, lines, name):
    with pytest.raises(InputError, match=f"{name}.*--format edges"):
        load_matrix(write(comments + lines))


@pytest.mark.parametrize(
    "lines",
    [
        "p q 3",
        "p,max,3/New York,max,2",
        "p q 3/q r 2",
        "c d 1/p q 3/d p 2",
        "p max 3 1/max ann 2 1",
        "source,target,weight,n/p,edge,3,1/a,p,2,1",
        "p,q,3/New York,q,2",
        "p;q;3,5/q;r;2",
        "p 1 3/q 1 2/q 2 2/r 2 5",
    ],
)
def test_a_node_may_be_called_p(lines):
    assert "p" in rcd_dist.load_labels(write(lines))


HB_TOP = "Title/ 3 1 1 1/{} 3 3 4 0/(4I2) (4I1) {}/ 1 3 4 5/1223/"


@pytest.mark.parametrize(
    ("code", "fields", "values", "lower"),
    [
        ("RSA", "(4D9.2)", " 1.00D+00-2.50D+00 3.00D+00 4.00-100", [1, -2.5, 3, 4e-100]),
        ("isa", "(4I2)", "11-2 314", [11, -2, 3, 14]),
        ("RSA", "(1P,4F5.1)", " 10.0-25.0 30.0 40.0", [1, -2.5, 3, 4]),
        ("PSA", "", "", [1, 1, 1, 1]),
        ("RSA", "(4(1X,E8.2))", " 0.10E+01 -.25E+01 0.30E+01 0.40E+01", [1, -2.5, 3, 4]),
        ("RSA", "(1P,4(1X,ES8.1E2))", "  1.0E+00 -2.5E+00  3.0E+00  4.0E+00", [1, -2.5, 3, 4]),
        ("RSA", "(1X,4D8.2)", " 0.10D+01-.25D+010.30D+010.40D+01", [1, -2.5, 3, 4]),
        ("RSA", "(1X,2(F4.1))", " 10.0-2.5/30.040.0", [10, -2.5, 30, 40]),
        ("RSA", "(3(G8.2,2X))", "0.10E+01  -.25E+01   3.0/0.40E+01", [1, -2.5, 3, 4]),
        ("RSA", "(2(2(1x, 1pf5.1)))", "  10.0 -25.0  30.0  40.0", [1, -2.5, 3, 4]),
        ("ISA", "(I2,1X,I2,2I3)", "11 -2300140", [11, -2, 300, 140]),
    ],
)
def test_harwell_boeing_fields_may_touch(code, fields, values, lower):
    a, b, c, d = lower
    found = load_matrix(write(HB_TOP.format(code, fields) + values))
    assert found.toarray().tolist() == [[a, b, 0], [b, c, 0], [0, 0, d]]


@given(seed=st.integers(0, 2**32), n=st.integers(1, 30), is_whole=st.booleans())
def test_harwell_boeing_as_scipy_writes_it(seed, n, is_whole):
    random = np.random.default_rng(seed)
    values = (
        random.integers(-99, 99, (n, n))
        if is_whole
        else random.normal(size=(n, n)) * 10.0 ** random.integers(-20, 20)
    )
    A = values * (random.random((n, n)) < 0.3)
    A[0, 0] = 1
    scipy.io.hb_write("file", scipy.sparse.csc_array(A))
    assert load_matrix("file").toarray() == pytest.approx(A, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("p edge 3 3/e 1 2/e 2 3", "3 edges declared, 2 found"),
        ("p edge 3 1/e 1 4", "line 2.*outside 1 to 3"),
        ("p cnf 3 1/1 -2 0", "DIMACS 'cnf' problem"),
        ("4 5/1 2 1/2 3 1/3 4 1", "Gset.*5 edges declared, 3 found"),
        ("5 4/2 3 4 5/1/1/1", "METIS.*5 nodes declared, 4 found"),
        ("5 4/2 3 4 5/1/1/1/2", "METIS.*disagree"),
        ("3/1 2 3/1 0 0/0 1 0", "should have 12 numbers for c and Q, but has 9"),
        (HB_TOP.format("RSA", "(2E9.2)") + "1.0 2.0", "ends after 2 of its 4 values"),
        (HB_TOP.format("RSA", "(4(A1,E9.2))"), "expected 3 Fortran formats"),
        (HB_TOP.format("RSA", "(9999(9999(9999E9.2)))"), "expected 3 Fortran formats"),
        (HB_TOP.format("ISA", "(4(1X,I2))") + "111222333444", "expected 4 values"),
        (HB_TOP.format("RSE", "(4E9.2)"), "elemental"),
        (HB_TOP.format("CSA", "(4E9.2)"), "complex"),
        ("Creator me/graph/[/node [ id 1 ]/]", "GML.*nx.read_gml"),
        ("graph [/  node [/    id 0", "GML.*nx.read_gml"),
        ("<?xml version='1.0'?>/<graphml>", "GraphML.*nx.read_graphml"),
        ("% a comment/*vertices 2/1 a/2 b", "Pajek.*nx.read_pajek"),
        ("21/c binary/p edge 9 12/\0\x80\xc0", "binary DIMACS.*bin2asc"),
    ],
)
def test_what_is_refused(lines, message):
    with pytest.raises(InputError, match=f"^file: .*{message}"):
        load_matrix(write(lines))


Q, C = np.array([[2.0, -5, 1], [-5, 4, 3], [1, 3, 1]]), np.array([1.0, -1, -2])
BOX_QP = "3/1 -1 -2/2 -5 1/-5 4 3/1 3 1/"
# Q has a positive diagonal, so a maximum is at a vertex.
BEST = -max(x @ Q @ x / 2 + C @ x for x in map(np.array, itertools.product([0, 1], repeat=3)))


def test_a_box_qp_file_is_minimised(rcd):
    assert rcd("matrix", "import", write(BOX_QP), "--out", "store").status == 0
    for source in ("file", "store"):
        assert load_matrix(source).toarray().tolist() == Q.tolist()
        results = [rcd_dist.solve(load_box_qp(source), seed=seed) for seed in range(20)]
        assert min(result.objective for result in results) == pytest.approx(BEST)
        assert all(r.objective == pytest.approx(-r.x @ Q @ r.x / 2 - C @ r.x) for r in results)
    assert "uses only Q" in rcd("solve", "file").err
    Path("store/linear/c/0").unlink()
    assert "chunk 0 of linear" in rcd("matrix", "verify", "store").err


def test_a_box_qp_file_gives_a_workflow_c_and_the_bounds(client):
    problem = f'kind = "box_qp"\nQ = "{write(BOX_QP)}"\nupper = [inf, 2]'
    dataset = rcd_dist.run(write_workflow(problem, 'name = "auto"', "seeds = 20"), "out", client)
    doubled = -max(x @ Q @ x / 2 + C @ x for x in map(np.array, itertools.product([0, 2], repeat=3)))
    assert dataset.to_dataframe().groupby("upper").objective.min().to_dict() == pytest.approx(
        {1: BEST, 2: doubled}
    )


@pytest.mark.parametrize(
    ("keys", "message"), [('kind = "box_qp"\nc = 1', "its own c"), ('kind = "simplex_qp"', "over a box")]
)
def test_a_box_qp_file_is_not_mixed_with_another_problem(rcd, keys, message):
    assert message in rcd("run", write_workflow(f'{keys}\nQ = "{write(BOX_QP)}"'), "--dry-run").err


def test_the_public_test_sets(rcd, public_data):
    with (public_data / "expected-test-sets.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert {row["kind"] for row in rows} == {"eicp", "box_qp", "max_clique"}
    for row in rows:
        file, n = public_data / row["file"], int(row["n"])
        if row["kind"] == "eicp":
            found = json.loads(rcd("solve", file, "--json").out)
            assert (found["n"], found["eigenvalue"]) == (n, pytest.approx(float(row["value"]), rel=1e-7))
        elif row["kind"] == "box_qp":
            assert 0 > rcd_dist.solve(load_box_qp(file)).objective >= float(row["value"]) * (1 + 1e-7)
        else:
            edges = [line.split()[1:] for line in file.read_text().splitlines() if line.startswith("e ")]
            expected = np.zeros((n, n))
            expected[tuple(np.array(edges, int).T - 1)] = 1
            assert np.array_equal(load_matrix(file).toarray(), np.maximum(expected, expected.T))


def test_public_harwell_boeing_files(public_data):
    expected = scipy.io.mmread(public_data / "mtx" / "bcsstk01.mtx").toarray()
    for suffix in ("rsa", "rb"):
        assert np.array_equal(
            load_matrix(public_data / "harwell-boeing" / f"bcsstk01.{suffix}").toarray(), expected
        )
