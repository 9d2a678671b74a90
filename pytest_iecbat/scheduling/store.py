"""Keeps the reservations: in memory for a private simulation, and otherwise in a database."""

import os
import sqlite3
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol, TypeVar

from pydantic import ValidationError

from pytest_iecbat.config.passwords import hide_password
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.errors import ConfigError, StationError
from pytest_iecbat.scheduling.postgres import Server
from pytest_iecbat.scheduling.reservations import Reservation, StoreContents
from pytest_iecbat.stored import adapter_for, from_stored, to_stored

T = TypeVar("T")
CONTENTS = adapter_for(StoreContents)
FORMAT = 1
"""The version of the stored data.

An older pytest-iecbat on the same database drops the keys that it does not know. So a key may be
added if losing the key is harmless. Any other change needs a new format number.
"""

_TIMEOUT_S = 10
_TABLE = "iecbat_reservations"
_POSTGRES_LOCK = int.from_bytes(b"iecbat")


class ReservationStore(Protocol):
    """Holds the reservations, and lets one caller at a time read and edit them."""

    shared: bool
    """Whether another process can change the contents."""

    def update(self, change: Callable[[StoreContents, float], T]) -> T:
        """Call `change` while nobody else can use the store, save its edits, and return its result.

        `change` gets the contents, which it may edit in place, and the store's wall-clock time.
        """

    def close(self) -> None: ...


class MemoryStore:
    """A reservation store that only one process uses, for a private simulation or a forecast."""

    shared = False

    def __init__(self, saved: Iterable[object] = ()):
        """`saved` is the result of an earlier `snapshot`."""
        self._contents = StoreContents([from_stored(Reservation, each) for each in saved])

    def snapshot(self) -> list[object]:
        """Return the reservations as plain data, from which a later store can be made."""
        return [to_stored(each) for each in self._contents.reservations]

    def update(self, change: Callable[[StoreContents, float], T]) -> T:
        return change(self._contents, time.time())

    def close(self) -> None:
        pass


class SqlStore:
    """The base of the reservation stores that use a database. `name` identifies it in messages.

    The contents are a single row, so a transaction sees and changes all of them or none.
    """

    shared = True
    _errors: tuple[type[Exception], ...]
    _placeholder: str

    def __init__(self, name: str):
        self._name = name
        self._db: Any = None
        self._last: tuple[tuple[int, str], StoreContents] | None = None
        """The row after the last update, and its parsed contents.

        They are cached because parsing holds up every thread, including those that poll
        instruments.
        """

    def update(self, change: Callable[[StoreContents, float], T]) -> T:
        try:
            self._db = self._db or self._connect()
            now_s = self._lock()
            self._execute(f"CREATE TABLE IF NOT EXISTS {_TABLE} (format INTEGER, body TEXT)")
            row = self._execute(f"SELECT format, body FROM {_TABLE}").fetchone()
            before = self._read(*row) if row else StoreContents()
            result = change(contents := before.copy(), now_s)
            body = (
                row[1]
                if row and contents.same_as(before)
                else CONTENTS.dump_json(contents, by_alias=True).decode()
            )
            if not row or body != row[1]:
                self._execute(f"DELETE FROM {_TABLE}")
                self._execute(f"INSERT INTO {_TABLE} VALUES ({FORMAT}, {self._placeholder})", body)
            self._execute("COMMIT")
            self._last = (FORMAT, body), contents.copy()
        except BaseException as error:
            self.close()
            if isinstance(error, self._errors):
                raise StationError(
                    f"{self._name}: the reservations cannot be used: {self._reason(error)}. "
                    "Check the database, and station.reservations in the station file."
                ) from None
            raise
        return result

    def close(self) -> None:
        db, self._db = self._db, None
        if db:
            with suppress(*self._errors):
                db.close()

    def _execute(self, statement: str, *values: str) -> Any:
        cursor = self._db.cursor()
        cursor.execute(statement, values)
        return cursor

    def _read(self, version: int, body: str) -> StoreContents:
        if self._last and self._last[0] == (version, body):
            return self._last[1]
        if version != FORMAT:
            raise StationError(
                f"{self._name}: the reservations have format {version}, and this version reads "
                f"format {FORMAT}. Use the same version of pytest-iecbat on every station."
            )
        try:
            contents: StoreContents = CONTENTS.validate_json(body)
            return contents
        except ValidationError:
            raise StationError(
                f"{self._name}: the reservations are damaged. Restore a backup; or stop every run, "
                f"take out every sample, and drop the table {_TABLE}."
            ) from None

    def _reason(self, error: BaseException) -> str:
        return str(error)

    def _connect(self) -> Any:
        raise NotImplementedError

    def _lock(self) -> float:
        """Begin a transaction that excludes all others, and return the database's time."""
        raise NotImplementedError


class SqliteStore(SqlStore):
    """A reservation store in a SQLite file. `name` is the path of the file."""

    _errors = (OSError, sqlite3.Error)
    _placeholder = "?"

    def _connect(self) -> sqlite3.Connection:
        Path(self._name).parent.mkdir(parents=True, exist_ok=True)
        return sqlite3.connect(
            self._name, timeout=_TIMEOUT_S, isolation_level=None, check_same_thread=False
        )

    def _lock(self) -> float:
        self._execute("BEGIN IMMEDIATE")
        return time.time()


class PostgresStore(SqlStore):
    """A reservation store on the PostgreSQL server at `url`, which several PCs can share.

    `source` names the station file in error messages.
    """

    _placeholder = "%s"

    def __init__(self, url: str, source: str):
        super().__init__(hide_password(url))
        self._server = Server(url, source)
        self._errors = self._server.errors

    def _connect(self) -> Any:
        return self._server.connect(2 * _TIMEOUT_S)

    def _lock(self) -> float:
        self._execute("BEGIN ISOLATION LEVEL READ COMMITTED")
        # This frees the lock if a PC freezes or loses its connection while it holds the lock.
        self._execute(f"SET LOCAL idle_in_transaction_session_timeout = '{_TIMEOUT_S}s'")
        self._execute(f"SELECT pg_advisory_xact_lock({_POSTGRES_LOCK})")
        return float(self._execute("SELECT extract(epoch FROM clock_timestamp())").fetchone()[0])

    def _reason(self, error: BaseException) -> str:
        return self._server.reason(error)


def open_store(file: StationFile) -> ReservationStore:
    """Return the store that all runs on this station share. It connects when it is first used."""
    where = file.station.station.reservations
    if not where:
        home = Path(os.environ.get("IECBAT_HOME") or Path.home() / ".iecbat")
        return SqliteStore(str(home / "reservations.sqlite"))
    if where.startswith(("postgresql://", "postgres://")):
        return PostgresStore(where, file.source)
    if "://" in where or "=" in where:
        raise ConfigError(
            f"{file.source}: station.reservations: give the path of a SQLite file, or a URL that "
            "begins with postgresql://."
        )
    return SqliteStore(str((Path(file.source).parent / Path(where).expanduser()).resolve()))
