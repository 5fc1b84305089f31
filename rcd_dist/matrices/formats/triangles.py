"""A whole matrix, from entries that stand for their mirror images too."""

from typing import Any

import scipy.sparse


def _halves(listed: scipy.sparse.csr_array, sign: int) -> tuple[Any, Any, Any]:
    """Both triangles, turned to be lower ones, and where both have an entry."""
    lower = scipy.sparse.tril(listed, -1, format="csr")
    upper = sign * scipy.sparse.triu(listed, 1, format="csr").T
    return lower, upper, (lower != 0).multiply(upper != 0)


def first_entry(matrix: Any) -> tuple[int, int] | None:
    rows, columns = matrix.nonzero()
    return (int(rows[0]), int(columns[0])) if rows.size else None


def first_clash(listed: scipy.sparse.csr_array, sign: int = 1) -> tuple[int, int] | None:
    """An entry that differs from its mirror image, where both are listed."""
    lower, upper, in_both = _halves(listed, sign)
    return first_entry(in_both.multiply(lower != upper))


def mirrored(listed: scipy.sparse.csr_array, sign: int = 1) -> scipy.sparse.csr_array:
    """From either triangle or from both: an entry that is listed twice over counts once."""
    lower, upper, in_both = _halves(listed, sign)
    triangle = lower + (upper - upper.multiply(in_both))
    whole = scipy.sparse.csr_array(triangle + sign * triangle.T + scipy.sparse.diags_array(listed.diagonal()))
    whole.sum_duplicates()
    return whole
