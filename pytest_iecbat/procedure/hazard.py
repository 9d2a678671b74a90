"""`Hazard`: takes the steps of tests in which the sample may heat up or burn."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pytest_iecbat.errors import Interrupted, Invalid
from pytest_iecbat.evidence.outcome import StepResult
from pytest_iecbat.procedure.answers import Answer, Field
from pytest_iecbat.procedure.fixtures import Handle
from pytest_iecbat.procedure.history import History
from pytest_iecbat.procedure.room_temperature import ROOM, mild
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
    """Takes hazardous steps, and keeps the test going after a trip so that the sample is inspected.

    A burning sample trips the bench and drives the chamber out of its band. So a step that goes
    wrong ends the exposure, but not yet the test: the operator is first asked what happened.
    `conclude` then makes the test invalid, unless the sample has failed the test.

    Args:
        handle: A fixture of the test that takes steps, such as `meters`.
        fit_for: The entries that the chamber must have under `fit_for` in the station file.
        most_c: The temperature at which the bench trips, in °C. None means the product's limit.
    """

    def __init__(self, handle: Handle, fit_for: tuple[str, ...], most_c: float | None):
        self._execution = handle._execution
        self._step_fields: dict[str, Any] = {"fit_for": fit_for, "most_c": most_c}
        self._first_step_index = len(self._execution.results)
        self._permit: Permit | None = None
        self._on_rig = False
        self.cut_short: Exception | None = None
        """The error that ended the exposure early, or None."""

    @property
    def earlier(self) -> list[History]:
        """The sample's earlier attempts at this test."""
        return self._execution.history.earlier

    @property
    def hottest_c(self) -> float | None:
        """The highest case temperature measured since this object was made, or None."""
        seen = (
            result.summary.surface_c for result in self._execution.results[self._first_step_index :]
        )
        return max((each.high for each in seen if each), default=None)

    async def do(self, step: Exposed) -> StepResult:
        """Take a step with this hazard's `fit_for`, `most_c` and go-ahead.

        A transfer or a soak at a mild temperature needs no go-ahead.
        """
        execution, taken = self._execution, len(self._execution.results)
        air = step.target if isinstance(step, Transfer) else execution.settled or ROOM
        harmless = isinstance(step, Transfer | Soak) and mild(air)
        permit = None if harmless else self._permit
        try:
            return await execution.step(replace(step, permit=permit, **self._step_fields))
        except (Invalid, Interrupted) as error:
            if len(execution.results) > taken:
                self.cut_short = error
            raise

    async def bring_to(self, band: Band, within_s: float | None = None) -> StepResult:
        """Bring the ambient temperature into `band`, within `within_s` seconds if that is given."""
        result = await self.do(Transfer(target=band, within_s=within_s))
        self._execution.settled = band
        return result

    async def go_ahead(self, text: str, *fields: Field) -> Answer:
        """Ask the operator whether the hazardous steps may begin. A refusal makes the test invalid."""
        self._permit = Permit(text)
        step = Handling(text=text, fields=(*fields, MAY_BEGIN), go_ahead=True)
        answer = self._answer(await self.do(step))
        if not (answer[MAY_BEGIN.name] or self._execution.estimated):
            raise self._execution.stop(Invalid(f"{answer.by} refused the go-ahead."))
        return answer

    async def instruct(self, action: str, text: str, *fields: Field) -> Answer:
        """Tell the operator to do something to the sample, and return the answer.

        `text` is the instruction. `action` names it for the scripted operator, and may be empty.
        After an instruction with an `action`, `exposing` also catches errors that no step raised.
        """
        done = await self.do(Handling(action=action, text=text, fields=fields))
        self._on_rig = self._on_rig or bool(action)
        return self._answer(done)

    async def inspect(self, text: str, *fields: Field) -> Answer:
        """Ask the operator to inspect the sample after the exposure, and return the answer.

        A sample that tripped the bench is not taken out, so that its position stays closed.
        """
        takes = bool(self._step_fields["fit_for"]) and not self.cut_short
        step = Inspection(text=text, fields=fields, takes_sample=takes, urgent=bool(self.cut_short))
        return self._answer(await self._execution.step(step))

    @contextmanager
    def exposing(self) -> Iterator[None]:
        """Wrap the exposure, so that a step that goes wrong ends the block and not the test.

        The error is kept in `cut_short`. Call `conclude` after the inspection.
        """
        try:
            yield
        except (Invalid, Interrupted) as error:
            # A rig that did not keep to its profile may still have set the sample on fire.
            if error is not self.cut_short and not self._on_rig:
                raise
            self.cut_short = error
            self._execution.stopped = None

    def conclude(self) -> None:
        """Make the test invalid if the exposure was cut short. If the sample failed, add a note."""
        if self.cut_short and all(self._execution.measurements):
            raise self._execution.stop(self.cut_short)
        if self.cut_short:
            self._execution.notes.append(f"The test was cut short. {self.cut_short}")

    def _answer(self, result: StepResult) -> Answer:
        return Answer.in_result(result, self._execution.history.folder)
