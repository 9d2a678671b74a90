"""`Execution`: one pass through a test's body, in which a recorded step returns its result at once.

So performing, resuming, reporting on and auditing a test all use the same code. They differ only in
the performer: the function that is called for each step that has no result in the journal.
"""

import asyncio
import functools
import json
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from itertools import pairwise
from typing import Any, ParamSpec, TypeVar

from pytest_iecbat.errors import Interrupted, Invalid, MismatchError, Pending
from pytest_iecbat.evidence.entries import ProcedureChosen
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.outcome import Deviation, Measurement, Plot, StepResult, Values
from pytest_iecbat.metrology.traceability import Traceability
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.conditions import Timeline, temperature_violation
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.steps.base import Step
from pytest_iecbat.units import Band, show_time

P = ParamSpec("P")
T = TypeVar("T")
Performer = Callable[["Execution", Key, Step], Awaitable[StepResult]]

MOST_REDOS = 3
"""How many times `redone_if_broken` starts a procedure again."""
_ONE_STEP_AT_A_TIME = "A sample takes one step at a time. Await each in turn."
CUT_SHORT = "the test cut it short, or ended without it. Await each step, and give it `for_s`"


def procedure_of(case: Case, history: History) -> ProcedureChosen:
    """Return the revision of the clause that an attempt follows.

    An attempt ends under the revision that it began with. A new attempt takes the latest revision.
    """
    if history.has_begun:
        return history.procedure or ProcedureChosen(1, ())
    names = tuple(each.name for each in case.clause.corrections)
    return ProcedureChosen(len(names) + 1, names)


