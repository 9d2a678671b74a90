"""The instruments, the uncertainty and decision rule, and the evidence behind the report."""

from collections.abc import Iterator

from pytest_iecbat.config.station import Gauge, OutsideInstrument
from pytest_iecbat.evidence.entries import LogUsed, RunBegun
from pytest_iecbat.evidence.outcome import FileRef
from pytest_iecbat.procedure.answers import INSTRUMENT
from pytest_iecbat.procedure.history import History, RecordedStep
from pytest_iecbat.report.document.context import Context
from pytest_iecbat.report.document.model import Block, Cell, Facts, Paragraph, Row, Table
from pytest_iecbat.report.document.numbers import MARGINAL, limit_text, value_cell
from pytest_iecbat.report.document.summary import marginal

RULES = {
    "simple-acceptance": (
        "Simple acceptance (ILAC G8, w = 0)",
        "A result passes if it meets its limit, whatever its uncertainty. For a result at the "
        "limit, the risk of a false acceptance is up to 50 %.",
    ),
    "guard-band": (
        "Guard band (ILAC G8, w = U)",
        "A result passes only if it clears its limit by its expanded uncertainty. The risk of a "
        "false acceptance is below 2.5 %.",
    ),
}
Used = tuple[str, str, Gauge | None]
"""The table that declares an instrument, its name, and what is declared."""


def instruments(c: Context) -> Iterator[Block]:
    used: dict[tuple[str, str, str], tuple[Gauge | None, dict[str, None]]] = {}
    for section in c.sections:
        for finding in section.tests:
            for table, name, gauge in _used_by(finding.history):
                key = (table, name, gauge.model_dump_json() if gauge else "")
                used.setdefault(key, (gauge, {}))[1][finding.label.clause] = None
    rows: dict[tuple[Cell, ...], dict[str, None]] = {}
    for (table, name, _), (gauge, clauses) in used.items():
        rows.setdefault(_instrument(c, table, name, gauge), {}).update(clauses)
    if not rows:
        yield Paragraph(c.t("No instrument has been used."))
        return
    head = c.head("Instrument", "Serial number", "Calibrated", "Calibration due", "Used in")
    listed = [
        [*row, Cell(", ".join(clauses))]
        for row, clauses in sorted(rows.items(), key=lambda r: r[0][0].under)
    ]
    yield Table(head, listed, (5.4, 2.6, 2.2, 2.3, 3.5))
    if c.findings.simulated:
        yield Paragraph(c.t("Simulated instruments have no calibration."), quiet=True)


def _used_by(history: History) -> Iterator[Used]:
    found = {
        (t, name, id(gauge)): gauge for step in history.steps for t, name, gauge in _used_in(step)
    }
    yield from ((table, name, gauge) for (table, name, _), gauge in found.items())
    # A sample that was moved during a step has left instruments that no result names.
    named = {name for _, name, _ in found}
    done = [step for step in history.steps if step.result]
    for name in history.instruments if done else ():
        if name not in named and (gauge := done[-1].traceability.calibrated(name)):
            yield "instruments", name, gauge


def _used_in(step: RecordedStep) -> Iterator[Used]:
    if not step.result:
        return
    traceability, result, used = step.traceability, step.result, step.traceability.used
    if isinstance(used, LogUsed):
        yield "logs", used.log, traceability.source("current_a", 0.0).gauge
    placed = used.instruments if used and result.summary.count else ()
    named = [result.instrument] if result.instrument else []
    for name in (*placed, *([] if result.answered_by else named)):
        yield "instruments", name, traceability.calibrated(name)
    written = named if result.answered_by else []
    written += [
        result.answers.get(f.name, "") for f in step.asked.fields_asked if f.holds == INSTRUMENT
    ]
    yield from (("hand_instruments", *traceability.by_hand(words)) for words in written if words)


