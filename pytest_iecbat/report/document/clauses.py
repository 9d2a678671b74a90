"""The results, clause by clause: procedure, conditions, and each sample's values."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pytest_iecbat.bench.history import RecordedStep
from pytest_iecbat.bench.metrology.calibration import day_of
from pytest_iecbat.bench.outcome import Measurement
from pytest_iecbat.report.document.context import Context, Section
from pytest_iecbat.report.document.figures import pictures
from pytest_iecbat.report.document.model import Block, Cell, Heading, Items, Paragraph, Row, Table
from pytest_iecbat.report.document.numbers import is_number, limit_text, value_cell, value_text
from pytest_iecbat.report.findings import STATION, Finding

_MOST_COLUMNS = 6
_MOST_STEPS = 14
Column = tuple[str, int]
"""A measurement's name, and how many of that name came before it in the test."""


def clause_results(c: Context, section: Section) -> Iterator[Block]:
    t, first = c.t, section.tests[0]
    yield Heading(f"{first.label.clause} {c.title(first)}", 2, section.anchor)
    if first.label.requirement:
        yield Paragraph(t(first.label.requirement), t("Requirement."))
    for note in first.label.notes:
        yield Paragraph(t(note), t("Reading of the standard."))
    if steps := list(_procedure(c, section)):
        yield Items(t("Procedure"), steps, numbered=True)
    if conditions := " ".join(_conditions(c, section)):
        yield Paragraph(conditions, t("Conditions."))
    if seen := _observed(c, section):
        yield Paragraph(seen, t("Required of each sample:"))
    yield _bench_table(c, first) if first.label.sample == STATION else _sample_table(c, section)
    if notes := list(_notes(c, section)):
        yield Items(t("Notes"), notes)
    answers = _answers(c, section)
    if len(answers) == 1 and answers[0][1].text == t("The results above"):
        yield Paragraph(t("Entered by {}, {}.", answers[0][2].text, answers[0][3].text), quiet=True)
    elif answers:
        head = c.head("Samples", "Entered by the operator", "By", "Date")
        yield Table(head, answers, (3, 6.5, 3.5, 2))
    yield from pictures(c, section)


def by_column(finding: Finding) -> dict[Column, Measurement]:
    seen, found = Counter[str](), {}
    for each in finding.outcome.measurements:
        found[each.name, seen[each.name]] = each
        seen[each.name] += 1
    return found


def _procedure(c: Context, section: Section) -> Iterator[str]:
    """The steps of the sample that has got furthest with the fewest repeats."""
    ended = [each for each in section.tests if each.outcome.verdict in ("pass", "fail")]
    chosen = min(ended, key=lambda each: len(each.history.steps), default=None)
    chosen = chosen or max(section.tests, key=lambda each: len(each.history.steps))
    steps = [s for s in chosen.history.steps if not s.result or s.result.ended == "done"]
    titles, cycles = [], max((step.cycle for step in steps), default=0)
    for step in steps:
        title = c.t(step.title)
        if step.cycle == 1 and cycles > 1:
            titles.append(c.t("In each of {} cycles: {}", cycles, title))
        elif step.cycle < 2:
            titles.append(title)
    if len(titles) > _MOST_STEPS:
        counted = Counter(titles)
        titles = [text if n == 1 else c.t("{} ({} times)", text, n) for text, n in counted.items()]
    yield from titles[: 2 * _MOST_STEPS]
    if len(titles) > 2 * _MOST_STEPS:
        yield c.t(
            "{} more kinds of step, which the Allure report lists.", len(titles) - 2 * _MOST_STEPS
        )


