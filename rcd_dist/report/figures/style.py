"""How solvers appear in plots: their colours, dashes and markers, and their names in a legend."""

import functools
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.lines import Line2D

from rcd_dist.base.terminal import printable
from rcd_dist.report.analysis.comparison import Comparison

# The colour-blind-safe palette of Okabe and Ito, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
NEUTRAL = "#777777"
# 7 colours, 4 dashes and 5 markers cycle together. The counts are coprime, so 140 solvers get different
# styles. The dashes and markers also tell solvers apart in greyscale.
_DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1)))
_MARKERS = "osD^v"

RC_PARAMS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # Otherwise every drawing measures all tick labels again, to place the title.
    "figure.titlesize": 10,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,  # Embed TrueType fonts, because publishers refuse the default Type 3.
}


def solver_style(comparison: Comparison, solver: str) -> dict[str, Any]:
    """Return the solver's colour, dashes and marker, as keyword arguments for matplotlib."""
    return numbered_style(comparison.solvers[solver])


def numbered_style(position: int) -> dict[str, Any]:
    return {
        "color": COLOURS[position % len(COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
        "marker": _MARKERS[position % len(_MARKERS)],
    }


class SolverLine(Line2D):
    """A line whose label is the solver's, so that programs can find it. A legend adds the `note`."""

    def __init__(self, x: Any, y: Any, solver: str, note: str, **style: Any) -> None:
        super().__init__(x, y, label=as_label(solver, 40), **style)
        self.note = note


def legend_entries(ax: Axes) -> dict[str, Any]:
    """Return the artists for a legend, by their texts."""
    return {
        f"{label} ({artist.note})" if isinstance(artist, SolverLine) and artist.note else label: artist
        for artist, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }


def as_label(name: str, width: int = 60) -> str:
    """Return `name` as a label that matplotlib shows literally, wrapped at `width`.

    Dollar signs are escaped so that they do not start mathematics, and so are characters that the font lacks.
    A leading underscore gets a space before it, because a legend would skip the label.
    """
    in_font = _code_points(findfont(FontProperties()))
    text = "".join(c if ord(c) in in_font else ascii(c)[1:-1] for c in printable(" ".join(name.split())))
    wrapped = textwrap.fill(text, width).replace("$", r"\$")
    return f" {wrapped}" if wrapped.startswith("_") else wrapped


@functools.cache
def _code_points(font: str) -> frozenset[int]:
    return frozenset(get_font(font).get_charmap())
