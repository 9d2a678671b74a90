"""Writes the journal. One process at a time may, and its callers never wait for the disk."""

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
from pytest_iecbat.evidence.journal import FILE_NAME, SCHEMA, Journal, Key, link
from pytest_iecbat.evidence.readings import ROW, unpack
from pytest_iecbat.stored import Body, to_stored

CHUNK_BYTES = 2048 * ROW.size
_DROP_TAIL = "DELETE FROM tail WHERE test = ? AND attempt = ? AND step = ?"


def encode(body: object) -> str:
    """Plain values as JSON."""
    return json.dumps(body, allow_nan=False, separators=(",", ":"))


class Tape:
    """The readings of one step, on their way into the journal."""

    def __init__(self, writer: "Writer", key: Key, on_chunk: Callable[[bytes], None] | None):
        self.key = key
        self.buffer = bytearray()
        self.saved = 0
        self._writer = writer
        self._on_chunk = on_chunk

    def add(
        self, time_s: float, voltage_v: float, current_a: float, ambient_c: float, surface_c: float
    ) -> None:
        self.buffer += ROW.pack(time_s, voltage_v, current_a, ambient_c, surface_c)
        if len(self.buffer) >= CHUNK_BYTES:
            self.cut()

    def cut(self) -> None:
        """Make what has gathered an entry."""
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
    """`write` and tapes only gather in memory, from any thread. `commit` makes it all durable."""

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
            # A reader that looks whether a run is alive holds the lock for an instant.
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
        """Add an entry, of the campaign as a whole or of `key`. `data` is any file that goes with it."""
        self.append(at_s, body.KIND, to_stored(body), key, data)

    def append(
        self, at_s: float, kind: str, body: object, key: Key | None = None, data: bytes = b""
    ) -> None:
        """As `write`, with the kind and the body in their stored form."""
        entry = (float(at_s), kind, key or Key(), encode(body), data)
        with self.memory:
            self._pending.append(entry)
            self.last_s = max(self.last_s, at_s)

    def append_readings(self, key: Key, chunk: bytes) -> None:
        self.append(float(unpack(chunk)["time_s"][-1]), "readings", {}, key, chunk)

    def tape(self, key: Key, on_chunk: Callable[[bytes], None] | None = None) -> Tape:
        tape = Tape(self, key, on_chunk)
        with self.memory:
            self.tapes.add(tape)
        return tape

    def commit(self, state: Mapping[str, Any] | None = None) -> None:
        """Write all that has gathered, and `state`, in one transaction. A failure loses nothing."""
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


def _create(path: Path) -> None:
    """A journal appears whole or not at all."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as db:
        db.executescript(f"{SCHEMA} PRAGMA journal_mode = WAL;")
    draft.replace(path)
