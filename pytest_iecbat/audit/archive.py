"""Packs sealed evidence into one ZIP file, and unpacks such a file for verification."""

import shutil
import tempfile
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pytest_iecbat.audit import seal
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.journal import FILE_NAME, Journal

MOST_MEMBERS = 500_000


def pack(journal: Journal, target: Path) -> None:
    """Write the journal, the seal and the other evidence files to the ZIP file `target`."""
    files = {**seal.evidence_files(journal.folder), seal.FILE_NAME: journal.folder / seal.FILE_NAME}
    try:
        with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
            files[FILE_NAME] = Path(scratch) / FILE_NAME
            journal.copy_to(files[FILE_NAME])
            with zipfile.ZipFile(
                draft := Path(scratch) / "zip", "w", zipfile.ZIP_DEFLATED
            ) as archive:
                for name, path in files.items():
                    archive.write(path, name)
            draft.replace(target)
    except OSError as error:
        raise EvidenceError(
            f"{target}: cannot be written: {error}. The folder is sealed."
        ) from None


@contextmanager
def opened(evidence: Path) -> Iterator[Path]:
    """Yield `evidence` itself if it is a folder, or a temporary unpacked copy if it is a ZIP file."""
    if not evidence.is_file():
        yield evidence
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with zipfile.ZipFile(evidence) as archive:
                _check_members(archive.infolist(), shutil.disk_usage(scratch).free)
                archive.extractall(scratch)
        except (zipfile.BadZipFile, zlib.error, OSError, RuntimeError) as error:
            raise EvidenceError(f"{evidence}: cannot be unpacked: {error}.") from None
        yield Path(scratch)


def _check_members(members: list[zipfile.ZipInfo], free_bytes: int) -> None:
    """Every program must unpack the same files, or a reader may see one that was not verified."""
    if len(members) > MOST_MEMBERS:
        raise OSError(f"it has more than {MOST_MEMBERS:,} members")
    if sum(each.file_size for each in members) > free_bytes:
        raise OSError("it is larger than the free space for temporary files")
    seen = set()
    for member in members:
        name = member.orig_filename
        if {"", ".", ".."} & {*name.removesuffix("/").split("/")} or {"\\", "\0"} & {*name}:
            raise OSError(f"its member {name!r} does not have a plain path")
        # Windows and macOS take names that differ only in case for the same file.
        if (same := unicodedata.normalize("NFC", name).casefold()) in seen:
            raise OSError(f"it holds {name!r} twice")
        seen.add(same)
