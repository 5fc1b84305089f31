"""LaTeX tables. All text is escaped, so that no name can act as a command, and the files are plain ASCII."""

import functools
import textwrap
import unicodedata
from collections.abc import Collection
from itertools import groupby, zip_longest
from typing import NamedTuple

from rcd_dist.report.analysis.comparison import explain_marks

_LINES_ON_A_PAGE = 40
_LONGEST_LINE = 120  # A longer cell is wrapped.
_ESCAPES = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    # Without braces, [ and * would be read as part of a preceding \\, and quotes would form ligatures.
    **{mark: f"{{{mark}}}" for mark in "[*`'"},
    "-": "-{}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "\N{DAGGER}": r"\dag{}",
    "\N{DOUBLE DAGGER}": r"\ddag{}",
    "\N{SECTION SIGN}": r"\S{}",
    "\N{HORIZONTAL ELLIPSIS}": r"\ldots{}",
    "\N{PLUS-MINUS SIGN}": r"\ensuremath{\pm}",
    "\N{GREEK SMALL LETTER MU}": r"\ensuremath{\mu}",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip("ßøØæÆłŁ", ["ss", "o", "O", "ae", "AE", "l", "L"], strict=True)
    },
}
# The LaTeX accent command for each combining character.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# \@nodocument equals \relax once a document has begun, which tells the file whether it is being \input.
_PREAMBLE = r"""% Compile this file alone, or \input it into a document. It needs no package there.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\rcdtableend{\par\noindent{\footnotesize @marks@}}
\else
  \documentclass{article}
  \usepackage[paperwidth=@width@cm,paperheight=24cm,margin=1.5cm]{geometry}
  \def\rcdtableend{\par\medskip\noindent @caption@\end{document}}
  \pagestyle{empty}
  \begin{document}
\fi
"""


class Layout(NamedTuple):
    """How a table is shown. A cell is a pair of its row and its column."""

    groups: list[str]  # for each column a heading above its own, which equal neighbours share; or empty
    headings: list[str]
    bold: frozenset[tuple[int, int]] = frozenset()
    unsolved: frozenset[tuple[int, int]] = frozenset()  # These cells end in `marker`.
    marker: str = ""
    has_footer: bool = False

    @property
    def spans(self) -> list[tuple[str, int]]:
        return [(group, len(list(columns))) for group, columns in groupby(self.groups)]


@functools.cache
def _escape_character(letter: str) -> str:
    if letter in _ESCAPES:
        return _ESCAPES[letter]
    if " " <= letter <= "~":
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(letter):04X})"  # pdfLaTeX has no font for it.


def escaped(text: str) -> str:
    """Return `text` as LaTeX on one line."""
    return "".join(map(_escape_character, unicodedata.normalize("NFC", " ".join(text.split()))))


def latex_table(caption: str, layout: Layout, rows: list[list[str]], are_numbers: list[bool]) -> str:
    """Return a LaTeX file that compiles alone and can also be included in a document.

    `are_numbers` says which columns hold numbers. A long table is split into one tabular for each page,
    because TeX would run out of memory on a single one.
    """
    header = layout.headings
    lengths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lengths += [len(group) for group, _ in layout.spans]
    width = 5 + round(sum(0.5 + 0.2 * min(length, _LONGEST_LINE) for length in lengths))
    preamble = _PREAMBLE.replace("@width@", str(width)).replace("@marks@", escaped(explain_marks(caption)))
    lines = [preamble.replace("@caption@", escaped(caption))]
    body = [
        _line(line, are_numbers, {j for j in range(len(row)) if (i, j) in layout.bold})
        for i, row in enumerate(rows)
        for line in _wrapped(row)
    ]
    if layout.has_footer:
        body[-1] = "\\hline\n" + body[-1]
    spans = " & ".join(rf"\multicolumn{{{span}}}{{c}}{{{escaped(group)}}}" for group, span in layout.spans)
    for start in range(0, max(len(body), 1), _LINES_ON_A_PAGE):
        lines += [
            r"\noindent\begin{tabular}{"
            + "".join("r" if is_number else "l" for is_number in are_numbers)
            + "}",
            r"\hline",
            *([spans + r" \\"] if spans else []),
            _line(header, [False] * len(header), ()),
            r"\hline",
            *body[start : start + _LINES_ON_A_PAGE],
            r"\hline",
            r"\end{tabular}\par",
        ]
    return "\n".join([*lines, r"\rcdtableend", ""])


def _wrapped(row: list[str]) -> list[list[str]]:
    """Return the row as one line, or as several if a cell is long."""
    cells = (textwrap.wrap(cell, _LONGEST_LINE) if len(cell) > _LONGEST_LINE else [cell] for cell in row)
    return [list(line) for line in zip_longest(*cells, fillvalue="")]


def _line(cells: list[str], are_numbers: list[bool], bold: Collection[int]) -> str:
    pairs = zip(cells, are_numbers, strict=True)
    texts = (_with_minus_sign(cell) if is_number else escaped(cell) for cell, is_number in pairs)
    return " & ".join(rf"\textbf{{{text}}}" if j in bold else text for j, text in enumerate(texts)) + r" \\"


def _with_minus_sign(number: str) -> str:
    text = "-".join(map(escaped, number.split("-")))  # A format may add a sign such as %.
    return "$-$" + text[1:] if text.startswith("-") else text
