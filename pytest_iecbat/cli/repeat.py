"""`iecbat repeat`"""

from pytest_iecbat.bench import corrections
from pytest_iecbat.cli._corrections import By, Evidence, Reason, Test, find
from pytest_iecbat.evidence.journal import Journal


def command(evidence: Evidence, test: Test, by: By, reason: Reason) -> None:
    """Have the next run do a test again. The earlier attempt stays in the evidence and the report."""
    with Journal(evidence) as journal:
        history = find(journal, test).history
        corrections.repeat(journal, history, by, reason)
    print(f"The next pytest run makes attempt {history.attempt + 1} at {test}.")
