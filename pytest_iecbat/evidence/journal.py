"""Reads the journal: a hash-chained list of entries in one SQLite file."""

import hashlib
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, Self, TypeVar, cast

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.entries import RepeatAsked, StepBegun
from pytest_iecbat.evidence.outcome import Outcome
from pytest_iecbat.evidence.readings import Rows, unpack
from pytest_iecbat.stored import Body, from_stored

T_co = TypeVar("T_co", covariant=True)
B = TypeVar("B", bound=Body)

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
    """The test, attempt and step that an entry belongs to. Numbers start at 1, and 0 means none."""

    test: str = ""
    attempt: int = 0
    step: int = 0


@dataclass(frozen=True)
class Entry(Generic[T_co]):
    """One journal entry. `seq` is its number in the journal, and `at_s` is its time."""

    seq: int
    at_s: float
    kind: str
    key: Key
    body: T_co


def link(
    before: bytes, seq: int, at_s: float, kind: str, key: Key, body: str, data: bytes
) -> bytes:
    """Return an entry's hash. `before` is the previous hash, so all earlier entries are covered too."""
    head = json.dumps([seq, float(at_s), kind, *key, len(body), len(data)])
    return hashlib.sha256(before + head.encode() + body.encode() + data).digest()


class Journal:
    """A read-only view of the journal in an evidence folder.

    The view works while a run is writing. Only one thread at a time may use it.
    """

    def __init__(self, folder: Path):
        self.folder = folder
        path = folder / FILE_NAME
        if not path.is_file():
            raise EvidenceError(f"{folder}: holds no {FILE_NAME}. Name an evidence folder.")
        try:
            self.db = _open_read_only(path)
            # The file may come from an untrusted source, so nothing in its schema may run.
            self.db.execute("PRAGMA trusted_schema = OFF")
            version = self.db.execute("PRAGMA user_version").fetchone()[0]
        except sqlite3.Error as error:
            raise EvidenceError(f"{path}: cannot be read: {error}. Restore a backup.") from None
        if version != FORMAT:
            self.db.close()
            if not version:
                raise EvidenceError(f"{path}: is empty, or is no journal. Restore a backup.")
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

    def read(self, *types: type[B], test: str | None = None, after: int = 0) -> Iterator[Entry[B]]:
        """Yield the entries of these types, oldest first.

        `test` limits them to one test id, and `after` to the entries with a higher `seq`.
        """
        by_kind = {each.KIND: each for each in types}
        entries = self.entries(*by_kind, test=test, after=after)
        return (self._typed(by_kind[entry.kind], entry) for entry in entries)

    def last(self, of: type[B], test: str = "") -> Entry[B] | None:
        """Return the latest entry of type `of` for `test`, or by default for the campaign as a whole."""
        return self._one(of, "test = ? ORDER BY +seq DESC", test)

    def at_step(self, of: type[B], key: Key) -> Entry[B] | None:
        """Return an entry of type `of` that belongs to the step `key`, or None."""
        return self._one(of, _AT_STEP, *key)

    def entries(self, *kinds: str, test: str | None = None, after: int = 0) -> Iterator[Entry[Any]]:
        """Like `read`, but takes the stored names of the kinds, and leaves each body in stored form."""
        where = f"kind IN ({', '.join('?' * len(kinds))})"
        values: list[str | int] = [*kinds]
        if test is not None:
            where += " AND test = ?"
            values.append(test)
        query = f"SELECT {_COLUMNS} FROM entries WHERE {where} AND +seq > ? ORDER BY +seq"
        return map(_entry, self.db.execute(query, [*values, after]))

    def attempt_of(self, test: str) -> int:
        """The number of a test's latest attempt."""
        repeat = self.last(RepeatAsked, test)
        return repeat.key.attempt if repeat else 1

    def last_step(self, test: str, attempt: int) -> Entry[StepBegun] | None:
        return self._one(StepBegun, "test = ? AND attempt = ? ORDER BY step DESC", test, attempt)

    def outcome_of(self, test: str, attempt: int) -> Entry[Outcome] | None:
        """Return an attempt's journaled outcome, or None if it has none or has continued since."""
        where = """test = ?2 AND attempt = ?3 AND NOT EXISTS (SELECT 1 FROM entries AS later
            WHERE later.kind IN ('step', 'result') AND later.test = ?2 AND later.attempt = ?3
            AND +later.seq > entries.seq) ORDER BY +seq DESC"""
        return self._one(Outcome, where, test, attempt)

    def first_step_after(self, test: str, seq: int) -> tuple[float, Key] | None:
        """Return the time and key of the first step that `test` began or resumed after entry `seq`."""
        query = """SELECT at_s, attempt, step FROM entries WHERE seq = (SELECT min(+seq)
            FROM entries WHERE kind IN ('step', 'resume') AND test = ? AND +seq > ?)"""
        row = self.db.execute(query, (test, seq)).fetchone()
        return (row[0], Key(test, *row[1:])) if row else None

    def span(self) -> tuple[float, float] | None:
        """The times of the first and the last step, reading or result."""
        # The times of an undated log start in 1970, so they are used only if there are no others.
        query = """SELECT min(at_s), max(at_s) FROM entries
            WHERE kind IN ('step', 'readings', 'result') GROUP BY at_s > 1e8 ORDER BY 1 DESC"""
        found: tuple[float, float] | None = self.db.execute(query).fetchone()
        return found

    def data(self, entry: Entry[object]) -> bytes:
        """The bytes that came with an entry, such as an attached file."""
        query = "SELECT data FROM entries WHERE seq = ?"
        return bytes(self.db.execute(query, (entry.seq,)).fetchone()[0])

    def last_reading(self, key: Key) -> Rows | None:
        """Return the step's latest reading as an array of one row, or None if there is no reading."""
        for table, order in (
            ("tail WHERE", "position"),
            ("entries WHERE kind = 'readings' AND", "seq"),
        ):
            query = f"SELECT data FROM {table} {_AT_STEP} ORDER BY {order} DESC LIMIT 1"
            if found := self.db.execute(query, key).fetchone():
                return unpack(found[0])[-1:]
        return None

    def recent_readings(self, test: str, chunks: int) -> Iterator[Rows]:
        """Yield a test's last `chunks` entries of readings, oldest first, and then its tail's readings."""
        query = """SELECT data FROM (SELECT 0 AS late, 0 AS step, seq AS place, data FROM entries
                WHERE seq IN (SELECT seq FROM entries WHERE kind = 'readings' AND test = ?1
                ORDER BY attempt DESC, step DESC, seq DESC LIMIT ?2)
            UNION ALL SELECT 1, step, position, data FROM tail WHERE test = ?1)
            ORDER BY late, step, place"""
        return (unpack(data) for (data,) in self.db.execute(query, (test, chunks)))

    def has_unchained_readings(self) -> bool:
        """Whether the `tail` table holds readings, which the hash chain does not cover yet."""
        return self.db.execute("SELECT 1 FROM tail").fetchone() is not None

    @contextmanager
    def one_state(self) -> Iterator[None]:
        """Read from one snapshot of the journal within the block, whatever a run adds meanwhile."""
        if self.db.in_transaction:
            yield
            return
        self.db.execute("BEGIN")
        try:
            yield
        finally:
            self.db.rollback()

    def copy_to(self, path: Path) -> None:
        """Copy the journal to `path`, including SQLite's write-ahead log, which a file copy would omit."""
        try:
            with closing(sqlite3.connect(path)) as copy:
                self.db.backup(copy)
        except sqlite3.Error as error:
            raise OSError(str(error)) from None

    def readings(self, key: Key) -> Iterator[Rows]:
        """Yield a step's readings in chunks, so that a long step needs no more memory than a short
        step.
        """
        # A single statement reads one snapshot, so no row is lost as it moves from the tail to an
        # entry.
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
        """Return the working state saved under `name`, or None. Working state is not evidence."""
        row = self.db.execute("SELECT body FROM state WHERE name = ?", (name,)).fetchone()
        return json.loads(row[0]) if row else None

    def head(self) -> tuple[int, float, bytes]:
        """The number, time and hash of the last entry."""
        query = "SELECT seq, at_s, hash FROM entries ORDER BY seq DESC LIMIT 1"
        return self.db.execute(query).fetchone() or (0, 0.0, b"")

    def _one(self, of: type[B], where: str, *values: object) -> Entry[B] | None:
        query = f"SELECT {_COLUMNS} FROM entries WHERE kind = ? AND {where} LIMIT 1"
        row = self.db.execute(query, (of.KIND, *values)).fetchone()
        return self._typed(of, _entry(row)) if row else None

    def _typed(self, of: type[B], entry: Entry[Any]) -> Entry[B]:
        try:
            body = cast(B, from_stored(of.variant(entry.body), entry.body))
        except (TypeError, ValueError):
            raise EvidenceError(
                f"{self.folder}: journal entry {entry.seq} ({entry.kind}) is not in its format. "
                "Restore a backup."
            ) from None
        return Entry(entry.seq, entry.at_s, entry.kind, entry.key, body)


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


def _entry(row: tuple[Any, ...]) -> Entry[Any]:
    seq, at_s, kind, test, attempt, step, body = row
    return Entry(seq, at_s, kind, Key(test, attempt, step), json.loads(body))
