"""Settings as JSON and as text, with their sets in an order that does not depend on the process."""

from collections.abc import Mapping, Set
from typing import Any

from pydantic import BaseModel


def json_values(settings: BaseModel, **options: Any) -> dict[str, Any]:
    """Return the settings in JSON's types, with each set in an order that is the same in every process."""
    values: dict[str, Any] = _with_sorted_sets(settings, settings.model_dump(mode="json", **options))
    return values


def _with_sorted_sets(value: Any, dumped: Any) -> Any:
    if isinstance(dumped, dict):
        if isinstance(value, Mapping) and len(value) == len(dumped):
            originals = list(value.values())
        else:
            originals = [getattr(value, key, None) for key in dumped]
        return dict(zip(dumped, map(_with_sorted_sets, originals, dumped.values()), strict=True))
    if isinstance(dumped, list) and isinstance(value, list | tuple | Set) and len(value) == len(dumped):
        items = list(map(_with_sorted_sets, value, dumped))
        return sorted(items, key=repr) if _has_random_order(value) else items
    return dumped


def text_of(setting: object) -> str:
    """Return `str(setting)`, but with each set in an order that is the same in every process."""
    return str(_printed_in_order(setting))


class _PrintedSet(list[Any]):
    def __repr__(self) -> str:
        return f"{{{', '.join(sorted(map(repr, self)))}}}"


def _printed_in_order(value: Any) -> Any:
    if type(value) is dict:
        return {key: _printed_in_order(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_printed_in_order, value))
    return _PrintedSet(map(_printed_in_order, value)) if _has_random_order(value) else value


def _has_random_order(value: object) -> bool:
    """A set of numbers has the same order in every process, and stored ids rely on that order."""
    return isinstance(value, Set) and not all(type(item) in (int, float) for item in value)
