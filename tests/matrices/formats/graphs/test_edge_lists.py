import csv
import gzip
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from cases import STORED, write_workflow
from hypothesis import given, settings
from hypothesis import strategies as st

import rcd_dist
from rcd_dist import InputError, load_labels, load_matrix


def write(lines, name="graph"):
    """A slash ends a line."""
    Path(name).write_bytes(lines if isinstance(lines, bytes) else lines.replace("/", "\n").encode())
    return name


def edges_of(file, **options):
    matrix, labels = load_matrix(file, **options), load_labels(file, **options)
    assert (matrix != matrix.T).nnz == 0
    return {(labels[i], labels[j]): matrix[i, j] for i, j in zip(*matrix.nonzero(), strict=True) if i <= j}


PATH = {("a", "b"): 1, ("b", "c"): 1}
WEIGHTED = {("a", "b"): 1.5, ("b", "c"): 2}
NUMBERED = {("7", "10"): 1, ("10", "500"): 1}


@pytest.mark.parametrize(
    ("lines", "edges"),
    [
        ("a b/c b", PATH),
        ("a b/b a/b c/c b/a b", PATH),
        ("My graph/ /FROM\tTO/a\t b/ b\tc\t", PATH),
        ("Friends, 2020/Source,Target/a,b/,/b,c/Source,Target", PATH),
        ("Source,Target,Type,Id,Label/a,b,Undirected,0,/b,c,Undirected,1,/c,b,Undirected,2,", PATH),
        ('"","from","to"/"1","a","b"/"2","b","c"', PATH),
        (",x,y/0,a,b/1,b,c", PATH),
        ("Id,Target,Source/0,b,a/1,c,b", PATH),
        ("source,target,relation/a,b,likes/b,c,knows", PATH),
        ('Source,Target,Label/a,b,"one/x, y"/b,c,5" disk', PATH),
        ("Zo\u00eb a/b Zoe\u0308", {("Zoë", "a"): 1, ("Zoë", "b"): 1}),
        ("a b {}/b c {}", PATH),
        ("a b {'weight': 1.5}/b c {'weight': 2}", WEIGHTED),
        ("a b 1,5/b c 2 # strong", WEIGHTED),
        ("a b 1/a b 0.5/b c 2", WEIGHTED),
        ("sep=;/Title;;/who;whom;how much/a;b;1,500/b;c;+2", WEIGHTED),
        ('a,b,"1,5"/b,c,2', WEIGHTED),
        (
            "Source,Target,Type,Id,Label,timeset,Weight/a,b,Undirected,0,,,1.5/b,c,Undirected,1,,,0.2D+01",
            WEIGHTED,
        ),
        ("# Source Target Time Weight/a b 99 1.5/b c 98 2", WEIGHTED),
        ("% sym positive/7 10/10 500/7 10", {("7", "10"): 2, ("10", "500"): 1}),
        ("% bip unweighted/% 2 1 2/1 1 /1 2 ", {("left:1", "right:1"): 1, ("left:1", "right:2"): 1}),
        ("% bip posweighted/a a\t2\t999", {("left:a", "right:a"): 2}),
        ("#FromNodeId\tToNodeId/10\t7/#3\t4/10\t500", NUMBERED),
        ("Karate club 1977/left right/10 7/10 500", NUMBERED),
        ("1.000000e+01 7.0/+10 5E2", NUMBERED),
        ("007 7/7 123456789012345678901", {("007", "7"): 1, ("7", "123456789012345678901"): 1}),
        ("#ai,#ml/#ml,python", {("#ai", "#ml"): 1, ("#ml", "python"): 1}),
        ("node1,node2/node2,node3", {("node1", "node2"): 1, ("node2", "node3"): 1}),
        ("a,b/c,d", {("a", "b"): 1, ("c", "d"): 1}),
        ('"Lee, Ann",New York/New York,New York', {("Lee, Ann", "New York"): 1, ("New York", "New York"): 1}),
        ("1 2 0.5/2 3 1/1 3 2", {("1", "2"): 0.5, ("2", "3"): 1, ("1", "3"): 2}),
    ],
)
def test_layouts(lines, edges):
    assert edges_of(write(lines)) == edges


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    naming=st.sampled_from(["{}", "n{}", "Zoë {}", '=a;b,"{}"']),
    separator=st.sampled_from("\t,; "),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
    choices=st.tuples(*[st.booleans()] * 6),
)
def test_any_graph_reads_back(seed, naming, separator, encoding, end, choices):
    has_title, has_header, has_weights, both_ways, has_commas, is_packed = choices
    random = np.random.default_rng(seed)
    names = [naming.format(number) for number in random.choice(10**6, 6, replace=False)]
    pairs = [(i, j) for i in range(6) for j in range(i, 6) if j == i + 1 or random.random() < 0.3]
    graph = {(names[i], names[j]): random.integers(1, 9) / 4 if has_weights else 1 for i, j in pairs}
    listed = {(a, b) if random.random() < 0.5 else (b, a): weight for (a, b), weight in graph.items()}
    listed |= {(b, a): weight for (a, b), weight in listed.items() if both_ways}
    rows = [["Source", "Target", "Weight"]] * has_header
    point = "," if has_commas and separator != "," else "."
    rows += [[a, b, str(weight).replace(".", point)] for (a, b), weight in listed.items()]
    text = io.StringIO("Exported network data" + end, newline="") if has_title else io.StringIO(newline="")
    text.seek(0, io.SEEK_END)
    csv.writer(text, delimiter=separator, lineterminator=end).writerows(
        row[: 2 + has_weights] for row in rows
    )
    content = text.getvalue().rstrip().encode(encoding)
    found = edges_of(write(gzip.compress(content) if is_packed else content))
    assert {frozenset(pair): w for pair, w in found.items()} == {frozenset(p): w for p, w in graph.items()}


