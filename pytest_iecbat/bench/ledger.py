"""Keeps the claims on a station: in memory for a private simulation, else in a database."""

import os
import sqlite3
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Protocol, TypeVar

from pydantic import TypeAdapter

from pytest_iecbat.bench.claims import Claim
from pytest_iecbat.config.station import StationFile
from pytest_iecbat.errors import StationError

T = TypeVar("T")
CLAIMS = TypeAdapter(list[Claim])
FORMAT = 1


class Ledger(Protocol):
    shared: bool
    """Whether another process can change it."""

    def update(self, change: Callable[[list[Claim]], T]) -> T:
        """Let `change` read and edit the claims while nobody else can."""


class MemoryLedger:
    shared = False

    def __init__(self, claims: list[Claim] | None = None):
        self.claims = claims or []

    def update(self, change: Callable[[list[Claim]], T]) -> T:
        return change(self.claims)


class SqlLedger:
    shared = True

    def __init__(self, path: Path, station: str):
        self._path = path
        self._station = station

    def update(self, change: Callable[[list[Claim]], T]) -> T:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self._path, timeout=30, isolation_level=None)) as db:
                db.execute("BEGIN IMMEDIATE")
                db.execute(
                    "CREATE TABLE IF NOT EXISTS claims "
                    "(station TEXT PRIMARY KEY, format INTEGER NOT NULL, body TEXT NOT NULL)"
                )
                query = "SELECT body FROM claims WHERE station = ?"
                before = (db.execute(query, (self._station,)).fetchone() or ("[]",))[0]
                result = change(claims := CLAIMS.validate_json(before))
                if (after := CLAIMS.dump_json(claims).decode()) != before:
                    row = (self._station, FORMAT, after)
                    db.execute("INSERT OR REPLACE INTO claims VALUES (?, ?, ?)", row)
                db.execute("COMMIT")
                return result
        except (OSError, sqlite3.Error) as error:
            raise StationError(f"{self._path}: the reservations cannot be used: {error}.") from None


def open_ledger(file: StationFile) -> Ledger:
    """The reservations that every run on this station shares."""
    heading = file.station.station
    if heading.reservations:
        return SqlLedger(Path(file.source).parent / heading.reservations, heading.name)
    home = Path(os.environ.get("IECBAT_HOME") or Path.home() / ".iecbat")
    return SqlLedger(home / "reservations.sqlite", heading.name)
