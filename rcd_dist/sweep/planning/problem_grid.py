"""The grid of a [[problem]] table: which of its axes advance together, and along which a path runs."""

from collections.abc import Iterator
from typing import Any

from rcd_dist.errors import InputError, at, require_known, unknown
from rcd_dist.problems.function_kinds import Cutest, Function
from rcd_dist.problems.kind import ProblemKind
from rcd_dist.storage.location import Location
from rcd_dist.sweep.planning.catalogue import Catalogue
from rcd_dist.sweep.planning.cutest import selected_names
from rcd_dist.sweep.planning.grid import axis, positions, with_axes, wrap_node_columns, zipped_keys
from rcd_dist.sweep.planning.inputs import is_start_word, single_inputs


def problem_grid(
    table: dict[str, Any],
    given: dict[str, Any],
    kinds: list[type[ProblemKind]],
    folder: Location,
    catalogue: Catalogue,
    notes: list[str],
) -> Iterator[tuple[dict[str, Any], tuple[int, ...] | None]]:
    """Yield the values at each point, and what tells its path from the others, or None if there are no paths.

    `given` may have the keys `zip` and `warm_start`. A path's points come in its order.
    """
    table = with_axes(table, *kinds)
    if not any("nodes" in kind.model_fields for kind in kinds):
        table = wrap_node_columns(table)
    if Function in kinds and _is_one_box(table.get("bounds")):
        table["bounds"] = [table["bounds"]]
    axes = {key: axis(key, value) for key, value in table.items()}
    with at("zip"):
        zipped = zipped_keys(given["zip"]) if "zip" in given else []
        zipped_axes = [key for group in zipped for key in group]
        require_known("key of this table", zipped_axes, axes)
    with at("warm_start"):
        along = _path_keys(given["warm_start"], axes, zipped) if "warm_start" in given else []
    inputs = {"start", *(key for kind in kinds for key in kind.inputs())}
    for key in inputs & {*along, *zipped_axes}:
        with at(key):
            axes[key] = [
                single
                for value in axes[key]
                for single in (
                    [value]
                    if key == "start" and is_start_word(value, folder)
                    else single_inputs(value, folder, catalogue.generators)
                )
            ]
    fitting = None
    if Cutest in kinds and "instance" in axes:
        with at("instance"):
            axes["instance"], fitting = selected_names(axes["instance"], notes)
    for places in positions(axes, zipped):
        values = {key: axes[key][place] for key, place in places.items()}
        if fitting is None or values["instance"] in fitting:
            yield values, tuple(own for key, own in places.items() if key not in along) if along else None


def _is_one_box(bounds: Any) -> bool:
    """Tell SciPy's list of pairs, or a single pair, from a list of those, which is an axis."""

    def is_pair(value: Any) -> bool:
        return isinstance(value, list) and all(isinstance(own, int | float | None) for own in value)

    return isinstance(bounds, list) and (is_pair(bounds) or all(map(is_pair, bounds)))


def _path_keys(key: Any, axes: dict[str, list[Any]], zipped: list[list[str]]) -> list[str]:
    """Return the keys that change along a path."""
    if key == "alpha" and key not in axes:
        key = "alpha_ratio"
    others = [own for own in axes if own not in ("start", "kind")]
    if not isinstance(key, str) or key not in others:
        raise InputError(f"{unknown('axis', key, others)} Name the key whose values make the path.")
    keys = next((group for group in zipped if key in group), [key])
    if "start" in keys:
        raise InputError(f"start is zipped with {key}, but a path has only one start. Take it out of zip.")
    return keys
