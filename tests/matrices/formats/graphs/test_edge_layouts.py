"""Rows of cells are read as what they are, or refused with the option for each reading."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from graph_writers import LAYOUTS, NAMINGS, R_FRAMES, WEIGHTINGS, is_the_graph, random_graph, write_as_r
from hypothesis import given, settings
from hypothesis import strategies as st

from rcd_dist import InputError, InputWarning, load_labels, load_matrix

# The header `0,1` is also the commonest first edge, and counts as that.
UNDECIDABLE = ("pandas: unnamed edges, no index", "none")


def offered(message):
    """The options that each sentence of a refusal suggests."""
    sentences = (
        re.findall(r'(\w+) = ("\w+"|\[[^]]*]|\w+) \(--', part) for part in re.split(r"\)\. |, or ", message)
    )
    return [{key: json.loads(value) for key, value in found} for found in sentences if found]


def readings(file, **options):
    """The matrices that a user may get, by following the messages."""
    try:
        return [load_matrix(file, **options)]
    except InputError as error:
        choices = [choice for choice in offered(str(error)) if choice.keys() - options.keys()]
    return [matrix for choice in choices for matrix in readings(file, **options | choice)]


@pytest.mark.slow
@settings(max_examples=10)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(4, 20),
    naming=st.sampled_from(NAMINGS),
    weighting=st.sampled_from(WEIGHTINGS),
)
@pytest.mark.filterwarnings("ignore::rcd_dist.errors.InputWarning")
def test_a_graph_is_read_correctly_or_refused(seed, n, naming, weighting):
    graph, read = random_graph(seed, n, naming, weighting), 0
    for name, write in LAYOUTS.items():
        write(graph, "file")
        if (name, weighting) != UNDECIDABLE and (matrices := readings("file")):
            assert any(is_the_graph(matrix, graph) for matrix in matrices), name
            read += 1
    assert read >= len(LAYOUTS) - 12


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_layouts_are_those_of_r():
    frame = R_FRAMES["edges"](random_graph(0, 6, "spaces", "real"))
    frame.to_csv("edges.csv", index=False)
    calls = "write.table(d, 'a'); write.csv(d, 'b'); write.csv2(d, 'c')"
    subprocess.run(["Rscript", "-e", f"d <- read.csv('edges.csv'); {calls}"], check=True)
    for file, separator, point in ("a .", "b,.", "c;,"):
        write_as_r(frame, "ours", separator, point=point)
        assert Path("ours").read_text() == Path(file).read_text()


KARATE = nx.Graph(nx.karate_club_graph().edges)
EDGES = pd.DataFrame(KARATE.edges, columns=["i", "j"]) + 101
ROWS = np.arange(len(EDGES))
NO_NODES = {
    "time": 20 * (ROWS // 3 + 1),
    "timestamp": 1_600_000_000 + 37 * ROWS,
    "year": 1990 + ROWS % 30,
    "date": pd.date_range("2020-01-01", periods=len(EDGES)),
    "id": ROWS + 1,
    "edge_id": 7 * ROWS + 1000,
}


@pytest.mark.parametrize("name", NO_NODES)
@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.filterwarnings("ignore::rcd_dist.errors.InputWarning")
def test_times_and_ids_are_neither_nodes_nor_weights(name, place):
    frame = EDGES.copy()
    frame.insert(place, name, NO_NODES[name])
    frame.to_csv("named", index=False)
    assert is_the_graph(load_matrix("named"), KARATE)
    frame.to_csv("bare", index=False, header=False)
    assert any(is_the_graph(matrix, KARATE) for matrix in readings("bare"))


@pytest.mark.parametrize("separator", ",\t")
def test_a_header_counts_though_its_last_column_is_empty(separator):
    EDGES.assign(time=NO_NODES["time"], note="")[["time", "i", "j", "note"]].to_csv(
        "file", sep=separator, index=False
    )
    assert is_the_graph(load_matrix("file"), KARATE)


@pytest.mark.parametrize(("top", "line"), [("", "e {} {}"), ("", "n{} binds n{}"), ("34\n", "{} {}")])
def test_lines_with_more_than_edges_are_refused_with_the_right_option(top, line):
    Path("file").write_text(top + "\n".join(line.format(*edge) for edge in KARATE.edges))
    with pytest.raises(InputError) as refusal:
        load_matrix("file")
    assert is_the_graph(load_matrix("file", **offered(str(refusal.value))[0]), KARATE)


def test_the_user_may_choose_any_columns(rcd):
    Path("file").write_text("year,id,size\n2001,1,5\n2002,1,7\n")
    assert (
        load_labels("file", nodes=["year", "id"])
        == load_labels("file", nodes=[1, 2])
        == ["1", "2001", "2002"]
    )
    found = json.loads(rcd("solve", "file", "--nodes", "size,2", "--weight", "year", "--json").out)
    assert found["eigenvalue"] == pytest.approx(np.hypot(2001, 2002))
    for nodes, message in (("year,ids", "Did you mean 'id'"), ("1,year", "twice"), ("1", "two columns")):
        assert message in rcd("solve", "file", "--nodes", nodes).err


def test_times_without_a_header_are_ignored_with_a_warning():
    Path("file").write_text("1 2 1600000037\n2 3 1600000074\n")
    with pytest.warns(InputWarning, match="column 3 holds times.*--weight 3"):
        assert load_matrix("file").sum() == 4
    assert load_matrix("file", weight=3).max() == 1600000074


@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_measurements_are_no_graph(has_header, seed):
    random = np.random.default_rng(seed)
    columns = {"price": random.integers(50, 900, 40), "rooms": random.integers(1, 6, 40)}
    columns |= {name: random.normal(size=40).round(2) for name in ("area", "age", "noise")}
    columns |= {name: random.choice([f"{name} 1", f"{name} 2"], 40) for name in ("sex", "town")}
    columns |= {name: random.integers(0, 30, 40) for name in ("x", "y", "target")}
    tables = [["price", "rooms", "area", "age", "noise"], ["area", "age", "rooms"]]
    for names in tables + [["sex", "town", "price"], ["x", "y", "target"]] * has_header:
        pd.DataFrame(columns)[names].to_csv("file", index=False, header=has_header)
        with pytest.raises(InputError, match=r"--format edges.*--target"):
            load_matrix("file")


@pytest.mark.parametrize("options", [{}, {"header": True}, {"format": "dense"}])
@pytest.mark.parametrize(
    "lines",
    [
        ",New York,b,c/New York,0,1.5,2/b,1.5,0,0/c,2,0,7",
        "city;New York;b;c/New York;0;1,5;2/b;1,5;0;0/c;2;0;7",
        '"New.York" "b" "c"/"New York" 0 1.5 2/"b" 1.5 0 0/"c" 2 0 7',
        "\tc\tNew York\tb/New York\t2\t0\t1.5/b\t0\t1.5\t0/c\t7\t2\t0",
        "New York,b,c/0,1.5,2/1.5,0,0/2,0,7",
    ],
)
def test_a_labelled_matrix_keeps_its_labels(lines, options):
    Path("file").write_text(lines.replace("/", "\n"))
    assert load_matrix("file", **options).toarray().tolist() == [[0, 1.5, 2], [1.5, 0, 0], [2, 0, 7]]
    assert load_labels("file", **options) == ["New York", "b", "c"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (",a,b,c/a,NA,1,2/b,1,NA,0/c,2,0,NA", "line 2: the value 'NA'"),
        (",a,b,c/a,0,1,2/b,1,0,0", "3 columns but 2 rows"),
        (",a,b,c/a,0,1,2/b,1,,0/c,2,0,0", "line 3: column 2 of the matrix is empty"),
        (",a,b,c,d,e/v,0,1,0,0,0/w,1,0,0,0,0/x,0,0,1,0,0/y,0,0,0,1,0/z,0,0,0,0,1", "row 1 is called 'v'"),
    ],
)
def test_a_damaged_labelled_matrix_is_refused(lines, message):
    Path("file").write_text(lines.replace("/", "\n"))
    with pytest.raises(InputError, match=message):
        load_matrix("file")


NAMES = [
    "a",
    "b",
    "Zoë",
    "Zoe\u0308",
    "a b",
    " a",
    "b ",
    "#a",
    "# a",
    "007",
    "7",
    "NA",
    '"a"',
    'a"',
    '"a\nb"',
    "a\xa0",
    "source",
    "target",
    "",
]


@pytest.mark.slow
@settings(max_examples=300)
@given(
    rows=st.lists(
        st.tuples(
            *[st.sampled_from(NAMES[:3] * 9 + NAMES)] * 2,
            st.sampled_from(["1", "2.5"] * 9 + ["1,5", "nan", "", "+1e2"]),
        ),
        max_size=5,
    ),
    separator=st.sampled_from(",;\t "),
    width=st.integers(2, 3),
)
def test_pyarrow_reads_names_as_the_careful_reader_does(rows, separator, width):
    rows = [("source", "target", "weight"), ("a", "b", "1"), *rows]
    Path("file").write_text("".join(separator.join(row[:width]) + "\n" for row in rows), encoding="utf-8")
    outcomes = []
    for least_bytes in (0, 10**6):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("rcd_dist.matrices.formats.text.arrow_csv._MIN_BYTES_FOR_ARROW", least_bytes)
            options = {"symmetrize": "max", "format": "edges"}
            try:
                outcomes.append(
                    (load_matrix("file", **options).toarray().tolist(), load_labels("file", **options))
                )
            except InputError as error:
                outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize("n", [50, 10**6])
@pytest.mark.parametrize("pattern", ["n{}", "Zoë {:x}", "{0:.1}/the same middle/{0}"])
def test_many_named_edges(n, pattern):
    pairs = np.sort(np.random.default_rng(0).integers(n, size=(20_000, 2))).tolist()
    edges = {tuple(pattern.format(str(k) if "/" in pattern else k) for k in pair) for pair in pairs}
    pd.DataFrame(sorted(edges), columns=["source", "target"]).to_csv("file", index=False)
    matrix, labels = load_matrix("file"), load_labels("file")
    assert labels == sorted({name for edge in edges for name in edge})
    found = {(labels[i], labels[j]) for i, j in zip(*matrix.nonzero(), strict=True)}
    assert (found, set(matrix.data)) == (edges | {edge[::-1] for edge in edges}, {1})


@pytest.mark.parametrize("text", ["amount,from,to\n5,a,b\n7,b,c\n", "from,to,amount\na,b,$5\nb,c,$7\n"])
def test_weights_that_are_passed_over_get_a_warning(text):
    Path("file").write_text(text)
    with pytest.warns(InputWarning, match="column 'amount' may hold weights, and was ignored"):
        assert load_matrix("file").sum() == 4
