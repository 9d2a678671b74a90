"""`iecbat repeat` asks for a new attempt at a test."""

from pytest_iecbat.cli._statements import By, Evidence, Reason, Test, find
from pytest_iecbat.evidence.journal import Journal
from pytest_iecbat.operators import statements


def command(evidence: Evidence, test: Test, by: By, reason: Reason) -> None:
    """Have the next run do a test again. The earlier attempt stays in the evidence and the report."""
    with Journal(evidence) as journal:
        history = find(journal, test).history
        statements.repeat(journal, history, by, reason)
    print(f"The next pytest run makes attempt {history.attempt + 1} at {test}.")
