"""Handles files attached to an operator's answer. The journal holds each file once, by its SHA-256."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import FileRef

MOST_BYTES = 50_000_000
"""The largest total size of the files of one answer."""


@dataclass(frozen=True)
class Attachment:
    """A file attached to an answer. `read()` returns the file's bytes."""

    name: str
    sha256: str
    read: Callable[[], bytes] = field(compare=False, repr=False)

    @classmethod
    def of(cls, name: str, data: bytes) -> Self:
        """Make an attachment from bytes in memory. The name is cleaned with `plain_name`."""
        return cls(plain_name(name), hashlib.sha256(data).hexdigest(), lambda: data)

    @classmethod
    def stored(cls, folder: Path, ref: FileRef) -> Self:
        """Make an attachment whose bytes are read, when needed, from the journal in `folder`."""

        def read() -> bytes:
            with Journal(folder) as journal:
                return read_attachment(journal, ref.sha256)

        return cls(ref.name, ref.sha256, read)

    @property
    def ref(self) -> FileRef:
        return FileRef(self.name, self.sha256)


def plain_name(name: str) -> str:
    """Return the file name without folders, and without characters special to a terminal or disk."""
    last = re.split(r"[/\\]", name)[-1]
    return re.sub(r"[^\w .,()+=-]", "_", last).strip(". ")[-100:] or "file"


def read_attachment(journal: Journal, sha256: str) -> bytes:
    """Return the file with this hash. Raises `EvidenceError` if the file is missing or altered."""
    for entry in journal.read(FileRef):
        if entry.body.sha256 == sha256:
            data = journal.data(entry)
            if hashlib.sha256(data).hexdigest() == sha256:
                return data
    raise EvidenceError(
        f"{journal.folder}: the attachment {sha256[:12]} is missing or altered. Restore a backup."
    )
