"""Fortran's formats, such as (1P,4(1X,E19.12)), which say where the numbers on a line are."""

import re
from typing import NamedTuple

from rcd_dist.errors import InputError
from rcd_dist.storage.text import NumberedLine

_FORMAT = re.compile(r"\((?:[^()]|\((?:[^()]|\([^()]*+\))*+\))*+\)")
_INNER_GROUP = re.compile(r"([0-9]{0,4})\(([^()]*)\)")
_DESCRIPTOR = re.compile(
    r"(?P<scale>[+-]?[0-9]{1,2})P|(?P<skip>[0-9]{0,3})X|TR(?P<tab>[0-9]{1,3})|S[PS]?|BN|[,:]"
    r"|(?P<repeats>[0-9]{0,4})(?P<letter>I|E[SN]?|[DFG])(?P<width>[1-9][0-9]{0,2})"
    r"(?:\.(?P<decimals>[0-9]{1,3})(?:E[0-9])?)?"
)
_MAX_LENGTH = 10**5  # of a format with its groups written out, and of the line that it describes


class Fields(NamedTuple):
    """A format. (1P,2(1X,E9.2)) has the scale 1, the columns 1:10 and 11:20, and 2 decimals."""

    scale: int
    columns: list[slice]
    decimals: int


def formats_in(line: NumberedLine, count: int) -> list[Fields]:
    """Return the first `count` formats on the line."""
    written = _FORMAT.findall("".join(line.text[:1000].upper().split()))[:count]
    formats = [fields for own in written if (fields := _parse(own))]
    if len(formats) < count:
        raise InputError(
            f"line {line.number}: expected {count} Fortran formats such as (16I5) or (4(1X,E19.12)), found "
            f"{line.text[:80]!r}. Mend the line."
        )
    return formats


def _parse(written: str) -> Fields | None:
    """Return None unless the format describes one line of numbers and blanks."""
    while len(written) < _MAX_LENGTH and (group := _INNER_GROUP.search(written)):
        if (repeats := int(group[1] or 1)) * len(group[2]) > _MAX_LENGTH:
            return None
        written = f"{written[: group.start()]},{f'{group[2]},' * repeats}{written[group.end() :]}"
    if _DESCRIPTOR.sub("", written):
        return None
    scale, decimals, position = 0, 0, 0
    columns: list[slice] = []
    for found in _DESCRIPTOR.finditer(written):
        if found["letter"]:
            start, width = position, int(found["width"])
            if (position := start + width * int(found["repeats"] or 1)) > _MAX_LENGTH:
                return None
            columns += (slice(k, k + width) for k in range(start, position, width))
            decimals = 0 if found["letter"] == "I" else int(found["decimals"] or 0)
        elif found["scale"] and not columns:
            scale = int(found["scale"])
        elif found["skip"] is not None or found["tab"]:
            position += int(found["skip"] or found["tab"] or 1)
    return Fields(scale, columns, decimals) if columns else None
