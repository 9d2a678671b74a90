"""Carries answers, stops and acceptances from other processes to the process that writes the journal.

A message is one file: a line of JSON, followed by the bytes of any attached files.
"""

import hashlib
import json
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock, Timeout

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.files import write_whole
from pytest_iecbat.stored import Body, from_stored, to_stored

B = TypeVar("B", bound=Body)


@dataclass(frozen=True)
class Message:
    """A message that waits in the inbox, with its body in stored form."""

    path: Path
    kind: str
    body: dict[str, Any]
    files: dict[str, bytes] = field(default_factory=dict)
    """The contents of the attached files, by SHA-256."""

    def read(self, of: type[B]) -> B | None:
        """Return the body as type `of`, or None if the message is of another kind.

        Raises `ValueError` if the body is malformed.
        """
        return from_stored(of, self.body) if self.kind == of.KIND else None


def send(folder: Path, body: Body, files: Sequence[bytes] = ()) -> Path:
    """Leave a message for the current or next run on the evidence `folder`, and return its path."""
    return post(folder, body.KIND, to_stored(body), files)


def sent(folder: Path, of: type[B]) -> Iterator[B]:
    """Yield the bodies of the waiting messages of type `of`. Malformed messages are skipped."""
    for message in waiting(folder, with_files=False):
        with suppress(ValueError):
            if body := message.read(of):
                yield body


def post(folder: Path, kind: str, body: dict[str, Any], files: Sequence[bytes] = ()) -> Path:
    """Like `send`, but with the kind and the body in their stored form."""
    path = folder / "inbox" / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
    head = json.dumps({"kind": kind, "body": body, "sizes": [len(data) for data in files]})
    try:
        path.parent.mkdir(exist_ok=True)
        write_whole(path, [f"{head}\n".encode(), *files], sync=True)
    except OSError as error:
        raise EvidenceError(f"{path.parent}: cannot be written: {error.strerror}.") from None
    return path


def waiting(folder: Path, *, with_files: bool = True) -> Iterator[Message]:
    """Yield the readable messages, oldest first.

    Whoever journals a message must delete its file, but only after the journal holds the message.
    """
    for path in sorted((folder / "inbox").glob("*.json")):
        try:
            with path.open("rb") as file:
                head = json.loads(file.readline())
                kind, body = head["kind"], dict(head["body"])
                files = [file.read(size) for size in head.get("sizes", ()) if with_files]
        except (OSError, ValueError, KeyError, TypeError):
            continue
        yield Message(path, kind, body, {hashlib.sha256(each).hexdigest(): each for each in files})


def is_attended(folder: Path) -> bool:
    """Whether a run is writing this evidence. A run's lock is released however the run ends."""
    if not (path := folder / "writer.lock").exists():
        return False
    try:
        # Another reader may hold the lock for an instant, so wait longer than that.
        with FileLock(path).acquire(timeout=0.05, poll_interval=0.01):
            return False
    except Timeout:
        return True
    except OSError:
        return False
