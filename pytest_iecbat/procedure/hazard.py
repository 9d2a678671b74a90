"""The handle for tests in which the sample may heat up or burn."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pytest_iecbat.errors import Interrupted, Invalid
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.procedure.answers import Answer, Field
from pytest_iecbat.procedure.fixtures import Handle
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.room import ROOM, mild
from pytest_iecbat.procedure.steps.exposed import (
    MAY_BEGIN,
    Exposed,
    Handling,
    Inspection,
    Permit,
    Soak,
    Transfer,
)
from pytest_iecbat.units import Band


class Hazard:
    """A burning sample trips the bench and drives the chamber out of its band.

    So a step that goes wrong ends the exposure and not yet the test: the operator is first asked
    what happened. `conclude` then makes the test invalid, unless the sample has failed it.
    """

    def __init__(self, handle: Handle, fit_for: tuple[str, ...], most_c: float | None):
        self._execution = handle._execution
        self._own: dict[str, Any] = {"fit_for": fit_for, "most_c": most_c}
        self._first = len(self._execution.results)
        self._permit: Permit | None = None
        self._on_rig = False
        self.cut_short: Exception | None = None

    @property
    def earlier(self) -> list[History]:
        """The attempts at this test that the sample has been through before."""
        return self._execution.history.earlier

    @property
    def hottest_c(self) -> float | None:
        """Of the case, as far as the bench measured it."""
        seen = (result.summary.surface_c for result in self._execution.results[self._first :])
        return max((each.high for each in seen if each), default=None)

    async def do(self, step: Exposed) -> StepResult:
        execution, taken = self._execution, len(self._execution.results)
        air = step.target if isinstance(step, Transfer) else execution.settled or ROOM
        harmless = isinstance(step, Transfer | Soak) and mild(air)
        permit = None if harmless else self._permit
        try:
            return await execution.step(replace(step, permit=permit, **self._own))
        except (Invalid, Interrupted) as error:
            if len(execution.results) > taken:
                self.cut_short = error
            raise

    async def bring_to(self, band: Band, within_s: float | None = None) -> StepResult:
        result = await self.do(Transfer(target=band, within_s=within_s))
        self._execution.settled = band
        return result

    async def go_ahead(self, text: str, *fields: Field) -> Answer:
        self._permit = Permit(text)
        step = Handling(text=text, fields=(*fields, MAY_BEGIN), go_ahead=True)
        answer = self._answer(await self.do(step))
        if not (answer[MAY_BEGIN.name] or self._execution.estimated):
            raise self._execution.stop(Invalid(f"{answer.by} refused the go-ahead."))
        return answer

    async def instruct(self, action: str, text: str, *fields: Field) -> Answer:
        done = await self.do(Handling(action=action, text=text, fields=fields))
        self._on_rig = self._on_rig or bool(action)
        return self._answer(done)

    async def inspect(self, text: str, *fields: Field) -> Answer:
        """A sample that tripped the bench stays where it is, so that its position stays closed."""
        takes = bool(self._own["fit_for"]) and not self.cut_short
        step = Inspection(text=text, fields=fields, takes_sample=takes, urgent=bool(self.cut_short))
        return self._answer(await self._execution.step(step))

    @contextmanager
    def exposing(self) -> Iterator[None]:
        try:
            yield
        except (Invalid, Interrupted) as error:
            # A rig that missed its profile may still have set the sample on fire.
            if error is not self.cut_short and not self._on_rig:
                raise
            self.cut_short = error
            self._execution.stopped = None

    def conclude(self) -> None:
        if self.cut_short and all(self._execution.measurements):
            raise self._execution.stop(self.cut_short)
        if self.cut_short:
            self._execution.notes.append(f"The test was cut short. {self.cut_short}")

    def _answer(self, result: StepResult) -> Answer:
        return Answer.in_result(result, self._execution.history.folder)
