"""What the terminal shows: a header, progress, and a summary by clause."""

import shutil
import time
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import pytest

from pytest_iecbat.bench.survey import Job
from pytest_iecbat.clock import Clock
from pytest_iecbat.plugin.collection import Collection
from pytest_iecbat.plugin.settings import Settings
from pytest_iecbat.report.findings import SIMULATED, Finding, Findings
from pytest_iecbat.units import show_duration

_COLOURS = {"pass": "green", "fail": "red", "invalid": "red", "not_applicable": "light"}
_WORDS = {"not_applicable": "n/a"}
_HEARTBEAT_S = 600.0


class Terminal:
    def __init__(self, config: pytest.Config, settings: Settings, collection: Collection):
        self._config = config
        self._settings = settings
        self._collection = collection
        self._findings: Findings | None = None
        self._clock: Clock | None = None
        self._counts: Counter[str] = Counter()
        self._own_lines = False
        self._status_shown = False
        self._beat = time.monotonic()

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

    def begin(self, findings: Findings, jobs: Sequence[Job], clock: Clock | None) -> None:
        self._clock, self._start_s = clock, findings.start_s
        if not (reporter := self._reporter):
            return
        if findings.simulated:
            reporter.write_line(SIMULATED, yellow=True, bold=True)
        for job in jobs:
            if job.in_turn and clock and not job.outcome:
                reporter.write_line(
                    f"{job.case.label} runs in its turn: it has a fixture of its own"
                )
        self._own_lines = self._config.get_verbosity() == 0
        if self._own_lines:
            reporter.showfspath = False
            reporter._show_progress_info = False

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_report_teststatus(self, report: pytest.TestReport):  # type: ignore[no-untyped-def]
        status = yield
        if self._own_lines and any(name == "verdict" for name, _ in report.user_properties):
            return status[0], "", ""
        return status

    def report(self, finding: Finding) -> None:
        label, outcome = finding.label, finding.outcome
        self._counts[outcome.verdict] += 1
        if not (self._own_lines and (reporter := self._reporter)):
            return
        if not (self._live() and outcome.verdict in ("pass", "not_applicable")):
            values = "; ".join(repr(m) for m in outcome.measurements if m.judged and m.unit)
            words = (label.standard, label.clause, label.variant, label.sample)
            name = " ".join(word for word in words if word)
            verdict = _WORDS.get(outcome.verdict, outcome.verdict)
            text = f"{verdict:<8} {name}  {outcome.reason or values}".rstrip()
            reporter.write_line(text, **{_COLOURS.get(outcome.verdict, "yellow"): True})
        self.tick()

    def tick(self) -> None:
        """Redraw the status line on a terminal. Elsewhere, print one now and then."""
        if not (self._own_lines and self._clock and (reporter := self._reporter)):
            return
        counts = "".join(
            f", {n} {verdict.replace('_', ' ')}" for verdict, n in self._counts.items()
        )
        text = (
            f"bench time {show_duration(self._clock.now() - self._start_s)}: "
            f"{self._counts.total()} of {len(self._collection.selected)} tests ended{counts}"
        )
        if self._live():
            width = shutil.get_terminal_size().columns - 1
            reporter.write(f"\r{text[:width]:<{width}}\r", flush=True)
            self._status_shown = True
        elif time.monotonic() - self._beat > _HEARTBEAT_S:
            self._beat = time.monotonic()
            reporter.write_line(text)
        reporter.flush()

    def clear(self) -> None:
        if self._status_shown and (reporter := self._reporter):
            reporter.write(f"\r{'':<{shutil.get_terminal_size().columns - 1}}\r")
            self._status_shown = False

    def finish(self, findings: Findings) -> None:
        self.clear()
        self._findings = findings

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
                write(f"{heading:<{width}}  {verdicts:<16}  {_spread(group)}".rstrip(), red=bad)
            if standard := findings.standards.get(name):
                conclusion = standard.conclusion
                write(f"Conclusion: {conclusion.verdict}. {conclusion.statement}", bold=True)
                for line in conclusion.outstanding:
                    write(f"  {line}")
        write("")
        if findings.simulated:
            write(SIMULATED, yellow=True, bold=True)
        write(f"Bench time: {show_duration(findings.end_s - findings.start_s)}")
        write(f"Evidence: {self._settings.evidence}")

    def _live(self) -> bool:
        return bool(self._reporter and self._reporter.isatty())


def _spread(group: Sequence[Finding]) -> str:
    """The lowest and highest result among the samples."""
    judged = [m for each in group for m in each.outcome.measurements if m.judged and m.unit]
    parts = []
    for name in dict.fromkeys(m.name for m in judged):
        found = sorted((m for m in judged if m.name == name), key=lambda m: float(m.value))
        (low, limit), high = found[0].shown(), found[-1].shown()[0]
        parts.append(f"{low}{'' if low == high else f' to {high}'} ({limit})")
    return "; ".join(parts[:3])
