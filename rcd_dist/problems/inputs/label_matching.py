"""Matching the labels of a square table's rows and columns, whether it is in a file or in a DataFrame."""

import re
from collections.abc import Sequence

from rcd_dist.errors import InputError

_DEFAULT_NAME = re.compile(r"(?:v|x|c|var|col|column|field)?[0-9]+")


def are_default_names(names: Sequence[str]) -> bool:
    """Return whether all names are automatic ones, like pandas' 0, 1, 2 or R's V1, V2, V3."""
    return all(not name or _DEFAULT_NAME.fullmatch(re.sub(r"[\W_]", "", name.lower())) for name in names)


def counts_from(first: int, names: Sequence[str]) -> bool:
    return all(name == str(number) for number, name in enumerate(names, first))


def places_of(wanted: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Return where each of `wanted` is in `names`, or None unless both hold the same distinct labels."""
    places = {name: place for place, name in enumerate(names)}
    is_same = len(wanted) == len(names) == len(places) and places.keys() == set(wanted)
    return [places[name] for name in wanted] if is_same else None


def column_order(rows: list[str], columns: list[str], may_be_numbering: bool, fix: str) -> list[int] | None:
    """Return the order of the columns that matches the rows, or None if they are to stay as they are.

    Raise InputError, ending in `fix`, if the two sides name different things. `may_be_numbering` says that a
    side that counts its positions may have been made up by the program that wrote the table.
    """
    if rows == columns:
        return None
    if order := places_of(rows, columns):
        return order
    if are_default_names(rows) or are_default_names(columns):
        # Names of one style on both sides, as in a crosstab of numbered nodes, are meant to be compared.
        stems = (re.sub(r"^-|[0-9.]+$", "", side[0]) for side in (rows, columns))
        if len({re.sub("[0-9]+", "0", stem) for stem in stems}) > 1:
            return None
        firsts = (0, 1) if set(rows).isdisjoint(columns) else (0,)
        if may_be_numbering and any(counts_from(k, side) for k in firsts for side in (rows, columns)):
            return None
    for k, (row, column) in enumerate(zip(rows, columns, strict=True), 1):
        # R turns the column `a b` into `a.b`, and `1` into `X1`.
        if re.sub(r"\W", ".", row) not in (re.sub(r"\W", ".", column), column.removeprefix("X")):
            raise InputError(
                f"its row {k} is called {row[:40]!r}, and its column {k} {column[:40]!r}. Give both sides "
                f"the same labels. {fix}"
            )
    return None
