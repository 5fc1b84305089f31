"""A Parquet table means what its CSV file means."""

import gzip
import json
import warnings
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from cases import write_workflow
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import rcd_dist
from rcd_dist import InputError, InputWarning, load_data, load_labels, load_matrix
from rcd_dist.matrices.files import load_numbers
from rcd_dist.matrices.formats.data.reference_table import read_references
from rcd_dist.storage.location import Location

NAMES = ["ann", "bob, jr", 'say "hi"', "New York", "Zoë", "#ai", "a;b", "p", "x|y", "PAR1", "e"]


def floats(random, size):
    return random.normal(size=size) * 10.0 ** random.integers(-30, 30, size)


def edges(random):
    n = random.integers(4, len(NAMES))
    nodes = [np.arange(n), 10**14 + 7 * np.arange(n), np.arange(n) + 1.0, np.array(NAMES)][random.integers(4)]
    i, j = random.permutation(np.argwhere(np.triu(np.ones((n, n)), 1)))[: random.integers(6, 3 * n)].T
    ends = [("source", "target"), ("gene1", "gene2"), ("i", "j")][random.integers(3)]
    frame = pd.DataFrame(dict(zip(ends, (nodes[i], nodes[j]), strict=True)))
    extras = {
        "weight": floats(random, i.size),
        "date": pd.date_range("2020-01-01", periods=i.size),
        "tags": [[1, 2]] * i.size,
        "note": [None, *["x"] * (i.size - 1)],
    }
    frame = frame.assign(**{name: own for name, own in extras.items() if random.random() < 0.5})
    frame = frame.astype({ends[0]: "category"}) if random.random() < 0.3 else frame
    frame = frame.set_index([*ends]) if random.random() < 0.2 else frame.sample(frac=1, random_state=random)
    return frame, [{}, {"weight": "none"}, {"nodes": ends[::-1]}, {"format": "edges"}][random.integers(4)]


def square(random):
    n = random.integers(2, 9)
    labels = [NAMES[:n], 10 * np.arange(1, n + 1), range(1, n + 1), np.arange(n) + 0.5][random.integers(4)]
    frame = pd.DataFrame((half := floats(random, (n, n))) + half.T, labels, labels)
    frame = frame.rename_axis([None, "name"][random.integers(2)]).iloc[:, random.permutation(n)]
    return frame, [{}, {"format": "dense"}][random.integers(2)]


def data_set(random):
    n = random.choice([1, 3, 40, 3000])
    frame = pd.DataFrame({"area": floats(random, n), "is new": random.random(n) < 0.5})
    frame["rooms"] = pd.Categorical(random.integers(1, 4, n))
    frame["y"] = [floats(random, n), random.random(n) < 0.5, random.choice(["a", "b"], n)][random.integers(3)]
    if random.random() < 0.2:
        frame.loc[n - 1, "area"] = None
    return frame.set_axis([f"row {k}" for k in range(n)]), {"target": ["y", "rooms", 2][random.integers(3)]}


