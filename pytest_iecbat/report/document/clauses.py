"""The results, clause by clause: procedure, conditions, values, answers and plots."""

from collections import Counter
from collections.abc import Iterator

from pytest_iecbat.evidence.outcome import Measurement
from pytest_iecbat.procedure.history import RecordedStep
from pytest_iecbat.report.document.context import Context, Section
from pytest_iecbat.report.document.figures import pictures
from pytest_iecbat.report.document.model import Block, Cell, Heading, Items, Paragraph, Table
from pytest_iecbat.report.document.numbers import value_text
from pytest_iecbat.report.document.values import value_tables
from pytest_iecbat.report.findings import STATION, Finding

_MOST_STEPS = 14


def clause_results(c: Context, section: Section) -> Iterator[Block]:
    t, first = c.t, section.tests[0]
    number = (
        "" if first.label.sample == STATION and first.label.clause.isalpha() else first.label.clause
    )
    yield Heading(f"{number} {c.title(first)}".lstrip(), 2, section.anchor)
    if first.label.requirement:
        yield Paragraph(t(first.label.requirement), t("Requirement."))
    for note in first.label.notes:
        yield Paragraph(t(note), t("Reading of the standard."))
    if steps := list(_procedure(c, typical := _typical(section))):
        yield Items(t("Procedure, as run on sample {}", typical.label.sample), steps, numbered=True)
    if conditions := " ".join(_conditions(c, section)):
        yield Paragraph(conditions, t("Conditions."))
    if seen := _observed(c, section):
        yield Paragraph(seen, t("Required of each sample:"))
    yield from value_tables(c, section)
    if notes := list(_notes(c, section)):
        yield Items(t("Notes"), notes)
    yield from _answers(c, section)
    yield from pictures(c, section)


def _typical(section: Section) -> Finding:
    """The sample that passed with the fewest repeats, or else got furthest."""
    passed = [each for each in section.tests if each.outcome.verdict == "pass"]
    shortest = min(passed, key=lambda each: len(each.history.steps), default=None)
    return shortest or max(section.tests, key=lambda each: len(each.history.steps))


def _procedure(c: Context, chosen: Finding) -> Iterator[str]:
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
    if dates := c.tested(section.tests).text:
        yield t("Tested: {}.", dates)
    bands: dict[tuple[float, ...], list[float]] = {}
    for step in steps:
        if step.result and (seen := step.result.summary.ambient_c) and (held := step.asked.band):
            bands.setdefault((held.low_c, held.high_c), []).extend((seen.low, seen.high))
    for band, found in bands.items():
        low, high = (f"{t.number(f'{each:.1f}')}\u00a0°C" for each in (min(found), max(found)))
        required = (t.amount(edge, "°C") for edge in band)
        yield t("Ambient {} to {}, where {} to {} is required.", low, high, *required)
    positions = (used for each in section.tests for used in each.history.positions)
    moving = dict.fromkeys(used.chamber for used in positions if not used.still_air)
    standard = c.findings.standards.get(section.standard)
    # The transport standards, which classify a product, do not ask for still air.
    if moving and not (standard and "classification" in standard.conclusion.figures):
        yield t("Not declared as still air: {}.", ", ".join(moving))
    if logs := dict.fromkeys(used.log for each in section.tests for used in each.history.logs):
        yield t("Recorded elsewhere, not by this station, and judged from: {}.", ", ".join(logs))


def _observed(c: Context, section: Section) -> str:
    checks = {
        each.name: each
        for finding in section.tests
        for each in finding.outcome.measurements
        if isinstance(each.expected, bool)
    }
    named = [c.t(name) if each.expected else _denied(c, name) for name, each in checks.items()]
    return "; ".join(named) + "." if named else ""


def _denied(c: Context, name: str) -> str:
    return c.t("no {}", c.t(name)) if name.count(" ") < 2 else f"{c.t(name)}: {c.t('no')}"


def _notes(c: Context, section: Section) -> Iterator[str]:
    notes: dict[str, list[str]] = {}
    for finding in section.tests:
        for note in finding.outcome.notes:
            notes.setdefault(note, []).append(finding.label.sample)
    for note, samples in notes.items():
        everyone = len(samples) == len(section.tests)
        yield c.t(note) if everyone else f"{c.names(samples)}: {c.t(note)}"


def _answers(c: Context, section: Section) -> Iterator[Block]:
    times: dict[str, list[float]] = {}
    entries: dict[tuple[str, str], list[str]] = {}
    for finding in section.tests:
        for step in finding.history.steps:
            if step.result and (by := step.result.answered_by):
                by = c.t(by) if c.findings.simulated else by
                times.setdefault(by, []).append(step.result.end_s)
                if text := "; ".join(_entered(c, finding, step)):
                    entries.setdefault((text, by), []).append(finding.label.sample)
    if entries:
        rows = [[Cell(c.names(samples)), *map(Cell, row)] for row, samples in entries.items()]
        yield Table(c.head("Samples", "Entered by the operator", "By"), rows, (3.5, 7, 4))
    if times:
        who = "; ".join(f"{by}, {c.period(min(at_s), max(at_s))}" for by, at_s in times.items())
        yield Paragraph(c.t("Operator's answers by: {}.", who), quiet=True)


def _entered(c: Context, finding: Finding, step: RecordedStep) -> Iterator[str]:
    """What an answer holds besides the values that the test recorded."""
    assert step.result
    t, result = c.t, step.result
    recorded = [(type(each.value), each.value, each.unit) for each in finding.outcome.measurements]
    for field in step.asked.fields_asked:
        value = result.answers.get(field.name)
        if isinstance(value, bool) and any(kind is bool for kind, *_ in recorded):
            continue
        if (
            isinstance(value, bool | int | float | str)
            and (type(value), value, field.unit) not in recorded
        ):
            shown = value_text(t, Measurement("", value, field.unit))
            exact = t.amount(value, field.unit, 10) if isinstance(value, float) else shown
            yield f"{t(field.label)}: {exact}"
    if result.instrument:
        yield f"{t(step.title)}: {result.instrument}"
    for file in result.files:
        yield t("Attached: {}", file.name)
