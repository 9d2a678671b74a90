"""Allure results, written from the journal.

allure-pytest would record the times of the replay, show a test stopped by Ctrl-C as passed, and
give some tests the same history id. So it is left to the ordinary tests of a run.
"""

import hashlib
import json
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

from pytest_iecbat.evidence.attachments import read_attachment
from pytest_iecbat.evidence.files import write_whole
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.report.allure_steps import procedure
from pytest_iecbat.report.bdf import bdf_text
from pytest_iecbat.report.findings import SIMULATED, Finding, Findings
from pytest_iecbat.report.plots import plots
from pytest_iecbat.version import __version__

FOLDER_NAME = "allure-results"
SETTINGS_NAME = "allurerc.json"
STATUS = {
    "pass": "passed",
    "fail": "failed",
    "invalid": "broken",
    "not_applicable": "skipped",
    "pending": "unknown",
}
# An operator's file of any other type could carry a script, so it is only offered for download.
_SHOWN_TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".csv": "text/csv",
}
_CATEGORIES = [
    {"name": "Sample failures: a requirement was missed", "matchedStatuses": ["failed"]},
    {"name": "Bench faults: these say nothing of the sample", "matchedStatuses": ["broken"]},
    {"name": "Pending: not started or not finished", "matchedStatuses": ["unknown"]},
]


def history_id(findings: Findings, finding: Finding) -> str:
    """The same in every run, and different for every test. It also names the test's files."""
    key = [findings.campaign.campaign.campaign.id, findings.simulated, finding.label.id]
    return hashlib.sha256(json.dumps(key).encode()).hexdigest()[:32]