def outcome(file, options):
    """The values, labels and warnings, or else the cause of the refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            beside = [*load_data(file, **options)[1]] if "target" in options else load_labels(file, **options)
            values = load_matrix(file, **options).toarray().tolist()
        except InputError as error:
            return str(error).rpartition(": ")[2]
    return values, beside, [str(own.message).partition(": ")[2] for own in caught]


@pytest.mark.parametrize("make", [edges, square, data_set])
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32))
def test_a_table_gives_the_same_as_csv_and_as_parquet(make, seed):
    frame, options = make(np.random.default_rng(seed))
    has_index = make is square or any(frame.index.names) or bool(seed % 2)
    has_index &= not frame.index.equals(pd.RangeIndex(len(frame)))
    frame.to_csv("csv", index=has_index)
    frame.to_parquet("parquet", index=None if has_index else False, row_group_size=1000)
    assert outcome("parquet", options) == outcome("csv", options | {"header": True})


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "?"])
@pytest.mark.parametrize("labels", [range(6), ["% a", "#", "# b", *"cde"], pd.date_range("2020", periods=6)])
def test_a_matrix_keeps_its_exact_values(dtype, labels, monkeypatch):
    monkeypatch.setattr("rcd_dist.matrices.formats.binary.parquet._CELLS_AT_ONCE", 10)
    half = np.random.default_rng(0).normal(size=(6, 6)) * 100 * np.tri(6, k=-2)
    A = (half + half.T).astype(dtype)
    for order in ([0, 1, 2, 3, 4, 5], [1, 0, 5, 3, 4, 2]):
        pd.DataFrame(A, labels, map(str, labels)).iloc[:, order].to_parquet("file")
        assert load_matrix("file").toarray().tolist() == A.tolist()
        assert load_labels("file") == [*map(str, labels)]


def test_numbers_as_column_names_are_no_data():
    pd.DataFrame([[0, 1], [1, 2], [2, 5]]).to_parquet("file")
    assert (load_labels("file"), load_matrix("file").nnz) == (["0", "1", "2", "5"], 6)
    assert load_data("file", target="0")[1].tolist() == [0, 1, 2]
    pd.DataFrame([["0", "1"], ["1", "a"]]).to_parquet("file")
    assert load_labels("file") == ["0", "1", "a"]
    pd.DataFrame([0.1, -np.inf]).to_parquet("file")
    assert load_numbers(Location.of("file")).values.tolist() == [0.1, -np.inf]
    pd.DataFrame([0.1, 2], ["b", "a"]).to_parquet("file")
    with pytest.warns(InputWarning, match="index was ignored"):
        assert load_numbers(Location.of("file")).values.tolist() == [0.1, 2]


@pytest.mark.parametrize(
    ("columns", "read", "message"),
    [
        ({"source": ["a", "b"], "target": ["b", None]}, load_matrix, "line 3.*lacks a node"),
        ({"from": [1, 2], "to": [2, 3], "weight": [1, None]}, load_matrix, "line 3: the weight ''"),
        ({"x": [1, None], "y": [1, 2]}, lambda file: load_data(file, target="y"), "'x' of row 2 is empty"),
        ({"x": [1, None]}, lambda file: load_numbers(Location.of(file)), "'x' of row 2 is empty"),
        ({"x": ["a"]}, lambda file: load_numbers(Location.of(file)), "does not hold numbers"),
        ({"x": [], "y": []}, load_matrix, "no rows"),
        ({"x": [1], "y": [2]}, lambda file: load_matrix(file, format="mtx"), "is a Parquet table"),
    ],
)
def test_what_is_refused(columns, read, message):
    parquet.write_table(pa.table(columns), "file")
    with pytest.raises(InputError, match=message):
        read("file")


def test_the_content_decides():
    content = pd.DataFrame({"source": ["a"], "target": ["b"]}).to_parquet()
    fsspec.filesystem("memory").pipe("/graph.csv", gzip.compress(content))
    assert load_labels("memory://graph.csv") == ["a", "b"]
    Path("file").write_bytes(content[:-20])
    with pytest.raises(InputError, match="Parquet file, but cut short"):
        load_matrix("file")
    Path("file").write_text("PAR1\tF2\nF2\tPAR4\nPAR4\tPAR1")
    assert load_labels("file") == ["F2", "PAR1", "PAR4"]


def test_known_optima():
    pd.DataFrame({"best known": [0.1 + 0.2, None, 7]}, pd.Index([*"abc"], name="file")).to_parquet("file")
    rows = read_references(Location.of("file"))
    assert [(row.name, row.value) for row in rows] == [("a", 0.1 + 0.2), ("c", 7)]


def test_commands_and_a_saved_solution(rcd):
    pd.DataFrame({"source": ["b", "b"], "target": ["a", "c"]}).to_parquet("path")
    assert rcd("matrix", "import", "path", "--out", "store").status == 0
    assert rcd("solve", "store", "--save-x", "x.parquet").status == 0
    x = pd.read_parquet("x.parquet").set_index("node").x
    assert x.b / x.a == pytest.approx(2**0.5, rel=1e-4)
    assert load_numbers(Location.of("x.parquet")).values.tolist() == x.tolist()
    found = json.loads(rcd("solve", "path", "--start", "x.parquet", "--json").out)
    assert found["eigenvalue"] == pytest.approx(2**0.5)


def test_a_sweep(client):
    pd.DataFrame(np.diag([1.0, 2, 4, 5, 8]), [*"abcde"], [*"abcde"]).to_parquet("Q")
    pd.DataFrame({"c": [-1.0] * 5}).to_parquet("c")
    pd.DataFrame({"name": ["Q"], "value": [-1.0375]}).to_parquet("optima")
    problem = 'kind = "box_qp"\nQ = "Q"\nc = "c"\nlower = 0\nupper = 1\nreference = "optima"'
    dataset = rcd_dist.run(write_workflow(problem, 'name = "auto"'), "out", client)
    assert [dataset.objective.item(), dataset.reference.item()] == pytest.approx([-1.0375] * 2)


@pytest.mark.parametrize("n", [3, 6])
@pytest.mark.parametrize("sides", [(), ("columns",), ("index", "columns")])
def test_a_float32_matrix_need_only_be_symmetric_to_its_precision(n, sides):
    A = np.random.default_rng(0).random((n, n), np.float32)
    A += A.T
    A[0, 1] = np.nextafter(A[0, 1], np.float32(9))
    (table := pd.DataFrame(A, **dict.fromkeys(sides, list("abcdef")[:n]))).to_parquet("file")
    assert np.array_equal(load_matrix("file").toarray(), (A.astype(float) + A.T) / 2)
    table.astype(float).to_parquet("file")
    with pytest.raises(InputError, match="not symmetric"):
        rcd_dist.EiCP(load_matrix("file"))


def test_intervals_are_matched_as_labels():
    A, bins = np.add.outer(*[np.arange(5.0)] * 2), pd.interval_range(0, 5)
    pd.DataFrame(A, bins, bins.astype(str)).iloc[:, ::-1].to_parquet("file")
    assert np.array_equal(load_matrix("file").toarray(), A)
