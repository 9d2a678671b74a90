"""Makes and checks the seal: a signature over the journal's last hash and the other evidence files."""

import json
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from pytest_iecbat.audit.keys import fingerprint
from pytest_iecbat.diagnostics import is_log_file
from pytest_iecbat.evidence.chain import hash_at
from pytest_iecbat.evidence.files import SEAL_NAME, file_hash, write_whole
from pytest_iecbat.evidence.journal import FILE_NAME as JOURNAL
from pytest_iecbat.evidence.journal import FORMAT, Journal
from pytest_iecbat.procedure.campaign_record import is_simulated
from pytest_iecbat.report.viewer import REPORT_NAME

FILE_NAME = SEAL_NAME
EARLIER = "earlier-seals"
_WORKING_FILE = re.compile(
    rf"{re.escape(JOURNAL)}(-wal|-shm)?|{re.escape(FILE_NAME)}|writer\.lock|inbox/[^/]+\.json"
)
"""The journal has its hash chain, and the others are no evidence."""
_LISTS_EVERY_FILE = "lists_every_file"
_UNLISTED_AT_FIRST = (JOURNAL, FILE_NAME, "inbox")
"""A seal that lacks `_LISTS_EVERY_FILE` left out every name that begins with one of these."""


def _files(folder: Path) -> dict[str, Path]:
    found = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}
    return {
        name: path
        for name, path in found.items()
        if path.is_file() and not (_WORKING_FILE.fullmatch(name) or is_log_file(name))
    }


def _is_left_out(name: str) -> bool:
    """File managers add hidden files, and the Allure report can be rendered again at any time."""
    return name.startswith((".", f"{REPORT_NAME}/"))


def evidence_files(folder: Path) -> dict[str, Path]:
    """Return the files that a seal lists, by their path relative to `folder`."""
    return {name: path for name, path in _files(folder).items() if not _is_left_out(name)}


@dataclass(frozen=True)
class Seal:
    """A signed statement of what the evidence held, with the public key that checks the signature."""

    statement: dict[str, Any]
    key: Ed25519PublicKey
    signature: bytes

    @classmethod
    def make(cls, journal: Journal, key: Ed25519PrivateKey) -> Self:
        """Sign the present state of the journal and of the files in its folder."""
        entries, _, head = journal.head()
        statement = {
            "format": FORMAT,
            "sealed_at_s": int(time.time()),
            "simulated": is_simulated(journal),
            "entries": entries,
            "head": head.hex(),
            _LISTS_EVERY_FILE: True,
            "files": {name: file_hash(p) for name, p in evidence_files(journal.folder).items()},
        }
        return cls(statement, key.public_key(), key.sign(_bytes_to_sign(statement)))

    @classmethod
    def read(cls, folder: Path, name: str = FILE_NAME) -> Self | None:
        """Return the folder's seal, or None. Raises `ValueError` if the file exists but is not a seal."""
        if not (folder / name).exists():
            return None
        try:
            stored = json.loads((folder / name).read_bytes())
            key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(stored["public_key"]))
            return cls(dict(stored["statement"]), key, bytes.fromhex(stored["signature"]))
        except (OSError, KeyError, TypeError) as error:
            raise ValueError(error) from None

    def write(self, folder: Path) -> None:
        stored = {
            "statement": self.statement,
            "public_key": self.key.public_bytes_raw().hex(),
            "signature": self.signature.hex(),
        }
        write_whole(folder / FILE_NAME, json.dumps(stored, indent=1).encode(), sync=True)

    def differences(self, journal: Journal, trusted: Ed25519PublicKey | None) -> Iterator[str]:
        """Yield a message for each fault in the seal, and for each change in the evidence since
        sealing.

        If `trusted` is given, the seal must have been made with that key.
        """
        if trusted and trusted != self.key:
            yield f"the seal is by the key {fingerprint(self.key)}, not by {fingerprint(trusted)}"
        try:
            self.key.verify(self.signature, _bytes_to_sign(self.statement))
        except InvalidSignature:
            yield f"{FILE_NAME} has been changed: its signature does not hold"
            return
        sealed, present = self.statement["entries"], journal.head()[0]
        if present < sealed:
            yield f"the journal's tail is cut: it ends at entry {present}, and {sealed} were sealed"
        elif (hash_at(journal, sealed) or b"").hex() != self.statement["head"]:
            yield "the journal is not the one that was sealed"
        elif present > sealed:
            yield f"journal entries {sealed + 1} to {present} were added after the seal"
        if journal.has_unchained_readings():
            yield "readings were added to the journal after the seal"
        files = {n: path for n, path in _files(journal.folder).items() if self._covers(n)}
        listed = self.statement["files"]
        for name in {**listed, **files}:
            if name not in files:
                yield f"{name} was sealed, and is missing"
            elif name not in listed:
                yield f"{name} was added after the seal"
            elif file_hash(files[name]) != listed[name]:
                yield f"{name} has been changed since the seal"

    def not_covered(self, folder: Path) -> list[str]:
        """Return the files and folders at the top of `folder` about which this seal says nothing."""
        names = (name for name in _files(folder) if not self._covers(name))
        return list(dict.fromkeys("".join(name.partition("/")[:2]) for name in names))

    def _covers(self, name: str) -> bool:
        if self.statement.get(_LISTS_EVERY_FILE):
            return not _is_left_out(name)
        return not (
            name.startswith((*_UNLISTED_AT_FIRST, REPORT_NAME, ".")) or name.endswith(".lock")
        )


def contradicted_seals(journal: Journal, *, with_latest: bool) -> Iterator[str]:
    """Yield a message for each earlier seal that signed entries which this journal does not have.

    A journal only grows, so such a seal shows that the journal was replaced or went back.
    """
    folder = journal.folder
    names = [f"{EARLIER}/{path.name}" for path in sorted((folder / EARLIER).glob("*.json"))]
    for name in [*names, FILE_NAME] if with_latest else names:
        try:
            earlier = Seal.read(folder, name)
            if not earlier:
                continue
            entries, head = int(earlier.statement["entries"]), earlier.statement["head"]
            found = hash_at(journal, entries)
        except (KeyError, OverflowError, TypeError, ValueError):
            # A damaged seal signs nothing. The next seal keeps it, and covers it as a file.
            continue
        if (found or b"").hex() != head:
            yield (
                f"{name} signed entry {entries} of another journal than this one. "
                "Restore the journal that it was made for"
            )


def keep_earlier_seal(folder: Path) -> None:
    """Move an existing seal to `earlier-seals`, where the new seal will cover it.

    The earlier seal still shows what was signed at that time.
    """
    if (folder / FILE_NAME).exists():
        earlier = folder / EARLIER
        earlier.mkdir(exist_ok=True)
        (folder / FILE_NAME).rename(earlier / f"{file_hash(folder / FILE_NAME)[:16]}.json")


def _bytes_to_sign(statement: dict[str, Any]) -> bytes:
    return (
        b"pytest-iecbat seal\n"
        + json.dumps(statement, sort_keys=True, separators=(",", ":")).encode()
    )
