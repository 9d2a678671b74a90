"""Executes a test's body, and decides the verdict from its steps, measurements and errors."""

import asyncio
import inspect
import json
import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.diagnostics import describe
from pytest_iecbat.errors import (
    EvidenceError,
    IecbatError,
    Interrupted,
    Invalid,
    MismatchError,
    NotApplicable,
    Pending,
)
from pytest_iecbat.evidence.outcome import Measurement, Outcome, Verdict
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.fixtures import FIXTURES
from pytest_iecbat.procedure.history import History
from pytest_iecbat.stored import to_stored
from pytest_iecbat.tasks import start_awaited

_CANCELLED = (
    "The test raised CancelledError. Do not cancel its task, or await one that is cancelled."
)


async def execute(
    execution: Execution, arguments: Mapping[str, Any] | None = None
) -> tuple[Outcome, Exception | None]:
    """Execute the test's body. Return the outcome, and the error that ended the test, if any.

    `arguments` are passed to the body by name, in addition to the default fixtures or in their
    place.
    """
    # The body has its own task, so that a cancellation inside the test is not mistaken for a stop
    # of the run.
    if sys.flags.optimize:
        raise IecbatError(
            "Python is running with -O or PYTHONOPTIMIZE, which removes the assert statements that "
            "judge a sample. Unset it."
        )
    body = start_awaited(_call_body(execution, arguments or {}))
    try:
        await asyncio.wait([body])
    except asyncio.CancelledError:
        execution.abandoned = True
        body.cancel()
        raise
    finally:
        await execution.end(already_cancelled=body)
    error = Invalid(_CANCELLED) if body.cancelled() else body.result()
    execution.check_awaited()
    error = execution.stopped or error
    if isinstance(error, MismatchError):
        return _mismatch_outcome(execution, str(error)), None
    if isinstance(error, EvidenceError):
        raise error
    outcome = Outcome(
        *_verdict(execution, error),
        tuple(execution.measurements),
        tuple(execution.deviations),
        tuple(execution.cycles_ah.values()),
        tuple(dict.fromkeys(execution.notes)),
        tuple(execution.plots),
        execution.faulty_step if isinstance(error, Invalid) else 0,
    )
    if not execution.estimated:
        outcome = _storable(outcome)
        if mismatch := _mismatch(execution, outcome):
            return _mismatch_outcome(execution, mismatch), None
    return outcome, error


async def _call_body(execution: Execution, arguments: Mapping[str, Any]) -> Exception | None:
    """Call the test's body, and return the error that it raised, or None.

    Only Ctrl-C, which ends the other tests too, and the cancellation or closing of the task
    propagate.
    """
    case = execution.case
    known = {each.name for each in case.clause.corrections}
    try:
        if unknown := [name for name in execution.procedure.corrections if name not in known]:
            raise MismatchError(
                f"it began with the correction '{unknown[0]}', which this version does not have"
            )
        if case.clause.exempt and (reason := case.clause.exempt(case.sample)):
            raise NotApplicable(reason)
        wanted = inspect.signature(case.body).parameters
        fixtures = {name: make(execution) for name, make in FIXTURES.items() if name in wanted}
        await case.body(**{**fixtures, **arguments})
    except Exception as raised:
        return raised
    except (KeyboardInterrupt, GeneratorExit, asyncio.CancelledError):
        raise
    except BaseException as raised:
        return Invalid(f"The test raised {describe(raised)}.")
    return None


def _storable(outcome: Outcome) -> Outcome:
    """Return the outcome, or an invalid outcome if the test recorded something that cannot be stored.

    In this way the mistake affects only this test.
    """
    try:
        json.dumps(to_stored(outcome), allow_nan=False, ensure_ascii=False).encode()
    except (TypeError, ValueError) as error:
        return Outcome("invalid", f"The test recorded something that cannot be stored: {error!r}")
    return outcome


def replay(case: Case, history: History) -> Outcome:
    """Return the outcome that the journal supports. No instrument is used."""
    return VirtualClock().run(execute(Execution(case, history)))[0]


