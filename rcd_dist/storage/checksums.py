"""JSON documents that carry a format version and a checksum, and ids that are hashes of JSON content."""

import hashlib
import json
from typing import Any

from rcd_dist.errors import InputError

_CHECKSUM = b', "checksum": "'


def fingerprint(content: Any) -> str:
    """Return a 96-bit hash of `content`, in hexadecimal, that does not depend on the order of its keys."""
    return _hash(_canonical(content))


def _canonical(content: Any) -> bytes:
    return json.dumps(content, sort_keys=True).encode()


def _hash(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:24]


def with_checksum(content: dict[str, Any], version: int) -> dict[str, Any]:
    """Return `content` with the keys "format_version" and "checksum" added."""
    versioned = {"format_version": version, **content}
    return {**versioned, "checksum": fingerprint(versioned)}


def verified_content(document: Any, version: int, name: object) -> dict[str, Any] | None:
    """Return the content of a document made by `with_checksum`, or None if it is damaged.

    A format newer than `version` raises an error about `name`, so that the file is not taken for damaged and
    overwritten.
    """
    if not isinstance(document, dict):
        return None
    content = dict(document)
    if content.pop("checksum", None) != fingerprint(content):
        return None
    require_known_format(content.pop("format_version"), version, name)
    return content


def dump_checksummed(content: dict[str, Any], version: int) -> bytes:
    """Serialise `content` as JSON with a format version and a checksum.

    The output is the hashed text itself with the checksum appended, so `load_checksummed` can verify it
    without serialising every number again.
    """
    text = _canonical({"format_version": version, **content})
    return text[:-1] + _CHECKSUM + _hash(text).encode() + b'"}'


def load_checksummed(text: bytes | None, version: int, name: object) -> dict[str, Any] | None:
    """Parse and verify a JSON document. Return its content, or None if it is missing or damaged.

    The output of `dump_checksummed` is verified from its bytes, and any other by `verified_content`.
    """
    body, _, checksum = (text or b"").rpartition(_CHECKSUM)
    if checksum != _hash(body + b"}").encode() + b'"}':
        return verified_content(parse_json(text), version, name)
    content: dict[str, Any] = json.loads(body + b"}")
    require_known_format(content.pop("format_version"), version, name)
    return content


def require_known_format(found: int, newest: int, name: object) -> None:
    if found > newest:
        raise InputError(
            f"{name} has format version {found}, and this rcd_dist reads up to {newest}. Upgrade rcd_dist."
        )


def parse_json(text: bytes | None) -> Any:
    """Return the parsed value, or None if `text` is not JSON."""
    try:
        return json.loads(text or b"")
    except (ValueError, RecursionError):
        return None
