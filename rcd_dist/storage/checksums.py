"""JSON documents that carry a format version and a checksum, and ids made from JSON."""

import hashlib
import json
from typing import Any

from rcd_dist.errors import InputError

_CHECKSUM = b', "checksum": "'


def fingerprint(content: Any) -> str:
    """96 bits of a hash that depends on the content alone, not on the order of its keys."""
    return _hash(_canonical(content))


def _canonical(content: Any) -> bytes:
    return json.dumps(content, sort_keys=True).encode()


def _hash(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:24]


def with_checksum(content: dict[str, Any], version: int) -> dict[str, Any]:
    versioned = {"format_version": version, **content}
    return {**versioned, "checksum": fingerprint(versioned)}


def verified_content(document: Any, version: int, name: object) -> dict[str, Any] | None:
    """The content, or None if it is damaged. A newer format is an error, so that nobody overwrites it."""
    if not isinstance(document, dict):
        return None
    content = dict(document)
    if content.pop("checksum", None) != fingerprint(content):
        return None
    require_known_format(content.pop("format_version"), version, name)
    return content


def dump_checksummed(content: dict[str, Any], version: int) -> bytes:
    """In the very spelling that is hashed, so that `load_checksummed` need not spell every number again."""
    text = _canonical({"format_version": version, **content})
    return text[:-1] + _CHECKSUM + _hash(text).encode() + b'"}'


def load_checksummed(text: bytes | None, version: int, name: object) -> dict[str, Any] | None:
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
    """None where `text` is not JSON."""
    try:
        return json.loads(text or b"")
    except (ValueError, RecursionError):
        return None
