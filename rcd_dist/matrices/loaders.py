"""The public functions that read a file or a store."""

from contextlib import suppress
from typing import Unpack

import scipy.sparse

from rcd_dist.errors import InputError
from rcd_dist.kernels.runtime.arrays import Vector
from rcd_dist.matrices.files import LOST_EDGES, InputFile, matrix_in, require_data
from rcd_dist.matrices.formats.content import FileContent
from rcd_dist.matrices.formats.options import FileOptions
from rcd_dist.matrices.store import read_labels, read_manifest, read_matrix
from rcd_dist.problems.composite.problem import Composite
from rcd_dist.problems.composite.standard import box_qp, minimised_form
from rcd_dist.problems.inputs.adjacency import LACKS_EDGES
from rcd_dist.problems.inputs.data_sets import split_labels
from rcd_dist.problems.inputs.sparse import clean_copy, to_scipy
from rcd_dist.problems.inputs.symmetric import (
    SquareMatrix,
    SymmetrizeOrKeep,
    has_coarse_rounding,
    symmetric_matrix,
)
from rcd_dist.storage.location import PathOrUrl


class MatrixOptions(FileOptions, total=False):
    """The keywords of the functions that take `symmetrize` among their `options`."""

    symmetrize: SymmetrizeOrKeep | None


def load_matrix(
    path: PathOrUrl, *, symmetrize: SymmetrizeOrKeep | None = None, **options: Unpack[FileOptions]
) -> scipy.sparse.csr_array:
    """Read the matrix in a file or a store.

    The format is detected from the content, never from the name. Among the formats are Matrix Market, MATLAB,
    NumPy, edge lists and tables of data. A Parquet file can stand in for any CSV table.

    Parameters
    ----------
    path : str or os.PathLike
        The path or fsspec URL of a file or a matrix store. A file may be compressed with gzip, bzip2 or xz,
        and may be in a tar or zip archive.
    symmetrize : {"mean", "max", "none"}, optional
        Make a file's square matrix A symmetric: "mean" gives (A + Aᵀ)/2, and "max" the larger of each entry
        and its mirror image. With "none" an edge list is directed, unless it declares otherwise, and an edge
        from i to j is A[i, j]. By default a matrix of any shape is returned as it is, but a directed edge
        list is refused. It has no effect on a store.
    **options
        How to read a file. Each defaults to None, which lets the content decide. A store needs none.

        - `format` (str): The format, such as "mtx", "edges" or "dense". `rcd list` names them all.
        - `member` (str): The file to read from an archive, or the variable from a .mat or .npz file.
        - `header` (bool): Whether the first line holds column names.
        - `nodes` (pair of str or int): An edge list's two node columns, by name or by number from 1.
        - `weight` (str or int): An edge list's weight column, by name or by number from 1, or "none" to
          ignore a graph's weights.
        - `target` (str or int): The column of a table that holds y, by name or by number from 1.
        - `index_base` ({0, 1}): A LIBSVM file's first index. By default it is 0 if any index is 0, or else 1.
        - `features` (int): A LIBSVM file's number of features. By default its largest index decides.
        - `decimal` ({"point", "comma"}): The decimal mark, for a number like 1,500.
        - `encoding` (str): The encoding of a text file, such as "cp1251". UTF-8, UTF-16, UTF-32 and
          Windows-1252 are detected.

    Returns
    -------
    scipy.sparse.csr_array
        The matrix, as float64. For a graph it is the adjacency matrix, whose nodes `load_labels` gives. For
        a data set it is X, and for a BoxQP file it is Q as written. A float32 or float16 matrix that is
        symmetric up to its rounding is made exactly so.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large for the memory, or can be read in several ways. In the
        last case the message names the option for each way.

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
        stored = read_matrix(file.location, manifest := file.manifest())
        matrix, loses_edges = to_scipy(stored.csr, stored.facts.shape), LOST_EDGES in manifest.warnings
        matrix = split_labels(matrix)[0] if stored.facts.form == "data" else matrix
    else:
        with file.content("matrix") as content:
            loaded = None if symmetrize is None else file.as_form(content, "matrix")
            loses_edges = file.loses_edges(content)
            matrix = to_scipy(loaded.csr, loaded.facts.shape) if loaded else _as_written(content)
    if loses_edges:  # This matters only to the problem kinds on graphs, which give the warning.
        setattr(matrix, LACKS_EDGES, True)
    return matrix


def _as_written(content: FileContent) -> scipy.sparse.csr_array:
    if content.format.gives_csr:
        matrix = matrix_in(content)
        if not content.format.is_data:
            matrix.eliminate_zeros()
        return matrix
    if has_coarse_rounding(content.values):
        # As float64, its rounding errors would later count as asymmetry.
        with suppress(InputError):
            return symmetric_matrix(content.values).to_scipy()
    return clean_copy(content.values)


def load_labels(path: PathOrUrl, **options: Unpack[MatrixOptions]) -> list[str] | None:
    """Read the names of a matrix's rows: the nodes of an edge list, or the labels of a dense matrix.

    Parameters
    ----------
    path : str or os.PathLike
        The path or fsspec URL of a file or a matrix store. A file may be compressed with gzip, bzip2 or xz,
        and may be in a tar or zip archive.
    **options
        How to read a file. Pass the same as to `load_matrix`, so that the labels fit its rows. Each defaults
        to None, which lets the content decide. Its `symmetrize`, `target`, `index_base` and `features` are
        accepted too, but a directed graph needs no `symmetrize` here.

        - `format` (str): The format, such as "edges" or "dense".
        - `member` (str): The file to read from an archive, or the variable from a .mat or .npz file.
        - `header` (bool): Whether the first line holds column names.
        - `nodes` (pair of str or int): An edge list's two node columns, by name or by number from 1.
        - `weight` (str or int): An edge list's weight column, by name or by number from 1, or "none" to
          ignore a graph's weights.
        - `decimal` ({"point", "comma"}): The decimal mark, for a number like 1,500.
        - `encoding` (str): The encoding of a text file, such as "cp1251". UTF-8, UTF-16, UTF-32 and
          Windows-1252 are detected.

    Returns
    -------
    list of str or None
        The label of each row, in order, or None if the file has no labels.

    Raises
    ------
    InputError
        If the file is missing or damaged, or can be read in several ways.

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


