"""Keeps results.json and the Allure results up to date during a run."""

import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from pytest_iecbat.bench import dossier
from pytest_iecbat.bench.case import Label
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.build import build_id
from pytest_iecbat.evidence.files import SEAL_NAME, read_json
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.plugin.settings import Settings
from pytest_iecbat.report.allure import FOLDER_NAME, AllureFolder
from pytest_iecbat.report.findings import Finding, Findings
from pytest_iecbat.report.results import FILE_NAME, write_results
from pytest_iecbat.standards.assess import assess, recorded_plan

_REFRESH_S = 60.0


def refuse_to_break_seal(folder: Path) -> None:
    """The build that wrote sealed files writes the same bytes again. Another would not."""
    software = read_json(folder / FILE_NAME).get("software", build_id())
    if (folder / SEAL_NAME).exists() and software != build_id():
        raise EvidenceError(
            f"{folder}: is sealed, and a replay by this build would rewrite what {software} "
            f"wrote. Use `iecbat verify`, or replay a copy without its {SEAL_NAME}."
        )


class Publisher:
    """Only a `live` run journals its campaign and its tests. Any other publishes the journal's."""

    def __init__(
        self,
        settings: Settings,
        journal: Journal,
        labels: Sequence[Label],
        selected: set[str],
        *,
        live: bool,
    ):
        self._evidence = settings.evidence
        self._journal = journal
        self._selected = selected
        self._plan, self._labels = settings.plan, labels
        self._trusted = {label.id for label in labels}
        """The tests of which this run finds what `iecbat verify` will."""
        if not live and (copy := dossier.copy_of(journal, "campaign")):
            self._labels = dossier.planned_labels(journal)
            self._trusted = {case.id for case in self._plan.cases}
            if copy[1] != self._plan.file.text:
                self._plan, self._trusted = recorded_plan(journal), set()
        # Results that an earlier run left in the evidence must not go stale under --alluredir.
        usual = settings.evidence / FOLDER_NAME
        folders = [settings.allure, usual] if usual.is_dir() else [settings.allure]
        self._allure = [AllureFolder(each, journal) for each in dict.fromkeys(folders)]
        self._reported: dict[str, Finding] = {}
        self._stale = True
        self._seq = 0

    def begin(self, known: dict[str, Finding]) -> None:
        """Before anything is energised, every selected test has a result."""
        self._refresh({test: found for test, found in known.items() if test in self._trusted})
        for folder, finding in product(self._allure, self.findings.tests):
            if finding.label.id in self._selected:
                folder.write_test(self.findings, finding, attach=False)

    def report(self, finding: Finding) -> None:
        if finding.label.id in self._trusted:
            self._reported[finding.label.id] = finding
            for folder in self._allure:
                folder.write_test(self.findings, finding)
            self._stale = True

    def tick(self) -> None:
        if self._stale and time.monotonic() - self._refreshed > _REFRESH_S:
            self._refresh(self._reported)

    def current(self) -> Findings:
        if self._stale or self._seq != self._journal.head()[0]:
            self._refresh(self._reported)
        return self.findings

    def end(self) -> Findings:
        self.current()
        for folder, finding in product(self._allure, self.findings.tests):
            shown = finding.history.last_seq or folder.has(self.findings, finding)
            # A test with no step takes its time from the campaign, which may have moved.
            if shown and not (finding.label.id in self._reported and finding.history.steps):
                folder.write_test(self.findings, finding)
        return self.findings

    def _refresh(self, known: dict[str, Finding]) -> None:
        self._seq = self._journal.head()[0]
        self.findings = assess(self._journal, self._plan, self._labels, known)
        write_results(self._evidence, self.findings)
        for folder in self._allure:
            folder.write_campaign(self.findings)
        self._refreshed, self._stale = time.monotonic(), False
