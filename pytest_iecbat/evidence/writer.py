"""Writes the journal: collects entries and readings in memory, and commits them to the disk."""

import json
import sqlite3
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.files import RESULTS_NAME, SEAL_NAME
from pytest_iecbat.evidence.journal import FILE_NAME, SCHEMA, Journal, Key, link
from pytest_iecbat.evidence.readings import ROW, unpack
from pytest_iecbat.stored import Body, to_stored

CHUNK_BYTES = 2048 * ROW.size
_DROP_TAIL = "DELETE FROM tail WHERE test = ? AND attempt = ? AND step = ?"


def encode(body: object) -> str:
    """Return plain values as compact JSON. NaN and infinity raise `ValueError`."""
    return json.dumps(body, allow_nan=False, separators=(",", ":"))


class Tape:
    """Buffers one step's readings, and turns them into a journal entry whenever a chunk is full."""

    def __init__(self, writer: "Writer", key: Key, on_chunk: Callable[[bytes], None] | None):
        self.key = key
        self.buffer = bytearray()
        self.saved = 0
        """How many bytes of `buffer` have been committed to the journal's `tail` table."""
        self._writer = writer
        self._on_chunk = on_chunk

    def add(
        self, time_s: float, voltage_v: float, current_a: float, ambient_c: float, surface_c: float
    ) -> None:
        self.buffer += ROW.pack(time_s, voltage_v, current_a, ambient_c, surface_c)
        if len(self.buffer) >= CHUNK_BYTES:
            self.cut()

    def cut(self) -> None:
        """Turn the buffered readings into a journal entry, and empty the buffer."""
        if self.buffer:
            with self._writer.memory:
                chunk, self.buffer, self.saved = bytes(self.buffer), bytearray(), 0
                self._writer.append_readings(self.key, chunk)
            if self._on_chunk:
                self._on_chunk(chunk)

    def close(self) -> None:
        self.cut()
        with self._writer.memory:
            self._writer.tapes.discard(self)


class Writer:
    """Writes the journal in `folder`. Only one process at a time can have a writer for a folder.

    `write` and tapes only collect data in memory, so any thread can use them without waiting for
    the disk. `commit` saves the data. With `sync=False`, commits are faster, but a power cut may
    lose the latest commits.
    """

    def __init__(self, folder: Path, *, sync: bool = True):
        self.folder = folder
        self.opened_s = time.time()
        self.memory = threading.RLock()
        self.tapes: set[Tape] = set()
        self._disk = threading.Lock()
        self._pending: list[tuple[float, str, Key, str, bytes]] = []
        self._lock = FileLock(folder / "writer.lock", thread_local=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # A reader that checks whether a run is alive holds the lock for an instant.
            self._lock.acquire(timeout=0.5)
        except Timeout:
            raise EvidenceError(
                f"{folder}: another run is writing this evidence. Wait for it, use "
                "--iecbat-replay to see its state, or name another folder."
            ) from None
        except OSError as error:
            raise EvidenceError(f"{folder}: cannot be written: {error.strerror}.") from None
        try:
            self._open(sync)
        except BaseException:
            self._lock.release()
            raise

    def _open(self, sync: bool) -> None:
        path = self.folder / FILE_NAME
        try:
            if not path.exists():
                _refuse_lost_journal(self.folder)
                _create(path)
            with Journal(self.folder) as journal:
                self._seq, self.last_s, self._hash = journal.head()
            self._db = sqlite3.connect(path, check_same_thread=False, timeout=30)
            self._db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'NORMAL'}")
            left: dict[Key, bytes] = {}
            for *key, _, data in self._db.execute("SELECT * FROM tail ORDER BY 1, 2, 3, 4"):
                left[Key(*key)] = left.get(Key(*key), b"") + data
        except (OSError, sqlite3.Error) as error:
            raise EvidenceError(f"{path}: cannot be written: {error}.") from None
        for step, data in left.items():
            self.append_readings(step, data)
        self.commit()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, at_s: float, body: Body, key: Key | None = None, data: bytes = b"") -> None:
        """Add an entry at the time `at_s`.

        `key` names the test, attempt and step, and is None for the campaign as a whole. `data`
        holds the bytes of any file that belongs to the entry.
        """
        self.append(at_s, body.KIND, to_stored(body), key, data)

    def append(
        self, at_s: float, kind: str, body: object, key: Key | None = None, data: bytes = b""
    ) -> None:
        """Like `write`, but with the kind and the body in their stored form."""
        entry = (float(at_s), kind, key or Key(), encode(body), data)
        with self.memory:
            self._pending.append(entry)
            self.last_s = max(self.last_s, at_s)

    def append_readings(self, key: Key, chunk: bytes) -> None:
        """Add an entry that holds a chunk of packed readings of the step `key`."""
        self.append(float(unpack(chunk)["time_s"][-1]), "readings", {}, key, chunk)

    def tape(self, key: Key, on_chunk: Callable[[bytes], None] | None = None) -> Tape:
        """Open a tape for the step `key`. `on_chunk` is called with each chunk that becomes an entry."""
        tape = Tape(self, key, on_chunk)
        with self.memory:
            self.tapes.add(tape)
        return tape

    def commit(self, state: Mapping[str, Any] | None = None) -> None:
        """Save all collected data and the working `state` in one transaction.

        If the commit fails, the data stays in memory for the next commit.
        """
        with self._disk:
            with self.memory:
                pending = self._pending[:]
                fresh = [(t, t.buffer, t.saved, bytes(t.buffer[t.saved :])) for t in self.tapes]
            seq, head, rows = self._seq, self._hash, []
            for at_s, kind, key, body, data in pending:
                seq += 1
                head = link(head, seq, at_s, kind, key, body, data)
                rows.append((seq, at_s, kind, *key, body, head, data))
            tails = [(*tape.key, start, data) for tape, _, start, data in fresh if data]
            states = [(name, encode(body)) for name, body in (state or {}).items()]
            try:
                with self._db as db:
                    db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
                    db.executemany(_DROP_TAIL, [p[2] for p in pending if p[1] == "readings"])
                    db.executemany("INSERT INTO tail VALUES (?, ?, ?, ?, ?)", tails)
                    db.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", states)
            except sqlite3.Error as error:
                raise EvidenceError(
                    f"{self.folder}: the journal cannot be written: {error}. "
                    "Free some space or repair the disk, then run the same command again."
                ) from None
            self._seq, self._hash = seq, head
            with self.memory:
                del self._pending[: len(pending)]
                for tape, buffer, start, data in fresh:
                    if tape.buffer is buffer:
                        tape.saved = start + len(data)

    def close(self) -> None:
        try:
            self.commit()
        finally:
            self._db.close()
            self._lock.release()


def _refuse_lost_journal(folder: Path) -> None:
    """A new journal would replace the results of the lost one, failures included."""
    for name in (RESULTS_NAME, SEAL_NAME):
        if (folder / name).is_file():
            raise EvidenceError(
                f"{folder}: holds {name}, but its {FILE_NAME} is missing. "
                "Restore the folder from a backup."
            )


def _create(path: Path) -> None:
    """Create an empty journal atomically, so that a crash cannot leave a half-made journal."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as db:
        db.executescript(f"{SCHEMA} PRAGMA journal_mode = WAL;")
    draft.replace(path)
