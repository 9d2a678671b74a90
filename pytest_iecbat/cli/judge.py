"""`iecbat judge` judges a clause from a cycler's log."""

from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.cli import _files, _hints
from pytest_iecbat.config.files import validate
from pytest_iecbat.config.logs import RecordedLog
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.procedure import campaign_record
from pytest_iecbat.procedure.history import History
from pytest_iecbat.report.allure import FOLDER_NAME, AllureFolder
from pytest_iecbat.report.findings import SIMULATED, Finding, Findings
from pytest_iecbat.report.results import write_results
from pytest_iecbat.standards.assess import assess
from pytest_iecbat.standards.log_import import AssignedLog, cases_of, take_in
from pytest_iecbat.standards.plan import Plan


def command(
    file: _hints.LogFile,
    clause: Annotated[list[str], typer.Option(help="Such as iec62620:6.3.1. Repeatable.")],
    sample: Annotated[str, typer.Option(help="The sample that the log is of.")],
    evidence: Annotated[Path, typer.Option(help="The evidence folder, new or begun.")],
    campaign: _files.Campaign = None,
    variant: Annotated[
        str | None, typer.Option(help="One of the clause's tests, such as '0.2 It'.")
    ] = None,
    ambient_column: _hints.AmbientColumn = None,
    ambient_file: Annotated[str | None, typer.Option(help="The chamber's own log.")] = None,
    ambient_c: Annotated[
        list[str] | None,
        typer.Option(metavar="[STEP=]°C", help="A stated temperature, from this step of the log."),
    ] = None,
    ambient_stated_by: Annotated[str | None, typer.Option(help="Who states it.")] = None,
    column: _hints.Columns = None,
    unit: _hints.Units = None,
    sign: _hints.Sign = None,
    decimal: _hints.Decimal = None,
    date_order: _hints.DateOrder = None,
    started: _hints.Started = None,
) -> None:
    """Run a clause's test against a cycler's log. Exits 0 only on pass or not applicable."""
    given = _hints.hints(
        column,
        unit,
        ambient_column,
        sign=sign,
        decimal=decimal,
        date_order=date_order,
        started=started,
        ambient_file=ambient_file,
        ambient_c=_stated(ambient_c) if ambient_c else None,
        ambient_stated_by=ambient_stated_by,
        variant=variant,
    )
    log = validate(
        RecordedLog, {"file": str(file), "sample": sample, "clauses": clause, **given}, ""
    )
    plan = _files.plan(campaign)
    cases = cases_of(plan, log, plan.file.source, any_sample=True)
    findings = _judge(plan, AssignedLog(log, Path(), cases), evidence)
    judged = [each for each in findings.tests if each.label.id in {case.id for case in cases}]
    for finding in judged:
        _show(finding)
    print(f"{SIMULATED}\n" * findings.simulated + f"Evidence: {evidence}")
    raise typer.Exit(any(f.outcome.verdict not in ("pass", "not_applicable") for f in judged))


def _stated(given: list[str]) -> dict[str, float]:
    by_step = _hints.pairs("--ambient-c", [text if "=" in text else f"1={text}" for text in given])
    try:
        return {step: float(value) for step, value in by_step.items()}
    except ValueError:
        raise IecbatError("--ambient-c: give a number, such as 25, or 4=-20 from step 4.") from None


def _judge(plan: Plan, assigned: AssignedLog, folder: Path) -> Findings:
    with Writer(folder) as writer, Journal(folder) as journal:
        campaign_record.check_same_campaign(journal, plan.file)
        begun = [
            x for x in campaign_record.planned_labels(journal) if History.load(journal, x.id).counts
        ]
        every = [*(case.label for case in plan.cases), *begun, *(c.label for c in assigned.cases)]
        labels = list({label.id: label for label in every}.values())
        take_in(plan, assigned, labels, writer)
        findings = assess(journal, plan, labels)
        write_results(folder, findings)
        allure = AllureFolder(folder / FOLDER_NAME, journal)
        allure.write_campaign(findings)
        for finding in findings.tests:
            if finding.history.last_seq or allure.has(findings, finding):
                allure.write_test(findings, finding)
        return findings


def _show(finding: Finding) -> None:
    outcome = finding.outcome
    print(f"{finding.label}: {outcome.verdict.replace('_', ' ').upper()}")
    reason = [outcome.reason] if outcome.reason and outcome.verdict != "fail" else []
    deviations = (each for each in outcome.deviations if not each.open)
    for line in (*reason, *map(repr, outcome.measurements), *deviations, *outcome.notes):
        print(f"  {line}")
