"""Checks that the journal is intact: its file, its tables, and every link of its hash chain."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.journal import SCHEMA, Journal, Key, link

_TABLES = "SELECT type, name, sql FROM sqlite_schema ORDER BY name"


def breaks(journal: Journal) -> Iterator[str]:
    """Yield a message for each place where the journal is damaged or has been changed."""
    try:
        yield from _structure(journal.db) or _links(journal.db)
    except (sqlite3.Error, TypeError, ValueError, AttributeError) as error:
        yield f"the journal is damaged: {error}"


def hash_at(journal: Journal, seq: int) -> bytes | None:
    """Return the stored hash of entry number `seq`, or None if there is no such entry."""
    row = journal.db.execute("SELECT hash FROM entries WHERE seq = ?", (seq,)).fetchone()
    return row[0] if row else None


def _structure(db: sqlite3.Connection) -> list[str]:
    """Return the problems in the database's schema and integrity.

    A forged index or view could make the verdicts use other entries than the hash chain covers.
    """
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(SCHEMA)
        if model.execute(_TABLES).fetchall() != db.execute(_TABLES).fetchall():
            return ["the journal's tables are not those of its format"]
    found = [text for (text,) in db.execute("PRAGMA integrity_check(3)") if text != "ok"]
    return [f"the journal is damaged: {text}" for text in found]


def _links(db: sqlite3.Connection) -> Iterator[str]:
    last, before = 0, b""
    for seq, at_s, kind, test, attempt, step, body, stored, data in db.execute(
        "SELECT * FROM entries ORDER BY seq"
    ):
        if seq != last + 1:
            span = (
                f"entry {last + 1} is"
                if seq == last + 2
                else f"entries {last + 1} to {seq - 1} are"
            )
            yield f"journal {span} missing"
        elif link(before, seq, at_s, kind, Key(test, attempt, step), body, data) != stored:
            where = (f" of {test}" if test else "") + (f", step {step}" if step else "")
            yield f"journal entry {seq} ({kind}{where}) has been changed"
        last, before = seq, stored


def damage(journal: Journal) -> str | None:
    """Return what is wrong with the journal and what to do about it, or None if it is whole."""
    if first := next(breaks(journal), None):
        return f"{journal.folder}: {first}. Restore the folder from a backup."
    return None


def require_whole(journal: Journal) -> None:
    """Raise `EvidenceError` if the journal is damaged, so that no verdict is derived from it."""
    if text := damage(journal):
        raise EvidenceError(text)
