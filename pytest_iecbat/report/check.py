"""Compares the report in an evidence folder with what the journal gives."""

import json
import re
from collections.abc import Iterator
from html import unescape
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pytest_iecbat.evidence.build import build_id
from pytest_iecbat.evidence.chain import hash_at
from pytest_iecbat.evidence.entries import (
    CampaignCopy,
    DeviationAccepted,
    ReadingsStored,
    RepeatAsked,
    RunStopped,
    StationCopy,
    StepBegun,
    TestsPlanned,
    Tripped,
)
from pytest_iecbat.evidence.files import holds
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.outcome import Outcome, StepResult
from pytest_iecbat.report.document.compose import claims, compose
from pytest_iecbat.report.document.html import html
from pytest_iecbat.report.document.issue import FILE_NAME, Issue
from pytest_iecbat.report.document.pdf import pdf
from pytest_iecbat.report.document.publish import HTML_NAME, PDF_NAME
from pytest_iecbat.report.findings import Findings

_AGAIN = "run `iecbat report` again"
_REPORTED = (
    CampaignCopy,
    StationCopy,
    TestsPlanned,
    StepBegun,
    ReadingsStored,
    StepResult,
    Outcome,
    DeviationAccepted,
    RepeatAsked,
    Tripped,
    RunStopped,
)
"""A later entry of any other kind, such as that of a run with nothing to do, changes no report."""


def report_differences(
    journal: Journal, findings: Findings, limits: list[str] | None = None
) -> Iterator[str]:
    """Nothing if the folder has no report. What could not be compared is added to `limits`."""
    folder, limits = journal.folder, [] if limits is None else limits
    absent = [name for name in (HTML_NAME, PDF_NAME, FILE_NAME) if not (folder / name).is_file()]
    if len(absent) == 3:
        limits.append("The folder holds no test report.")
    elif absent or not (issue := Issue.read(folder)):
        yield f"the report's {', '.join(absent) or FILE_NAME} is missing or damaged: {_AGAIN}"
    elif (hash_at(journal, issue.entries) or b"").hex() != issue.head:
        yield f"the report is of another journal: this one has no such entry {issue.entries}"
    elif is_outdated(journal, issue):
        yield f"the report ends at entry {issue.entries}, and the journal has grown since: {_AGAIN}"
    else:
        yield from _claims(folder / HTML_NAME, findings)
        if issue.software == build_id():
            yield from _bytes(journal, findings, issue, limits)
        else:
            limits.append(
                f"Another build wrote the report, so only the verdicts that {HTML_NAME} carries as "
                f"data were compared: not its visible text, and not {PDF_NAME}."
            )


def is_outdated(journal: Journal, issue: Issue) -> bool:
    return next(journal.read(*_REPORTED, after=issue.entries), None) is not None


def _claims(path: Path, findings: Findings) -> Iterator[str]:
    with path.open(encoding="utf-8", errors="replace") as file:
        found = next(
            filter(None, (re.match(r'<html .*data-claims="([^"]*)"', x) for x in file)), None
        )
    try:
        stated = _flat(json.loads(unescape(found[1] if found else "")))
    except (ValueError, KeyError, TypeError):
        yield f"{HTML_NAME} does not carry its verdicts"
        return
    due = _flat(claims(findings))
    for name in {**due, **stated}:
        if stated.get(name) != due.get(name):
            yield f"{HTML_NAME}: {name} is {stated.get(name)}, and the journal gives {due.get(name)}"


def _flat(found: dict[str, Any]) -> dict[str, object]:
    return {"simulated": found["simulated"], **found["conclusions"], **found["verdicts"]}


def _bytes(journal: Journal, findings: Findings, issue: Issue, limits: list[str]) -> Iterator[str]:
    document = compose(journal, findings, issue)
    if not holds(journal.folder / HTML_NAME, html(document)):
        yield f"{HTML_NAME} is not what the journal gives"
    if issue.typst != version("typst"):
        limits.append(f"{PDF_NAME} was not compared: that needs typst {issue.typst}.")
        return
    data, own_fonts = pdf(document, issue.issued)
    if data == (journal.folder / PDF_NAME).read_bytes():
        return
    if own_fonts:
        yield f"{PDF_NAME} is not what the journal gives"
    else:
        limits.append(
            f"{PDF_NAME} could not be compared: it needs the fonts of the PC that wrote it."
        )