def load_data(path: PathOrUrl, **options: Unpack[FileOptions]) -> tuple[scipy.sparse.csr_array, Vector]:
    """Read a data set from a CSV, TSV or Parquet table, a LIBSVM file or a store.

    In a table, every column but `target` is a feature, except a first column with no name, in which pandas
    and R save the names of the rows. TRUE and FALSE count as 1 and 0.

    Parameters
    ----------
    path : str or os.PathLike
        The path or fsspec URL of a file or a matrix store. A file may be compressed with gzip, bzip2 or xz,
        and may be in a tar or zip archive.
    **options
        How to read a file. A table needs `target`. The others default to None, which lets the content decide.

        - `format` ({"table", "libsvm"}): The format.
        - `member` (str): The file to read from an archive.
        - `header` (bool): Whether the first line holds column names.
        - `target` (str or int): The column of a table that holds y, by name or by number from 1.
        - `index_base` ({0, 1}): A LIBSVM file's first index. By default it is 0 if any index is 0, or else 1.
        - `features` (int): A LIBSVM file's number of features. By default its largest index decides.
        - `decimal` ({"point", "comma"}): The decimal mark, for a number like 1,500.
        - `encoding` (str): The encoding of a text file, such as "cp1251". UTF-8, UTF-16, UTF-32 and
          Windows-1252 are detected.

    Returns
    -------
    X : scipy.sparse.csr_array
        The features, as float64, with one row for each example.
    y : numpy.ndarray
        The label of each row, as float64.

    Raises
    ------
    InputError
        If the file is missing, damaged or not a data set, or if a table has no `target`, an empty cell or
        a cell of text.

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


def load_libsvm(path: PathOrUrl, **options: Unpack[FileOptions]) -> tuple[scipy.sparse.csr_array, Vector]:
    """Read a data set from a LIBSVM file or a store.

    This is `load_data` under the format's name. A training file and its test file may use different
    indices, so set `index_base` and `features` to give both the same columns.

    Parameters
    ----------
    path : str or os.PathLike
        The path or fsspec URL of a file or a matrix store. A file may be compressed with gzip, bzip2 or xz,
        and may be in a tar or zip archive.
    **options
        How to read a file. Each defaults to None, which lets the content decide. The `header` and `target` of
        `load_data` are accepted too, for a table.

        - `format` ({"libsvm", "table"}): The format.
        - `member` (str): The file to read from an archive.
        - `index_base` ({0, 1}): A LIBSVM file's first index. By default it is 0 if any index is 0, or else 1.
        - `features` (int): A LIBSVM file's number of features. By default its largest index decides.
        - `decimal` ({"point", "comma"}): The decimal mark, for a number like 1,500.
        - `encoding` (str): The encoding of a text file, such as "cp1251". UTF-8, UTF-16, UTF-32 and
          Windows-1252 are detected.

    Returns
    -------
    X : scipy.sparse.csr_array
        The features, as float64, with one row for each example.
    y : numpy.ndarray
        The label of each row, as float64.

    Raises
    ------
    InputError
        If the file is missing, damaged or not a data set, or if a line repeats an index, has one out of
        range, or has several labels.

    Examples
    --------
    >>> import pathlib, rcd_dist
    >>> _ = pathlib.Path("test.svm").write_text("+1 1:0.5\\n-1 2:4\\n")
    >>> rcd_dist.load_libsvm("test.svm", index_base=0, features=4)[0].toarray()
    array([[0. , 0.5, 0. , 0. ],
           [0. , 0. , 4. , 0. ]])
    """
    return load_data(path, **options)


def load_box_qp(path: PathOrUrl, **options: Unpack[MatrixOptions]) -> Composite:
    """Read a box-constrained quadratic problem from a BoxQP file.

    The file holds n, then c, then Q, and asks for the maximum of ½xᵀQx + cᵀx over [0, 1]ⁿ.

    Parameters
    ----------
    path : str or os.PathLike
        The path or fsspec URL of a file or a matrix store. A file may be compressed with gzip, bzip2 or xz,
        and may be in a tar or zip archive.
    **options
        How to read a file. All but `format` default to None. The other options of `load_matrix` are accepted,
        and have no effect.

        - `format` (str): The format, which is "boxqp" by default.
        - `member` (str): The file to read from an archive.
        - `decimal` ({"point", "comma"}): The decimal mark, for a number like 1,500.
        - `encoding` (str): The encoding of a text file, such as "cp1251". UTF-8, UTF-16, UTF-32 and
          Windows-1252 are detected.
        - `symmetrize` ({"mean", "max"}): Replace Q by (Q + Qᵀ)/2, or by the larger of each entry and its
          mirror image. By default a Q that is not symmetric is refused.

    Returns
    -------
    Composite
        The problem to minimise -½xᵀQx - cᵀx over [0, 1]ⁿ. Its optimal value is the negative of the file's.

    Raises
    ------
    InputError
        If the file is missing or does not hold n + n² numbers after n, if Q is not symmetric, or if a store
        holds a matrix with no c.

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
    if not isinstance(matrix, SquareMatrix) or matrix.linear is None:
        raise InputError(f"{file.location} holds a matrix alone, with no c. Read it with load_matrix.")
    return box_qp(*minimised_form(matrix), 0.0, 1.0)
