"""What a class or a function adds to the ids of its runs."""

import hashlib
import secrets
import sys
import weakref
from typing import Any, NamedTuple

from rcd_dist.base.file_states import past_file_hash
from rcd_dist.base.plugin_files import installed_plugins, is_built_in, plugin_digest, plugin_of
from rcd_dist.user_code.hashing import hash_code
from rcd_dist.user_code.origins import forget_versions, importable_as
from rcd_dist.user_code.surroundings import forget_files


class Digest(NamedTuple):
    text: str | None  # None for built-in code.
    doubt: str | None = None  # Why an edit could go unnoticed. The text is then random.
    # For code from a script: its functions and every name in them, and whether the text covers its files.
    names: frozenset[str] = frozenset()
    has_its_files: bool = False


# These three are keyed by id, as a callable object need not be hashable. They hold the object to keep its id.
_digests: dict[int, tuple[object, Digest]] = {}
_tokens: dict[int, tuple[object, str]] = {}
_received: dict[int, tuple[object, Digest]] = {}  # from pickles; `forget_digests` keeps these


def source_identity(defined: object) -> dict[str, str]:
    """Return what a class or a callable adds to the ids of its runs, so that an edit changes those ids."""
    return {"source": text} if (text := digest_of(defined).text) else {}


def why_unknown(defined: object) -> str | None:
    """Return why an edit to this code could go unnoticed, such as "it calls eval", or None.

    The identity of such code is random, and stays the same until `forget_digests` is called.
    """
    return digest_of(defined).doubt


def forget_digests() -> None:
    """Clear the cached digests, as a notebook may have changed a helper or a constant.

    Until this is called, both an object's identity and the copy of it that a worker holds stay as they are.
    """
    _digests.clear()
    _tokens.clear()
    forget_versions()
    forget_files()
    past_file_hash.cache_clear()


def known_digest(value: object) -> Digest | None:
    entry = _received.get(id(value)) or _digests.get(id(value))
    return entry[1] if entry else None


def digest_of(value: object) -> Digest:
    return known_digest(value) or _digests.setdefault(id(value), (value, _new_digest(value)))[1]


def _new_digest(value: Any) -> Digest:
    if is_built_in(value) and (isinstance(value, type) or importable_as(value)):
        return Digest(None)
    installed_plugins()  # `plugin_of` knows an installed plug-in only once it is loaded.
    if isinstance(value, type) and (module := sys.modules.get(value.__module__)) and plugin_of(module):
        return Digest(plugin_digest(module, value))
    if (place := importable_as(value)) and plugin_of(place[0]):
        return Digest(hashlib.sha256(f"{plugin_digest(place[0])} {place[1]}".encode()).hexdigest()[:24])
    text, doubt, found = hash_code(value)
    names = frozenset(found.names | found.functions)
    return Digest(secrets.token_hex(12) if doubt else text, doubt, names, found.has_its_files)


def keep_digest(value: object, digest: Digest) -> None:
    """Give an unpickled copy the digest of its original, which this process may not be able to compute."""
    if id(value) not in _received:
        try:
            weakref.finalize(value, _received.pop, id(value))
            _received[id(value)] = None, digest
        except TypeError:  # It allows no weak reference.
            _received[id(value)] = value, digest


def token_of(value: object) -> str:
    """Return a random name for an object, by which a worker knows that it already has a copy."""
    return (_tokens.get(id(value)) or _tokens.setdefault(id(value), (value, secrets.token_hex(12))))[1]
