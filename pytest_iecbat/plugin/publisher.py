"""Keeps results.json and the Allure results up to date during a run."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path

from pytest_iecbat.diagnostics import describe, log
from pytest_iecbat.errors import EvidenceError
from pytest_iecbat.evidence.build import build_id
from pytest_iecbat.evidence.entries import CampaignCopy, Label
from pytest_iecbat.evidence.files import SEAL_NAME, read_json
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.plugin.settings import Settings
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.revisions import superseded
from pytest_iecbat.report.allure import FOLDER_NAME, AllureFolder
from pytest_iecbat.report.findings import Finding, Findings
from pytest_iecbat.report.results import FILE_NAME, write_results
from pytest_iecbat.standards.assess import assess, case_of
from pytest_iecbat.standards.recorded_plan import recorded_plan

_REFRESH_S = 60.0


def refuse_to_break_seal(folder: Path) -> None:
    """Raise `EvidenceError` if the folder is sealed and another build wrote its results.

    A replay by the same build writes the same bytes again. A replay by another build would not.
    """
    software = read_json(folder / FILE_NAME).get("software", build_id())
    if (folder / SEAL_NAME).exists() and software != build_id():
        raise EvidenceError(
            f"{folder}: is sealed, and a replay by this build would rewrite what {software} "
            f"wrote. Use `iecbat verify`, or replay a copy without its {SEAL_NAME}."
        )


class Publisher:
    """Writes results.json and the Allure results from the journal.

    `labels` are all planned tests, and `selected` holds the ids of this run's tests. `warn` shows a
    problem to the user. Only a `live` run writes its campaign and planned tests to the journal, so
    any other run publishes the campaign and the tests that the journal already holds.
    """

    def __init__(
        self,
        settings: Settings,
        journal: Journal,
        labels: Sequence[Label],
        selected: set[str],
        warn: Callable[[str], None],
        *,
        live: bool,
    ):
        self._evidence = settings.evidence
        self._journal = journal
        self._selected = selected
        self._warn = warn
        self._plan, self._labels = settings.plan, labels
        self._trusted = {label.id for label in labels}
        """The ids of the tests for which this run gets the same finding as `iecbat verify` will."""
        if not live and (copy := campaign_record.copy_of(journal, CampaignCopy)):
            self._labels = campaign_record.planned_labels(journal)
            self._trusted = {case.id for case in self._plan.cases}
            """The ids of the tests for which this run gets the same finding as `iecbat verify` will."""
            if copy[1] != self._plan.file.text:
                self._plan, self._trusted = recorded_plan(journal), set()
        # With --alluredir, also update the results that an earlier run left in the evidence folder.
        usual = settings.evidence / FOLDER_NAME
        folders = [settings.allure, usual] if usual.is_dir() else [settings.allure]
        self._allure = [AllureFolder(each, journal) for each in dict.fromkeys(folders)]
        self._reported: dict[str, Finding] = {}
        self._stale = True
        self._seq = 0

    def begin(self, known: dict[str, Finding]) -> None:
        """Write a result for every selected test, before anything is energised.

        `known` holds the findings that have been worked out already, by test id.
        """
        self._refresh({test: found for test, found in known.items() if test in self._trusted})
        for folder, finding in product(self._allure, self.findings.tests):
            if finding.label.id in self._selected:
                self._write_test(folder, finding, attach=False)

    def report(self, finding: Finding) -> None:
        """Write the Allure result of a test that has ended. results.json follows at the next refresh."""
        if finding.label.id in self._trusted:
            if case := case_of(self._plan, finding.label):
                old = superseded(case, finding.history, finding.outcome)
                finding = replace(finding, superseded=old)
            self._reported[finding.label.id] = finding
            for folder in self._allure:
                self._write_test(folder, finding)
            self._stale = True

    def tick(self) -> None:
        """Refresh the campaign's results if they are out of date, at most once in `_REFRESH_S`."""
        if self._stale and time.monotonic() - self._refreshed > _REFRESH_S:
            with self._warn_on_error(FILE_NAME):
                self._refresh(self._reported)

    def current(self) -> Findings:
        """Return the campaign's findings, refreshed first if they are out of date."""
        if self._stale or self._seq != self._journal.head()[0]:
            with self._warn_on_error(FILE_NAME):
                self._refresh(self._reported)
        return self.findings

    def end(self) -> Findings:
        """Bring all result files up to date at the end of the run, and return the final findings."""
        for folder in self._allure:
            self._notice_removal(folder)
        self.current()
        for folder, finding in product(self._allure, self.findings.tests):
            test, present = finding.label.id, folder.has(self.findings, finding)
            # A test with no step takes its time from the campaign, and that time may have changed.
            fresh = present and test in self._reported and finding.history.steps
            if (finding.history.last_seq or present or test in self._selected) and not fresh:
                self._write_test(folder, finding)
        return self.findings

    def _write_test(self, folder: AllureFolder, finding: Finding, *, attach: bool = True) -> None:
        self._notice_removal(folder)
        for with_attachments in dict.fromkeys((attach, False)):
            what = "the attachments" if with_attachments else "the Allure result"
            with self._warn_on_error(f"{what} of {finding.label.id}"):
                return folder.write_test(self.findings, finding, attach=with_attachments)
        return None

    def _notice_removal(self, folder: AllureFolder) -> None:
        if folder.was_removed():
            self._stale = True
            self._warn(f"{folder.folder} was removed. It is written again from the journal.")

    @contextmanager
    def _warn_on_error(self, what: str) -> Iterator[None]:
        """Turn an error in deriving or writing `what` into a warning, so that the error stops no test."""
        try:
            yield
        except Exception as error:
            log.warning("Could not write %s.", what, exc_info=error)
            self._warn(
                f"Could not write {what}: {describe(error)}. The journal is whole, and "
                "`pytest --iecbat-replay` writes it again."
            )

    def _refresh(self, known: dict[str, Finding]) -> None:
        self._seq = self._journal.head()[0]
        self._refreshed = time.monotonic()
        self.findings = assess(self._journal, self._plan, self._labels, known)
        self._stale = False
        with self._warn_on_error(FILE_NAME):
            write_results(self._evidence, self.findings)
        for folder in self._allure:
            self._notice_removal(folder)
            with self._warn_on_error(str(folder.folder)):
                folder.write_campaign(self.findings)
