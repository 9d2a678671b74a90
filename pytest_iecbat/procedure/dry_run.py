"""The dry run: finds what a test will need by executing its body on estimated results.

A dry run uses no instrument and writes nothing to the journal.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.errors import Pending
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.outcome import Outcome, StepResult
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.room_temperature import ROOM
from pytest_iecbat.procedure.steps.base import Demand, Step
from pytest_iecbat.procedure.verdict import execute
from pytest_iecbat.units import Band

_MAX_PLANNED_STEPS = 20_000
"""The dry run of one test stops after this many steps, so that an endless loop cannot hang it."""


@dataclass(frozen=True)
class PlannedStep:
    """A step that a test still has to take, with its demand, temperature band and estimated duration."""

    step: Step
    demand: Demand
    band: Band
    duration_s: float
    slack_s: float | None = None
    """How long the start of the step may be delayed. None if the test sets no limit."""
    begun_s: float | None = None
    """The time at which an earlier run began the step. None if the step has not begun."""


@dataclass
class PlannedTest:
    """A selected test, with the steps that it still has to take in `ahead`."""

    case: Case
    history: History
    ahead: list[PlannedStep] = field(default_factory=list)
    outcome: Outcome | None = None
    """The test's outcome if the journal alone decides it, and otherwise None."""
    in_turn: bool = False
    """True if the test needs a fixture that only pytest can give, so its steps are not known."""

    @property
    def duration_s(self) -> float:
        """The estimated time that the remaining steps take."""
        return sum(each.duration_s for each in self.ahead)

    @property
    def placed(self) -> bool:
        """Whether the sample needs a position for the rest of the test. Assumed if steps are unknown."""
        return (self.in_turn and not self.outcome) or any(e.demand.placed for e in self.ahead)


def dry_run(tests: Iterable[tuple[Case, History]]) -> list[PlannedTest]:
    """Return each test with its remaining steps, or with the outcome that its journal gives."""
    return [VirtualClock().run(_dry_run_one(case, history)) for case, history in tests]


async def _dry_run_one(case: Case, history: History) -> PlannedTest:
    planned_test = PlannedTest(case, history)

    async def estimate(execution: Execution, key: Key, step: Step) -> StepResult:
        execution.estimated = True
        if len(planned_test.ahead) >= _MAX_PLANNED_STEPS:
            raise Pending
        start_s, due_s = (
            execution.results[-1].end_s if execution.results else 0.0,
            execution.timeline.due_s,
        )
        result = step.estimate(case.sample, start_s, execution.cycle)
        # The execution gives only real results to the timeline, but estimated results also set
        # deadlines.
        list(execution.timeline.follow(step, result))
        band = step.new_band or execution.settled or ROOM
        slack_s = None if due_s is None else max(0.0, due_s - start_s)
        begun_s = history.steps[key.step - 1].at_s if key.step <= len(history.steps) else None
        demand = step.demand(case.sample)
        planned_test.ahead.append(
            PlannedStep(step, demand, band, result.duration_s, slack_s, begun_s)
        )
        return result

    execution = Execution(case, history, estimate)
    outcome, _ = await execute(execution)
    if not execution.estimated:
        planned_test.outcome = outcome
    return planned_test
