"""The base classes of generators, and helpers that the built-in generators share."""

import warnings
from abc import abstractmethod
from typing import Any, ClassVar, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.set_order import json_values, text_of
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError, InputWarning, at
from rcd_dist.kernels.runtime.arrays import Csr, Offsets
from rcd_dist.problems.inputs.data_sets import ArrayFacts, require_finite
from rcd_dist.problems.inputs.sparse import LARGEST_DIMENSION, clean_copy, to_kernel_form
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.problems.inputs.vectors import finite_vector
from rcd_dist.problems.kind import Form
from rcd_dist.user_code.identity import source_identity

# There is a warning if rows are expected to have less than this share of the entries that were asked for.
_MIN_SHARE_OF_A_ROW = 0.75

# A block of rows. The built-in generators may return `Csr`, the compiled kernels' own form.
Rows: TypeAlias = scipy.sparse.sparray | scipy.sparse.spmatrix | NDArray[np.generic] | Csr


class Generator(Parameters):
    """Base class for generators of square matrices.

    A subclass sets `name`, declares its parameters as pydantic fields, and implements `rows`. If its rows
    have far more or fewer than 100 entries, it should also override `row_room`. Once the file is among a
    workflow's `plugins`, the workflow can use it as in ``A = { generator = "ring", n = 50 }``.

    A sweep builds the matrix in blocks of rows, on any workers and in any order. A row must therefore
    depend only on the fields and on the row's index.

    Parameters
    ----------
    n : int
        The number of rows and columns, from 1 to 2³¹ - 1. Like the fields of a subclass, it is passed by
        keyword, and cannot be changed afterwards.

    Attributes
    ----------
    name : str
        The name by which workflows choose the generator. Set it on the class.
    version : int
        A class attribute, 1 by default. Raise it when the same fields come to give another matrix, so
        that stored matrices are not reused. An edit to a plug-in's own file has that effect anyway.
    depends_on : list of str or path-like
        An optional class attribute, as in `Solver`: the files that it reads through a program or compiled
        code.

    See Also
    --------
    DataGenerator : Base class for generators of data sets.

    Examples
    --------
    >>> import numpy as np
    >>> from rcd_dist.plugin import Field, Generator
    >>> class Ring(Generator):
    ...     '''The adjacency matrix of a cycle.'''
    ...
    ...     name = "ring"
    ...     weight: float = Field(1.0, gt=0, description="the weight of each edge")
    ...
    ...     def rows(self, start, stop):
    ...         distance = (np.arange(start, stop)[:, None] - np.arange(self.n)) % self.n
    ...         return self.weight * ((distance == 1) | (distance == self.n - 1))
    >>> Ring(n=4, weight=2).rows(0, 2)
    array([[0., 2., 0., 2.],
           [2., 0., 2., 0.]])
    """

    name: ClassVar[str]
    form: ClassVar[Form] = "matrix"
    # This is part of the matrix's identity, and so of the name of its store.
    version: ClassVar[int] = 1

    n: int = Field(ge=1, le=LARGEST_DIMENSION, description="the number of rows")

    @abstractmethod
    def rows(self, start: int, stop: int) -> Rows | tuple[Rows, NDArray[np.generic]]:
        """Return the rows from `start` to `stop` - 1. Every subclass must implement this.

        A row may be asked for several times and in different blocks, and must always be the same. So derive
        random entries from a seed field and their indices, and entry (i, j) of a symmetric matrix from the
        unordered pair. A sweep refuses a wrong shape, values that are not finite, and a `Generator` whose
        matrix is not symmetric, unless the problem has ``symmetrize = "none"``.

        Parameters
        ----------
        start : int
            The first row, counted from 0.
        stop : int
            The row after the last. It is at most `n`, or `m` in a `DataGenerator`.

        Returns
        -------
        scipy.sparse.sparray or numpy.ndarray or tuple
            Real numbers in the shape (stop - start, n). A `DataGenerator` returns a tuple of two: those
            rows of X, and the vector of their stop - start labels.

        Examples
        --------
        >>> import scipy.sparse
        >>> from rcd_dist.plugin import Generator
        >>> class Identity(Generator):
        ...     name = "identity"
        ...
        ...     def rows(self, start, stop):
        ...         return scipy.sparse.eye_array(stop - start, self.n, k=start)
        >>> Identity(n=4).rows(1, 3).toarray()
        array([[0., 1., 0., 0.],
               [0., 0., 1., 0.]])
        """

    @property
    def row_room(self) -> int:
        """An upper bound on the average number of entries in a row.

        A sweep predicts the matrix's memory from it, and asks `rows` for about 4 million / `row_room` rows
        at a time. If `rows` builds a dense array, count its zeros too, so that a block fits in memory.

        Returns
        -------
        int
            A positive number, which is 100 unless a subclass overrides this property.

        Examples
        --------
        >>> import numpy as np
        >>> from rcd_dist.plugin import Generator
        >>> class Ones(Generator):
        ...     name = "ones"
        ...
        ...     @property
        ...     def row_room(self):
        ...         return self.n
        ...
        ...     def rows(self, start, stop):
        ...         return np.ones((stop - start, self.n))
        >>> Ones(n=500).row_room
        500
        """
        return 100

    def projected_facts(self) -> Facts | ArrayFacts:
        """Return the size and signs that a sweep assumes before the matrix is built.

        By default `nnz` is the bound from `row_room`, and the signs are unknown until a worker has it.
        """
        nnz = self.n * min(self.row_room, self.n)
        return Facts(self.n, nnz, 1.0, 0, is_diagonal=None, has_negative_off_diagonal=None)

    def block(self, start: int, stop: int) -> Csr:
        """Return the result of `rows` as checked CSR arrays. Rows that are already a `Csr` are trusted."""
        rows = self.rows(start, stop)
        if isinstance(rows, Csr):
            return rows
        with at(f"{definition_of(type(self).rows)}: rows({start}, {stop})"):
            return to_kernel_form(self._checked(rows, start, stop))

    def _checked(self, rows: Any, start: int, stop: int) -> scipy.sparse.csr_array:
        clean = clean_copy(rows)
        if clean.shape != (stop - start, self.n):
            raise InputError(f"it has the shape {clean.shape}. Return the shape {stop - start, self.n}.")
        require_finite(clean, start)
        return clean

    def _row_length(self) -> tuple[str, float] | None:
        """Return the name of the parameter that sets a row's length, and the length to expect.

        The two differ because entries that fall on one column are merged. Return None if there is no such
        parameter.
        """
        return None

    def count_entries(self, start: int, stop: int) -> int:
        """Return the number of stored entries in the rows from `start` to `stop` - 1."""
        return self.block(start, stop).data.size

    @property
    def identity(self) -> dict[str, object]:
        """The values that determine the matrix: the name, the version, a plug-in's hash and the fields."""
        values = json_values(self)  # JSON types, to compare equal with a stored manifest
        return {"generator": self.name, "version": self.version, **source_identity(type(self)), **values}

    @property
    def label(self) -> str:
        """The name that users see: the generator's name, `p`, and every field that is not at its default."""
        usual = {key: field.default for key, field in type(self).model_fields.items() if key != "p"}
        shown = (f"{key}={text_of(value)}" for key, value in self if (key, value) not in usual.items())
        return " ".join([self.name, *shown])


