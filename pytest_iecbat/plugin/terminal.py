"""Writes a run's terminal output (header, progress, summary by clause) and starts its webhook."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby

import pytest

from pytest_iecbat.clock import Clock
from pytest_iecbat.diagnostics import log
from pytest_iecbat.plugin import pytest_internals
from pytest_iecbat.plugin.collection import Collection
from pytest_iecbat.plugin.progress import Progress
from pytest_iecbat.plugin.settings import Settings
from pytest_iecbat.plugin.webhook import Webhook, webhook_url
from pytest_iecbat.procedure.dry_run import PlannedTest
from pytest_iecbat.report.findings import SIMULATED, Finding, Findings
from pytest_iecbat.report.status_text import show_counts
from pytest_iecbat.units import show_duration

_COLOURS = {"pass": "green", "fail": "red", "invalid": "red", "not_applicable": "light"}
_WORDS = {"not_applicable": "n/a"}


class Terminal:
    """The pytest plugin that shows the run to the user. It owns the progress display and the webhook."""

    def __init__(self, config: pytest.Config, settings: Settings, collection: Collection):
        self._config = config
        self._settings = settings
        self._collection = collection
        self._findings: Findings | None = None
        self._counts: Counter[str] = Counter()
        self._own_lines = False
        self._url = webhook_url(settings.station) if settings.station else None
        self._webhook: Webhook | None = None
        self._progress: Progress | None = None
        self._last_error = ""
        self._warned: set[str] = set()

    @property
    def _reporter(self) -> pytest.TerminalReporter | None:
        return self._config.pluginmanager.get_plugin("terminalreporter")

    def pytest_report_collectionfinish(self) -> list[str]:
        if not self._collection.selected:
            return []
        settings = self._settings
        station = settings.station.station.station.name if settings.station else None
        where = f"on station {station}" if station else "replayed from the journal"
        lines = [f"campaign {settings.plan.campaign.campaign.id}, {where}"]
        lines.append(f"evidence: {settings.evidence}")
        for number, cases in groupby(self._collection.brought_in, lambda case: case.label.clause):
            samples = ", ".join(case.sample.id for case in cases)
            lines.append(f"also running {number} on {samples}: it must come first")
        return lines

    def start_webhook(self, simulated: bool) -> None:
        """Start posting notices, if the station has a webhook. `simulated` is stated in each notice."""
        settings = self._settings
        if self._url and settings.station:
            names = settings.plan.campaign.campaign.id, settings.station.station.station.name
            self._webhook = Webhook(self._url, settings.evidence, *names, simulated)

    def warn(self, text: str) -> None:
        """Show a problem that stops no test. The same text is shown only once."""
        if text in self._warned:
            return
        self._warned.add(text)
        if self._progress:
            self._progress.line(f"Warning: {text}", "yellow")
        elif reporter := self._reporter:
            with suppress(OSError):
                reporter.write_line(f"Warning: {text}", yellow=True)
                reporter.flush()

    def begin(
        self, findings: Findings, planned_tests: Sequence[PlannedTest], clock: Clock | None
    ) -> None:
        """Write the opening lines and start the progress display. `clock` is None if no bench runs."""
        folder = self._settings.evidence
        if self._webhook:
            self._webhook.simulated = findings.simulated
        if not (reporter := self._reporter):
            return
        if clock:
            self._progress = Progress(reporter, folder, self._counts, len(planned_tests))
        if findings.simulated:
            reporter.write_line(SIMULATED, yellow=True, bold=True)
        for planned_test in planned_tests:
            if planned_test.in_turn and clock and not planned_test.outcome:
                reporter.write_line(
                    f"{planned_test.case.label} runs in its turn: it has a fixture of its own"
                )
        self._own_lines = self._config.get_verbosity() == 0
        if self._own_lines:
            reporter.showfspath = False
            pytest_internals.hide_percentages(reporter)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_report_teststatus(self, report: pytest.TestReport):  # type: ignore[no-untyped-def]
        status = yield
        if self._own_lines and "verdict" in dict(getattr(report, "user_properties", ())):
            return status[0], "", status[2]
        return status

    def report(self, finding: Finding) -> None:
        """Count the verdict of a test that has ended and, at normal verbosity, show its result."""
        label, outcome = finding.label, finding.outcome
        self._counts[outcome.verdict] += 1
        if not (self._own_lines and (reporter := self._reporter)):
            return
        values = "; ".join(repr(m) for m in outcome.measurements if m.judged and m.unit)
        words = (label.standard, label.clause, label.variant, label.sample)
        name = " ".join(word for word in words if word)
        verdict = _WORDS.get(outcome.verdict, outcome.verdict)
        text = f"{verdict:<8} {name}  {outcome.reason or values}".rstrip()
        colour = _COLOURS.get(outcome.verdict, "yellow")
        routine = outcome.verdict in ("pass", "not_applicable") and not values
        # First show the notices that led to this result, such as an answer or a trip.
        self.tick()
        if not self._progress:
            reporter.write_line(text, **{colour: True})
        elif not (routine and self._progress.live):
            self._progress.line(text, colour, urgent=outcome.verdict in ("fail", "invalid"))

    def tick(self) -> None:
        """Update the display and show webhook failures. Called several times a second during a run."""
        if not (progress := self._progress):
            return
        for failure in self._webhook.failures() if self._webhook else ():
            self.warn(failure)
        try:
            progress.tick()
        except Exception as error:
            # An error in the display must not end a run of months.
            if repr(error) != self._last_error:
                self._last_error = repr(error)
                log.warning("Progress cannot be shown.", exc_info=error)
                progress.line(
                    f"Progress cannot be shown: {error!r}. The bench goes on.", "red", urgent=True
                )

    def clear(self) -> None:
        """Erase the progress panel, so that pytest can write."""
        if self._progress:
            self._progress.clear()

    def finish(self, findings: Findings) -> None:
        """Keep the final findings for the summary and for the webhook's last notice."""
        self._findings = findings

    def close(self) -> None:
        """Close the progress display, and tell the webhook that the run has ended."""
        progress, self._progress = self._progress, None
        if progress:
            try:
                progress.close()
            except Exception as error:
                log.warning("The display could not be closed.", exc_info=error)
        if self._webhook:
            findings = self._findings
            self._webhook.close(
                self._end_message(findings) if findings else "The run could not start."
            )
            for failure in self._webhook.failures():
                self.warn(failure)

    def _end_message(self, findings: Findings) -> str:
        selected = {case.id for case in self._collection.selected.values()}
        counts = Counter[str](f.outcome.verdict for f in findings.tests if f.label.id in selected)
        return f"The run has ended: {show_counts(counts)}."

    def pytest_terminal_summary(self, terminalreporter: pytest.TerminalReporter) -> None:
        if not (findings := self._findings):
            return
        write = terminalreporter.write_line
        for name, tests in groupby(findings.tests, lambda finding: finding.label.standard):
            terminalreporter.section(findings.title_of(name))
            by_heading: dict[str, list[Finding]] = {}
            for finding in tests:
                by_heading.setdefault(finding.label.heading, []).append(finding)
            width = max(map(len, by_heading))
            for heading, group in by_heading.items():
                counts = Counter(each.outcome.verdict.replace("_", " ") for each in group)
                verdicts = ", ".join(f"{n} {verdict}" for verdict, n in counts.items())
                bad = bool(counts["fail"] or counts["invalid"])
                write(
                    f"{heading:<{width}}  {verdicts:<16}  {_describe_ranges(group)}".rstrip(),
                    red=bad,
                )
            if standard := findings.standards.get(name):
                conclusion = standard.conclusion
                write(f"Conclusion: {conclusion.verdict}. {conclusion.statement}", bold=True)
                for line in conclusion.outstanding:
                    write(f"  {line}")
        write("")
        for notice in findings.notices:
            write(f"Notice: {notice}", yellow=True)
        if findings.simulated:
            write(SIMULATED, yellow=True, bold=True)
        write(f"Bench time: {show_duration(findings.end_s - findings.start_s)}")
        write(f"Evidence: {self._settings.evidence}")


def _describe_ranges(group: Sequence[Finding]) -> str:
    """Describe the lowest and highest value among the samples, for up to three judged measurements."""
    judged = [m for each in group for m in each.outcome.measurements if m.judged and m.unit]
    parts = []
    for name in dict.fromkeys(m.name for m in judged):
        found = sorted((m for m in judged if m.name == name), key=lambda m: float(m.value))
        (low, limit), high = found[0].shown(), found[-1].shown()[0]
        parts.append(f"{low}{'' if low == high else f' to {high}'} ({limit})")
    return "; ".join(parts[:3])
