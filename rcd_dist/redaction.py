"""Keeping credentials out of messages, labels and stored files."""

import os
import re

_HIDDEN = "***"
_SECRET_NAME = r"secret|passw|passphrase|token|credential|signature|(?:access|account|api|private)[_-]?key"
# A password may hold a slash, so only its digits tell a port from it.
_LOGIN = re.compile(r"""(?<=://)(?:[^\s/:@"']*:(?!\d+/)[^\s"']*|[^\s/"']+)(?=@)""")
_QUERY = re.compile(r"""(://[^\s"'?]*\?)([\w.%-]+=[^\s"']*)""")
_ASSIGNMENT = re.compile(
    rf"""((?:{_SECRET_NAME})[\w-]{{0,40}}["']?[ \t]*=[ \t]*|(?:{_SECRET_NAME})[\w-]{{0,40}}["']:[ \t]*)"""
    r"""(?:(\"\"\"|'''|\\?"|')(?:.|\n)*?(?<!\\)\2|[^\s"',;]+)""",
    re.IGNORECASE,
)
_SHORTEST_SECRET = 8  # Shorter ones would match ordinary words.


def redact_urls(text: str) -> str:
    """Without the login and the query of any URL."""
    return _QUERY.sub(rf"\1{_HIDDEN}", _LOGIN.sub(_HIDDEN, text)) if "://" in text else text


def redact(text: str, address: str = "") -> str:
    """Also without what is assigned to a name like `password`, here or in the environment.

    Libraries quote parts of an `address` on their own, so its secrets are hidden wherever they stand.
    """
    text = _ASSIGNMENT.sub(rf"\1\2{_HIDDEN}\2", redact_urls(text))
    secrets = [value for name, value in os.environ.items() if re.search(_SECRET_NAME, name, re.IGNORECASE)]
    for part in (*_LOGIN.findall(address), *(query for _, query in _QUERY.findall(address))):
        secrets += [part, *re.split("[:/&=]", part)]
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _HIDDEN)
    return text
