"""Runs a test's body and turns what happened into its verdict."""

import asyncio
import inspect
import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.diagnostics import describe
from pytest_iecbat.errors import (
    EvidenceError,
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
    """The outcome, and what the body raised. `arguments` stand in for the default fixtures."""
    # In a task of its own, so that no cancellation inside the test can pass for a stop of the run.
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
        return _held_up(execution, str(error)), None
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
            return _held_up(execution, mismatch), None
    return outcome, error


async def _call_body(execution: Execution, arguments: Mapping[str, Any]) -> Exception | None:
    """What the body raised, if anything. Only Ctrl-C gets past this, and ends other tests too."""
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
    """A test may have recorded something that no file can hold. That costs this test alone."""
    try:
        json.dumps(to_stored(outcome), allow_nan=False, ensure_ascii=False).encode()
    except (TypeError, ValueError) as error:
        return Outcome("invalid", f"The test recorded something that cannot be stored: {error!r}")
    return outcome


def replay(case: Case, history: History) -> Outcome:
    """The outcome that the journal supports, with no instrument."""
    return VirtualClock().run(execute(Execution(case, history)))[0]


def holds_up(case: Case, outcome: Outcome, history: History) -> str | None:
    """Why the sample's later tests must wait, if they must."""
    if outcome.mismatch and history.outcome:
        # What the sample has been through is the same, whatever has become of the test's code.
        outcome = history.outcome
    ended = outcome.verdict == "fail" and case.ends_sample_on_failure
    if case.clause.in_order and (ended or outcome.verdict in ("invalid", "pending")):
        state = "failed" if ended else f"is {outcome.verdict}"
        return f"Not started: {case.label.clause} comes first on this sample, and {state}."
    return None


def is_unforeseen(error: Exception) -> bool:
    """Whether an error is a bug, whose traceback helps, and not one of the ways in which a test ends."""
    return not isinstance(error, Pending | Invalid | Interrupted | NotApplicable | AssertionError)


def _verdict(execution: Execution, error: Exception | None) -> tuple[Verdict, str]:
    if isinstance(error, Pending):
        return "pending", str(error)
    if isinstance(error, Invalid | Interrupted):
        return "invalid", str(error)
    if error and is_unforeseen(error):
        return "invalid", f"The test raised {type(error).__name__}: {error}"
    if unaccepted := [f"{each} [{each.id}]" for each in execution.deviations if each.open]:
        remedy = "Repeat the test, or accept the deviation with `iecbat accept`."
        return "invalid", " ".join([*unaccepted, remedy])
    if missed := [repr(each) for each in execution.measurements if not each]:
        return "fail", "; ".join(missed)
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
    """An edit must not turn what was recorded into something else."""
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
        if before.judged and not any(_same(before, each) for each in judged):
            after = now.measurement(before.name)
            found = "no such measurement" if after is None else repr(after)
            return f"recorded {before!r}, but now gives {found}"
    if now.verdict != then.verdict:
        return f"recorded as {then.verdict}, but now gives {now.verdict}. {now.reason}".rstrip(". ")
    return None


def _same(one: Measurement, other: Measurement) -> bool:
    """Its name is wording. Its uncertainty may have been declared since, but not a guard band."""
    other = replace(other, name=one.name, uncertainty=one.uncertainty, attempt=one.attempt)
    return all(
        math.isclose(a, b) if isinstance(a, float) and isinstance(b, float) else a == b
        for a, b in zip(vars(one).values(), vars(other).values(), strict=True)
    )


def _held_up(execution: Execution, mismatch: str) -> Outcome:
    """A pass that the code no longer supports is pending. An edit clears no failure."""
    then = execution.history.outcome
    if then and then.verdict in ("fail", "invalid"):
        return replace(then, mismatch=mismatch)
    reason = (
        f"The test has changed since it was recorded: {mismatch}. Go back to the version that "
        "recorded it, declare the change as a Correction, or ask for a new attempt with "
        f"`iecbat repeat DIR {execution.case.id}`."
    )
    return Outcome("pending", reason, mismatch=mismatch)
