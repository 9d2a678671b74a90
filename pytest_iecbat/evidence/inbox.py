"""Messages from other processes to the one that writes the journal: answers, stops, acceptances."""

import json
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pytest_iecbat.evidence.files import write_whole


@dataclass(frozen=True)
class Message:
    path: Path
    kind: str
    body: dict[str, Any]


def post(folder: Path, kind: str, body: dict[str, Any]) -> None:
    inbox = folder / "inbox"
    inbox.mkdir(exist_ok=True)
    path = inbox / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
    write_whole(path, json.dumps({"kind": kind, "body": body}).encode(), sync=True)


def waiting(folder: Path) -> Iterator[Message]:
    """The messages, oldest first. Whoever takes one deletes it once the journal holds it."""
    for path in sorted((folder / "inbox").glob("*.json")):
        try:
            message = json.loads(path.read_bytes())
            yield Message(path, message["kind"], dict(message["body"]))
        except (OSError, ValueError, KeyError, TypeError):
            continue