class DataGenerator(Generator):
    """Base class for generators of data sets, which are a matrix X and a label for each of its rows.

    Subclass it like `Generator`: set `name`, declare any further parameters as pydantic fields, and
    implement `rows`. Here ``rows(start, stop)`` returns a tuple of two: those rows of X, as a SciPy or
    NumPy array with `n` columns, and the vector of their labels. Both must depend only on the fields and
    on the rows' indices. `row_room` counts the label as one of a row's entries.

    A workflow uses it as in ``data = { generator = "powers", m = 100, n = 3 }``.

    Parameters
    ----------
    n : int
        The number of features, which are the columns of X. From 1 to 2³¹ - 2.
    m : int
        The number of examples, which are the rows of X. From 1 to 2³¹ - 1.

    See Also
    --------
    Generator : Base class for generators of square matrices.

    Examples
    --------
    >>> import numpy as np
    >>> from rcd_dist.plugin import DataGenerator
    >>> class Powers(DataGenerator):
    ...     '''A polynomial fit to y = 1 - t on [0, 1).'''
    ...
    ...     name = "powers"
    ...
    ...     def rows(self, start, stop):
    ...         t = np.arange(start, stop) / self.m
    ...         return t[:, None] ** np.arange(self.n), 1 - t
    >>> X, y = Powers(m=2, n=3).rows(0, 2)
    >>> X
    array([[1.  , 0.  , 0.  ],
           [1.  , 0.5 , 0.25]])
    >>> y
    array([1. , 0.5])
    """

    form = "data"

    n: int = Field(ge=1, lt=LARGEST_DIMENSION, description="the number of features")
    m: int = Field(ge=1, le=LARGEST_DIMENSION, description="the number of rows")

    def projected_facts(self) -> Facts | ArrayFacts:
        """Return the size that a sweep assumes before the build. The labels are stored as one more column."""
        return ArrayFacts("data", self.m, self.n + 1, self.m * min(self.row_room, self.n + 1))

    def _checked(self, rows: Any, start: int, stop: int) -> scipy.sparse.csr_array:
        """Check the pair that `rows` returned, and join it into one array with the labels in column 0."""
        if not isinstance(rows, tuple) or len(rows) != 2:
            raise InputError("a data generator returns a pair: rows of X, and their labels.")
        with at("the labels"):
            labels = scipy.sparse.csr_array(finite_vector(rows[1], stop - start)[:, np.newaxis])
        return clean_copy(scipy.sparse.hstack([labels, super()._checked(rows[0], start, stop)]))


def expected_distinct(draws: int, places: int) -> float:
    """Return the expected number of distinct values among `draws` uniform draws from `places` values."""
    return places * (1 - (1 - 1 / places) ** draws) if places else 0.0


def warn_of_short_rows(generator: Generator) -> None:
    """Warn if collisions leave the rows much shorter than the generator's parameter asks for.

    The results record that parameter, and their reader would take it for the true length of a row.
    """
    if row := generator._row_length():
        name, expected = row
        asked = getattr(generator, name)
        if asked > generator.n or expected < _MIN_SHARE_OF_A_ROW * asked:
            message = (
                f"{generator.label} has about {expected:.3g} entries in a row, not {name} = {asked}: among "
                f"{generator.n:,} columns the random ones collide. Lower {name} or raise n."
            )
            warnings.warn(message, InputWarning, stacklevel=2)


def seed_field() -> Any:
    return Field(0, ge=0, lt=2**53, description="the matrix's seed, separate from the runs' seeds")


def hash_keys(seed: int, count: int) -> Offsets:
    """Return `count` 64-bit keys, derived from `seed`, for the kernels' hashes and permutations."""
    return np.random.SeedSequence(seed).generate_state(count, np.uint64).astype(np.uint64)
