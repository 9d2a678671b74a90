"""A clause's values as tables: what is judged first, then the other readings."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.report.document.context import Context, Section
from pytest_iecbat.report.document.model import Block, Cell, Paragraph, Row, Table
from pytest_iecbat.report.document.numbers import limit_text, value_cell, value_text
from pytest_iecbat.report.findings import STATION, Finding

_MOST_COLUMNS = 4
_NONE = Cell("–", "quiet")
Column = tuple[str, int]
"""A measurement's name, and how many of that name came before it in the test."""
Own = dict[Column, Measurement]


def by_column(finding: Finding) -> Own:
    seen, found = Counter[str](), {}
    for each in finding.outcome.measurements:
        found[each.name, seen[each.name]] = each
        seen[each.name] += 1
    return found


def value_tables(c: Context, section: Section) -> Iterator[Block]:
    values = [
        {
            key: m
            for key, m in by_column(finding).items()
            if not isinstance(m.expected, bool) and (m.judged or m.value != finding.label.state)
        }
        for finding in section.tests
    ]
    every = {key: m for own in values for key, m in own.items()}
    every |= {key: m for own in values for key, m in own.items() if m.judged}
    first, measured = section.tests[0], [own for own in values if own]
    if first.label.sample == STATION:
        yield _by_quantity(c, first, values[0])
        return
    if len(values) == 1 and len(every) > _MOST_COLUMNS:
        yield _by_sample(c, section.tests, values, [], verdicts=True)
        yield _by_quantity(c, first, values[0])
        return
    columns = [key for key, m in every.items() if m.judged]
    in_all = [key for key in every if key not in columns and all(key in own for own in measured)]
    common = [
        key
        for key in in_all
        if len(measured) > 1 and len({value_text(c.t, own[key]) for own in measured}) == 1
    ]
    if len(wider := columns + [key for key in in_all if key not in common]) <= _MOST_COLUMNS:
        columns = wider
    columns = columns[:_MOST_COLUMNS]
    yield _by_sample(c, section.tests, values, columns, verdicts=True)
    rest = [key for key in every if key not in (*columns, *common)]
    size = math.ceil(len(rest) / math.ceil(len(rest) / (_MOST_COLUMNS + 1))) if rest else 1
    for start in range(0, len(rest), size):
        yield _by_sample(c, section.tests, values, rest[start : start + size], verdicts=False)
    if common:
        listed = "; ".join(f"{c.t(key[0])}: {value_text(c.t, every[key])}" for key in common)
        yield Paragraph(f"{listed}.", c.t("The same for every sample measured:"))


def _by_quantity(c: Context, finding: Finding, own: Own) -> Table:
    t, bench = c.t, finding.label.sample == STATION
    missed = "invalid" if bench else "fail"
    judged = bench or finding.outcome.verdict in ("pass", "fail")
    rows: list[Row] = [
        [
            Cell(_capital(t(m.name))),
            value_cell(t, m, unit=True),
            Cell(limit_text(t, m)),
            c.verdict("pass" if m else missed) if m.judged and judged else Cell(),
        ]
        for m in own.values()
    ]
    rows += [[Cell(t(finding.outcome.reason))]] if bench and finding.outcome.reason else []
    return Table(c.head("Quantity", "Result", "Limit", "Verdict"), rows, (5, 4, 2.5, 0))


def _by_sample(
    c: Context,
    tests: Sequence[Finding],
    values: Sequence[Own],
    columns: Sequence[Column],
    *,
    verdicts: bool,
) -> Table:
    t, found = c.t, {key: [own[key] for own in values if key in own] for key in columns}
    limits = {key: {limit_text(t, m) for m in found[key] if m.judged} for key in columns}
    checked = verdicts and any(map(_checks, tests))
    share = verdicts and [(m[0].unit, m[0].judged) for m in found.values()] == [("Ah", True)]
    head = [Cell(t("Sample"))]
    for key, (first, *_) in found.items():
        unit = f", {t.unit(first.unit)}" if first.unit not in ("", first.name) else ""
        common = next(iter(limits[key])) if len(limits[key]) == 1 else ""
        head.append(Cell(_capital(t(first.name)) + unit, under=common))
    wanted = {"Of rated": share, "Observations": checked, "Verdict": verdicts}
    head += c.head(*(title for title, shown in wanted.items() if shown))

    states: dict[str, dict[tuple[tuple[Cell, ...], str, str], list[str]]] = {}
    for finding, own in zip(tests, values, strict=True):
        cells = [value_cell(t, own[key]) if key in own else _NONE for key in columns]
        for index, key in enumerate(columns):
            if key in own and len(limits[key]) > 1:
                cells[index] = replace(cells[index], under=limit_text(t, own[key]))
        # Measured values keep a row each, even where two samples happen to agree.
        alone = finding.label.sample if own.keys() & set(columns) else ""
        cells += [_of_rated(c, own.get(columns[0]))] if share else []
        cells += [_observations(c, finding)] if checked else []
        cells += [c.verdict(finding.outcome.verdict)] if verdicts else []
        if verdicts or alone:
            merged = states.setdefault(finding.label.state or "" if verdicts else "", {})
            row = (tuple(cells), _remark(c, finding) if verdicts else "", alone)
            merged.setdefault(row, []).append(finding.label.sample)
    rows: list[Row] = []
    for state, merged in states.items():
        rows += [[Cell(_capital(t(state)), "title")]] if state else []
        for (others, remark, _), samples in merged.items():
            rows.append([Cell(c.names(samples)), *others])
            rows += [[Cell(remark)]] if remark else []
    widths = [1.7 if columns else 4.5, *[3.0] * (len(head) - 2), 0 if verdicts else 3]
    return Table(head, rows, widths)


def _of_rated(c: Context, capacity: Measurement | None) -> Cell:
    if capacity is None:
        return _NONE
    # Rounded down, so that a capacity short of its limit never shows as reaching it.
    tenths = math.floor(1000 * float(capacity.value) / c.product.rated_capacity_ah)
    return Cell(f"{c.t.number(f'{tenths / 10:.1f}')}\u00a0%")


def _checks(finding: Finding) -> list[Measurement]:
    return [each for each in finding.outcome.measurements if isinstance(each.expected, bool)]


def _observations(c: Context, finding: Finding) -> Cell:
    checks = _checks(finding)
    if missed := [f"{c.t(each.name)}: {value_text(c.t, each)}" for each in checks if not each]:
        return Cell("; ".join(missed), "missed")
    return Cell(c.t("{} of {} met", len(checks), len(checks))) if checks else _NONE


def _remark(c: Context, finding: Finding) -> str:
    t, outcome, parts = c.t, finding.outcome, []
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


def _capital(text: str) -> str:
    return text if text[1:2] == "." else text[:1].upper() + text[1:]