def _conditions(c: Context, section: Section) -> Iterator[str]:
    t = c.t
    steps = [step for each in section.tests for step in each.history.steps]
    results = [step.result for step in steps if step.result]
    if results:
        start_s, end_s = min(r.start_s for r in results), max(r.end_s for r in results)
        yield t("Tested: {}.", c.period(start_s, end_s))
    bands: dict[tuple[float, ...], list[float]] = {}
    for step in steps:
        if step.result and (seen := step.result.summary.ambient_c) and "band" in step.request:
            bands.setdefault(tuple(step.request["band"].values()), []).extend((seen.low, seen.high))
    for band, found in bands.items():
        low, high = (f"{t.number(f'{each:.1f}')}\u00a0°C" for each in (min(found), max(found)))
        required = (t.amount(edge, "°C") for edge in band)
        yield t("Ambient {} to {}, where {} to {} is required.", low, high, *required)
    sites = [site for each in section.tests for site in each.history.sites]
    if moving := dict.fromkeys(s["chamber"] for s in sites if s.get("still_air") is False):
        yield t("Not declared as still air: {}.", ", ".join(moving))
    if logs := dict.fromkeys(site["log"] for site in sites if "log" in site):
        yield t("Recorded elsewhere, not by this station, and judged from: {}.", ", ".join(logs))


def _observed(c: Context, section: Section) -> str:
    checks = {
        each.name: each
        for finding in section.tests
        for each in finding.outcome.measurements
        if isinstance(each.expected, bool)
    }
    named = [c.t(n) if m.expected else f"{c.t(n)}: {limit_text(c.t, m)}" for n, m in checks.items()]
    return "; ".join(named) + "." if named else ""


def _bench_table(c: Context, finding: Finding) -> Table:
    t, outcome = c.t, finding.outcome
    rows: list[Row] = [
        [
            Cell(_capital(t(m.name))),
            value_cell(t, m, unit=True),
            Cell(limit_text(t, m)),
            c.verdict("pass" if m else "invalid"),
        ]
        for m in outcome.measurements
    ]
    rows += [[Cell(t(outcome.reason))]] if outcome.reason else []
    return Table(c.head("Quantity", "Result", "Tolerance", "Verdict"), rows, (4, 3, 3, 2))


def _sample_table(c: Context, section: Section) -> Table:
    t, values = c.t, [by_column(each) for each in section.tests]
    every = {key: m for own in values for key, m in own.items() if not isinstance(m.expected, bool)}
    columns = list(every)
    if len(columns) > _MOST_COLUMNS:
        columns = [key for key in every if every[key].judged][:_MOST_COLUMNS]
    checked = bool(_observed(c, section))
    limits = {key: {limit_text(t, own[key]) for own in values if key in own} for key in columns}
    head = [Cell(t("Sample"))]
    for key in columns:
        unit = t.unit(every[key].unit) if every[key].unit != key[0] else ""
        common = next(iter(limits[key])) if len(limits[key]) == 1 else ""
        head.append(Cell(_capital(t(key[0])) + (f", {unit}" if unit else ""), under=common))
    share = [(every[key].unit, every[key].judged) for key in columns] == [("Ah", True)]
    head += c.head(*(["Of rated"] if share else []), *(["Observations"] if checked else []), "Verdict")

    merged: dict[tuple[str, tuple[Cell, ...], str], list[str]] = {}
    for finding, own in zip(section.tests, values, strict=True):
        cells = []
        for key in columns:
            cell = value_cell(t, own[key]) if key in own else Cell("–", "quiet")
            differs = key in own and len(limits[key]) > 1
            cells.append(replace(cell, under=limit_text(t, own[key])) if differs else cell)
        cells += [_of_rated(c, own.get(columns[0]))] if share else []
        cells += [_checks(c, finding)] if checked else []
        cells.append(c.verdict(finding.outcome.verdict))
        others = [m for key, m in own.items() if key in every and key not in columns]
        row = (finding.label.state or "", tuple(cells), _remark(c, finding, others))
        # Measured values keep a row each, even where two samples happen to agree.
        alone = finding.label.sample if any(map(is_number, own.values())) else ""
        merged.setdefault((*row, alone), []).append(finding.label.sample)  # type: ignore[arg-type]
    rows: list[Row] = []
    for (state, found, remark, *_), samples in merged.items():
        rows.append([Cell(c.names(samples), under=t(state)), *found])
        rows += [[Cell(remark)]] if remark else []
    wide = any(state for state, *_ in merged) or not columns
    return Table(head, rows, [4.5 if wide else 2, *[3] * (len(head) - 2), 2.8])


