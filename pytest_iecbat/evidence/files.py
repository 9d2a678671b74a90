"""Reads, hashes and atomically writes files in the evidence folder."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

RESULTS_NAME = "results.json"
SEAL_NAME = "seal.json"


def read_json(path: Path) -> dict[str, Any]:
    """Return the file's JSON object, or {} if the file is unreadable or holds no JSON object."""
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def file_hash(path: Path) -> str:
    """Return the file's SHA-256 in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def holds(path: Path, data: Iterable[bytes]) -> bool:
    """Whether the file exists and holds exactly `data`. Both are hashed piece by piece to save memory."""
    digest = hashlib.sha256()
    for piece in data:
        digest.update(piece)
    return path.is_file() and file_hash(path) == digest.hexdigest()


def write_whole(path: Path, data: bytes | Iterable[bytes], *, sync: bool = False) -> None:
    """Replace a file atomically: a reader finds the old or the new file, even after a crash.

    With `sync`, the data is flushed to the disk before the file is replaced.
    """
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            file.writelines([data] if isinstance(data, bytes) else data)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
