"""Tables as data sets, and the options of LIBSVM files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import write_workflow
from graph_writers import from_one, write_as_r
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Lasso

import rcd_dist
from rcd_dist import InputError, InputWarning, load_data

WRITERS = {
    "pandas": lambda frame: frame.to_csv("file"),
    "no index": lambda frame: frame.to_csv("file", index=False),
    "tabs, packed": lambda frame: frame.to_csv("file", sep="\t", compression="gzip"),
    "spreadsheet": lambda frame: frame.to_csv("file", sep=";", decimal=",", index=False, encoding="utf-16"),
    "write.csv": lambda frame: write_as_r(from_one(frame), "file", ","),
    "write.table": lambda frame: write_as_r(from_one(frame), "file", " "),
}


def random_frame(seed, rows):
    random = np.random.default_rng(seed)
    values = random.normal(size=(rows, 4)).round(5) * (random.random((rows, 4)) < 0.8)
    return pd.DataFrame(values, columns=["floor area", "price", "age", "rooms"])


@given(
    seed=st.integers(0, 2**32), rows=st.sampled_from([1, 2, 4, 30, 3000]), writer=st.sampled_from([*WRITERS])
)
def test_any_table_reads_back(seed, rows, writer):
    WRITERS[writer](frame := random_frame(seed, rows))
    X, y = load_data("file", target="price")
    assert (X.toarray().tolist(), y.tolist()) == (
        frame.drop(columns="price").to_numpy().tolist(),
        [*frame.price],
    )


def test_a_target_by_number_and_truth_values():
    Path("file").write_text("1.5,TRUE,7\n0,FALSE,8\n")
    X, y = load_data("file", target=2)
    assert (X.toarray().tolist(), y.tolist()) == ([[1.5, 7], [0, 8]], [1, 0])


@pytest.mark.parametrize("rows", [5, 5000])
@pytest.mark.parametrize(
    ("cell", "message"),
    [("", "is empty"), ("NA", r"is missing \('NA'\)"), ("old", "holds the text 'old'"), ("inf", "infinite")],
)
def test_a_bad_cell_is_named_by_its_column_and_row(rows, cell, message):
    frame = random_frame(0, rows).astype(object)
    frame.loc[rows - 2, "age"] = cell
    frame.to_csv("file", index=False)
    row = "" if cell == "inf" else f" of row {rows - 1}"
    with pytest.raises(InputError, match=f"line {rows}: .*column 'age'{row}.*{message}"):
        load_data("file", target="price")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'price', 'age' and 'rooms'. Set target"),
        ({"target": "prize"}, "Did you mean 'price'"),
        ({"target": 9}, "from 1 to 4"),
    ],
)
def test_the_target_is_never_guessed(options, message):
    WRITERS["no index"](random_frame(0, 5))
    with pytest.raises(InputError, match=message):
        load_data("file", **options)


def test_a_column_of_ids_gets_a_warning():
    WRITERS["no index"](random_frame(0, 5).assign(id=range(5)))
    with pytest.warns(InputWarning, match="column 'id' seems to hold ids"):
        load_data("file", target="price")


def test_a_sweep_on_a_table_and_on_its_store(rcd, client):
    WRITERS["pandas"](frame := random_frame(1, 30))
    assert (
        "target in column 'age'" in rcd("matrix", "import", "file", "--target", "age", "--out", "store").out
    )
    problem = 'kind = "lasso"\nalpha = 0.01\ndata = [{ file = "file", target = "price" }, "store"]'
    dataset = rcd_dist.run(write_workflow(problem, 'name = "auto"', "stop.tol = 1e-10"), "out", client)
    for target, objective in zip(["price", "age"], dataset.objective.values, strict=True):
        X, y = frame.drop(columns=target), frame[target]
        w = Lasso(0.01, fit_intercept=False, tol=1e-12).fit(X, y).coef_
        assert objective == pytest.approx(np.mean((y - X @ w) ** 2) / 2 + 0.01 * abs(w).sum())


def test_two_libsvm_files_of_one_data_set_agree():
    Path("train").write_text("1 0:5 3:1\n")
    Path("test").write_text("-1 1:2 2:3\n")
    rows = [load_data(file, index_base=0, features=4)[0].toarray().tolist() for file in ("train", "test")]
    assert rows == [[[5, 0, 0, 1]], [[0, 2, 3, 0]]]
    assert load_data("test", features=3)[0].toarray().tolist() == [[2, 3, 0]]
    for options, message in (
        ({"index_base": 1}, "--index-base 0"),
        ({"features": 3}, "line 1.*--features 4"),
    ):
        with pytest.raises(InputError, match=message):
            load_data("train", **options)
