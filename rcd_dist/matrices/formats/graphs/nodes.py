"""Numbering an edge list's nodes. They are sorted, so that the order of the lines does not matter."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np

from rcd_dist.errors import InputError
from rcd_dist.kernels.random.hashing import hash_lines
from rcd_dist.matrices.formats.options import ReadOptions, option
from rcd_dist.matrices.formats.text.cells import ABSENT
from rcd_dist.problems.inputs.labels import Labels

_WHOLE = re.compile(r"[+-]?[0-9]{1,40}")
_NUMBER = re.compile(rf"{_WHOLE.pattern}(?:[.,][0-9]{{0,40}})?(?:[eEdD][+-]?[0-9]{{1,2}})?")
_NUMBER_LINE = re.compile(rf"\n{_NUMBER.pattern}\n")
_PLAIN = re.compile("-?[0-9]+")
# Words among numbered nodes get a warning if they are at most this share of all nodes.
_MAX_SHARE_OF_WORDS = 0.25
_HOW_TO_ACCEPT = f"If that is right, set {option('format', 'edges')}."


def numbered_by_id(ids: Any) -> tuple[Labels, Any]:
    """Return the sorted distinct ids as labels, and the index of each of `ids` among them."""
    # A lookup table avoids a sort, but would be too large if the ids have wide gaps.
    if ids.max() > 8 * ids.size:
        names, places = np.unique(ids, return_inverse=True)
        return Labels.of_numbers(names), places.astype(np.int32).reshape(ids.shape)
    occurs = np.zeros(ids.max() + 1, bool)
    occurs[ids] = True
    return Labels.of_numbers(np.flatnonzero(occurs)), (np.cumsum(occurs, dtype=np.int32) - 1)[ids]


def numbered_by_name(found: Labels, options: ReadOptions, warnings: list[str]) -> tuple[Labels, Any]:
    """Return the final labels for the sorted, distinct names `found`, and each name's index among them.

    Two Unicode spellings of an accented letter are merged. If all names are numbers, they are sorted by
    value, and if all are whole, `1.0` is merged with `1`. Warnings about suspect names are added to
    `warnings`.
    """
    written, is_edge_list = found.text.decode(), bool(options.format or options.nodes)
    text = unicodedata.normalize("NFC", written)
    has_numbers = text[0] <= "9" and _NUMBER_LINE.search(f"\n{text}")  # Numbers sort before letters.
    # Avoid splitting the text if possible: a million Python strings take as long as all the rest of the read.
    if text == written and not has_numbers:
        if not is_edge_list and (warning := _case_warning(text)):
            warnings.append(f"{warning}. {_HOW_TO_ACCEPT}")
        return found, np.arange(len(found), dtype=np.int32)
    names = text.split("\n")[:-1]
    if words := [name for name in names if not _NUMBER.fullmatch(name)]:
        if not is_edge_list and (warning := _number_warning(names, words) or _case_warning(text)):
            warnings.append(f"{warning}. {_HOW_TO_ACCEPT}")
        ordered = sorted(set(names))
    else:
        values = [Decimal(re.sub("[dD]", "e", name.replace(",", "."))) for name in names]
        odd = next((name for name, value in zip(names, values, strict=True) if value != int(value)), None)
        if odd and not is_edge_list:
            raise InputError(f"read as an edge list, it has a node called {odd!r}. {_HOW_TO_ACCEPT}")
        if not odd:
            pairs = zip(names, values, strict=True)
            names = [name if _PLAIN.fullmatch(name) else str(int(value)) for name, value in pairs]
        ordered = list(dict.fromkeys(name for _, name in sorted(zip(values, names, strict=True))))
    places = {name: place for place, name in enumerate(ordered)}
    return Labels.of(ordered), np.fromiter(map(places.__getitem__, names), np.int32, len(names))


def _number_warning(names: list[str], words: list[str]) -> str:
    """Return a warning if only a few `names` are `words` and not numbers, or else "".

    Raise if all those words mark missing values, like NA.
    """
    if len(words) < len(names) and all(map(ABSENT.fullmatch, words)):
        raise InputError(
            f"its nodes are numbers but for {words[0]!r}, which marks a missing value. {_HOW_TO_ACCEPT}"
        )
    is_stray = len(words) <= _MAX_SHARE_OF_WORDS * len(names)
    return f"most nodes are numbers, but one is called {words[0][:40]!r}" if is_stray else ""


def _case_warning(text: str) -> str:
    """Return a warning if two names differ only in case, or else "". `text` has a name on each line."""
    folded = unicodedata.normalize("NFKC", text).casefold()
    if folded == text:
        return ""
    # Comparing hashes rules out a clash without making a Python string for each name.
    hashes = np.empty(folded.count("\n"), np.uint64)
    hash_lines(np.frombuffer(folded.encode(), np.uint8), hashes)
    if np.diff(np.sort(hashes)).all():
        return ""
    firsts: dict[str, str] = {}
    keyed = zip(folded.split("\n"), text.split("\n"), strict=True)
    pairs = ((firsts.setdefault(key, name), name) for key, name in keyed)
    return next((f"{a[:40]!r} and {b[:40]!r} count as two nodes" for a, b in pairs if a != b), "")