def holds_up(case: Case, outcome: Outcome, history: History) -> str | None:
    """Return the reason why this test's outcome makes the sample's later tests wait, or None."""
    if outcome.mismatch and history.outcome:
        # Use the recorded outcome: a change to the test's code does not change what happened to the
        # sample.
        outcome = history.outcome
    ended = outcome.verdict == "fail" and case.ends_sample_on_failure
    if case.clause.in_order and (ended or outcome.verdict in ("invalid", "pending")):
        state = "failed" if ended else f"is {outcome.verdict}"
        return f"Not started: {case.label.clause} comes first on this sample, and {state}."
    return None


def is_a_bug(error: Exception) -> bool:
    """Whether an error is a bug that needs a traceback, and not a normal way for a test to end."""
    return not isinstance(error, Pending | Invalid | Interrupted | NotApplicable | AssertionError)


def _verdict(execution: Execution, error: Exception | None) -> tuple[Verdict, str]:
    if isinstance(error, Pending):
        return "pending", str(error)
    if isinstance(error, Invalid | Interrupted):
        return "invalid", str(error)
    if error and is_a_bug(error):
        return "invalid", f"The test raised {type(error).__name__}: {error}"
    if unaccepted := [f"{each} [{each.id}]" for each in execution.deviations if each.open]:
        remedy = "Repeat the test, or accept the deviation with `iecbat accept`."
        return "invalid", " ".join([*unaccepted, remedy])
    if failed := [repr(each) for each in execution.measurements if not each]:
        return "fail", "; ".join(failed)
    if isinstance(error, NotApplicable):
        return "not_applicable", str(error)
    if error:
        return "fail", str(error).partition("\n")[0] or "An assertion failed."
    if execution.not_redone:
        return (
            "invalid",
            f"{next(iter(execution.not_redone.values()))} The test did not do it again.",
        )
    if not execution.results and not any(each.judged for each in execution.measurements):
        return "invalid", "The test took no step and checked no limit."
    return "pass", ""


def _mismatch(execution: Execution, now: Outcome) -> str | None:
    """Describe how this execution contradicts the journal, or return None.

    An edit of the test must not change the meaning of what was recorded.
    """
    history = execution.history
    if execution.judges_anew:
        return None
    ended = now.verdict in ("pass", "fail", "not_applicable")
    if ended and len(execution.results) < len(history.steps):
        skipped = history.steps[len(execution.results)]
        return f"the test no longer takes step {skipped.key.step}, '{skipped.title}'"
    then = history.outcome
    if not then or then.verdict not in ("pass", "fail"):
        return None
    judged = [each for each in now.measurements if each.judged]
    for before in then.measurements:
        if before.judged and not any(_same_measurement(before, each) for each in judged):
            after = now.measurement(before.name)
            found = "no such measurement" if after is None else repr(after)
            return f"recorded {before!r}, but now gives {found}"
    if now.verdict != then.verdict:
        return f"recorded as {then.verdict}, but now gives {now.verdict}. {now.reason}".rstrip(". ")
    return None


def _same_measurement(one: Measurement, other: Measurement) -> bool:
    """Whether two measurements agree in value, unit, limits, step and guard band.

    The name is only wording, and the uncertainty may have been declared later, so both are ignored,
    as is the number of the try. A guard band that was added later is a difference.
    """
    other = replace(other, name=one.name, uncertainty=one.uncertainty, attempt=one.attempt)
    return all(
        math.isclose(a, b) if isinstance(a, float) and isinstance(b, float) else a == b
        for a, b in zip(vars(one).values(), vars(other).values(), strict=True)
    )


def _mismatch_outcome(execution: Execution, mismatch: str) -> Outcome:
    """Return the outcome of a test whose code no longer matches the journal.

    A recorded verdict of fail or invalid stands, because an edit must not clear it. Any other test,
    even a recorded pass, becomes pending.
    """
    then = execution.history.outcome
    if then and then.verdict in ("fail", "invalid"):
        return replace(then, mismatch=mismatch)
    reason = (
        f"The test has changed since it was recorded: {mismatch}. Go back to the version that "
        "recorded it, declare the change as a Correction, or ask for a new attempt with "
        f"`iecbat repeat DIR {execution.case.id}`."
    )
    return Outcome("pending", reason, mismatch=mismatch)
