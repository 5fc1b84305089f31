"""The functions with which a script reads a file or a store."""

from typing import Any

import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.files import InputFile, matrix_in, require_data
from rcd_dist.matrices.store import read_labels, read_manifest, read_matrix
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.composite.standard import box_qp, minimised_form
from rcd_dist.problems.inputs.data_sets import split_labels
from rcd_dist.problems.inputs.sparse import clean_copy, to_scipy
from rcd_dist.problems.inputs.symmetric import SymmetricMatrix
from rcd_dist.storage.location import Place


def load_matrix(path: Place, *, symmetrize: str | None = None, **options: Any) -> scipy.sparse.csr_array:
    """Read the matrix in a file or a store.

    Parameters
    ----------
    path : str or os.PathLike
        A path or an fsspec URL. The format is told by the content.
    symmetrize : {"mean", "max"}, optional
        Combine each entry with its mirror image.
    **options
        These settle what the content leaves open: `format`, `member`, `header`, `nodes`, `weight`, `target`,
        `index_base`, `features`, `decimal` and `encoding`.

    Returns
    -------
    scipy.sparse.csr_array
        Of a graph, its adjacency matrix. Of a data set, X. Of a BoxQP file, Q as it is written.

    Raises
    ------
    InputError
        If the file is damaged, or can be read in several ways. The message names the option for each.

    Examples
    --------
    >>> import pathlib, rcd_dist
    >>> _ = pathlib.Path("calls.csv").write_text("minutes,caller,callee\\n5,a,b\\n2,b,c\\n")
    >>> rcd_dist.load_matrix("calls.csv", nodes=["caller", "callee"], weight="minutes").toarray()
    array([[0., 5., 0.],
           [5., 0., 2.],
           [0., 2., 0.]])
    """
    file = InputFile.of(path, symmetrize, **options)
    if file.is_store:
        stored = read_matrix(file.location)
        matrix = to_scipy(stored.csr, stored.facts.shape)
        return split_labels(matrix)[0] if stored.facts.form == "data" else matrix
    if symmetrize is not None:
        loaded = file.load("matrix")
        return to_scipy(loaded.csr, loaded.facts.shape)
    with file.content("matrix") as content:
        return matrix_in(content) if content.is_checked else clean_copy(content.values)


def load_labels(path: Place, **options: Any) -> list[str] | None:
    """Read the names of a matrix's rows: the nodes of an edge list, or the labels of a dense matrix.

    Parameters
    ----------
    path : str or os.PathLike
        A file or a store.
    **options
        As for `load_matrix`.

    Returns
    -------
    list of str or None
        In the order of the rows. None if the file has no labels.

    Examples
    --------
    >>> import pathlib, rcd_dist
    >>> _ = pathlib.Path("roads.csv").write_text("source,target\\nRome,Bern\\nBern,Oslo\\n")
    >>> rcd_dist.load_labels("roads.csv")
    ['Bern', 'Oslo', 'Rome']
    """
    # A directed graph has the same nodes however it is made symmetric.
    file = InputFile.of(path, **{"symmetrize": "max"} | options)
    if file.is_store:
        labels = read_labels(file.location, read_manifest(file.location))
    else:
        with file.content("matrix") as content:
            labels = content.labels
    return None if labels is None else labels.to_list()


def load_data(path: Place, **options: Any) -> tuple[scipy.sparse.csr_array, Vector]:
    """Read a data set from a CSV or TSV table, a LIBSVM file or a store.

    Parameters
    ----------
    path : str or os.PathLike
        A path or an fsspec URL.
    **options
        A table needs `target`, the name of the column that holds y or its number from 1. The other columns
        are the features. A LIBSVM file takes `index_base`, its first index, and `features`, the width of X.
        The rest are as for `load_matrix`.

    Returns
    -------
    X : scipy.sparse.csr_array
        One row for each example.
    y : numpy.ndarray
        The labels.

    Examples
    --------
    >>> import pathlib, rcd_dist
    >>> _ = pathlib.Path("flats.csv").write_text("area,price,rooms\\n50,120,2\\n80,210,3\\n")
    >>> X, y = rcd_dist.load_data("flats.csv", target="price")
    >>> X.toarray(), y
    (array([[50.,  2.],
           [80.,  3.]]), array([120., 210.]))
    """
    file = InputFile.of(path, **options)
    if file.is_store:
        stored = file.load("data")
        return split_labels(to_scipy(stored.csr, stored.facts.shape))
    with file.content("data") as content:
        require_data(content)
        return split_labels(content.values)


def load_libsvm(path: Place, **options: Any) -> tuple[scipy.sparse.csr_array, Vector]:
    """Read a data set from a LIBSVM file or a store. This is `load_data` under the format's name.

    Parameters
    ----------
    path : str or os.PathLike
        A path or an fsspec URL.
    **options
        As for `load_data`.

    Returns
    -------
    X : scipy.sparse.csr_array
        One row for each example.
    y : numpy.ndarray
        The labels.

    Examples
    --------
    >>> import pathlib, rcd_dist
    >>> _ = pathlib.Path("test.svm").write_text("+1 1:0.5\\n-1 2:4\\n")
    >>> rcd_dist.load_libsvm("test.svm", index_base=0, features=4)[0].toarray()
    array([[0. , 0.5, 0. , 0. ],
           [0. , 0. , 4. , 0. ]])
    """
    return load_data(path, **options)


def load_box_qp(path: Place, **options: Any) -> Composite:
    """Read a BoxQP file, which asks for the maximum of ½x'Qx + c'x over [0, 1]ⁿ.

    Parameters
    ----------
    path : str or os.PathLike
        A BoxQP file, or the store of one.
    **options
        As for `load_matrix`.

    Returns
    -------
    Composite
        The problem to minimise -½x'Qx - c'x. Its optimum is the negative of the published one.

    Examples
    --------
    >>> import pathlib, rcd_dist
    >>> _ = pathlib.Path("small.in").write_text("2\\n1 3\\n-2 0\\n0 -2\\n")
    >>> result = rcd_dist.solve(rcd_dist.load_box_qp("small.in"))
    >>> result.x.round(3), round(result.objective, 3)
    (array([0.5, 1. ]), -2.25)
    """
    file = InputFile.of(path, **options if options.get("format") else options | {"format": "boxqp"})
    matrix = file.load("matrix")
    if not isinstance(matrix, SymmetricMatrix) or matrix.linear is None:
        raise InputError(f"{file.location} holds a matrix alone, with no c. Read it with load_matrix.")
    return box_qp(*minimised_form(matrix), 0.0, 1.0)
