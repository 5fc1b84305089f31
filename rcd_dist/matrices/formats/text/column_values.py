"""Guessing what a column holds from a sample of its cells."""

import re

from rcd_dist.matrices.formats.text.number_spelling import is_number

_DATE = re.compile(
    r"(?:[0-9]{4}-[0-9]{2}-[0-9]{2}|[0-9]{1,4}([/.])[0-9]{1,2}\1[0-9]{1,4}|[0-9]{1,2}:[0-9]{2})(?:[T :].*)?"
)
_COMPACT_DATE = re.compile(r"(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])(?:[0-9]{6})?")
_UNIX_SECONDS = (6e8, 2.2e9)  # 1989 to 2039
_YEARS = (1800, 2100)


def numbers_in(cells: list[str]) -> list[float]:
    """Return the cells as floats, or an empty list unless all of them are plain numbers."""
    try:
        return [float(cell.replace(",", ".")) for cell in cells] if all(map(is_number, cells)) else []
    except ValueError:
        return []


def are_whole(cells: list[str]) -> bool:
    return bool(numbers := numbers_in(cells)) and all(number.is_integer() for number in numbers)


def are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def are_row_numbers(cells: list[str]) -> bool:
    """Return whether the cells count up in steps of 1, from 0 or from 1."""
    numbers = numbers_in(cells)
    return bool(numbers) and any(numbers == list(range(k, k + len(numbers))) for k in (0, 1))


def are_dates(cells: list[str]) -> bool:
    return bool(cells) and all(map(_DATE.fullmatch, cells))


def are_timestamps(cells: list[str]) -> bool:
    """Return whether all cells are dates such as 20240131, or Unix times in s, ms, µs or ns."""
    if not (numbers := numbers_in(cells)):
        return False
    first, last = _UNIX_SECONDS
    is_unix = any(first <= min(numbers) / unit <= max(numbers) / unit <= last for unit in (1, 1e3, 1e6, 1e9))
    # Round numbers such as 1000000000 are more likely to be amounts than times.
    is_round = all(re.fullmatch(r"[0-9]{1,2}0*(\.0*)?", f"{number:.0f}") for number in numbers)
    return (is_unix and not is_round) or all(map(_COMPACT_DATE.fullmatch, cells))


def are_years(cells: list[str]) -> bool:
    return are_whole(cells) and _YEARS[0] <= min(years := numbers_in(cells)) <= max(years) <= _YEARS[1]
