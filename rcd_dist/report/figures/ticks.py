"""Ticks for logarithmic axes that give enough labels whether the range is narrow or wide."""

import math
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullLocator

_PLAIN_RANGE = (1e-4, 2e4)  # An axis within this range is labelled without powers of ten.
WIDEST_LINEAR_RANGE = 10
_LEAST_SPACING = 0.22  # between two ticks, as a share of the axis


class _Locator(LogLocator):
    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        if high < 8 * low:
            # Even steps crowd together towards the high end, so keep only those that are far enough apart.
            ticks: list[float] = []
            for tick in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high):
                if low <= tick <= high and (not ticks or tick / ticks[-1] >= (high / low) ** _LEAST_SPACING):
                    ticks.append(tick)
            return ticks
        return LogLocator(
            subs=(1, 2, 5) if high < 20 * low else (1, 3) if high < 150 * low else (1,), numticks=7
        ).tick_values(low, high)


class _Formatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        if _PLAIN_RANGE[0] < low and high < _PLAIN_RANGE[1]:
            return f"{x:,g}"
        power = math.floor(math.log10(x) + 1e-9)
        factor = rf"{x / 10.0**power:.3g}{{\cdot}}".removeprefix(r"1{\cdot}")
        return f"${factor}10^{{{power}}}$"


def scale_for(values: Any) -> str:
    """Return "log" if the finite `values` are positive and span a wide range, and otherwise "linear"."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    return "log" if finite.size and 0 < WIDEST_LINEAR_RANGE * finite.min() < finite.max() else "linear"


def set_log_ticks(*axes: Axis) -> None:
    """Set the ticks of those `axes` that are logarithmic. Minor ticks are left out, as they draw slowly."""
    for axis in axes:
        if axis.get_scale() == "log":
            axis.set_major_locator(_Locator())
            axis.set_major_formatter(_Formatter())
            axis.set_minor_locator(NullLocator())
