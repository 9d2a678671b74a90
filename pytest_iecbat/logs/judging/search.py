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
    """The stretch of a log that was chosen for a test, with the reason for the choice."""

    first: int
    last: int
    """`first` and `last` are indices into the log's steps. Both steps belong to the stretch."""
    why: str


async def choose(case: Case, log: Log, ambient: Ambient, traceability: Traceability) -> Choice:
    """Return the first stretch that follows the procedure, whatever its verdict.

    The search also stops at a stretch with a valid attempt that fell short of its limit. If there
    is neither kind of stretch, the stretch that comes closest to the procedure is returned.
    """
    best: tuple[tuple[int, float], Choice] | None = None
    index, count = 0, len(log.steps)
    while index < count:
        stretch = Stretch(case, log, ambient, traceability, index)
        execution = Execution(case, History(case.id), stretch.perform)
        outcome, _ = await execute(execution)
        # If the test begins with a current, a rest before that current is not part of the test.
        if not stretch.rested_first and index < (first := stretch.cursor.powered(index)) < count:
            index = first
            continue
        span = (index, stretch.reached)
        # A result too near its limit to decide is also invalid, although the procedure was
        # followed.
        if outcome.verdict != "invalid" or not (
            execution.stopped or any(d.open for d in execution.deviations)
        ):
            return Choice(*span, "It is the first stretch that follows the procedure")
        if _fell_short(execution):
            return Choice(*span, "It holds an attempt that counts, so no later stretch is tried")
        score = (len(execution.results), stretch.nearness)
        if not best or score > best[0]:
            best = score, Choice(*span, "No stretch follows the procedure, and this comes closest")
        # An interrupted series of cycles is interrupted wherever in it the test starts, so skip
        # ahead.
        index = max(index + 1, stretch.reached - 3) if len(execution.cycles_ah) > 2 else index + 1
    assert best
    return best[1]


def _fell_short(execution: Execution) -> bool:
    """Whether a valid attempt failed to reach its limit.

    A stretch that began after such an attempt would give the sample extra attempts.
    """
    open_steps = (each.step for each in execution.deviations if each.open)
    sound_until = min(open_steps, default=len(execution.results) + 1)
    return any(
        each.step < sound_until and (not each or each.attempt) for each in execution.measurements
    )
