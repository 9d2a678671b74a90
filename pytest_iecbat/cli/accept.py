"""`iecbat accept` accepts a deviation, with a name and a reason."""

from typing import Annotated

import typer

from pytest_iecbat.cli._statements import By, Evidence, Reason, Test, find
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators import statements


def command(
    evidence: Evidence,
    test: Test,
    deviation: Annotated[str, typer.Argument(help="Its id, such as gap-7.")],
    by: By,
    reason: Reason,
) -> None:
    """Accept a gap in the record or an overrun window, which would make a test invalid."""
    with Journal(evidence) as journal:
        finding = find(journal, test)
        unaccepted = {each.id: each for each in finding.outcome.deviations if each.open}
        if deviation not in unaccepted:
            raise IecbatError(
                f"{test}: '{deviation}' is no deviation that waits to be accepted. "
                f"Those that do: {', '.join(unaccepted) or 'none'}."
            )
        statements.accept(journal, finding.history, deviation, by, reason)
    print(f"Accepted: {unaccepted[deviation]}\nThe next pytest run brings the results up to date.")
