"""Connects to the PostgreSQL server that a URL names."""

import getpass
import os
import ssl
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from pytest_iecbat.errors import ConfigError, StationError

_OPTIONS = {"host", "port", "user", "password", "sslmode", "sslrootcert"}
_ENCRYPT = {"disable": False, "prefer": None, "require": True, "verify-full": True}
_FORM = (
    "write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with signs in the password "
    f"percent-encoded. After ? may follow: {', '.join(sorted(_OPTIONS))}. "
    f"sslmode is one of: {', '.join(_ENCRYPT)}."
)


class Server:
    """The connection settings of a PostgreSQL server, read from `url`.

    `source` names the station file in error messages.
    """

    def __init__(self, url: str, source: str):
        try:
            import pg8000.dbapi  # type: ignore[import-untyped]
        except ImportError:
            raise StationError(
                f"{source}: station.reservations: PostgreSQL needs an extra. "
                "Install 'pytest-iecbat[postgres]'."
            ) from None
        self._driver = pg8000.dbapi
        self.errors: tuple[type[Exception], ...] = (OSError, UnicodeError, pg8000.dbapi.Error)
        """The exceptions that a connection can raise."""
        try:
            self._settings = _parse(url)
        except ValueError:
            # The wrong part may be the password, so the message quotes nothing from the URL.
            raise ConfigError(f"{source}: station.reservations: {_FORM}") from None

    def connect(self, timeout_s: float) -> Any:
        """Open a connection in autocommit mode. The caller begins its own transactions."""
        given = self._settings
        host, port, mode = given["host"], int(given["port"]), given["sslmode"]
        where = {"unix_sock": f"{host}/.s.PGSQL.{port}"} if host.startswith("/") else {"host": host}
        encrypt: ssl.SSLContext | bool | None = _ENCRYPT[mode]
        if mode == "verify-full":
            encrypt = ssl.create_default_context(cafile=given.get("sslrootcert"))
        db = self._driver.connect(
            given.get("user") or getpass.getuser(),
            password=given.get("password") or os.environ.get("PGPASSWORD"),
            database=given.get("database"),
            port=port,
            ssl_context=encrypt,
            timeout=timeout_s,
            application_name="iecbat",
            **where,
        )
        db.autocommit = True
        return db

    def reason(self, error: BaseException) -> str:
        """Return the readable part of one of `errors`, for use in a message."""
        said = error.args[0] if error.args else ""
        if isinstance(said, dict):
            return str(said.get("M"))
        cause = error.__cause__ or error
        return str(getattr(cause, "strerror", None) or cause).rstrip(".")


def _parse(url: str) -> dict[str, str]:
    """Return the settings in the URL, with defaults. Raises `ValueError` if the URL is wrong."""
    parts = urlsplit(url)
    options = dict(parse_qsl(parts.query, strict_parsing=bool(parts.query)))
    named = {
        "host": parts.hostname,
        "port": str(parts.port or ""),
        "user": parts.username,
        "password": parts.password,
        "database": parts.path[1:],
    }
    given = {"port": "5432", "sslmode": "prefer"}
    given |= {key: unquote(value) for key, value in named.items() if value} | options
    stray = parts.fragment or "@" in parts.path or options.keys() - _OPTIONS
    if stray or "host" not in given or given["sslmode"] not in _ENCRYPT:
        raise ValueError
    if not 0 < int(given["port"]) < 65536:
        raise ValueError
    return given
