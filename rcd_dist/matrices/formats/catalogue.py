"""The table of file formats, in the order in which they are tried on a file.

A line gives a format's name, where its `Format` is defined, and its other names. The definitions are imported
only when a file is read, so that the command line can list the names without waiting for SciPy and numba.
"""

from typing import NamedTuple


class Listing(NamedTuple):
    definition: str  # as module:attribute, with the module relative to this package
    aliases: tuple[str, ...] = ()


# Binary formats come first, as the others decode the file. The edge list comes last, as it takes any text.
FORMATS = {
    "npy": Listing(".binary.numpy_files:NPY"),
    "npz": Listing(".binary.numpy_files:NPZ"),
    "mat": Listing(".binary.matlab:MATLAB", ("matlab",)),
    "mtx": Listing(".matrix.matrix_market:MATRIX_MARKET"),
    "table": Listing(".data.data_table:TABLE"),
    "hb": Listing(".matrix.harwell_boeing:HARWELL_BOEING", ("rb",)),
    "dimacs": Listing(".graphs.dimacs:DIMACS"),
    "libsvm": Listing(".data.libsvm:LIBSVM"),
    "boxqp": Listing(".matrix.boxqp:BOXQP"),
    "metis": Listing(".graphs.metis:METIS"),
    "gset": Listing(".graphs.gset:GSET", ("rudy",)),
    "dense": Listing(".matrix.dense_matrix:DENSE"),
    "edges": Listing(".graphs.edge_list:EDGE_LIST", ("csv", "tsv", "edgelist", "snap", "konect")),
}
