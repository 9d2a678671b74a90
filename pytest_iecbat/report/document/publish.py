"""Writes the report's files."""

import hashlib
import shutil
from dataclasses import dataclass
from pathlib import Path

from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.files import write_whole
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.report.document.compose import compose
from pytest_iecbat.report.document.html import html
from pytest_iecbat.report.document.issue import FILE_NAME, Issue
from pytest_iecbat.report.document.model import Document
from pytest_iecbat.report.document.pdf import pdf
from pytest_iecbat.report.findings import Findings

HTML_NAME, PDF_NAME = "report.html", "report.pdf"
EARLIER = "earlier-reports"


@dataclass(frozen=True)
class Published:
    document: Document
    own_fonts: bool
    """False if the PDF has characters that only this machine's fonts could supply."""


def publish(journal: Journal, findings: Findings, issue: Issue, folder: Path) -> Published:
    document = compose(journal, findings, issue)
    # The PDF goes first: a viewer may hold it open, and then nothing has been replaced.
    data, own_fonts = pdf(document, issue.issued)
    stored = issue.model_dump_json(indent=1, exclude_defaults=True).encode()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _keep_earlier(folder, data)
        write_whole(folder / PDF_NAME, data)
        write_whole(folder / HTML_NAME, html(document))
        write_whole(folder / FILE_NAME, stored + b"\n")
    except OSError as error:
        raise EvidenceError(
            f"{folder}: the report cannot be written: {error.strerror}. Close any program that "
            "has it open, or name another folder with --output."
        ) from None
    return Published(document, own_fonts)


def _keep_earlier(folder: Path, new_pdf: bytes) -> None:
    """ISO/IEC 17025 asks that a report be kept as it was issued."""
    present = [folder / n for n in (PDF_NAME, HTML_NAME, FILE_NAME) if (folder / n).is_file()]
    if not present or (data := present[0].read_bytes()) == new_pdf:
        return
    issue = Issue.read(folder)
    name = f"{issue.issued if issue else 'undated'}-{hashlib.sha256(data).hexdigest()[:8]}"
    (kept := folder / EARLIER / name).mkdir(parents=True, exist_ok=True)
    for path in present:
        shutil.copyfile(path, kept / path.name)
