"""Telling a sweep's plan and dataset from a user's files of the same names."""

import re
from collections.abc import Collection

from rcd_dist.results.schema import INPUT_VARIABLES, OUTCOME_VARIABLES, RECORDED
from rcd_dist.results.zarr_dataset import MANIFEST, read_manifest
from rcd_dist.storage.checksums import parse_json
from rcd_dist.storage.location import Location

# A plan is recognised by its first bytes or by its last, so that a damaged one can still be replaced.
_PLAN = re.compile(rb'\{"format_version": \d+, "name": "(?:[^"\\]|\\.)*", "workflow": "')
_PLAN_END = re.compile(rb'"parameters": \{.*\},\s*"checksum": "[0-9a-f]{24}"\s*\}\s*\Z', re.DOTALL)
_ARRAY_FILE = re.compile(r"([^/]+)/(?:zarr\.json|c(?:/\d+)+)")
_FILE_MANAGER_FILES = {".DS_Store", "Thumbs.db", "desktop.ini"}
_OUR_KEYS = {"format_version", "name", "workflow"}
_VARIABLES = INPUT_VARIABLES | OUTCOME_VARIABLES


def is_plan(text: bytes) -> bool:
    return bool(_PLAN.match(text) or _PLAN_END.search(text))


def is_blank(text: bytes) -> bool:
    """Return whether a file holds nothing, as a full disk or a power cut can leave it."""
    return not text.strip(b"\0 \t\r\n")


def is_unreadable(text: bytes) -> bool:
    """Return whether a file holds no JSON document with any content."""
    return not parse_json(text)


def foreign_file_in(dataset: Location, parameters: Collection[str] | None) -> Location | None:
    """Return a path in a results.zarr that no sweep wrote, such as an added note or variable, or None.

    `parameters` names the sweep's variables that are not in the schema. It is None if the plan is lost. The
    dataset's manifest then names them, or else any variable with a description is taken to be the sweep's.
    """
    attributes = _attributes(dataset)
    if dataset.names() == [dataset.name] or (attributes is not None and not attributes.keys() >= _OUR_KEYS):
        return dataset
    if parameters is None and (manifest := read_manifest(dataset)):
        parameters = {name.partition("/")[0] for name in manifest}
    arrays = set()
    for name in dataset.files():
        if found := _ARRAY_FILE.fullmatch(name):
            arrays.add(found[1])
        elif name not in ("zarr.json", MANIFEST) and name.rpartition("/")[2] not in _FILE_MANAGER_FILES:
            return dataset / name
    for name in sorted(arrays - _VARIABLES.keys()):
        if parameters is None:
            is_ours = "description" in (_attributes(dataset / name) or {})
        else:  # On a disk that ignores case, `C` may be stored as `C_`.
            is_ours = name in parameters or name.removesuffix("_") in parameters
        # No plan names the numbers that solvers record.
        if not (is_ours or (_attributes(dataset / name) or {}).get("description") == RECORDED.meaning):
            return dataset / name
    return None


def _attributes(node: Location) -> dict[str, object] | None:
    """Return the attributes of a Zarr group or array, or None if its metadata is missing or damaged."""
    metadata = parse_json((node / "zarr.json").read())
    return metadata.get("attributes", {}) if isinstance(metadata, dict) else None
