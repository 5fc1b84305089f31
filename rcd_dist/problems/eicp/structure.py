"""What is known of an EiCP before its matrices are loaded."""

import functools
from typing import Any, NamedTuple

from rcd_dist.errors import InputError
from rcd_dist.problems.base import Family
from rcd_dist.problems.inputs.layouts import LayoutKind, most_layout_bytes
from rcd_dist.problems.inputs.symmetric import Facts
from rcd_dist.problems.tags import NO_TAGS, Tags


class EiCPStructure(NamedTuple):
    """The `Structure` of an EiCP, derived from the `Facts` of its matrices. B is None for the identity.

    With `has_true_facts=False`, A and B give only the sizes, as for a plug-in's kind that is not built yet.
    """

    A: Facts
    B: Facts | None
    has_true_facts: bool = True
    declared: Tags = NO_TAGS

    @property
    def family(self) -> Family:
        return "eicp"

    @property
    def tags(self) -> Tags:
        if not self.has_true_facts:
            return _tags(None, None, None, self.declared)
        return _tags(self.is_symmetric, self.is_perron, self.B is None, self.declared)

    def with_tags(self, tags: Tags) -> "EiCPStructure":
        return self._replace(declared=self.declared | tags)

    @property
    def n(self) -> int:
        return self.A.n

    @property
    def nbytes(self) -> int:
        return self.A.nbytes + (self.B.nbytes if self.B else 0)

    def most_layout_bytes(self, kind: LayoutKind) -> int:
        matrices = (self.A, self.B) if kind == "bands" else (self.A,)
        return sum(most_layout_bytes(kind, facts.n, facts.nnz) for facts in matrices if facts)

    def working_bytes(self, vectors: tuple[int, int]) -> int:
        return 8 * self.n * (vectors[1] + 4 if self.B else vectors[0] + 2)

    def check(self) -> None:
        """Raise InputError unless B has the size of A and a positive diagonal."""
        if self.B is None:
            return
        if self.A.n != self.B.n:
            raise InputError(
                f"the sizes differ: A is {self.A.n} x {self.A.n} and B is {self.B.n} x {self.B.n}. "
                "Give two matrices of one size."
            )
        if self.B.least_diagonal <= 0:
            found = "zero" if self.B.least_diagonal == 0 else f"negative entry, {self.B.least_diagonal!r},"
            raise InputError(
                f"B has a {found} on its diagonal in row {self.B.least_diagonal_row + 1}, counting from 1. "
                "The diagonal must be positive: drop such rows from A and B, or add a multiple of I to B."
            )

    @property
    def is_symmetric(self) -> bool | None:
        answers = self.A.is_symmetric, self.B is None or self.B.is_symmetric
        return False if False in answers else None if None in answers else True

    @property
    def is_perron(self) -> bool | None:
        """Whether Perron-Frobenius theory guarantees an eigenvector x >= 0 for the largest eigenvalue."""
        is_b_diagonal = self.B is None or self.B.is_diagonal
        if self.A.has_negative_off_diagonal or is_b_diagonal is False:
            return False
        return None if self.A.has_negative_off_diagonal is None else is_b_diagonal


@functools.lru_cache(64)  # A plan asks several times for each run.
def _tags(symmetric: bool | None, perron: bool | None, identity_b: bool | None, declared: Tags) -> Tags:
    own: dict[str, Any] = dict.fromkeys(["symmetric_pencil", "objective", "gradient"], symmetric)
    # With no objective, nothing makes one solution better than another.
    own |= {
        "better": "neither" if symmetric is False else "higher",
        "perron": perron,
        "identity_b": identity_b,
    }
    return Tags(quantity="eigenvalue", eicp=True, prox=True, **own) | declared
