"""The building blocks of a report: sections, and the tables and plots in them."""

import io
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rcd_dist.base.spreadsheets import as_cell
from rcd_dist.base.terminal import printable
from rcd_dist.report.analysis.export import csv_bytes
from rcd_dist.report.figures.style import RC_PARAMS, as_label, legend_entries
from rcd_dist.report.sections.latex import Layout, latex_table

SECONDS, COUNT, RESIDUAL, VALUE = "{:.3g}", "{:,.0f}", "{:.1e}", "{:.8g}"
_WIDTH = 6.5  # In inches: the text width of a typical paper.
_LEGEND_CHARACTERS = 104  # About this many characters of a legend fit across a figure.


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    frame: pd.DataFrame
    formats: dict[str, str]  # A format string for each numeric column. All other columns are text.
    layout: Layout | None = None

    @classmethod
    def of(cls, name: str, caption: str, columns: Mapping[str, tuple[Any, str | None]]) -> Self:
        """Make a table from a mapping of each heading to its values and format. Text has the format None."""
        frame = pd.DataFrame({heading: values for heading, (values, _) in columns.items()})
        return cls(name, caption, frame, {heading: form for heading, (_, form) in columns.items() if form})

    @cached_property
    def rows(self) -> list[list[str]]:
        columns = (_cells(self.frame[name].tolist(), self.formats.get(name)) for name in self.frame)
        rows = [list(row) for row in zip(*columns, strict=True)]
        if self.layout:
            for i, j in self.layout.unsolved:
                rows[i][j] += self.layout.marker
        return rows

    @property
    def are_numbers(self) -> list[bool]:
        return [name in self.formats for name in self.frame]

    def files(self) -> Iterator[tuple[str, bytes]]:
        """Yield the relative path and the content of the table's CSV file and of its LaTeX file."""
        yield f"tables/{self.name}.csv", self.csv()
        yield f"tables/{self.name}.tex", self.latex()

    def csv(self) -> bytes:
        return csv_bytes(self.frame.rename(columns=as_cell))

    def latex(self) -> bytes:
        layout = self.layout or Layout([], list(self.frame))
        return latex_table(self.caption, layout, self.rows, self.are_numbers).encode()

    def markdown(self) -> bytes:
        def text(cell: str) -> str:
            return re.sub(r"[][\\`*_{}<>|~&$!#]", r"\\\g<0>", printable(" ".join(cell.split())))

        bold = self.layout.bold if self.layout else ()
        lines = [[*map(text, self.frame)], ["---:" if is_number else "---" for is_number in self.are_numbers]]
        for i, row in enumerate(self.rows):
            lines.append(
                [f"**{text(cell)}**" if (i, j) in bold else text(cell) for j, cell in enumerate(row)]
            )
        return "".join(
            [*(f"| {' | '.join(line)} |\n" for line in lines), f"\n{text(self.caption)}\n"]
        ).encode()


def _cells(values: list[Any], form: str | None) -> list[str]:
    if form is None:
        return [printable(value) for value in values]
    return [
        "" if value is pd.NA or math.isnan(value) else _without_exponent(form.format(value), form)
        for value in values
    ]


def _without_exponent(number: str, form: str) -> str:
    """Return a formatted time without a positive exponent: 2,950 in place of 2.95e+03."""
    return f"{float(number):,.0f}" if form == SECONDS and "e+0" in number else number


def seconds_text(seconds: float) -> str:
    return _without_exponent(SECONDS.format(seconds), SECONDS)


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    caption: str
    panels: Sequence[Sequence[Callable[[Axes], None]]]  # Rows of functions that each draw one subplot.
    panel_height: float = 3.2
    shares_y: bool = False

    def files(self) -> Iterator[tuple[str, bytes]]:
        """Yield the relative path and the content of the plot's PNG file and of its PDF file.

        The user's matplotlib settings are ignored, so that the same dataset always gives the same report.
        """
        with matplotlib.style.context(["default", RC_PARAMS]):
            figure = self._figure()
            for suffix, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
                figure.savefig(content := io.BytesIO(), format=suffix, metadata=metadata)
                figure.set_layout_engine("none")  # The layout is slow, so the PDF reuses the PNG's.
                yield f"figures/{self.name}.{suffix}", content.getvalue()

    def _figure(self) -> Figure:
        figure, height = Figure(layout="constrained"), len(self.panels)
        axes = figure.subplots(
            height, len(self.panels[0]), squeeze=False, sharey="row" if self.shares_y else False
        )
        entries: dict[str, Any] = {}
        for ax, draw in zip(axes.flat, (draw for row in self.panels for draw in row), strict=True):
            draw(ax)
            entries |= legend_entries(ax)
            if self.shares_y and not ax.get_subplotspec().is_first_col():
                ax.set_ylabel("")
        title = as_label(self.title, 76)
        if title:
            figure.suptitle(title)
        longest = max((len(line) for label in entries for line in label.split("\n")), default=0)
        columns = max(min(_LEGEND_CHARACTERS // (longest + 9), 4), 1)
        if entries:
            figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)
        lines = title.count("\n") + math.ceil(sum(label.count("\n") + 1 for label in entries) / columns)
        figure.set_size_inches(_WIDTH, 0.3 + height * self.panel_height + 0.17 * lines)
        return figure


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: list[str] = field(default_factory=list)
    parts: Sequence[Table | Plot] = ()
    lead: str = ""  # The first section's conclusion, with which the page opens.
    warnings: Sequence[str] = ()  # These stand out below the lead.
    listings: dict[str, str] = field(default_factory=dict)  # By title: texts to show verbatim at the end.
