"""What a named person can add to the evidence: an acceptance, a new attempt, a disconnection."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pytest_iecbat.bench.dossier import is_simulated
from pytest_iecbat.bench.history import History
from pytest_iecbat.bench.runtime.recorder import Recorder
from pytest_iecbat.errors import EvidenceError, IecbatError
from pytest_iecbat.evidence import inbox
from pytest_iecbat.evidence.journal import Journal, Key
from pytest_iecbat.evidence.outputs import OutputId, unconfirmed_outputs
from pytest_iecbat.evidence.writer import Writer

_HANDOVER_S = 10.0


def accept(journal: Journal, history: History, deviation: str, by: str, reason: str) -> None:
    """Journal it, or have the run that is writing the journal do so."""
    body = {"deviation": deviation, **_signed(by, reason)}
    try:
        writer = Writer(journal.folder)
    except EvidenceError:
        message = {"test": history.test, "attempt": history.attempt, **body}
        _hand_over(
            journal.folder,
            "accept",
            message,
            lambda: deviation in History.load(journal, history.test).accepted,
        )
    else:
        _append(writer, journal, "accept", body, Key(history.test, history.attempt))


def repeat(journal: Journal, history: History, by: str, reason: str) -> None:
    """Begin a new attempt, which the next run takes up."""
    body = _signed(by, reason)
    if not history.steps and not history.outcome:
        raise IecbatError(f"{history.test} has not begun, so there is nothing to repeat.")
    _append(Writer(journal.folder), journal, "repeat", body, Key(history.test, history.attempt + 1))


def disconnected(journal: Journal, outputs: list[OutputId], by: str, reason: str) -> None:
    """A person's word that outputs which cannot be confirmed off no longer drive anything."""
    body = {"outputs": outputs, **_signed(by, reason)}
    try:
        writer = Writer(journal.folder)
    except EvidenceError:

        def taken() -> bool:
            return not {each.output for each in unconfirmed_outputs(journal, alive=True)} & {
                *outputs
            }

        _hand_over(journal.folder, "off", body, taken)
    else:
        _append(writer, journal, "off", {**body, "at_start": True}, Key())


def take(message: inbox.Message, recorder: Recorder) -> bool:
    """Journal an acceptance that came through the inbox. The message is then done with."""
    body = message.body
    if all(body.get(name) for name in ("test", "attempt", "deviation", "by", "reason")):
        entry = {name: str(body[name]) for name in ("deviation", "by", "reason")}
        recorder.append("accept", entry, Key(str(body["test"]), int(body["attempt"])))
    return True


def _signed(by: str, reason: str) -> dict[str, str]:
    if not by.strip() or not reason.strip():
        raise IecbatError("give your name with --by, and the reason with --reason.")
    return {"by": by.strip(), "reason": reason.strip()}


def _append(
    writer: Writer, journal: Journal, kind: str, body: Mapping[str, object], key: Key
) -> None:
    with writer:
        # A simulated station's clock stands still between runs.
        at_s = writer.last_s if is_simulated(journal) else max(writer.last_s, time.time())
        writer.append(at_s, kind, body, key)


def _hand_over(folder: Path, kind: str, message: dict[str, Any], taken: Callable[[], bool]) -> None:
    inbox.post(folder, kind, message)
    deadline = time.monotonic() + _HANDOVER_S
    while not taken():
        if time.monotonic() > deadline:
            raise EvidenceError(
                f"{folder}: the run that is writing this evidence has not taken your statement. "
                "Give it again when that run has ended."
            )
        time.sleep(0.1)