def _of_rated(c: Context, capacity: Measurement | None) -> Cell:
    if capacity is None:
        return Cell("–", "quiet")
    # Rounded down, so that a capacity short of its limit never shows as reaching it.
    tenths = math.floor(1000 * float(capacity.value) / c.product.rated_capacity_ah)
    return Cell(f"{c.t.number(f'{tenths / 10:.1f}')}\u00a0%")


def _checks(c: Context, finding: Finding) -> Cell:
    checks = [each for each in finding.outcome.measurements if isinstance(each.expected, bool)]
    if missed := [f"{c.t(each.name)}: {value_text(c.t, each)}" for each in checks if not each]:
        return Cell("; ".join(missed), "missed")
    return Cell(c.t("{} of {} met", len(checks), len(checks))) if checks else Cell("–", "quiet")


def _remark(c: Context, finding: Finding, others: Sequence[Measurement]) -> str:
    t, outcome = c.t, finding.outcome
    listed = "; ".join(
        f"{t(each.name)}: {value_cell(t, each, unit=True).text}"
        + (f" ({limit_text(t, each)})" if each.judged else "")
        for each in others
    )
    parts = [f"{listed}."] if listed else []
    if any(not each and replace(each, guard=0.0) for each in outcome.measurements):
        parts.append(t("The value is inside the limit, but not by its guard band."))
    if outcome.verdict != "fail" or all(outcome.measurements):
        parts.append(t(outcome.reason))
    if outcome.verdict == "pending" and outcome.cycles_ah:
        last = t.amount(outcome.cycles_ah[-1], "Ah", 4)
        parts.append(t("{} cycles are done, and the last gave {}.", len(outcome.cycles_ah), last))
    if count := len(outcome.deviations):
        parts.append(t("Deviations stated below: {}.", count))
    return " ".join(part for part in parts if part)


def _notes(c: Context, section: Section) -> Iterator[str]:
    notes: dict[str, list[str]] = {}
    for finding in section.tests:
        for note in finding.outcome.notes:
            notes.setdefault(note, []).append(finding.label.sample)
    for note, samples in notes.items():
        everyone = len(samples) == len(section.tests)
        yield c.t(note) if everyone else f"{c.names(samples)}: {c.t(note)}"


def _answers(c: Context, section: Section) -> list[Row]:
    merged: dict[tuple[str, str, str], list[str]] = {}
    for finding in section.tests:
        for step in finding.history.steps:
            if step.result and (by := step.result.values.get("by")):
                text = "; ".join(_entered(c, finding, step)) or c.t("The results above")
                day = c.day(day_of(step.result.end_s))
                merged.setdefault((text, c.t(by) if c.findings.simulated else by, day), []).append(finding.label.sample)
    return [[Cell(c.names(samples)), *map(Cell, row)] for row, samples in merged.items()]


def _entered(c: Context, finding: Finding, step: RecordedStep) -> Iterator[str]:
    """What an answer holds besides the values that the test recorded."""
    assert step.result
    t, values = c.t, step.result.values
    recorded = [(type(each.value), each.value) for each in finding.outcome.measurements]
    answers: dict[str, Any] = values.get("values", {})
    for field in step.request.get("fields", ()):
        value = answers.get(field["name"])
        if isinstance(value, bool) and any(kind is bool for kind, _ in recorded):
            continue
        if isinstance(value, bool | int | float | str) and (type(value), value) not in recorded:
            shown = value_text(t, Measurement("", value, field.get("unit", "")))
            exact = (
                t.amount(value, field.get("unit", ""), 10) if isinstance(value, float) else shown
            )
            yield f"{t(field['label'])}: {exact}"
    if "instrument" in values:
        yield f"{t(step.title)}: {values['instrument']}"
    if step.kind == "ask" and not answers:
        yield t("Confirmed")
    for file in values.get("files", ()):
        yield t("Attached: {}", file["name"])


def _capital(text: str) -> str:
    return text if text[1:2] == "." else text[:1].upper() + text[1:]
