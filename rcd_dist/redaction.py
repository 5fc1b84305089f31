"""Keeping credentials out of messages, labels and stored files."""

import os
import re

_HIDDEN = "***"
_SECRET_NAME = r"secret|passw|passphrase|token|credential|signature|(?:access|account|api|private)[_-]?key"
# This matches the user and password of a URL. A password may contain a slash, so "host:80/path" is told from
# "user:pass/word" only by the digits of the port.
_LOGIN = re.compile(r"""(?<=://)(?:[^\s/:@"']*:(?!\d+/)[^\s"']*|[^\s/"']+)(?=@)""")
_QUERY = re.compile(r"""(://[^\s"'?]*\?)([\w.%-]+=[^\s"']*)""")
_ASSIGNMENT = re.compile(
    rf"""((?:{_SECRET_NAME})[\w-]{{0,40}}["']?[ \t]*=[ \t]*|(?:{_SECRET_NAME})[\w-]{{0,40}}["']:[ \t]*)"""
    r"""(?:(\"\"\"|'''|\\?"|')(?:.|\n)*?(?<!\\)\2|[^\s"',;]+)""",
    re.IGNORECASE,
)
_SHORTEST_SECRET = 8  # Replacing shorter secrets everywhere would also hide ordinary words.


def redact_urls(text: str) -> str:
    """Return `text` with the login and the query string of every URL replaced by ***."""
    return _QUERY.sub(rf"\1{_HIDDEN}", _LOGIN.sub(_HIDDEN, text)) if "://" in text else text


def redact(text: str, address: str = "") -> str:
    """Return `text` with every recognisable credential replaced by ***.

    This hides what `redact_urls` hides, values assigned to names like `password`, and the values of
    environment variables with such names. Libraries quote parts of a URL in their errors, so the login and
    query of `address` are also hidden wherever they appear alone.
    """
    return _without_secrets(_ASSIGNMENT.sub(rf"\1\2{_HIDDEN}\2", redact_urls(text)), address)


def _without_secrets(text: str, address: str) -> str:
    secrets = [value for name, value in os.environ.items() if re.search(_SECRET_NAME, name, re.IGNORECASE)]
    for part in (*_LOGIN.findall(address), *(query for _, query in _QUERY.findall(address))):
        secrets += [part, *re.split("[:/&=]", part)]
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, _HIDDEN)
    return text


def redact_code(source: str) -> str:
    """Return Python code with its credentials hidden. Only quoted texts count, so that it still runs."""
    source = _ASSIGNMENT.sub(
        lambda found: f"{found[1]}{found[2]}{_HIDDEN}{found[2]}" if found[2] else found[0], source
    )
    return _without_secrets(redact_urls(source), "")


def redact_value(name: str, text: str) -> str:
    """Return the text that a variable holds, with credentials hidden. Its name may show that it is one."""
    if len(text) < _SHORTEST_SECRET:
        return text
    return _HIDDEN if re.search(_SECRET_NAME, name, re.IGNORECASE) else redact(text)
