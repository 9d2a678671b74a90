"""What every part of a report is written from, and the small pieces that they share."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from itertools import groupby

from pytest_iecbat.config.product import Product
from pytest_iecbat.config.reporting import ReportDetails
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.metrology.calibration import day_of
from pytest_iecbat.report.document.issue import Issue
from pytest_iecbat.report.document.model import Cell, Row
from pytest_iecbat.report.document.translation import Words
from pytest_iecbat.report.findings import STATION, Finding, Findings

_UNDATED_S = 6e8
"""In 1989, before any lithium-ion cell was sold."""
_WORST_FIRST = ("fail", "invalid", "pending", "pass", "not_applicable")


@dataclass(frozen=True)
class Section:
    """One clause, or one variant of it, on all of its samples."""

    anchor: str
    tests: Sequence[Finding]

    @property
    def standard(self) -> str:
        return self.tests[0].label.standard

    @property
    def counts(self) -> dict[str, int]:
        found = Counter[str](each.outcome.verdict for each in self.tests)
        return {verdict: found[verdict] for verdict in _WORST_FIRST if found[verdict]}

    @property
    def begun(self) -> bool:
        idle = ("pending", "not_applicable")
        return any(each.history.counts or each.outcome.verdict not in idle for each in self.tests)

    @property
    def verdict(self) -> str:
        return next(iter(self.counts))


@dataclass
class Context:
    journal: Journal
    findings: Findings
    issue: Issue
    t: Words
    missing: dict[str, str] = field(default_factory=dict)
    """What the report lacks, by the key that would supply it."""

    @property
    def details(self) -> ReportDetails:
        return self.issue.details or self.findings.campaign.campaign.report

    @property
    def product(self) -> Product:
        return self.findings.campaign.campaign.product

    @cached_property
    def sections(self) -> list[Section]:
        """In the order of the standards' clauses, which is not always the order of testing."""
        groups: dict[tuple[str, str, str], list[Finding]] = {}
        for each in self.findings.tests:
            label = each.label
            groups.setdefault((label.standard, label.clause, label.variant), []).append(each)
        standards = list(dict.fromkeys(standard for standard, *_ in groups))
        keys = sorted(groups, key=lambda k: (standards.index(k[0]), _clause_order(k[1])))
        return [Section(f"clause-{n}", groups[key]) for n, key in enumerate(keys, 1)]

    def needed(self, what: str, key: str, value: object) -> Cell:
        """A user's text, or the mark of its absence."""
        if value:
            return Cell(self.day(value) if isinstance(value, date) else str(value))
        self.missing.setdefault(key, what)
        return Cell(self.t("missing"), "missing")

    def fact(self, what: str, key: str, value: object) -> tuple[str, Cell]:
        return self.t(what), self.needed(self.t(what), key, value)

    def verdict(self, verdict: str, under: str = "") -> Cell:
        return Cell(self.t(verdict.replace("_", " ").capitalize()), verdict, under)

    def head(self, *titles: str) -> Row:
        return [Cell(self.t(title)) for title in titles]

    def title(self, finding: Finding) -> str:
        label = finding.label
        return self.t(label.title) + (f", {self.t(label.variant)}" if label.variant else "")

    def day(self, day: date) -> str:
        return f"{day:%d.%m.%Y}" if self.t.language == "ru" else day.isoformat()

    def period(self, start_s: float, end_s: float) -> str:
        first, last = self.day(day_of(start_s)), self.day(day_of(end_s))
        return first if first == last else self.t("{} to {}", first, last)

    def tested(self, tests: Iterable[Finding]) -> Cell:
        """The dates of these tests' steps. A log that has none counts its time from 1970."""
        results = [step.result for each in tests for step in each.history.steps if step.result]
        dated = [each for each in results if each.start_s > _UNDATED_S]
        start_s = min((each.start_s for each in dated), default=0.0)
        known = self.period(start_s, max(each.end_s for each in dated)) if dated else ""
        if len(dated) == len(results):
            return Cell(known)
        lacking = self.needed(self.t("Dates of a recorded log"), "logs.started", None)
        return Cell(known, under=self.t("A log has no dates.")) if known else lacking

    def names(self, samples: Iterable[str]) -> str:
        """A1, A2, A3, B1 as "A1 to A3, B1"."""

        def run(place: tuple[int, str]) -> tuple[str, int]:
            found = re.fullmatch(r"(\D*)([0-9]+)", place[1])
            return (found[1], int(found[2]) - place[0]) if found else (place[1], -place[0])

        parts = []
        for _, group in groupby(enumerate(dict.fromkeys(samples)), run):
            some = [self.t(name) if name == STATION else name for _, name in group]
            parts += [self.t("{} to {}", some[0], some[-1])] if len(some) > 2 else some
        return ", ".join(parts)


def _clause_order(number: str) -> tuple[bool, list[int]]:
    """Numbered clauses by number. Named tests, such as T-1, follow in the order of testing."""
    if re.fullmatch(r"[0-9.]+", number):
        return False, [int(part) for part in number.split(".") if part]
    return True, []