class Execution:
    """The state of one pass through a test's body: its steps, measurements and deviations.

    `performer` gives the result of each step that has none in `history`. Without a performer, the
    execution only replays the journal.
    """

    def __init__(self, case: Case, history: History, performer: Performer | None = None):
        self.case = case
        self.history = history
        self.procedure = procedure_of(case, history)
        self.judges_anew = False
        """True to judge the readings by corrected rules, whatever verdict was recorded."""
        self.asked: list[Step] = []
        self.results: list[StepResult] = []
        self.measurements: list[Measurement] = []
        self.deviations = list(_earlier_attempts(history))
        self.notes: list[str] = []
        self.plots: list[Plot] = []
        self.cycles_ah: dict[int, float] = {}
        self.cycle = 0
        self.band: Band | None = None
        """The band of the `holding` block that the test is in. None outside such a block."""
        self.settled: Band | None = None
        """The band that the chamber was last brought to. It is kept between `holding` blocks."""
        self.estimated = False
        """True after a dry run has estimated a result. Nothing from then on is evidence."""
        self.stopped: Exception | None = None
        """The error that ended the test, even if the test caught it."""
        self.traceability = Traceability()
        """The instruments that measured the last step. Set by the performer or from the journal."""
        self.timeline = Timeline(case.tolerances)
        self._performer = performer
        self.not_redone: dict[str, str] = {}
        """For each kind of step, the text of a void step that no completed step has followed."""
        self.faulty_step = 0
        """The number of the step that made the test invalid, or 0."""
        self.abandoned = False
        """True if the run was stopped. The test is left unfinished, for the next run to resume."""
        self._step_task: asyncio.Task[Any] | None = None
        """The task that is taking a step, or None between steps."""
        self._step_ended = asyncio.Event()
        self._ended = False
        self._unawaited_method = ""

    def stop(self, error: Exception) -> Exception:
        """End the test with `error`, and return the error to raise. An earlier error is kept.

        A test that catches the error can take no further step, and cannot pass.
        """
        self.stopped = self.stopped or error
        return self.stopped

    def called(self, name: str) -> None:
        """Note that the test called the method `name`, which does nothing until it is awaited."""
        self.check_awaited()
        self._unawaited_method = name

    def awaited(self) -> None:
        """Note that the test has awaited the method that it called last."""
        self._unawaited_method = ""

    def check_awaited(self) -> None:
        """Make the test invalid if it forgot an `await`. That omits a step, and Python only warns."""
        if self._unawaited_method:
            self.stop(Invalid(f"{self._unawaited_method}() was not awaited. {_ONE_STEP_AT_A_TIME}"))

    async def end(self, already_cancelled: asyncio.Task[Any]) -> None:
        """Cancel a step that the finished body left running, wait for it, and refuse new steps.

        `already_cancelled` is a task that must not be cancelled a second time.
        """
        self._ended = True
        if self._step_task:
            # A second cancellation would interrupt the step while it switches its output off.
            if self._step_task is not already_cancelled:
                self._step_task.cancel()
            await self._step_ended.wait()

    async def step(self, step: Step) -> StepResult:
        """Take one step, check its conditions, and return its result.

        The result comes from the journal if it is there, and otherwise from the performer. Raises
        `Interrupted` for a void step, `Invalid` for a violated condition, `MismatchError` if the
        journal holds a different step, and `Pending` if the step cannot be performed in this
        execution.
        """
        if self.abandoned:
            # A test that catches its cancellation must not go on.
            raise asyncio.CancelledError
        if self.stopped:
            raise self.stopped
        if self._ended:
            raise Invalid("The test has ended, and can take no further step.")
        if self._step_task:
            raise self.stop(Invalid(_ONE_STEP_AT_A_TIME))
        number = len(self.results) + 1
        self.asked.append(step)
        self._step_task = asyncio.current_task()
        self._step_ended.clear()
        try:
            result = self._recorded_result(number, step) or await self._perform(number, step)
        except asyncio.CancelledError:
            self.stop(Invalid(f"Step {number}, '{step.title()}': {CUT_SHORT}."))
            raise
        except Exception as error:
            raise self.stop(error) from None
        finally:
            self._step_task = None
            self._step_ended.set()
        basis, asked = step.basis(0.0), step.quantities_asked
        self.results.append(
            result if self.estimated else self.traceability.applied(result, basis, asked)
        )
        self.notes += result.values.get("notes", ())
        if not self.estimated:
            self._judge(number, step, result)
        if self.cycle and step.measures_capacity:
            self.cycles_ah[self.cycle] = result.capacity_ah
        return self.results[-1]

    def _recorded_result(self, number: int, step: Step) -> StepResult | None:
        if number > len(self.history.steps):
            return None
        recorded = self.history.steps[number - 1]
        changes = ""
        if recorded.kind == step.kind:
            then, now = map(step.without_wording, (recorded.begun.request, step.request()))
            changes = describe_changes(then, now)
        if changes or recorded.kind != step.kind:
            raise MismatchError(
                f"step {number} was recorded as '{recorded.title}', but the test now asks for "
                f"'{step.title()}'{f' ({changes})' if changes else ''}"
            )
        self.traceability = recorded.traceability
        return recorded.result

    async def _perform(self, number: int, step: Step) -> StepResult:
        outcome = self.history.outcome
        try:
            json.dumps(step.request(), allow_nan=False)
        except (TypeError, ValueError):
            raise Invalid(f"Step {number} was given something that is no finite number.") from None
        if outcome and outcome.verdict in ("pass", "fail") and not self.judges_anew:
            raise MismatchError(
                f"it ended after step {number - 1}, but the test now goes on with '{step.title()}'"
            )
        if self._performer:
            return await self._performer(
                self, Key(self.case.id, self.history.attempt, number), step
            )
        if outcome and outcome.verdict == "invalid":
            raise Invalid(outcome.reason)
        if not self.history.steps:
            raise Pending("Not started.")
        cycle = f" in cycle {self.cycle}" if self.cycle else ""
        raise Pending(f"Not finished: at step {number}{cycle}, '{step.title()}'.")

    def _judge(self, number: int, step: Step, result: StepResult) -> None:
        for kind, text, serious in self.timeline.follow(step, result):
            name = f"{kind}-{number}"
            accepted = self.history.accepted.get(name, ())
            self.deviations.append(
                Deviation(name, f"Step {number}: {text}", serious, step=number).accepted(*accepted)
            )
        violation = temperature_violation(step, result)
        if result.ended == "fault":
            violation = violation or result.why
        elif result.ended == "done":
            violation = violation or step.check_conditions(result, self.case.tolerances)
        if violation:
            self.faulty_step = number
            raise self.stop(Invalid(f"Step {number}, '{step.title()}': {violation.rstrip('.')}."))
        if result.ended == "void":
            text = (
                f"Step {number}, '{step.title()}', is void: it was broken by "
                f"{show_time(result.end_s)}, because {result.why}."
            )
            self.deviations.append(Deviation(f"void-{number}", text, serious=False, step=number))
            self.not_redone[step.kind] = text
            raise Interrupted(text)
        self.not_redone.pop(step.kind, None)


def describe_changes(then: Values, now: Values) -> str:
    """Describe how the stored request `now` differs from `then`. Empty if they are equal."""
    return ", ".join(
        f"{key} was {then.get(key)} and is now {now.get(key)}"
        for key in {**then, **now}
        if then.get(key) != now.get(key)
    )


def _earlier_attempts(history: History) -> Iterator[Deviation]:
    """Yield a deviation for each earlier attempt, so that every report shows those attempts."""
    for before, after in pairwise([*history.earlier, history]):
        assert after.repeated
        outcome = before.outcome
        how = f"{outcome.verdict}. {outcome.reason}".rstrip(". ") if outcome else "not finished"
        by, reason = after.repeated
        text = (
            f"Attempt {before.attempt} was {how}. It was repeated at the request of {by}: {reason}"
        )
        yield Deviation(f"attempt-{before.attempt}", text, serious=False)


def redone_if_broken(
    procedure: Callable[P, Coroutine[Any, Any, T]],
) -> Callable[P, Coroutine[Any, Any, T]]:
    """Decorate an async function so that it starts again if one of its steps is interrupted.

    The function starts again up to `MOST_REDOS` times, and the report shows each void step. Without
    this decorator, a void step makes the test invalid.
    """

    @functools.wraps(procedure)
    async def redone(*args: P.args, **kwargs: P.kwargs) -> T:
        for _ in range(MOST_REDOS):
            try:
                return await procedure(*args, **kwargs)
            except Interrupted:
                continue
        return await procedure(*args, **kwargs)

    return redone
