"""The HTML of the page, with its style and scripts inside it so that it needs no network."""

import functools
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import jinja2

from rcd_dist.base.terminal import printable
from rcd_dist.report.analysis.comparison import Comparison
from rcd_dist.report.page.explorer import MOST_CURVES, explorer_data
from rcd_dist.report.sections.parts import Section, Table
from rcd_dist.report.sections.tables import all_runs

_ROWS_ON_A_PAGE = 500
_MOST_ROWS = 20_000
# The live page is built again and again beside timed runs, so it holds less of a large sweep.
_MOST_LIVE_ROWS, _MOST_LIVE_CURVES = 2000, 1000


def render_page(
    comparison: Comparison, sections: list[Section], activity: str = "", version: str = ""
) -> str:
    """Return the page, which opens with the lead of the first section.

    A `version` makes it the live page, which links to no files and asks its server for any other version.
    `activity` says whether the sweep is running.
    """
    statuses = all_runs(comparison)["status"].value_counts()
    counts = {str(status): int(count) for status, count in statuses.items()}
    if trials := len(comparison.trials):
        activity = f"These include {trials:,} for tuning. {activity}"
    return _render(
        comparison.name,
        sections[0].lead,
        activity,
        version,
        sections=sections,
        counts=dict(sorted(counts.items(), key=lambda item: item[0] == "pending")),
        explorer=explorer_data(comparison, _MOST_LIVE_CURVES if version else MOST_CURVES),
    )


def render_notice(name: str, lead: str, activity: str, version: str) -> str:
    """Return a live page that only says why there are no results to show."""
    return _render(name, lead, activity, version, sections=[], counts={}, explorer=None)


def _render(name: str, lead: str, activity: str, version: str, **content: Any) -> str:
    scripts = ["tables.js", "explorer.js", "live.js"] if version else ["tables.js", "explorer.js"]
    return _template().render(
        content,
        name=name,
        lead=lead,
        activity=activity,
        version=version,
        style=_asset("style.css"),
        scripts=[*_bokeh_scripts(), *map(_asset, scripts)],
        page_rows=_ROWS_ON_A_PAGE,
        most_rows=_MOST_LIVE_ROWS if version else _MOST_ROWS,
    )


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["printable"] = printable
    environment.filters["anchor"] = lambda title: title.lower().replace(" ", "-")
    environment.tests["table"] = lambda part: isinstance(part, Table)
    return environment.from_string(_asset("template.html"))


@functools.cache
def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


@functools.cache
def _bokeh_scripts() -> Sequence[str]:
    folder = files("bokeh") / "server" / "static" / "js"
    return [(folder / name).read_text(encoding="utf-8") for name in ("bokeh.min.js", "bokeh-api.min.js")]
