"""Printing in which users' text stays text: no markup, and no escape codes."""

import re
import sys

from rich import box
from rich.console import Console
from rich.table import Column, Table

from rcd_dist.base.streams import tolerant

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_ESCAPED_BYTES = re.compile("[\udc80-\udcff]+")
_PIPE_WIDTH = 200


def printable(text: object) -> str:
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], with_letters(str(text)))


def with_letters(text: str) -> str:
    """Under an ASCII locale, Python holds a path's other bytes as escapes. Read them as UTF-8."""
    return _ESCAPED_BYTES.sub(
        lambda match: match[0].encode(errors="surrogateescape").decode(errors="surrogateescape"), text
    )


def make_console(stderr: bool = False, quiet: bool = False) -> Console:
    file = tolerant(sys.stderr if stderr else sys.stdout)
    console = Console(file=file, quiet=quiet, markup=False, emoji=False, highlight=False)
    if not console.is_terminal and not console.is_jupyter:
        console.width = _PIPE_WIDTH
    return console


def make_table(labels: list[str], figures: list[str]) -> Table:
    """Where the terminal is narrow, labels fold and figures stay whole."""
    columns = [Column(name, overflow="fold") for name in labels]
    columns += [Column(name, justify="right", no_wrap=True) for name in figures]
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)


def say(console: Console, text: object) -> None:
    """One unbroken line, so that a path in it can be copied."""
    console.print(printable(text), soft_wrap=True)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
