"""The default results folder, which is derived from the sweep's name."""

import re
import unicodedata

from rcd_dist.storage.checksums import parse_json
from rcd_dist.storage.location import Location

_MOST_LETTERS, _MOST_BYTES = 80, 255


def default_folder(name: str) -> Location:
    """Return results/NAME, which is the same folder for every Unicode normalisation of `name`.

    If the sweep already has a folder under another normalisation, that folder is returned.
    """
    composed = unicodedata.normalize("NFC", name)
    for spelling in (name, composed, unicodedata.normalize("NFD", name)) if not name.isascii() else ():
        plan = parse_json((_folder(spelling) / "plan.json").read())
        if isinstance(plan, dict) and unicodedata.normalize("NFC", str(plan.get("name"))) == composed:
            return _folder(spelling)
    return _folder(composed)


def _folder(name: str) -> Location:
    letters = re.sub(r"[^\w.-]+", "_", name).strip(".")[:_MOST_LETTERS]
    return Location.of(f"results/{letters.encode()[:_MOST_BYTES].decode(errors='ignore') or 'sweep'}")
