"""Generates and loads the laboratory's Ed25519 signing keys. It reads the PEM and OpenSSH formats."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from pytest_iecbat.errors import IecbatError


def generate(path: Path, passphrase: str = "") -> Path:
    """Write a new private key that only its owner can read, and return the public key's path.

    The private key is encrypted if a `passphrase` is given. An existing file is never replaced.
    """
    public = path.with_suffix(".pub")
    if path == public or path.exists() or public.exists():
        raise IecbatError(
            f"{path} or {public} is taken, and a key is never replaced. Name another."
        )
    key = Ed25519PrivateKey.generate()
    lock = (
        forms.BestAvailableEncryption(passphrase.encode()) if passphrase else forms.NoEncryption()
    )
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, lock))
        form = forms.PublicFormat.SubjectPublicKeyInfo
        public.write_bytes(key.public_key().public_bytes(forms.Encoding.PEM, form))
    except OSError as error:
        raise IecbatError(f"{path}: cannot be written: {error.strerror}.") from None
    return public


def private_key(path: Path, passphrase: Callable[[], str]) -> Ed25519PrivateKey:
    """Load a private key. `passphrase` is called only if the key is encrypted."""
    data = _read(path)
    load = forms.load_ssh_private_key if b"OPENSSH" in data else forms.load_pem_private_key
    key: object
    try:
        try:
            key = load(data, None)
        except TypeError:
            key = load(data, passphrase().encode())
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise IecbatError(
            f"{path}: is no Ed25519 private key, or the passphrase is wrong. `iecbat keygen` makes one."
        )
    return key


def public_key(path: Path) -> Ed25519PublicKey:
    data = _read(path)
    key: object
    try:
        key = (forms.load_ssh_public_key if data[:4] == b"ssh-" else forms.load_pem_public_key)(
            data
        )
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise IecbatError(
            f"{path}: is no Ed25519 public key. Ask the laboratory for its .pub file."
        )
    return key


def fingerprint(key: Ed25519PublicKey) -> str:
    """Return a short hash of the key, in groups of four digits that people can compare."""
    digest = hashlib.sha256(key.public_bytes_raw()).hexdigest()[:32]
    return " ".join(digest[start : start + 4] for start in range(0, 32, 4))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes().removeprefix(b"\xef\xbb\xbf").strip()
    except OSError as error:
        raise IecbatError(f"{path}: cannot be read: {error.strerror}.") from None
