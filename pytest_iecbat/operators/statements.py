"""Adds a named person's statement to the evidence: an acceptance, a new attempt or a disconnection."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from pytest_iecbat.errors import EvidenceError, IecbatError
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.entries import (
    AcceptanceSent,
    ConfirmedOff,
    DeviationAccepted,
    OutputId,
    RepeatAsked,
)
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.writer import Writer
from pytest_iecbat.procedure.campaign_record import is_simulated
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.unconfirmed_outputs import unconfirmed_outputs
from pytest_iecbat.stored import Body

_HANDOVER_S = 10.0


def accept(journal: Journal, history: History, deviation: str, by: str, reason: str) -> None:
    """Accept a deviation of the latest attempt of the test in `history`. This works during a run too.

    `by` is the person's name. Neither `by` nor `reason` may be empty.
    """
    by, reason = _require_name_and_reason(by, reason)
    try:
        writer = Writer(journal.folder)
    except EvidenceError:
        sent = AcceptanceSent(deviation, by, reason, history.test, history.attempt)
        _hand_over(journal, sent, lambda: deviation in History.load(journal, history.test).accepted)
    else:
        _write(
            writer,
            journal,
            DeviationAccepted(deviation, by, reason),
            Key(history.test, history.attempt),
        )


def repeat(journal: Journal, history: History, by: str, reason: str) -> None:
    """Begin a new attempt of the test in `history`, which the next run performs.

    `by` is the person's name. This does not work while a run is writing the journal.
    """
    asked = RepeatAsked(*_require_name_and_reason(by, reason))
    if not history.steps and not history.outcome:
        raise IecbatError(f"{history.test} has not begun, so there is nothing to repeat.")
    _write(Writer(journal.folder), journal, asked, Key(history.test, history.attempt + 1))


def disconnected(journal: Journal, outputs: Sequence[OutputId], by: str, reason: str) -> None:
    """Journal a person's statement that `outputs` no longer drive anything.

    This is for outputs that cannot be confirmed off, and works during a run too. `by` is the
    person's name.
    """
    statement = ConfirmedOff(tuple(outputs), *_require_name_and_reason(by, reason))

    def taken() -> bool:
        return all(each.output not in outputs for each in unconfirmed_outputs(journal, alive=True))

    try:
        writer = Writer(journal.folder)
    except EvidenceError:
        _hand_over(journal, statement, taken)
    else:
        _write(writer, journal, replace(statement, at_start=True), Key())


def _require_name_and_reason(by: str, reason: str) -> tuple[str, str]:
    if not by.strip() or not reason.strip():
        raise IecbatError("give your name with --by, and the reason with --reason.")
    return by.strip(), reason.strip()


def _write(writer: Writer, journal: Journal, body: Body, key: Key) -> None:
    with writer:
        # A simulated station's clock stands still between runs.
        at_s = writer.last_s if is_simulated(journal) else max(writer.last_s, time.time())
        writer.write(at_s, body, key)


def _hand_over(journal: Journal, body: Body, taken: Callable[[], bool]) -> None:
    """Send the statement to the run that is writing the journal, and wait until `taken` is true."""
    inbox.send(journal.folder, body)
    deadline = time.monotonic() + _HANDOVER_S
    while not taken():
        if time.monotonic() > deadline:
            raise EvidenceError(
                f"{journal.folder}: the run that is writing this evidence has not taken your "
                "statement. Give it again when that run has ended."
            )
        time.sleep(0.1)
