"""Files in the evidence folder appear whole or not at all."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

SEAL_NAME = "seal.json"


def read_json(path: Path) -> dict[str, Any]:
    """Empty if it is absent, or no JSON object."""
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def holds(path: Path, data: Iterable[bytes]) -> bool:
    """Whether a file is there with just these bytes. Neither is read into memory whole."""
    digest = hashlib.sha256()
    for piece in data:
        digest.update(piece)
    return path.is_file() and file_hash(path) == digest.hexdigest()


def write_whole(path: Path, data: bytes | Iterable[bytes], *, sync: bool = False) -> None:
    """Replace a file so that a reader, or a crash, finds the old one or the new one."""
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
