"""Checks that all tables of a workflow share: their form, their keys, and their labels."""

from collections.abc import Collection
from typing import Any

from rcd_dist.errors import InputError, require_known
from rcd_dist.solvers.stop import StopRules
from rcd_dist.sweep.planning.grid import axis

TOP_KEYS = (
    *("name", "seeds", "start", "stop", "problem", "solver", "plugins", "metrics", "tuning"),
    *("exclusive", "save_solution", "checkpoint_seconds", "cluster", "table", "figure"),
)


def as_table(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{key} = {value!r:.80}: it should be a table. `rcd init` writes an example.")
    return dict(value)


def numbered_tables(key: str, value: Any) -> list[tuple[str, dict[str, Any]]]:
    """Return each table of a list, after the name by which messages refer to it."""
    return [(f"[[{key}]] {number}", as_table(key, entry)) for number, entry in enumerate(axis(key, value), 1)]


def refuse_if_misplaced(key: str, known: Collection[str]) -> None:
    if key not in known and key in TOP_KEYS and key not in ("name", "stop"):
        raise InputError(f"{key} is for the whole workflow. Move it to the top, above the first [table].")
    require_known("key", [key], known)


def refuse_unknown_keys(table: dict[str, Any], known: tuple[str, ...], place_for_stop_rules: str) -> None:
    for key in table:
        if key in StopRules.model_fields and key not in known:
            raise InputError(f"{key} is a stop rule. {place_for_stop_rules}")
        refuse_if_misplaced(key, known)


def label_in(table: dict[str, Any], own_keys: Collection[str]) -> str:
    """Return the table's label, or "". If a plug-in has `label` among its own keys, the value is its own."""
    if (label := table.get("label")) is None or "label" in own_keys:
        return ""
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"label = {label!r:.80}: it should be one text in quotes, which is not blank.")
    return label
