"""What a generator must offer: any block of rows, made alone."""

import warnings
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import scipy.sparse
from pydantic import Field

from rcd_dist.base.parameters import Parameters
from rcd_dist.base.plugin_loading import source_identity
from rcd_dist.base.tracebacks import definition_of
from rcd_dist.errors import InputError, InputWarning, at
from rcd_dist.kernels.runtime.arrays import Csr, Offsets
from rcd_dist.problems.inputs.data_sets import ArrayFacts, require_finite
from rcd_dist.problems.inputs.sparse import LARGEST_DIMENSION, clean_copy, to_kernel_form
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.problems.inputs.vectors import finite_vector
from rcd_dist.problems.kind import Form

_LEAST_SHARE_OF_A_ROW = 0.75


class Generator(Parameters):
    """A symmetric matrix in which a row depends on the parameters and its own index alone."""

    name: ClassVar[str]
    form: ClassVar[Form] = "matrix"
    # Part of the matrix's identity: raise it whenever the same parameters would give another matrix.
    version: ClassVar[int] = 1

    n: int = Field(ge=1, le=LARGEST_DIMENSION, description="the order")

    @abstractmethod
    def rows(self, start: int, stop: int) -> Any:
        """These rows, as a SciPy or NumPy array with n columns."""

    @property
    def row_room(self) -> int:
        """The entries in a row, on average and at most. It sizes the blocks and the projected memory."""
        return 100

    def projected_facts(self) -> Facts | ArrayFacts:
        """With an upper bound for nnz, and no promise about the signs."""
        nnz = self.n * min(self.row_room, self.n)
        return Facts(self.n, nnz, 1.0, 0, is_diagonal=False, has_negative_off_diagonal=True)

    def block(self, start: int, stop: int) -> Csr:
        """`rows`, checked. A kernel's are taken as they are."""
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
        """The parameter that sets a row's entries, and how many are expected once collisions are merged."""
        return None

    def count_entries(self, start: int, stop: int) -> int:
        return self.block(start, stop).data.size

    @property
    def identity(self) -> dict[str, object]:
        values = self.model_dump(mode="json")  # as they come back from a manifest
        return {"generator": self.name, "version": self.version, **source_identity(type(self)), **values}

    @property
    def label(self) -> str:
        usual = {key: field.default for key, field in type(self).model_fields.items() if key != "p"}
        shown = (f"{key}={value}" for key, value in self if (key, value) not in usual.items())
        return " ".join([self.name, *shown])


class DataGenerator(Generator):
    """A data set, likewise. Its `rows` returns the pair of those rows of X and their labels."""

    form = "data"

    n: int = Field(ge=1, lt=LARGEST_DIMENSION, description="the features")
    m: int = Field(ge=1, le=LARGEST_DIMENSION, description="the rows")

    def projected_facts(self) -> Facts | ArrayFacts:
        return ArrayFacts("data", self.m, self.n + 1, self.m * min(self.row_room, self.n + 1))

    def _checked(self, rows: Any, start: int, stop: int) -> scipy.sparse.csr_array:
        if not isinstance(rows, tuple) or len(rows) != 2:
            raise InputError("a data generator returns a pair: rows of X, and their labels.")
        with at("the labels"):
            labels = scipy.sparse.csr_array(finite_vector(rows[1], stop - start)[:, np.newaxis])
        return clean_copy(scipy.sparse.hstack([labels, super()._checked(rows[0], start, stop)]))


def distinct_among(draws: int, places: int) -> float:
    """The expected number of different places that so many uniform draws hit."""
    return places * (1 - (1 - 1 / places) ** draws) if places else 0.0


def warn_of_short_rows(generator: Generator) -> None:
    """The dataset records the parameter, and a reader would take it for the length of a row."""
    if row := generator._row_length():
        name, expected = row
        asked = getattr(generator, name)
        if asked > generator.n or expected < _LEAST_SHARE_OF_A_ROW * asked:
            message = (
                f"{generator.label} has about {expected:.3g} entries in a row, not {name} = {asked}: among "
                f"{generator.n:,} columns the random ones collide. Lower {name} or raise n."
            )
            warnings.warn(message, InputWarning, stacklevel=2)


def seed_field() -> Any:
    return Field(0, ge=0, lt=2**53, description="of the matrix, apart from the runs' seeds")


def hash_keys(seed: int, count: int) -> Offsets:
    return np.random.SeedSequence(seed).generate_state(count, np.uint64).astype(np.uint64)
