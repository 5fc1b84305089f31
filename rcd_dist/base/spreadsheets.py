"""Escaping text so that a spreadsheet does not run it as a formula."""

import re

from rcd_dist.base.terminal import printable

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?")


def as_cell(text: str) -> str:
    """Return `text` in a form that is safe in a cell of a CSV file.

    Control characters are escaped, because a terminal would obey them if the file were printed. Text that
    would start a formula, such as =1+1, gets a leading apostrophe.
    """
    text = "\r".join(map(printable, text.split("\r")))
    return f"'{text}" if _FORMULA_START.match(text) and not _NUMBER.fullmatch(text) else text
