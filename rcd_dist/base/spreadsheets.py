"""Keeping text as text in the files that spreadsheets open."""

import re

from rcd_dist.base.terminal import printable

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?")


def as_cell(text: str) -> str:
    """Spell out escape codes, which `cat` would obey. An apostrophe keeps =1+1 from being a formula."""
    text = "\r".join(map(printable, text.split("\r")))
    return f"'{text}" if _FORMULA_START.match(text) and not _NUMBER.fullmatch(text) else text
