"""Options and helpers of the commands that add a person's statement to the evidence."""

from pathlib import Path
from typing import Annotated

import typer

from pytest_iecbat.config.files import suggest
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.report.findings import Finding
from pytest_iecbat.standards.assess import assess

Evidence = Annotated[Path, typer.Argument(help="The evidence folder.")]
Test = Annotated[str, typer.Argument(help="Its id in results.json, such as iec61960/7.3/B1.")]
By = Annotated[str, typer.Option(help="Your name.")]
Reason = Annotated[str, typer.Option(help="Why. The report shows it.")]


def find(journal: Journal, test: str) -> Finding:
    findings = {finding.label.id: finding for finding in assess(journal).tests}
    if test not in findings:
        raise IecbatError(f"{journal.folder}: has no test '{test}'. {suggest(test, findings)}")
    return findings[test]
