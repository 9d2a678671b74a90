"""Keeps passwords out of messages, logs and evidence."""

import re
from collections.abc import Iterator, Mapping
from urllib.parse import unquote

_IN_QUERY = re.compile(r"(?<=password=)[^&]+")
_BEFORE_HOST = re.compile(r"(://[^:/]*:)(.+)@")
_SECRET_KEY = re.compile(r"password|passphrase|secret|token", re.IGNORECASE)


def hide_password(url: str) -> str:
    return _BEFORE_HOST.sub(r"\1***@", _IN_QUERY.sub("***", url))


def secrets_in(url: str, *settings: Mapping[str, object]) -> Iterator[str]:
    """The password of a database URL, and each driver setting whose name says that it is secret."""
    for written in (*_IN_QUERY.findall(url), *(found[2] for found in _BEFORE_HOST.finditer(url))):
        yield from (written, unquote(written))
    for table in settings:
        yield from (str(value) for key, value in table.items() if _SECRET_KEY.search(key))
