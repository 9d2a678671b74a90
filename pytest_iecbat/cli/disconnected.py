"""`iecbat disconnected` records that a person has disconnected an output."""

from typing import Annotated

import typer

from pytest_iecbat.cli._statements import By, Evidence
from pytest_iecbat.errors import IecbatError
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators import statements
from pytest_iecbat.procedure.unconfirmed_outputs import unconfirmed_outputs


def command(
    evidence: Evidence,
    instrument: Annotated[str, typer.Argument(help="Its name in the station file.")],
    by: By,
    reason: Annotated[str, typer.Option(help="What you did, and what you found.")],
    output: Annotated[
        list[int] | None, typer.Option(help="Only this output. Left out: all that are in doubt.")
    ] = None,
) -> None:
    """Say that you have disconnected, by hand, outputs that cannot be confirmed off."""
    with Journal(evidence) as journal:
        in_doubt = [
            e.output for e in unconfirmed_outputs(journal, alive=inbox.is_attended(evidence))
        ]
        named = [
            o for o in in_doubt if o.instrument == instrument and o.number in (output or [o.number])
        ]
        if not named or len(named) < len(set(output or ())):
            raise IecbatError(
                f"{evidence}: that is not an output which waits to be confirmed off. "
                f"Those that do: {', '.join(map(str, in_doubt)) or 'none'}."
            )
        statements.disconnected(journal, named, by, reason)
    print(f"Recorded as disconnected: {', '.join(map(str, named))}.")
