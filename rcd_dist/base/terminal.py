"""Printing users' text literally, so that neither rich's markup nor terminal escape codes take effect."""

import re
import sys
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Column, Table

from rcd_dist.base.streams import tolerant

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_ESCAPED_BYTES = re.compile("[\udc80-\udcff]+")
_PIPE_WIDTH = 200


def printable(text: object) -> str:
    """Return `text` with control characters, other than tab and newline, replaced by backslash escapes."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], decode_surrogates(str(text)))


def decode_surrogates(text: str) -> str:
    """Decode the surrogate escapes in `text` as UTF-8, where they are valid.

    Under an ASCII locale, Python represents the non-ASCII bytes of a path by such escapes.
    """
    return _ESCAPED_BYTES.sub(
        lambda match: match[0].encode(errors="surrogateescape").decode(errors="surrogateescape"), text
    )


def make_console(stderr: bool = False, quiet: bool = False, file: TextIO | None = None) -> Console:
    file = file or tolerant(sys.stderr if stderr else sys.stdout)
    console = Console(file=file, quiet=quiet, markup=False, emoji=False, highlight=False)
    if not console.is_terminal and not console.is_jupyter:
        console.width = _PIPE_WIDTH
    return console


def make_table(labels: list[str], figures: list[str]) -> Table:
    """Return an empty table with text columns `labels`, followed by numeric columns `figures`.

    In a narrow terminal the text wraps, and the numbers stay on one line.
    """
    columns = [Column(name, overflow="fold") for name in labels]
    columns += [Column(name, justify="right", no_wrap=True) for name in figures]
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)


def say(console: Console, text: object) -> None:
    """Print `text` without inserting line breaks, so that a path in it can be copied."""
    console.print(printable(text), soft_wrap=True)


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return a count with its noun, such as "1 run" or "1,200 runs"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
