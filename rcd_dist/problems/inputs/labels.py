"""The user's own names for a matrix's rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

_NUMBERS_AT_ONCE = 2**16


def label_texts(labels: Iterable[Any]) -> list[str]:
    """Spell labels of any type as a file would, on one line. The number 1.0 is the same label as 1."""
    return [
        str(int(own) if isinstance(own, float) and own.is_integer() else own).replace("\n", "\\n")
        for own in labels
    ]


@dataclass(frozen=True)
class Labels:
    """The names of the rows, as UTF-8 text with one name on each line.

    A list of ten million Python strings would take eight times the memory.
    """

    text: bytes = field(repr=False)
    # The user's own objects, such as numbers or tuples, if the matrix was given in memory.
    objects: list[Any] | None = field(default=None, repr=False, compare=False)

    @classmethod
    def of_objects(cls, labels: Iterable[Any]) -> Self:
        objects = [own.item() if isinstance(own, np.number | np.str_) else own for own in labels]
        return cls(cls.of(label_texts(objects)).text, objects)

    @classmethod
    def of(cls, names: Iterable[str]) -> Self:
        return cls("\n".join([*names, ""]).encode())

    @classmethod
    def of_numbers(cls, numbers: Any) -> Self:
        """Return labels that spell out an array of numbers, converted in batches to save memory."""
        starts = range(0, numbers.size, _NUMBERS_AT_ONCE)
        return cls(
            b"".join(cls.of(map(str, numbers[k : k + _NUMBERS_AT_ONCE].tolist())).text for k in starts)
        )

    @classmethod
    def of_sides(cls, left: Self, right: Self) -> Self:
        """Join the labels of a bipartite graph's sides, with prefixes, as both may use the same name."""
        sides = ((b"left:", left.text), (b"right:", right.text))
        return cls(b"".join(side + text[:-1].replace(b"\n", b"\n" + side) + b"\n" for side, text in sides))

    def __bool__(self) -> bool:
        return bool(self.text)

    def __len__(self) -> int:
        return self.text.count(b"\n")

    def __iter__(self) -> Iterator[Any]:
        return iter(self.objects or self.to_list())

    def __contains__(self, name: str) -> bool:
        line = f"{name}\n".encode()
        return self.text.startswith(line) or b"\n" + line in self.text

    def __getitem__(self, row: int) -> str:
        ends = np.flatnonzero(np.frombuffer(self.text, np.uint8) == ord("\n"))
        return self.text[ends[row - 1] + 1 if row else 0 : ends[row]].decode()

    def to_list(self) -> list[str]:
        return self.text.decode().split("\n")[:-1]