@pytest.mark.parametrize(
    ("lines", "message", "options", "count"),
    [
        (
            "a b/b a/b c",
            "directed.*'a' to 'b' has one back.*'b' to 'c' has none.*--symmetrize",
            {"symmetrize": "max"},
            2,
        ),
        ("a b 1/b a 2", "'b' to 'a' weighs 2, and the one back 1", {"symmetrize": "mean"}, 1),
        ("% asym unweighted/1 2", "directed.*it says so", {"symmetrize": "max"}, 1),
        ("Source,Target,Type/a,b,Directed", "directed.*it says so", {"symmetrize": "max"}, 1),
        ("person,friend/ann,bob/bob,cy", "line 1.*header or an edge.*--no-header", {"header": True}, 2),
        ("person,friend/ann,bob/bob,cy", "--header", {"header": False}, 3),
        ("u,v/a,b/b,c", "header or an edge", {"header": True}, 2),
        ("0,1/ann,bob/bob,cy", "header or an edge", {"header": True}, 2),
        (
            "13 12/" + "/".join(f"0 {k}" for k in range(1, 13)),
            "--format gset.*--format edges",
            {"header": True},
            12,
        ),
        ("hub 1/1 2/2 3", "line 1.*header or an edge", {"header": False}, 3),
        ("a b likes/b c knows", "line 1: the weight 'likes'.*--weight none", {"weight": "none"}, 2),
        ("a b 1,500/b c 2", "line 1.*--decimal comma", {"decimal": "comma"}, 2),
        ("2 2 1/1 1 5", "lacks its banner", {"format": "edges"}, 2),
        ("2,1,0/1,2,1/0,1,2", "rows of a matrix, or edges.*--format dense", {"format": "edges"}, None),
        ("2.5 1/1 2.5", "a node called '2.5'", {"format": "CSV"}, 1),
    ],
)
@pytest.mark.filterwarnings("ignore::rcd_dist.errors.InputWarning")
def test_a_doubt_names_the_option_that_settles_it(lines, message, options, count):
    with pytest.raises(InputError, match=message):
        load_matrix(write(lines))
    if count:
        assert len(edges_of("graph", **options)) == count
    else:
        assert load_matrix("graph", format="dense").toarray().tolist() == [[2, 1, 0], [1, 2, 1], [0, 1, 2]]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", "it is empty"),
        ("one/two", "none of the formats"),
        ("Source,Target", "no edges"),
        ("1 2/2 3 5/3 4 5", "line 2.*should have 2 cells like line 1"),
        ("1 2/2 3/4", "line 3.*has 1"),
        ("a b/b c 2/c d 3", "line 1.*header or an edge"),
        ("1 2 x/2 3 1/3 4 1", "line 1: the weight 'x'"),
        ("Source,Target,Weight/a,b,1,5", "line 2.*Quote any cell"),
        ("Source,Target,Weight/a,b,1/b,c,", "line 3: the weight ''"),
        ("Source,Target/a,b/,c", "line 3.*lacks a node"),
        ("1 2 nan", "NaN"),
        ("my graph/1 2 0.5/10/2 3", "line 3.*lacks a node"),
        ("1,2/#REF!,3/3,4", "numbers but for '#REF!'"),
        ('a,b/b,"c/c,d', "line 2: a quotation mark is never closed"),
        ("<!DOCTYPE html>/<p>Not Found", "a web page"),
        ("*Vertices 2/1 a/2 b", "Pajek"),
        ("# Created by Octave/1 2", "save -v7"),
    ],
)
def test_what_is_refused(lines, message):
    with pytest.raises(InputError, match=f"^graph: .*{message}"):
        load_matrix(write(lines))