class AllureFolder:
    def __init__(self, folder: Path, journal: Journal):
        self.folder = folder
        self._journal = journal
        self._made = False

    def was_removed(self) -> bool:
        return self._made and not self.folder.is_dir()

    def _make(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._made = True

    def has(self, findings: Findings, finding: Finding) -> bool:
        return (self.folder / f"{history_id(findings, finding)}-result.json").exists()

    def write_test(self, findings: Findings, finding: Finding, *, attach: bool = True) -> None:
        self._make()
        result = allure_result(findings, finding)
        result["attachments"] = []
        for attachment, data in attachments(self._journal, findings, finding) if attach else ():
            write_whole(self.folder / attachment["source"], data)
            result["attachments"].append(attachment)
        write_whole(self.folder / f"{result['uuid']}-result.json", json.dumps(result).encode())

    def write_campaign(self, findings: Findings) -> None:
        self._make()
        for name, text in campaign_files(findings).items():
            write_whole(self.folder / name, text.encode())
        # Allure 3 takes from a configuration file what Allure 2 took from the results.
        product = findings.campaign.campaign.product
        mark = " (SIMULATED)" if findings.simulated else ""
        settings = {
            "name": f"Type test of {product.manufacturer} {product.model}{mark}",
            "categories": _CATEGORIES,
            "hideLabels": ["parentSuite", "suite", "framework"],
            "plugins": {"awesome": {"options": {"defaultSortBy": "name,asc"}}},
        }
        write_whole(self._journal.folder / SETTINGS_NAME, json.dumps(settings, indent=1).encode())
        if self.folder == self._journal.folder / FOLDER_NAME:
            planned = {history_id(findings, finding) for finding in findings.tests}
            for path in self.folder.glob(f"{'[0-9a-f]' * 32}-*"):
                if path.name[:32] not in planned:
                    path.unlink(missing_ok=True)


def campaign_files(findings: Findings) -> dict[str, str]:
    campaign = findings.campaign.campaign
    product = campaign.product
    facts = {
        "Product": f"{product.manufacturer} {product.model}, {product.rated_capacity_ah:g} Ah",
        "Campaign": campaign.campaign.id,
        **{s.title: f"Conclusion: {s.conclusion.verdict}" for s in findings.standards.values()},
        "Evidence": "SIMULATED: no real sample" if findings.simulated else "Real samples",
        "Station": findings.station,
        "Software": f"pytest-iecbat {__version__}",
    }
    lines = "".join(f"{_property(key, ' :=')}={_property(v)}\n" for key, v in facts.items())
    return {"environment.properties": lines, "categories.json": json.dumps(_CATEGORIES)}


def attachments(
    journal: Journal, findings: Findings, finding: Finding
) -> Iterator[tuple[dict[str, str], Iterable[bytes]]]:
    """Each as a result lists it, with its bytes."""
    stem, steps = history_id(findings, finding), finding.history.steps
    files: list[tuple[str, str, str, Iterable[bytes]]] = [
        (title, ".svg", "image/svg+xml", [svg.encode()])
        for title, svg in plots(journal, finding, findings.simulated)
    ]
    if any(not step.result or step.result.summary.count for step in steps):
        title = f"Raw data{' (simulated)' if findings.simulated else ''}, Battery Data Format"
        text = bdf_text(journal, finding.history)
        files.append((title, ".bdf.csv", "text/csv", map(str.encode, text)))
    for given in (f for step in steps if step.result for f in step.result.files):
        suffix = Path(given.name).suffix.lower()
        kind = _SHOWN_TYPES.get(suffix, "application/octet-stream")
        data = [read_attachment(journal, given.sha256)]
        files.append((given.name, suffix if suffix in _SHOWN_TYPES else ".bin", kind, data))
    for number, (title, suffix, kind, pieces) in enumerate(files):
        yield {"name": title, "source": f"{stem}-{number}-attachment{suffix}", "type": kind}, pieces


def allure_result(findings: Findings, finding: Finding) -> dict[str, Any]:
    label, outcome, steps = finding.label, finding.outcome, finding.history.steps
    name = history_id(findings, finding)
    start_s = steps[0].at_s if steps else findings.start_s
    end_s = max((step.result.end_s for step in steps if step.result), default=start_s)
    standard = findings.title_of(label.standard) + (" (SIMULATED)" if findings.simulated else "")
    sample = f"Sample {label.sample}"
    groups = {"parentSuite": standard, "suite": label.heading, "framework": "pytest"}
    tags = [label.standard, *(["simulated"] if findings.simulated else [])]
    judged = [each for each in outcome.measurements if each.judged and each.unit]
    headline = f": {', '.join(m.shown()[0] for m in judged)}" if 0 < len(judged) <= 3 else ""
    return {
        "uuid": name,
        "historyId": name,
        "testCaseId": name,
        "fullName": label.id,
        "name": f"{sample}, {label.heading}{headline}",
        "titlePath": [standard, label.heading],
        "status": STATUS[outcome.verdict],
        "statusDetails": {"message": outcome.reason} if outcome.reason else {},
        "stage": "finished",
        "start": round(start_s * 1000),
        "stop": round(end_s * 1000),
        "descriptionHtml": "".join(_description(findings, finding)),
        "labels": [
            *({"name": key, "value": value} for key, value in groups.items()),
            *({"name": "tag", "value": tag} for tag in tags),
        ],
        "steps": procedure(finding, start_s),
    }


def _description(findings: Findings, finding: Finding) -> Iterator[str]:
    label, outcome, history = finding.label, finding.outcome, finding.history
    if findings.simulated:
        yield f"<p><b>{SIMULATED}</b></p>"
    if label.requirement:
        yield f"<p><b>Requirement.</b> {escape(label.requirement)}</p>"
    if outcome.measurements:
        yield "<table><tr><th>Measurement</th><th>Result</th><th>Required</th><th>Met</th></tr>"
        for each in outcome.measurements:
            met = ("yes" if each else "NO") if each.judged else ""
            cells = "".join(f"<td>{escape(text)}</td>" for text in (each.name, *each.shown(), met))
            yield f"<tr>{cells}</tr>"
        yield "</table>"
    places = list(history.positions)
    notes = [*label.notes, *outcome.notes, *filter(None, [finding.notice])]
    notes += [f"{s.chamber} is not declared as still air." for s in places if not s.still_air]
    used = [f"{name}: {findings.instruments.get(name, 'unknown')}" for name in history.instruments]
    where = [f"Position: {s.chamber}, channel {s.channel or 'none'}" for s in places]
    for heading, items in (
        ("Deviations", [str(each) for each in outcome.deviations]),
        ("Notes", notes),
        ("Instruments", [*used, *where]),
    ):
        if items:
            points = "".join(f"<li>{escape(item)}</li>" for item in dict.fromkeys(items))
            yield f"<p><b>{heading}</b></p><ul>{points}</ul>"


def _property(text: str, special: str = "") -> str:
    """Text in the form of a Java properties file."""
    return "".join(f"\\{c}" if c in f"\\{special}" else c for c in " ".join(text.split()))
