"""Tables in LaTeX, in which any name stays text. The files are plain ASCII."""

import functools
import unicodedata

from rcd_dist.report.comparison import explained

_ROWS_ON_A_PAGE = 40
_LONGEST_CELL = 120
_LONGEST_NOTE = 2000
_SPELLINGS = {
    **{mark: f"\\{mark}" for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[*`'"},  # They would join the \\ or the mark before them.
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
    "\N{HORIZONTAL ELLIPSIS}": r"\ldots{}",
    "\N{PLUS-MINUS SIGN}": r"\ensuremath{\pm}",
    "\N{GREEK SMALL LETTER MU}": r"\ensuremath{\mu}",
    **{
        letter: f"\\{name}{{}}"
        for letter, name in zip("ßøØæÆłŁ", ["ss", "o", "O", "ae", "AE", "l", "L"], strict=True)
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# \@nodocument is \relax once a document has begun.
_OPENING = r"""% Compile this file alone, or \input it into a document. It needs no package there.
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


@functools.cache
def _spelled(letter: str) -> str:
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if " " <= letter <= "~":
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"(U+{ord(letter):04X})"  # pdfLaTeX has no font for it.


def escaped(text: str, longest: int = _LONGEST_CELL) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    if len(text) > longest:
        text = f"{text[: longest // 2]}\N{HORIZONTAL ELLIPSIS}{text[-longest // 2 :]}"
    return "".join(map(_spelled, text))


def latex_table(caption: str, header: list[str], rows: list[list[str]], are_numbers: list[bool]) -> str:
    """A long table becomes one tabular for each page: TeX would run out of memory on a single one."""
    lengths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    width = 5 + round(sum(0.5 + 0.2 * min(length, _LONGEST_CELL) for length in lengths))
    opening = _OPENING.replace("@width@", str(width)).replace("@marks@", escaped(explained(caption)))
    lines = [opening.replace("@caption@", escaped(caption, _LONGEST_NOTE))]
    for start in range(0, max(len(rows), 1), _ROWS_ON_A_PAGE):
        lines += [
            r"\noindent\begin{tabular}{"
            + "".join("r" if is_number else "l" for is_number in are_numbers)
            + "}",
            r"\hline",
            _line(header, [False] * len(header)),
            r"\hline",
            *(_line(row, are_numbers) for row in rows[start : start + _ROWS_ON_A_PAGE]),
            r"\hline",
            r"\end{tabular}\par",
        ]
    return "\n".join([*lines, r"\rcdtableend", ""])


def _line(cells: list[str], are_numbers: list[bool]) -> str:
    pairs = zip(cells, are_numbers, strict=True)
    return " & ".join(_signed(cell) if is_number else escaped(cell) for cell, is_number in pairs) + r" \\"


def _signed(number: str) -> str:
    return "$-$" + number[1:] if number.startswith("-") else number
