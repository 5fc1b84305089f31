"""The folder that a sweep gets from its name, where the user gives none."""

import re
import unicodedata

from rcd_dist.storage.checksums import parse_json
from rcd_dist.storage.location import Location

_MOST_LETTERS, _MOST_BYTES = 80, 255


def default_folder(name: str) -> Location:
    """The same for all Unicode spellings of a name. A sweep that has a folder already keeps it."""
    composed = unicodedata.normalize("NFC", name)
    for spelling in (name, composed, unicodedata.normalize("NFD", name)) if not name.isascii() else ():
        plan = parse_json((_folder(spelling) / "plan.json").read())
        if isinstance(plan, dict) and unicodedata.normalize("NFC", str(plan.get("name"))) == composed:
            return _folder(spelling)
    return _folder(composed)


def _folder(name: str) -> Location:
    letters = re.sub(r"[^\w.-]+", "_", name).strip(".")[:_MOST_LETTERS]
    return Location.of(f"results/{letters.encode()[:_MOST_BYTES].decode(errors='ignore') or 'sweep'}")
