"""Makes and checks the seal: a signature over the journal's last hash and the other evidence files."""

import json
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

FILE_NAME = SEAL_NAME
_UNLISTED_PREFIXES = (JOURNAL, FILE_NAME, "inbox", "allure-report", ".")
"""Paths that a seal does not list. The journal has its hash chain, and the rest is not evidence."""


def evidence_files(folder: Path) -> dict[str, Path]:
    """Return the files that a seal lists, by their path relative to `folder`."""
    found = {path.relative_to(folder).as_posix(): path for path in sorted(folder.rglob("*"))}
    return {
        name: path
        for name, path in found.items()
        if path.is_file() and not name.startswith(_UNLISTED_PREFIXES) and path.suffix != ".lock"
        if not is_log_file(name)
    }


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
            "files": {name: file_hash(p) for name, p in evidence_files(journal.folder).items()},
        }
        return cls(statement, key.public_key(), key.sign(_bytes_to_sign(statement)))

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """Return the folder's seal, or None. Raises `ValueError` if the file exists but is not a seal."""
        if not (folder / FILE_NAME).exists():
            return None
        try:
            stored = json.loads((folder / FILE_NAME).read_bytes())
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
        files, listed = evidence_files(journal.folder), self.statement["files"]
        for name in {**listed, **files}:
            if name not in files:
                yield f"{name} was sealed, and is missing"
            elif name not in listed:
                yield f"{name} was added after the seal"
            elif file_hash(files[name]) != listed[name]:
                yield f"{name} has been changed since the seal"


def keep_earlier_seal(folder: Path) -> None:
    """Move an existing seal to `earlier-seals`, where the new seal will cover it.

    The earlier seal still shows what was signed at that time.
    """
    if (folder / FILE_NAME).exists():
        earlier = folder / "earlier-seals"
        earlier.mkdir(exist_ok=True)
        (folder / FILE_NAME).rename(earlier / f"{file_hash(folder / FILE_NAME)[:16]}.json")


def _bytes_to_sign(statement: dict[str, Any]) -> bytes:
    return (
        b"pytest-iecbat seal\n"
        + json.dumps(statement, sort_keys=True, separators=(",", ":")).encode()
    )
