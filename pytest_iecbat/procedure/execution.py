"""One pass through a test's body. A step that the journal holds returns at once.

So running, resuming, reporting on and auditing a test are the same code. They differ only in the
performer, which is asked for the steps that the journal lacks.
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
_IN_TURN = "A sample takes one step at a time. Await each in turn."
CUT_SHORT = "the test cut it short, or ended without it. Await each step, and give it `for_s`"


def procedure_of(case: Case, history: History) -> ProcedureChosen:
    """An attempt ends under the revision that it began with. A new one takes the latest."""
    if history.has_begun:
        return history.procedure or ProcedureChosen(1, ())
    names = tuple(each.name for each in case.clause.corrections)
    return ProcedureChosen(len(names) + 1, names)


class Execution:
    def __init__(self, case: Case, history: History, performer: Performer | None = None):
        self.case = case
        self.history = history
        self.procedure = procedure_of(case, history)
        self.judges_anew = False
        """Set to find what corrected rules make of the readings, whatever was recorded."""
        self.asked: list[Step] = []
        self.results: list[StepResult] = []
        self.measurements: list[Measurement] = []
        self.deviations = list(_repeats(history))
        self.notes: list[str] = []
        self.plots: list[Plot] = []
        self.cycles_ah: dict[int, float] = {}
        self.cycle = 0
        self.band: Band | None = None
        """The band that the test is inside a `holding` block of."""
        self.settled: Band | None = None
        """The band that the chamber was last brought to. The test keeps it between blocks."""
        self.estimated = False
        """A survey has made up a result, so nothing from here on is evidence."""
        self.stopped: Exception | None = None
        self.traceability = Traceability()
        """What measured the last step. A performer sets it."""
        self.timeline = Timeline(case.tolerances)
        self._performer = performer
        self.not_redone: dict[str, str] = {}
        """By kind: a void step after which no step of that kind has been completed."""
        self.faulty_step = 0
        """The step that made the test invalid, if one has."""
        self.abandoned = False
        """The run has been stopped. The test is left as it is, for the next run to resume."""
        self._step_task: asyncio.Task[Any] | None = None
        """The task that is inside a step now."""
        self._step_ended = asyncio.Event()
        self._ended = False
        self._unawaited = ""

    def stop(self, error: Exception) -> Exception:
        """End the test for good: catching the error does not bring a pass back."""
        self.stopped = self.stopped or error
        return self.stopped

    def called(self, name: str) -> None:
        """The test has asked for something that does nothing until it is awaited."""
        self.check_awaited()
        self._unawaited = name

    def awaited(self) -> None:
        self._unawaited = ""

    def check_awaited(self) -> None:
        """A forgotten `await` leaves a step out, and Python only warns of it."""
        if self._unawaited:
            self.stop(Invalid(f"{self._unawaited}() was not awaited. {_IN_TURN}"))

    async def end(self, already_cancelled: asyncio.Task[Any]) -> None:
        """The body is over. A step that it left running is ended, and no other can begin."""
        self._ended = True
        if self._step_task:
            # A second cancellation would cut the step's switching-off short.
            if self._step_task is not already_cancelled:
                self._step_task.cancel()
            await self._step_ended.wait()

    async def step(self, step: Step) -> StepResult:
        if self.abandoned:
            # A test that catches its cancellation must not go on.
            raise asyncio.CancelledError
        if self.stopped:
            raise self.stopped
        if self._ended:
            raise Invalid("The test has ended, and can take no further step.")
        if self._step_task:
            raise self.stop(Invalid(_IN_TURN))
        number = len(self.results) + 1
        self.asked.append(step)
        self._step_task = asyncio.current_task()
        self._step_ended.clear()
        try:
            result = self._recorded(number, step) or await self._perform(number, step)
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

    def _recorded(self, number: int, step: Step) -> StepResult | None:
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
    """How two stored requests differ. Empty if they do not."""
    return ", ".join(
        f"{key} was {then.get(key)} and is now {now.get(key)}"
        for key in {**then, **now}
        if then.get(key) != now.get(key)
    )


def _repeats(history: History) -> Iterator[Deviation]:
    """Every report shows the attempts before this one."""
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
    """Start the procedure again if one of its measured steps is broken. The void step is reported.

    Without this, a broken step makes the test invalid.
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
