"""The table of clause, requirement, result and verdict; and the deviations."""

from collections.abc import Iterator

from pytest_iecbat.evidence.entries import RunStopped, Tripped
from pytest_iecbat.evidence.outcome import Deviation, Measurement
from pytest_iecbat.metrology.decision import is_marginal
from pytest_iecbat.report.document.context import Context, Section
from pytest_iecbat.report.document.model import Block, Cell, Items, Paragraph, Row, Table
from pytest_iecbat.report.document.numbers import (
    MARGINAL,
    is_number,
    limit_text,
    span_text,
    value_text,
)
from pytest_iecbat.report.document.values import Column, by_column
from pytest_iecbat.report.findings import STATION, Finding
from pytest_iecbat.stored import Body
from pytest_iecbat.units import show_time

_MOST_EVENTS = 30


def summary(c: Context) -> Iterator[Block]:
    t = c.t
    for name in dict.fromkeys(section.standard for section in c.sections):
        yield Paragraph("", t(c.findings.title_of(name)))
        rows = [_row(c, section) for section in c.sections if section.standard == name]
        yield Table(c.head("Clause", "Requirement", "Result", "Verdict"), rows, (1.2, 5.8, 5.4, 0))
        if (standard := c.findings.standards.get(name)) and standard.notes:
            yield Items(t("Notes"), [t(note) for note in standard.notes])
    if marginal(c):
        yield Paragraph(t("{} Within its expanded uncertainty of a limit.", MARGINAL), quiet=True)


def marginal(c: Context) -> list[tuple[Finding, Measurement]]:
    return [(f, m) for f in c.findings.tests for m in f.outcome.measurements if is_marginal(m)]


def _row(c: Context, section: Section) -> Row:
    t, first, counts = c.t, section.tests[0], section.counts
    if first.label.sample == STATION or section.verdict == "not_applicable":
        tally = ""
    else:
        tally = t("{} of {}", counts[section.verdict], len(section.tests))
    return [
        Cell(first.label.clause, link=section.anchor),
        Cell(c.title(first), "title", t(first.label.requirement)),
        Cell("\n".join(_results(c, section)) or "–"),
        c.verdict(section.verdict, tally),
    ]


def _results(c: Context, section: Section) -> Iterator[str]:
    t = c.t
    if section.verdict == "not_applicable":
        yield from dict.fromkeys(t(each.outcome.reason) for each in section.tests)
        return
    judged: dict[Column, list[Measurement]] = {}
    for finding in section.tests:
        # What an invalid test measured says nothing of the sample.
        if finding.outcome.verdict != "invalid" or finding.label.sample == STATION:
            for key, each in by_column(finding).items():
                judged.setdefault(key, []).extend([each] if each.judged else [])
    checks = [m for found in judged.values() for m in found if isinstance(m.value, bool)]
    for (name, _), found in judged.items():
        if found and all(map(is_number, found)):
            limits = " / ".join(dict.fromkeys(limit_text(t, each) for each in found))
            flag = f"\u00a0{MARGINAL}" if any(map(is_marginal, found)) else ""
            yield f"{t(name)}: {span_text(t, found)}{flag} ({limits})"
        elif found and isinstance(found[0].value, str):
            yield f"{t(name)}: {', '.join(dict.fromkeys(str(each.value) for each in found))}"
    yield from dict.fromkeys(f"{t(m.name)}: {value_text(t, m)}" for m in checks if not m)
    if checks and all(checks) and section.verdict != "fail":
        yield t("every observation as required")
    if accepted := [f for f in section.tests if any(d.accepted_by for d in f.outcome.deviations)]:
        yield t("With an accepted deviation: {}", c.names(each.label.sample for each in accepted))
    for verdict in ("fail", "invalid", "pending"):
        samples = [each.label.sample for each in section.tests if each.outcome.verdict == verdict]
        if samples and samples != [STATION]:
            yield f"{c.verdict(verdict).text}: {c.names(samples)}"


def deviations(c: Context) -> Iterator[Block]:
    t, rows = c.t, list[Row]()
    for section in c.sections:
        merged: dict[tuple[str, Cell], list[str]] = {}
        for finding in section.tests:
            for each in finding.outcome.deviations:
                key = (t(each.text), _standing(c, each))
                merged.setdefault(key, []).append(finding.label.sample)
        clause = Cell(section.tests[0].label.clause, link=section.anchor)
        rows += [[clause, Cell(c.names(s)), Cell(text), by] for (text, by), s in merged.items()]
    if rows:
        yield Table(c.head("Clause", "Samples", "Deviation", "Acceptance"), rows, (1.2, 1.8, 8, 4))
    else:
        yield Paragraph(
            t("No deviation from the method was found or stated, and no test was repeated.")
        )
    if earlier := list(_earlier_attempts(c)):
        yield Paragraph("", t("Earlier attempts"))
        head = c.head("Clause", "Sample", "Attempt", "Result", "Verdict")
        yield Table(head, earlier, (1.2, 1.8, 1.5, 8, 0))
    if events := [e for e in c.journal.read(Tripped, RunStopped) if e.seq <= c.issue.entries]:
        lines = [f"{show_time(e.at_s)}. {_event(c, e.body)}" for e in events[:_MOST_EVENTS]]
        if more := len(events) - len(lines):
            lines.append(t("The journal holds {} more.", more))
        yield Items(t("Safety trips and stops"), lines)


def _standing(c: Context, deviation: Deviation) -> Cell:
    if deviation.accepted_by:
        return Cell(c.t("Accepted by {}", deviation.accepted_by), under=deviation.accepted_because)
    if deviation.open:
        return Cell(c.t("Not accepted"), "missed", deviation.id)
    return Cell(c.t("None needed"), "quiet")


def _earlier_attempts(c: Context) -> Iterator[Row]:
    for section in c.sections:
        for finding in section.tests:
            for history in finding.history.earlier:
                found = history.outcome.measurements if history.outcome else ()
                values = [
                    f"{c.t(m.name)}: {value_text(c.t, m)}" for m in found if is_number(m) or not m
                ]
                yield [
                    Cell(finding.label.clause, link=section.anchor),
                    Cell(finding.label.sample),
                    Cell(str(history.attempt)),
                    Cell("; ".join(values) or "–"),
                    c.verdict(history.outcome.verdict if history.outcome else "pending"),
                ]


def _event(c: Context, body: Body) -> str:
    if isinstance(body, Tripped):
        return c.t("Trip at {}: {}", body.sample, c.t(body.why))
    assert isinstance(body, RunStopped)
    return c.t("Stopped by {}: {}", body.by or "–", body.reason or "–")
