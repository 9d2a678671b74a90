"""Reads the journal: a hash-chained list of entries in one SQLite file."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.readings import Rows, unpack

FORMAT = 1
FILE_NAME = "journal.sqlite"
SCHEMA = f"""
CREATE TABLE entries (
    seq INTEGER PRIMARY KEY, at_s REAL NOT NULL, kind TEXT NOT NULL,
    test TEXT NOT NULL, attempt INTEGER NOT NULL, step INTEGER NOT NULL,
    body TEXT NOT NULL, hash BLOB NOT NULL, data BLOB NOT NULL
);
CREATE INDEX by_kind ON entries (kind, test, attempt, step);
-- Readings that are durable but too few yet to be an entry.
CREATE TABLE tail (
    test TEXT, attempt INTEGER, step INTEGER, position INTEGER, data BLOB NOT NULL,
    PRIMARY KEY (test, attempt, step, position)
) WITHOUT ROWID;
-- Working state that is no evidence, such as the simulated cells.
CREATE TABLE state (name TEXT PRIMARY KEY, body TEXT NOT NULL);
PRAGMA user_version = {FORMAT};
"""
_COLUMNS = "seq, at_s, kind, test, attempt, step, body"
_AT_STEP = "test = ? AND attempt = ? AND step = ?"


class Key(NamedTuple):
    """What an entry belongs to. Attempts and steps count from 1; 0 is none."""

    test: str = ""
    attempt: int = 0
    step: int = 0


@dataclass(frozen=True)
class Entry:
    seq: int
    at_s: float
    kind: str
    key: Key
    body: dict[str, Any]


def link(
    before: bytes, seq: int, at_s: float, kind: str, key: Key, body: str, data: bytes
) -> bytes:
    """The hash of an entry, which covers it and everything before it."""
    head = json.dumps([seq, float(at_s), kind, *key, len(body), len(data)])
    return hashlib.sha256(before + head.encode() + body.encode() + data).digest()


class Journal:
    """A read-only view. It works while a run is writing, and belongs to one thread at a time."""

    def __init__(self, folder: Path):
        self.folder = folder
        path = folder / FILE_NAME
        if not path.is_file():
            raise EvidenceError(f"{folder}: holds no {FILE_NAME}. Name an evidence folder.")
        try:
            self.db = _open_read_only(path)
            version = self.db.execute("PRAGMA user_version").fetchone()[0]
        except sqlite3.Error as error:
            raise EvidenceError(f"{path}: cannot be read: {error}. Restore a backup.") from None
        if version != FORMAT:
            self.db.close()
            raise EvidenceError(
                f"{path}: has format {version}, and this version reads format {FORMAT}. "
                "Upgrade pytest-iecbat."
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.db.close()

    def entries(self, *kinds: str, test: str | None = None, after: int = 0) -> Iterator[Entry]:
        """The entries of these kinds, oldest first."""
        where = f"kind IN ({', '.join('?' * len(kinds))})"
        values: list[str | int] = [*kinds]
        if test is not None:
            where += " AND test = ?"
            values.append(test)
        query = f"SELECT {_COLUMNS} FROM entries WHERE {where} AND +seq > ? ORDER BY +seq"
        return map(_entry, self.db.execute(query, [*values, after]))

    def latest(self, kind: str, test: str = "") -> Entry | None:
        query = f"SELECT {_COLUMNS} FROM entries WHERE kind = ? AND test = ? ORDER BY +seq DESC"
        row = self.db.execute(f"{query} LIMIT 1", (kind, test)).fetchone()
        return _entry(row) if row else None

    def data(self, entry: Entry) -> bytes:
        """The bytes that came with an entry, such as an attached file."""
        query = "SELECT data FROM entries WHERE seq = ?"
        return bytes(self.db.execute(query, (entry.seq,)).fetchone()[0])

    def readings(self, key: Key) -> Iterator[Rows]:
        """A step's readings in chunks, so that memory stays flat however long it ran."""
        # One statement is one snapshot: no row slips from the tail into an entry unseen.
        query = f"""SELECT 0, seq, NULL FROM entries WHERE kind = 'readings' AND {_AT_STEP}
            UNION ALL SELECT 1, position, data FROM tail WHERE {_AT_STEP} ORDER BY 1, 2"""
        tail = []
        for in_tail, seq, data in self.db.execute(query, (*key, *key)).fetchall():
            if in_tail:
                tail.append(data)
            else:
                found = self.db.execute("SELECT data FROM entries WHERE seq = ?", (seq,))
                yield unpack(found.fetchone()[0])
        if tail:
            yield unpack(b"".join(tail))

    def state(self, name: str) -> Any:
        row = self.db.execute("SELECT body FROM state WHERE name = ?", (name,)).fetchone()
        return json.loads(row[0]) if row else None

    def head(self) -> tuple[int, float, bytes]:
        """The number, time and hash of the last entry."""
        query = "SELECT seq, at_s, hash FROM entries ORDER BY seq DESC LIMIT 1"
        return self.db.execute(query).fetchone() or (0, 0.0, b"")


def _open_read_only(path: Path) -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode=ro"
    db = sqlite3.connect(uri, uri=True, check_same_thread=False, timeout=30)
    try:
        db.execute("PRAGMA user_version")
    except sqlite3.OperationalError:
        # On read-only media SQLite cannot make its index of the write-ahead log.
        db.close()
        if Path(f"{path}-wal").exists():
            raise
        db = sqlite3.connect(f"{uri}&immutable=1", uri=True, check_same_thread=False)
    return db


def _entry(row: tuple[Any, ...]) -> Entry:
    seq, at_s, kind, test, attempt, step, body = row
    return Entry(seq, at_s, kind, Key(test, attempt, step), json.loads(body))