def _instrument(c: Context, table: str, name: str, gauge: Gauge | None) -> tuple[Cell, ...]:
    t, known = c.t, c.findings.instruments.get(name) if table == "instruments" else None
    model = (
        gauge.model
        if isinstance(gauge, OutsideInstrument)
        else (known.identity.model if known else "")
    )
    declared = gauge or Gauge()
    serial = declared.serial_number or (known and known.serial_number)
    if known and known.identity.serial_number and serial != known.identity.serial_number:
        serial = t("{} (it reports {})", serial, known.identity.serial_number)
    kinds = {"hand_instruments": t("read by the operator"), "logs": t("recorded elsewhere")}
    key = f"logs.instrument ({name})" if table == "logs" else f"{table}.{name}"

    measures_nothing = table == "instruments" and not declared.accuracy

    def cell(value: object) -> Cell:
        if not value and (c.findings.simulated or measures_nothing):
            return Cell("–", "quiet")
        return c.needed(t("Serial number and calibration of {}", name), key, value)

    calibrated = cell(declared.calibrated)
    return (
        Cell(model or name, under=", ".join(filter(None, (model and name, kinds.get(table))))),
        cell(serial),
        Cell(calibrated.text, calibrated.tone, declared.certificate or ""),
        cell(declared.calibration_due),
    )


def uncertainty(c: Context) -> Iterator[Block]:
    t = c.t
    name, meaning = RULES[c.findings.campaign.campaign.campaign.decision_rule]
    applies = t("It applies to every numerical result that has a limit.")
    yield Paragraph(f"{t(name)}. {t(meaning)} {applies}", t("Decision rule."))
    yield Paragraph(
        t(
            "A figure after ± is the expanded uncertainty U, with k = 2 (about 95 %). "
            "It combines the declared error limits of the instruments at the working point, taken "
            "as independent and rectangular. For a capacity these are current, time, end voltage "
            "and the interval between readings. The spread between samples and the effect of "
            "temperature on the sample are not included. Counts and observations have no "
            "uncertainty, and none is given where an instrument declares no accuracy."
        ),
        t("Uncertainty."),
    )
    rows: list[Row] = [
        [
            Cell(finding.label.clause),
            Cell(finding.label.sample),
            Cell(t(each.name)),
            value_cell(t, each, unit=True),
            Cell(limit_text(t, each)),
            c.verdict(finding.outcome.verdict),
        ]
        for finding, each in marginal(c)
    ]
    if not rows:
        yield Paragraph(t("No result is within its expanded uncertainty of a limit."))
        return
    yield Paragraph("", t("{} Within its expanded uncertainty of a limit.", MARGINAL))
    head = c.head("Clause", "Sample", "Quantity", "Result", "Limit", "Verdict")
    yield Table(head, rows, (1.2, 1.6, 3.5, 4, 2.5, 0))


def evidence(c: Context) -> Iterator[Block]:
    t, issue = c.t, c.issue
    bodies = [e.body for e in c.journal.read(RunBegun, FileRef) if e.seq <= issue.entries]
    versions = dict.fromkeys(body.version for body in bodies if isinstance(body, RunBegun))
    facts = {
        "Campaign": c.findings.campaign.campaign.campaign.id,
        "Station": c.findings.station or "–",
        "Tests run with": ", ".join(f"pytest-iecbat {version}" for version in versions),
        "Report written with": f"pytest-iecbat {issue.software}",
        "Journal entries": str(issue.entries),
    }
    digest = (t("Hash of the last entry"), Cell(issue.head, "code"))
    yield Facts([*((t(name), Cell(text)) for name, text in facts.items()), digest])
    yield Paragraph(
        t(
            "Every result is derived from the journal, and the command iecbat verify derives it "
            "again. The HTML form of this report has the plots of every sample, and the Allure "
            "results have every step and the raw readings. Dates and times are in UTC."
        ),
        quiet=True,
    )
    files = {body.sha256: body.name for body in bodies if isinstance(body, FileRef)}
    files |= {used.sha256: used.log for each in c.findings.tests for used in each.history.logs}
    if files:
        rows = [[Cell(name), Cell(sha256, "code")] for sha256, name in files.items()]
        yield Table(c.head("Attachment or log", "SHA-256"), rows, (5, 10))
