"""LIBSVM files, and files of vectors."""

import gzip
import io
from itertools import dropwhile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from rcd_dist import InputError, InputWarning, load_libsvm, load_matrix
from rcd_dist.matrices.files import load_numbers
from rcd_dist.storage.location import Location

CLEAN = "1 1:0.5 3:-2\n-1\n0 2:1500.25\n"


def read(content):
    Path("data").write_bytes(content if isinstance(content, bytes) else content.encode())
    X, y = load_libsvm("data")
    return X.toarray().tolist(), y.tolist()


@given(st.integers(0, 2**32), st.booleans())
def test_what_scikit_learn_writes(seed, zero_based):
    random = np.random.default_rng(seed)
    X, y = random.integers(-9, 9, (6, 4)) / 8 * (random.random((6, 4)) < 0.4), random.integers(-2, 3, 6)
    X[3, [0, -1]] = 1  # Or nothing would tell the base and the width.
    dump_svmlight_file(X, y, file := io.BytesIO(), zero_based=zero_based, comment="a title", query_id=y + 2)
    assert read(file.getvalue()) == (X.tolist(), y.tolist())


@pytest.mark.parametrize("name", ["w8a", "mushrooms", "housing_scale", "heart_scale"])
def test_public_files_read_as_in_scikit_learn(public_data, name):
    (X, y), (their_X, their_y) = (
        load(public_data / "libsvm" / name) for load in (load_libsvm, load_svmlight_file)
    )
    assert ((their_X != X).nnz, np.array_equal(y, their_y)) == (0, True)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace("\n", "\r").encode("utf-16"),
        gzip.compress(CLEAN.rstrip().encode(), mtime=0),
        CLEAN.replace(".", ",").replace(" ", "\t"),
        CLEAN.replace(".", ",").replace(" ", ";"),
        "Heart data, 2020\n\n" + CLEAN,
        "# café\n\n +1.0 3 : -2  1:.5 # out of order\n-1 \n\n0 2:1.50025D+03 1:0\n\x1a".encode("cp1252"),
    ],
)
def test_however_it_was_saved(content):
    assert read(CLEAN) == read(content) == ([[0.5, 0, -2], [0, 0, 0], [0, 1500.25, 0]], [1, -1, 0])
    assert load_matrix("data").toarray().tolist() == read(CLEAN)[0]


def test_features_may_come_in_any_order(rcd):
    assert read("1 3:1 1:2") == ([[2, 0, 1]], [1])
    assert "holds           data" in rcd("matrix", "import", "data", "--out", "store").out
    assert load_matrix("store").toarray().tolist() == [[2, 0, 1]]
    assert "workflow's `data`" in rcd("solve", "data").err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("1\n-1\n", "no features"),
        ("1 1:1\n\n1 2:1 2:3\n", "line 3: the index 2 comes twice"),
        ("1 1:1\n1 2:nan\n", "line 2: the value 'nan'"),
        ("1 1:1e999\n", "infinite"),
        ("1 1:1 2\n", "line 1: expected index:value, found '2'"),
        ("1 -1:1\n", "expected index:value"),
        ("1:1 2:1\n", "not with a label"),
        ("1,2 1:1\n", "two labels"),
        ("1 1:1,500\n", "thousands separator"),
        ("1 1000000000000:1\n", "TB of memory"),
        ("%%MatrixMarket matrix array real general\n1 1\n1\n", "has no labels"),
    ],
)
def test_what_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@given(st.text("01239.:,-+eE #q\n\t", max_size=30))
def test_any_text_is_read_or_refused_clearly(text):
    def is_title(row):
        return any(word[0].isalpha() for word in row)

    rows = [line.partition("#")[0].split() for line in text.split("\n")]
    try:
        X, y = read(text)
    except InputError as error:
        assert str(error).startswith("data: ")  # noqa: PT017
    else:
        assert len(X) == len(y) == sum(1 for _ in dropwhile(is_title, filter(None, rows)))


VECTOR = np.array([0.5, 0, -3])


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.save(file, VECTOR),
        lambda file: np.savez(file, x=VECTOR),
        lambda file: np.savetxt(file, VECTOR, header="x"),
        lambda file: np.savetxt(file, [VECTOR]),
        lambda file: scipy.io.mmwrite(file, VECTOR[:, None]),
        lambda file: np.savetxt(file, [VECTOR], "%g", ","),
        lambda file: np.savetxt(file, VECTOR, header="start point", comments=""),
        lambda file: scipy.io.savemat(file, {"x": VECTOR, "A": np.eye(3)}),
        lambda file: sp.save_npz(file, sp.csr_array([VECTOR])),
        lambda file: file.write("0,5\r\n\r\n0\r\n-3".encode("utf-16")),
    ],
)
def test_vector_files(write):
    with Path("vector").open("wb") as file:
        write(file)
    assert list(load_numbers(Location.of("vector")).values) == list(VECTOR)


def test_a_pickled_vector_is_refused():
    np.save("vector.npy", np.array([1, None]))
    with pytest.raises(InputError, match="no array that can be read"):
        load_numbers(Location.of("vector.npy"))


@pytest.mark.parametrize(
    "text", ["n/a\n1\n2", "#N/A\n1\n2", "x\n1\n#DIV/0!\n2", "1,2,#REF!,4", 'x\n"null"\n1']
)
def test_a_missing_entry_of_a_vector_is_refused(text):
    Path("vector").write_text(text)
    with pytest.raises(InputError, match=r"line \d: the value '.*' is no number"):
        load_numbers(Location.of("vector"))


@pytest.mark.parametrize("text", ["about 5\n1\n2", 'x\n1\n""\n2', "1,,2", "1; ;2", "1\t\t2"])
def test_what_may_be_an_entry_of_a_vector_is_skipped_with_a_warning(text):
    Path("vector").write_text(text)
    with pytest.warns(InputWarning, match=r"line \d.* skipped"):
        assert list(load_numbers(Location.of("vector")).values) == [1, 2]


@pytest.mark.parametrize("text", ["# no #N/A,,1\n1\n2", "x1;;\n1;;\n\n2;;\n;;", '"1","2"', "#Note 5\n1\n2"])
def test_comments_and_padding_are_no_entries_of_a_vector(text):
    Path("vector").write_text(text)
    assert list(load_numbers(Location.of("vector")).values) == [1, 2]
