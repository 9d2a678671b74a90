"""Finds what a test will need by running its body on made-up results. Nothing is touched."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pytest_iecbat.clock import VirtualClock
from pytest_iecbat.errors import Pending
from pytest_iecbat.evidence.journal import Key
from pytest_iecbat.evidence.outcome import Outcome, StepResult
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.room import ROOM
from pytest_iecbat.procedure.steps.base import Demand, Step
from pytest_iecbat.procedure.verdict import execute
from pytest_iecbat.units import Band

_MOST_STEPS = 20_000


@dataclass(frozen=True)
class PlannedStep:
    step: Step
    demand: Demand
    band: Band
    duration_s: float
    slack_s: float | None = None
    """How late it may begin. None if the test sets no limit."""
    begun_s: float | None = None
    """When an earlier run began it."""


@dataclass
class PlannedTest:
    """A selected test, with what is left to do of it."""

    case: Case
    history: History
    ahead: list[PlannedStep] = field(default_factory=list)
    outcome: Outcome | None = None
    """Set if the journal alone decides it."""
    in_turn: bool = False
    """It needs a fixture that only pytest can give, so what it will ask for is not known."""

    @property
    def duration_s(self) -> float:
        return sum(each.duration_s for each in self.ahead)

    @property
    def placed(self) -> bool:
        return (self.in_turn and not self.outcome) or any(e.demand.placed for e in self.ahead)


def dry_run(tests: Iterable[tuple[Case, History]]) -> list[PlannedTest]:
    """Each test with the steps that are ahead of it, or with the outcome that its journal gives."""
    return [VirtualClock().run(_survey(case, history)) for case, history in tests]


async def _survey(case: Case, history: History) -> PlannedTest:
    planned_test = PlannedTest(case, history)

    async def estimate(execution: Execution, key: Key, step: Step) -> StepResult:
        execution.estimated = True
        if len(planned_test.ahead) >= _MOST_STEPS:
            raise Pending
        start_s, due_s = (
            execution.results[-1].end_s if execution.results else 0.0,
            execution.timeline.due_s,
        )
        result = step.estimate(case.sample, start_s, execution.cycle)
        # The run follows only real results, and guessed ones have deadlines too.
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
