"""The matrices that the benchmarks share. The public ones are in the folder that RCD_TEST_DATA names."""

import os
import sys
from pathlib import Path

import scipy.sparse as sp

import rcd_dist
from rcd_dist.matrices.generators.catalogue import GENERATORS
from rcd_dist.problems.inputs.sparse import to_scipy


def public(*parts):
    if not os.environ.get("RCD_TEST_DATA"):
        sys.exit("Set RCD_TEST_DATA to the folder of public data; CONTRIBUTING.md lists its files.")
    return Path(os.environ["RCD_TEST_DATA"], *parts)


def real(name):
    folder, suffix = ("edges", "txt") if name in ("Email-Enron", "wiki-Vote") else ("mtx", "mtx")
    return compact(rcd_dist.load_matrix(public(folder, f"{name}.{suffix}"), symmetrize="max"))


def generated(name, n, **parameters):
    rows = GENERATORS[name](n=n, **parameters).rows(0, n)
    return compact(rows if sp.issparse(rows) else to_scipy(rows, (n, n)))


def grid(*sides):
    A = sp.csr_array((1, 1))
    for side in sides:
        A = sp.kronsum(A, sp.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side)), format="csr")
    return compact(A)


def compact(matrix, form=sp.csr_array):
    """With the 32-bit indices on which SciPy and the peers are quickest."""
    matrix = form(matrix, dtype=float)
    matrix.indices, matrix.indptr = sp.safely_cast_index_arrays(matrix)
    return matrix
