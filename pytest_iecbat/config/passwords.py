"""Keeps the password of a database URL out of messages and evidence."""

import re

_IN_QUERY = re.compile(r"(?<=password=)[^&]+")
_BEFORE_HOST = re.compile(r"(://[^:/]*:).+@")


def hide_password(url: str) -> str:
    return _BEFORE_HOST.sub(r"\1***@", _IN_QUERY.sub("***", url))
