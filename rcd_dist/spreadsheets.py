"""Keeping text as text in the files that spreadsheets open."""

import re

_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?(e[+-][0-9]+)?")


def without_formula(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name such as =1+1."""
    return f"'{text}" if _FORMULA_START.match(text) and not _NUMBER.fullmatch(text) else text
