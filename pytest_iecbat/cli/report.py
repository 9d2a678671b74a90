"""`iecbat report` writes the test report."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.audit import seal
from pytest_iecbat.errors import EvidenceError, IecbatError
from pytest_iecbat.evidence.chain import require_whole
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.report.document.issue import Issue, load_details
from pytest_iecbat.report.document.publish import HTML_NAME, PDF_NAME, publish
from pytest_iecbat.report.findings import SIMULATED
from pytest_iecbat.report.viewer import render_allure
from pytest_iecbat.standards.assess import assess_for_report


def command(
    evidence: Annotated[Path, typer.Argument(help="The evidence folder.")],
    details: Annotated[
        Path | None,
        typer.Option(help="A campaign file whose report table has been filled in since the run."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="Where to write it.", show_default="the evidence folder")
    ] = None,
    language: Annotated[
        str | None, typer.Option(help="en or ru.", show_default="that of the standard")
    ] = None,
    issued: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="The date of issue.", show_default="today"),
    ] = None,
    allure: Annotated[bool, typer.Option(help="Also render the Allure report.")] = True,
) -> None:
    """Write the test report as HTML and PDF."""
    folder = output or evidence
    with Journal(evidence) as journal, journal.one_state():
        if folder.resolve().is_relative_to(evidence.resolve()):
            _keep_the_seal(journal)
        require_whole(journal)
        findings = assess_for_report(journal)
        given = load_details(details, findings) if details else None
        issue = Issue.of(
            journal, findings, issued.date() if issued else date.today(), language, given
        )
        published = publish(journal, findings, issue, folder)
    for standard in findings.standards.values():
        print(f"{standard.title}: {standard.conclusion.verdict}. {standard.conclusion.statement}")
    for finding in findings.tests:
        if finding.superseded:
            print(f"{finding.label.id}: {finding.outcome.notes[-1]}")
    if findings.simulated:
        print(SIMULATED)
    if missing := published.document.missing:
        print("The report is a DRAFT. It lacks:", *missing, sep="\n  ")
        print(
            "Give the report keys in the campaign file and pass it with --details. "
            "Other keys reach the evidence with the next pytest run."
        )
    if not published.own_fonts:
        print("Some characters needed this PC's fonts. Look at them in the PDF.")
    print(f"Test report:   {folder / HTML_NAME}\n               {folder / PDF_NAME}")
    if allure:
        try:
            print(f'Allure report: allure open "{render_allure(evidence, folder)}"')
        except IecbatError as error:
            print(f"Allure report: {error}")


def _keep_the_seal(journal: Journal) -> None:
    try:
        sealed = seal.Seal.read(journal.folder)
    except ValueError:
        return
    if sealed and sealed.statement.get("entries") == journal.head()[0]:
        raise EvidenceError(
            f"{journal.folder}: is sealed, and a new report would break the seal. Write it "
            f"elsewhere with --output, or remove {seal.FILE_NAME}, report, and seal again."
        )
