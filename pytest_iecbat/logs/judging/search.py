"""Finds the stretch of a log that a test is judged on."""

from dataclasses import dataclass

from pytest_iecbat.logs.ambient import Ambient
from pytest_iecbat.logs.judging.stretch import Stretch
from pytest_iecbat.logs.log import Log
from pytest_iecbat.metrology.traceability import Traceability
from pytest_iecbat.procedure.case import Case
from pytest_iecbat.procedure.execution import Execution
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.verdict import execute


@dataclass(frozen=True)
class Choice:
    first: int
    last: int
    """Indices of the log's steps."""
    why: str


async def choose(case: Case, log: Log, ambient: Ambient, traceability: Traceability) -> Choice:
    """The first stretch that follows the procedure, whatever its verdict. Else the closest."""
    best: tuple[tuple[int, float], Choice] | None = None
    index, count = 0, len(log.steps)
    while index < count:
        stretch = Stretch(case, log, ambient, traceability, index)
        execution = Execution(case, History(case.id), stretch.perform)
        outcome, _ = await execute(execution)
        # A rest before the first current is no part of a test that begins with that current.
        if not stretch.rested_first and index < (first := stretch.cursor.powered(index)) < count:
            index = first
            continue
        span = (index, stretch.reached)
        # A result too near its limit to decide is invalid too, though the procedure was followed.
        if outcome.verdict != "invalid" or not (
            execution.stopped or any(d.open for d in execution.deviations)
        ):
            return Choice(*span, "It is the first stretch that follows the procedure")
        if _fell_short(execution):
            return Choice(*span, "It holds an attempt that counts, so no later stretch is tried")
        score = (len(execution.results), stretch.nearness)
        if not best or score > best[0]:
            best = score, Choice(*span, "No stretch follows the procedure, and this comes closest")
        # Cycles that were broken off stay broken off from any start among them.
        index = max(index + 1, stretch.reached - 3) if len(execution.cycles_ah) > 2 else index + 1
    assert best
    return best[1]


def _fell_short(execution: Execution) -> bool:
    """Whether a sound attempt missed its limit. To begin after it would give the sample more."""
    open_steps = (each.step for each in execution.deviations if each.open)
    sound_until = min(open_steps, default=len(execution.results) + 1)
    return any(
        each.step < sound_until and (not each or each.attempt) for each in execution.measurements
    )