def test_names_that_look_like_slips_get_a_warning(rcd):
    for lines, warning in {
        "Bob cy/cy bob": "'Bob' and 'bob' count as two",
        "1 2/2 3/3 4O": "called '4O'",
    }.items():
        result = rcd("solve", write(lines))
        assert (result.status, result.err.startswith("Warning: "), warning in result.err) == (0, True, True)
        assert "Warning" not in rcd("solve", "graph", "--format", "edges").err


def test_symmetrizing_leaves_a_list_of_single_edges_whole():
    assert edges_of(write("a b/b c"), symmetrize="mean") == PATH


def test_options_for_columns_and_encodings():
    write("source,target,year,cost/a,b,2001,1.5/b,c,2002,2")
    assert edges_of("graph", weight="Cost") == edges_of("graph", weight=4) == WEIGHTED
    with pytest.raises(InputError, match="Did you mean 'cost'"):
        load_matrix("graph", weight="costs")
    assert load_labels(write("Уфа,Омск".encode("cp1251")), encoding="cp1251") == ["Омск", "Уфа"]
    for options, cause in (
        ({"encoding": "rot13"}, "no such text encoding"),
        ({"fromat": 1}, "mean 'format'"),
    ):
        with pytest.raises(InputError, match=cause):
            load_matrix("graph", **options)


def test_a_header_behind_a_byte_order_mark(rcd):
    found = json.loads(rcd("solve", write("Source, Target\na,b".encode("utf-8-sig")), "--json").out)
    assert (found["n"], found["eigenvalue"]) == (2, pytest.approx(1))


STAR = "Source,Target/hub,=1+1/hub,Zoë/hub,-5/hub,a b"
PERRON = {"-5": 1 / 6, "=1+1": 1 / 6, "Zoë": 1 / 6, "a b": 1 / 6, "hub": 1 / 3}


def saved(file, separator):
    header, *rows = csv.reader(Path(file).read_text(encoding="utf-8").splitlines(), delimiter=separator)
    assert header == ["node", "x"]
    return pytest.approx({name: float(value) for name, value in rows}, abs=1e-5)


def test_saving_x_gives_the_labels_back(rcd):
    assert "kept" in rcd("matrix", "import", write(STAR), "--out", "store").out
    for source, file in (("graph", "x.txt"), ("store", "x.csv"), ("store", "x.npy")):
        assert rcd("solve", source, "--save-x", file).status == 0
        assert json.loads(rcd("solve", source, "--start", file, "--json").out)["iterations"] == 0
    assert saved("x.txt", "\t") == PERRON
    assert saved("x.csv", ",") == {name.replace("=", "'="): value for name, value in PERRON.items()}
    assert (
        Path("x.npy.labels.txt").read_text(encoding="utf-8").splitlines() == load_labels("store") == [*PERRON]
    )
    Path("store/labels/c/0").unlink()
    assert "chunk 0 of labels" in rcd("matrix", "verify", "store").err


def test_a_and_b_must_have_the_same_nodes(rcd):
    assert "different nodes" in rcd("solve", write("a b"), "--b", write("a a/c c", "other")).err


def test_a_stored_graph_and_solution_still_open(rcd, no_cluster):
    shutil.unpack_archive(STORED / "results-3.zip", "old")
    assert "1 done, 0 to do" in rcd("run", "old/sweep.toml", "--out", "old/out").err
    assert load_labels(*Path("old/out/matrices").glob("*.zarr")) == [*PERRON]
    x = rcd_dist.load_solution("old/out", rcd_dist.load_results("old/out").run_id, labelled=True)
    assert x.to_dict() == pytest.approx(PERRON, abs=1e-5)


def test_a_sweeps_solution_has_the_labels(rcd, client):
    write("Source,Target,Year/a,b,2001/b,c,2002", "years.csv")
    problems = f'A = "{write(STAR)}"\n[[problem]]\nA = "years.csv"\nweight = ["none", "Year"]'
    dataset = rcd_dist.run(write_workflow(problems, 'name = "auto"', "save_solution = true"), "out", client)
    assert list(dataset.matrix.values) == ["graph", "years.csv weight=none", "years.csv weight=Year"]
    assert dataset.eigenvalue.values == pytest.approx([2, 2**0.5, np.hypot(2001, 2002)])
    star = dataset.run_id.values[0]
    assert rcd_dist.load_solution("out", star, labelled=True).to_dict() == pytest.approx(PERRON, abs=1e-5)
    assert rcd("export", "out", "x.txt", "--solution", star).status == 0
    assert saved("x.txt", "\t") == PERRON
