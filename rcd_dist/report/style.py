"""How solvers look in a plot, and how users' names stay text there."""

import functools
import textwrap
from typing import Any

from matplotlib.font_manager import FontProperties, findfont, get_font

from rcd_dist.base.terminal import printable
from rcd_dist.report.comparison import Comparison

# The palette of Okabe and Ito, for every kind of colour vision, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
NEUTRAL = "#777777"
# Their counts have no factor in common, so 140 solvers differ. Grey print tells them apart too.
_DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (1, 1)))
_MARKERS = "osD^v"

PAPER: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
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
    "pdf.fonttype": 42,  # Publishers refuse type 3.
}


def look(comparison: Comparison, solver: str) -> dict[str, Any]:
    place = comparison.solvers[solver]
    return {
        "color": COLOURS[place % len(COLOURS)],
        "linestyle": _DASHES[place % len(_DASHES)],
        "marker": _MARKERS[place % len(_MARKERS)],
    }


def as_label(name: str, width: int = 60) -> str:
    """With no mathematics, no letter that the font lacks, and no _ first, which a legend would skip."""
    letters = _letters(findfont(FontProperties()))
    text = "".join(c if ord(c) in letters else ascii(c)[1:-1] for c in printable(" ".join(name.split())))
    if len(text) > (room := 2 * width - 2):  # Long names often differ only at their ends.
        text = f"{text[: room // 2]}\N{HORIZONTAL ELLIPSIS}{text[-room // 2 :]}"
    wrapped = textwrap.fill(text, width).replace("$", r"\$")
    return f" {wrapped}" if wrapped.startswith("_") else wrapped


@functools.cache
def _letters(font: str) -> frozenset[int]:
    return frozenset(get_font(font).get_charmap())
