"""Files that hold several arrays, of which some make up a sparse matrix."""

import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from rcd_dist import InputError, load_matrix
from rcd_dist.matrices.files import InputFile

A = np.array([[0.0, 2, 0], [2, 0, 3], [0, 7, 4]])
CSR, CSC, COO, FEATURES = sp.csr_array(A), sp.csc_array(A), sp.coo_array(A), np.eye(3)
SAVERS = [lambda file, arrays: np.savez(file, **arrays), scipy.io.savemat]


def parts(names, matrix=CSR, base=0):
    arrays = (matrix.data, matrix.indices + base, matrix.indptr + base, matrix.shape)
    return dict(zip(names.split(), arrays, strict=False))


@pytest.mark.parametrize("save", SAVERS)
@pytest.mark.parametrize(
    ("arrays", "name"),
    [
        (parts("adj_data adj_indices adj_indptr adj_shape"), "adj"),
        (parts("adj.data adj.indices adj.indptr adj.shape"), "adj"),
        (parts("data_A indices_A indptr_A shape_A"), "A"),
        (parts("data indices indptr"), "sparse"),
        (parts("data indices indptr shape"), "sparse"),
        (parts("values colInd rowPtr"), "sparse"),
        (parts("values col_indices crow_indices size"), "sparse"),
        (parts("a ja ia", base=1.0), "sparse"),
        (parts("nzval row_idx col_ptr", CSC, 1), "sparse"),
    ],
)
def test_compressed_arrays_are_one_matrix(save, arrays, name):
    save("f.npz", arrays | {"features": FEATURES})
    with pytest.raises(InputError, match=f"more than one array: features, {name}. .*--member"):
        load_matrix("f.npz")
    assert load_matrix("f.npz", member=name).toarray().tolist() == A.tolist()
    assert load_matrix("f.npz", member="features").toarray().tolist() == FEATURES.tolist()
    save("f.npz", arrays | parts("x_data x_indices x_indptr x_shape", CSR[:, :2]) | {"y": FEATURES[:2]})
    assert load_matrix("f.npz").toarray().tolist() == A.tolist()


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"row": COO.row, "col": COO.col, "data": COO.data}, "the lists row, col, data"),
        ({"src": COO.row, "dst": COO.col}, "the lists src, dst"),
        ({"edge_index": np.array(COO.coords)}, "a list of edges, edge_index"),
        ({"indptr": CSR.indptr, "neighbours": CSR.indices}, "the pointers indptr"),
        ({"adj": CSR}, "a pickled sparse matrix, adj"),
    ],
)
def test_an_array_beside_an_unreadable_matrix_must_be_named(arrays, message):
    np.savez("f.npz", x=FEATURES, **arrays)
    with pytest.raises(InputError, match=f"{message}.*--member x"):
        load_matrix("f.npz")
    assert load_matrix("f.npz", member="x").toarray().tolist() == FEATURES.tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"indices": CSR.indices + 5}, "malformed"),
        ({"indices": CSR.indices + 0.5}, "no whole number"),
        ({"indptr": [0, 1, 2, 3]}, "the last pointer"),
        ({"data": None, "strength": CSR.data}, "whether strength holds the values"),
    ],
)
def test_faulty_arrays_are_refused(change, message):
    np.savez("f.npz", **parts("data indices indptr") | change)
    with pytest.raises(InputError, match=message):
        load_matrix("f.npz")


def test_only_a_file_whose_matrix_changes_gets_new_run_ids():
    def version(**options):
        return InputFile.of("f.npz", "max", **options).load_with_manifest()[1].identity["reader"]

    np.savez("f.npz", A=A, rows=[5, 6, 7], cols=[5, 6, 7])
    assert version() == 1
    np.savez("f.npz", x=FEATURES, **parts("data indices indptr"))
    assert (version(member="x"), version(member="sparse")) == (1, 3)
    np.savez("f.npz", x=FEATURES, format="csr", **parts("data indices indptr shape"))
    assert (version(), version(member="x")) == (1, 3)
    assert load_matrix("f.npz", member="x").toarray().tolist() == FEATURES.tolist()


def test_a_matrix_market_file_does_not_hide_the_rest_of_an_archive():
    with zipfile.ZipFile("f.zip", "w") as archive:
        archive.writestr("features.mtx", "%%MatrixMarket matrix array real general\n1 1\n5\n")
        archive.writestr("notes.txt", "About")
        archive.writestr("picture.png", "")
    assert load_matrix("f.zip").toarray().tolist() == [[5]]
    with zipfile.ZipFile("f.zip", "a") as archive:
        archive.writestr("edges.txt", "1 2\n")
    with pytest.raises(InputError, match=r"more than one file: features\.mtx, edges\.txt"):
        load_matrix("f.zip")
